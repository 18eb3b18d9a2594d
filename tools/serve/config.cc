#include "tools/serve/config.h"

#include <fmt/core.h>
#include <grp.h>

#include "core/base/text.h"
#include "tools/formats/config_section.h"
#include "tools/formats/text_input.h"

namespace weir::serve {
namespace {

using namespace std::chrono_literals;
using core::max_period;

constexpr std::size_t max_config_size = 16U << 20U;
constexpr std::int64_t least_memory = 12 << 20;

std::optional<gid_t> find_group(const std::string& name) {
  group entry{};
  group* found = nullptr;
  std::vector<char> space(1U << 20U);
  ::getgrnam_r(name.c_str(), &entry, space.data(), space.size(), &found);
  if (found != nullptr) return entry.gr_gid;
  const std::int64_t number = core::parse_integer(name).value_or(-1);
  return number >= 0 && number < UINT32_MAX ? std::optional(static_cast<gid_t>(number))
                                            : std::nullopt;
}

void read_plane(formats::ConfigSection plane, Config& config) {
  using ipc::Caps;
  Caps& caps = config.caps;
  formats::assign(caps.buckets, plane.integer("buckets", 1, Caps::max_cells));
  formats::assign(caps.cabinets, plane.integer("cabinets", 1, Caps::max_cells));
  formats::assign(caps.applications, plane.integer("applications", 1, Caps::max_applications));
  formats::assign(caps.limits, plane.integer("limits", 1, Caps::max_limits));
  formats::assign(caps.workers, plane.integer("workers", 1, Caps::max_workers));
  formats::assign(caps.lanes, plane.integer("lanes", 1, ipc::max_lanes));
  if (const auto size = plane.size("lane_size")) {
    if (!Caps::is_lane_size(static_cast<std::uint64_t>(*size))) {
      throw plane.fault("lane_size", "must be a power of two from 4KiB to 256MiB");
    }
    caps.lane_size = static_cast<std::uint32_t>(*size);
  }
  if (const auto size = plane.size("max_memory")) {
    if (*size < least_memory) throw plane.fault("max_memory", "must be at least 12MiB");
    caps.memory = static_cast<std::uint64_t>(*size);
  }
  formats::assign(config.buckets.evict_after, plane.duration("evict_after", 0s, max_period));
  if (const auto name = plane.text("group")) {
    config.group = find_group(*name);
    if (!config.group) throw plane.fault("group", "there is no group " + core::quote(*name));
  }
  plane.finish();
}

toml::table parse(const std::filesystem::path& file, const std::string& shown) {
  formats::TextInput input(file.native(), {});
  std::vector<std::string> lines;
  std::string text;
  while (const auto line = input.next_line()) {
    if (!line->fault.empty() || text.size() > max_config_size) {
      throw core::bad_input(
          fmt::format("{}:{}: {}", shown, line->number,
                      line->fault.empty() ? "the file is over 16 MiB" : line->fault));
    }
    lines.push_back(line->text);
    text.append(line->text).append("\n");
  }
  try {
    return toml::parse(text, shown);
  } catch (const toml::parse_error& error) {
    const std::size_t number = error.source().begin.line;
    const std::string line = number - 1 < lines.size() ? lines[number - 1] : "";
    throw core::bad_input(fmt::format("{}:{}: {}: {}", shown, number,
                                      core::quote(core::trim(line.substr(0, line.find('=')))),
                                      core::printable(error.description())));
  }
}

}  // namespace

Config load_config(const std::filesystem::path& file) {
  Config config;
  fronts::read_environment(config.http);
  if (file.empty()) return config;
  const std::string shown = core::printable(file.native());
  const toml::table table = parse(file, shown);
  formats::ConfigSection root(table, shown, "");
  if (const auto plane = root.section("plane")) read_plane(*plane, config);
  if (auto store = root.section("store")) {
    formats::assign(config.journal_retention,
                    store->duration("retention", 1s, std::chrono::days{36500}));
    store->finish();
  }
  config.fleet = fleet::read_config(root);
  bucket::read_config(root, config.buckets, config.fleet.has_value());
  config.mail = mail::read_config(root);
  tx::read_config(root, config.tx, [&](std::string_view policy) {
    return config.buckets.policies.contains(std::string(policy));
  });
  config.quotas =
      quota::read_config(root, config.buckets.evict_after,
                         config.fleet ? std::optional(config.fleet->lets_through) : std::nullopt);
  if (const auto http = root.section("http")) fronts::read_config(*http, config.http);
  meter::read_config(root, config.metering, config.buckets.policies);
  config.metering.ships = config.fleet && !config.fleet->collector;
  root.finish();
  return config;
}

}  // namespace weir::serve
