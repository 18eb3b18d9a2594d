#include "tools/systems/tx/settings_input.h"

#include <fmt/format.h>

#include "core/base/text.h"
#include "core/base/whole_number.h"
#include "tools/formats/json_text.h"
#include "tools/systems/tx/timetable.h"

namespace weir::tx {
namespace {

using core::JsonKeys;

JsonKeys keys_of(std::string_view json) {
  constexpr std::size_t most = 2U << 20U;
  if (json.size() > most) throw core::bad_input("the settings are over 2 MiB");
  if (const std::string fault = formats::json_fault(json); !fault.empty())
    throw core::bad_input("the settings are not valid JSON: " + fault);
  return JsonKeys(json);
}

core::Weights read_weights(const std::vector<core::JsonPart>& members) {
  if (members.size() > core::max_weights)
    throw JsonKeys::fault("weights",
                          core::concat("may have at most ", core::max_weights, " owners"));
  core::Weights weights;
  for (const auto& [owner, text] : members) {
    core::check_key("an owner in weights", owner);
    const std::int64_t weight = core::whole_in_json(text).value_or(0);
    if (weight < 1 || weight > core::max_weight) {
      throw JsonKeys::fault(
          "weights", core::concat("must give ", core::quote(owner), " a whole number from 1 to ",
                                  core::max_weight));
    }
    weights[owner] = static_cast<std::uint64_t>(weight);
  }
  return weights;
}

// The first of the names is the default.
template <typename Choice>
Choice read_choice(JsonKeys& keys, std::string_view key, std::span<const std::string_view> names) {
  const auto found = std::ranges::find(names, keys.text(key).value_or(std::string(names.front())));
  if (found == names.end())
    throw JsonKeys::fault(key, fmt::format("must be one of {}", fmt::join(names, ", ")));
  return static_cast<Choice>(found - names.begin());
}

}  // namespace

void read_group_rules(JsonKeys& keys, const HasPolicy& has_policy, core::GroupChange& change) {
  change.per_key = keys.integer("per_key", core::max_per_key);
  change.fair = keys.boolean("fair");
  if (const auto weights = keys.parts("weights", '{')) change.weights = read_weights(*weights);
  change.rate = keys.text("rate");
  if (const std::string policy = change.rate.value_or(""); !policy.empty() && !has_policy(policy))
    throw JsonKeys::fault("rate",
                          core::concat("is ", core::quote(policy), ", which is no bucket policy"));
  change.rate_by_owner = keys.boolean("rate_by_owner");
  change.worker_wait = keys.duration("worker_wait");
}

core::GroupChange parse_group_change(std::string_view json, const HasPolicy& has_policy) {
  JsonKeys keys = keys_of(json);
  core::GroupChange change{
      .paused = keys.boolean("paused"),
      .limits = {.time_limit = keys.duration("time_limit").value_or(core::Duration{}),
                 .attempts = static_cast<std::uint64_t>(
                     keys.integer("attempts", core::max_attempts).value_or(0)),
                 .backoff = keys.duration("backoff").value_or(core::Duration{})}};
  read_group_rules(keys, has_policy, change);
  keys.finish();
  return change;
}

core::Schedule::Terms parse_schedule(std::string_view name, std::string_view json) {
  core::check_name("a schedule", name);
  JsonKeys keys = keys_of(json);
  core::Schedule::Terms terms{
      .pipeline = JsonKeys::required("pipeline", keys.text("pipeline")),
      .cron = JsonKeys::required("cron", keys.text("cron")),
      .time_zone = keys.text("time_zone").value_or("UTC"),
      .data = keys.value("data").empty() ? "{}" : core::minified(keys.value("data")),
      .owner = keys.text("owner").value_or(""),
      .key = keys.text("key").value_or(""),
      .priority = static_cast<int>(
          keys.integer("priority", core::max_priority, -core::max_priority).value_or(0)),
      .overlap = read_choice<core::Schedule::Overlap>(keys, "overlap", overlap_names),
      .missed = read_choice<core::Schedule::Missed>(keys, "missed", missed_names)};
  keys.finish();
  core::check_name("a pipeline", terms.pipeline);
  if (!terms.owner.empty()) core::check_key("owner", terms.owner);
  if (!terms.key.empty()) core::check_key("key", terms.key);
  if (const std::string fault = core::text_fault("cron", terms.cron, 1000); !fault.empty())
    throw core::bad_input(fault);
  if (terms.data.size() > core::max_schedule_data)
    throw JsonKeys::fault("data", core::concat("is at most ", core::max_schedule_data, " bytes"));
  std::ignore = Timetable(terms.cron, terms.time_zone);
  return terms;
}

core::Failure too_many_schedules() {
  return core::bad_input(core::concat("a plane has at most ", core::max_schedules, " schedules"));
}

}  // namespace weir::tx
