#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

#include "weir/decision.h"

namespace weir {

// Thrown by every call that is not noexcept.
class WEIR_API Error : public std::runtime_error {
 public:
  enum class Code : std::uint8_t {
    not_found = 1,
    bad_input = 2,
    unavailable = 3,  // nothing has changed, and the call can be repeated
    damaged = 4,
    in_doubt = 5,  // time ran out, and the request may or may not take effect
  };

  Error(Code code, const std::string& message) : std::runtime_error(message), code_(code) {}

  [[nodiscard]] Code code() const noexcept { return code_; }

 private:
  Code code_;
};

}  // namespace weir
