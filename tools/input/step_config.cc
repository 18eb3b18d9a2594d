#include "tools/input/step_config.h"

#include <fmt/format.h>

#include "core/bucket_limit.h"
#include "core/text.h"

namespace weir::tools {

StepConfig::StepConfig(std::string_view json) : members_(parts_of(json)) {
  if (!core::trim(json).starts_with('{')) throw core::bad_input("it must be an object");
}

core::Failure StepConfig::fault(std::string_view key, std::string_view why) {
  return core::bad_input(core::concat(core::printable(key), " ", why));
}

std::string_view StepConfig::value(std::string_view key) {
  known_.insert(key);
  const auto found = std::ranges::find(members_, key, &JsonPart::name);
  return found == members_.end() || found->text == "null" ? "" : found->text;
}

std::optional<std::string> StepConfig::text(std::string_view key) {
  const std::string_view json = value(key);
  if (json.empty()) return std::nullopt;
  if (!json.starts_with('"')) throw fault(key, "must be text in quotes");
  return plain_text(json);
}

std::optional<core::Duration> StepConfig::duration(std::string_view key) {
  const auto written = text(key);
  if (!written) return std::nullopt;
  const auto parsed = core::parse_duration(*written);
  if (!parsed) throw fault(key, parsed.error());
  if (*parsed < core::Duration{1} || *parsed > core::max_period)
    throw fault(key, "must be from 1ms to 3650d");
  return *parsed;
}

std::optional<std::int64_t> StepConfig::integer(std::string_view key, std::int64_t most) {
  if (value(key).empty()) return std::nullopt;
  const std::int64_t number = core::parse_integer(value(key)).value_or(0);
  if (number < 1 || number > most)
    throw fault(key, core::concat("must be a whole number from 1 to ", most));
  return number;
}

bool StepConfig::flag(std::string_view key) {
  const std::string_view json = value(key);
  if (!json.empty() && json != "true" && json != "false") throw fault(key, "must be true or false");
  return json == "true";
}

std::optional<std::vector<JsonPart>> StepConfig::parts(std::string_view key, char opening) {
  const std::string_view json = value(key);
  if (json.empty()) return std::nullopt;
  if (!json.starts_with(opening))
    throw fault(key, opening == '[' ? "must be a list" : "must be a table");
  return parts_of(json);
}

void StepConfig::finish() const {
  for (const JsonPart& member : members_) {
    if (!known_.contains(member.name))
      throw fault(member.name,
                  fmt::format("is not a known key; here they are {}", fmt::join(known_, ", ")));
  }
}

}  // namespace weir::tools
