#pragma once

#include <cstdint>
#include <optional>

#include "tools/harness/scratch_plane.h"

namespace weir::harness {

// A loopback port that is kept for this process. Whatever listens on it must set SO_REUSEADDR.
std::uint16_t free_port();

// A private nginx. `site` is the inside of its `http` block.
class Nginx {
 public:
  Nginx(std::string_view site, unsigned workers);
  Nginx(const Nginx&) = delete;
  Nginx& operator=(const Nginx&) = delete;
  ~Nginx();

 private:
  ScratchDirectory directory_{"/dev/shm"};
  std::optional<Child> master_;
};

}  // namespace weir::harness
