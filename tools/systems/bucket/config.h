#pragma once

#include <set>
#include <string>

#include "core/bucket/policy.h"

namespace weir::formats {
class ConfigSection;
}

namespace weir::bucket {

// docs/configuration.md describes each key.
struct Config {
  // How long a full bucket must be idle before it is evicted. Its key is in the section `plane`,
  // so `read_config` leaves it as it is.
  core::Duration evict_after = std::chrono::minutes{10};
  core::PoliciesByName policies{{std::string(core::default_policy_name), core::pix_policy()}};
  std::set<std::string> shared_policies;  // those whose buckets all hosts of the fleet take from
  std::set<std::string> forgetting_policies;  // those with `when_full = "forget"`
};

// Reads the tables `[bucket.NAME]` into `config`. A policy can be shared only `in_fleet`. A fault
// throws `bad_input` with file, line and key.
void read_config(formats::ConfigSection& root, Config& config, bool in_fleet);

}  // namespace weir::bucket
