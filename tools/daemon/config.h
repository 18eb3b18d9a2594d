#pragma once

#include <sys/types.h>

#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/bucket_policy.h"
#include "core/mail_bundle.h"
#include "ipc/layout.h"
#include "persist/retention.h"

namespace weir::tools {

struct MailConfig {
  core::BundleRules bundles;
  core::Duration dedup_window = std::chrono::days{7};
  std::string alerts_to = "monitoring";  // empty: nobody
};

struct HttpConfig {
  std::string token;
  std::vector<std::string> hosts;
  std::size_t connections = 10'000;
  core::Duration idle_timeout = std::chrono::seconds{30};
};

// docs/configuration.md describes each key.
struct Config {
  ipc::Geometry geometry;
  std::optional<gid_t> group;
  core::Duration evict_after = std::chrono::minutes{10};
  persist::Retention retention;
  std::map<std::string, core::Policy> policies{
      {std::string(core::default_policy_name), core::pix_policy()}};
  MailConfig mail;
  HttpConfig http;
  std::vector<std::string> warnings;
};

// An empty path gives the defaults. A fault throws `bad_input` with file, line and key.
Config load_config(const std::filesystem::path& file);

}  // namespace weir::tools
