#pragma once

#include <cstdint>
#include <string>

#include "core/base/instant.h"

namespace weir::persist::inline store {

// A post that the daemon could not apply, as it is kept for an operator.
struct FailedPost {
  // What it counts towards the bound on all that are kept. The cause may change, so it is left out.
  [[nodiscard]] std::size_t weight() const { return request.size() + 256; }

  std::uint64_t id = 0;  // from 1, in the order of their failures
  std::uint16_t verb = 0;
  core::Instant time{};  // when it was accepted
  std::string cause{};
  std::string request{};
};

}  // namespace weir::persist::inline store
