#pragma once

// All that a front may ask of the daemon. Beside these it may use libweir, as any client does.

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "persist/fleet/host.h"
#include "tools/engine/service.h"

namespace weir {
namespace bucket {
class Service;
}
namespace quota {
class Service;
}
namespace meter {
class Service;
}
namespace mail {
class Service;
}
namespace tx {
class Service;
}
}  // namespace weir

namespace weir::fronts {

struct Reload {
  std::vector<std::string> changed;  // policies, pipelines and the like by name, and sections
  std::vector<std::string> warnings;
};

// What an operator can ask that takes several systems and links, in an order that the daemon knows.
class Operations {
 public:
  virtual ~Operations() = default;

  // Reads the configuration's file again, and takes all of it or nothing.
  virtual Reload reload() = 0;

  // Moves a manual clock, does all that falls due, and returns the new time.
  virtual core::Instant advance_clock(core::Duration step, const persist::Heartbeat& heartbeat) = 0;

  // Steps a real clock to the host's time, and returns the step.
  virtual core::Duration reset_clock(const persist::Heartbeat& heartbeat) = 0;

  // Removes a bucket policy that has left the configuration, and returns how many live buckets
  // went with it.
  virtual std::uint64_t remove_policy(std::string_view name,
                                      const persist::Heartbeat& heartbeat) = 0;

  // The hosts that a fleet's collector has heard from.
  virtual std::vector<persist::FleetHost> fleet_hosts() = 0;
};

struct Services {
  engine::Service& plane;
  Operations& operations;
  bucket::Service& buckets;
  quota::Service& quotas;
  meter::Service& meters;
  mail::Service& mail;
  tx::Service& transactions;
};

}  // namespace weir::fronts
