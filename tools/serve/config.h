#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>

#include "ipc/shm/layout.h"
#include "tools/fronts/base/config.h"
#include "tools/links/fleet/config.h"
#include "tools/systems/bucket/config.h"
#include "tools/systems/mail/config.h"
#include "tools/systems/meter/config.h"
#include "tools/systems/quota/config.h"
#include "tools/systems/tx/config.h"

namespace weir::serve {

// The whole file. Each system, link and front reads its own sections, and docs/configuration.md
// describes each key.
struct Config {
  ipc::Caps caps;
  std::optional<gid_t> group;
  core::Duration journal_retention = std::chrono::days{30};

  bucket::Config buckets;
  mail::Config mail;
  tx::Config tx;
  quota::Config quotas;
  meter::Config metering;
  std::optional<fleet::Config> fleet;
  fronts::Config http;
};

// An empty path gives the defaults. A fault throws `bad_input` with file, line and key.
Config load_config(const std::filesystem::path& file);

}  // namespace weir::serve
