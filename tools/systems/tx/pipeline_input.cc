#include "tools/systems/tx/pipeline_input.h"

#include <algorithm>
#include <array>
#include <numeric>

#include "core/base/text.h"
#include "tools/formats/json_text.h"
#include "tools/systems/tx/exec_step.h"

namespace weir::tx {
namespace {

constexpr std::array<std::string_view, 6> common_step_keys{
    "attempts", "backoff", "compensate", "rate", "rate_by_owner", "time_limit"};

// Release 1.0 let users have a type `each` of their own.
std::optional<ipc::BuiltInStep> prepare_step(std::string_view type, core::JsonKeys& keys) {
  if (type == "each" && keys.value("field").empty() && keys.value("name").empty()) return {};
  return type == "exec" ? prepare_exec(keys) : ipc::prepare_built_in(type, keys);
}

// Release 1.0 let a step have a key `rate` of its own, so only the name of a policy counts.
core::Rate read_rate(core::JsonKeys& keys, const HasPolicy& has_policy, bool built_in) {
  const std::string_view rate = keys.value("rate");
  const bool named = rate.starts_with('"') && has_policy(core::plain_text(rate));
  if (named) return {core::plain_text(rate), keys.flag("rate_by_owner")};
  if (built_in && !rate.empty())
    throw core::JsonKeys::fault("rate", "must be the name of a bucket policy");
  return {};
}

core::Action read_action(std::string_view json, core::JsonKeys& keys, const HasPolicy& has_policy) {
  core::Action action{
      .type = core::JsonKeys::required("type", keys.text("type")),
      .config = std::string(json),
      .limits = {.time_limit = keys.duration("time_limit").value_or(core::Duration{}),
                 .attempts = static_cast<std::uint64_t>(
                     keys.integer("attempts", core::max_attempts).value_or(0)),
                 .backoff = keys.duration("backoff").value_or(core::Duration{})}};
  core::check_key("type", action.type);
  const auto built_in = prepare_step(action.type, keys);
  action.rate = read_rate(keys, has_policy, built_in.has_value());
  if (built_in) {
    keys.finish();
    if (action.limits.time_limit == core::Duration{})
      action.limits.time_limit = built_in->time_limit;
  }
  return action;
}

core::PipelineStep read_step(std::string_view json, const HasPolicy& has_policy) {
  core::JsonKeys keys(json);
  const std::string_view undo = keys.value("compensate");
  core::PipelineStep step{read_action(json, keys, has_policy), {}};
  if (undo.empty()) return step;
  try {
    core::JsonKeys own_keys(undo);
    step.compensation = read_action(undo, own_keys, has_policy);
  } catch (const core::Failure& failure) {
    throw core::bad_input(core::concat("compensate: ", failure.what()));
  }
  return step;
}

std::uint64_t read_endings(const std::vector<std::string>& names) {
  using core::TxStatus;
  std::uint64_t endings = 0;
  for (const std::string& name : names) {
    TxStatus status = TxStatus::failed;
    while (status <= TxStatus::internal_error && core::name_of(status) != name) {
      status = core::next(status);
    }
    if (status > TxStatus::internal_error) {
      throw core::JsonKeys::fault(
          "compensate_on",
          core::concat("has ", core::quote(name),
                       ", and may have failed, aborted, timeout and internal-error"));
    }
    endings |= core::bit_of(status);
  }
  return endings;
}

// How many letters must be added, removed or changed to turn one into the other.
std::size_t edits_between(std::string_view one, std::string_view other) {
  std::vector<std::size_t> row(other.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : one) {
    std::size_t diagonal = row.front()++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      const std::size_t changed =
          diagonal + (std::tolower(static_cast<unsigned char>(letter)) == other[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({row[i] + 1, row[i - 1] + 1, changed}));
    }
  }
  return row.back();
}

// Empty if it is like none. Too many words are one letter from `rate`.
std::string_view key_like(std::string_view name) {
  if (std::ranges::count(common_step_keys, name) != 0 || name == "compensate_on") return {};
  if (name == "timeout") return "time_limit";
  if (name == "retries" || name == "max_attempts") return "attempts";
  for (const std::string_view key : common_step_keys) {
    const std::size_t edits = key == "rate" ? 0 : key.size() / 3;
    if (name.size() <= key.size() + edits && edits_between(name, key) <= edits) return key;
  }
  return {};
}

void warn_about(const core::Action& action, const std::string& place, bool undoes,
                std::vector<std::string>& warnings) {
  core::JsonKeys keys(action.config);
  try {
    if (prepare_step(action.type, keys)) return;
  } catch (const core::Failure&) {
    return;  // release 1.0 stored it, with a type that is built in now
  }
  const auto warn = [&](const auto&... words) {
    warnings.push_back(core::concat(place, words...));
  };
  if (action.type == "each") warn("the built-in type each needs `field` and `name`");
  for (const core::JsonPart& member : core::parts_of(action.config)) {
    if (const std::string_view like = key_like(member.name); !like.empty())
      warn("Weir ignores the key ", core::quote(member.name), "; did you mean ", like, "?");
    if (member.name == "rate" && member.text.starts_with('"') && action.rate.policy.empty())
      warn("there is no bucket policy ", core::quote(core::plain_text(member.text)),
           ", so its rate limits nothing");
    if (member.name == "compensate" && undoes) warn("nothing compensates a compensation");
    if (member.name == "compensate_on")
      warn("compensate_on is a key of the pipeline, and not of a step");
  }
}

}  // namespace

std::vector<std::string> warnings_about(const core::Pipeline& pipeline) {
  constexpr std::size_t most = 20;
  std::vector<std::string> warnings;
  for (std::size_t i = 0; i < pipeline.steps.size() && warnings.size() < most; ++i) {
    const std::string place = core::concat("pipeline ", pipeline.name, ": step ", i + 1, ": ");
    const core::PipelineStep& step = pipeline.steps[i];
    warn_about(step.action, place, false, warnings);
    if (step.compensation) warn_about(*step.compensation, place + "compensate: ", true, warnings);
  }
  warnings.resize(std::min(warnings.size(), most));
  return warnings;
}

core::Pipeline parse_pipeline(std::string_view name, std::string_view json,
                              const HasPolicy& has_policy) {
  core::check_name("a pipeline", name);
  if (const std::string fault = formats::json_fault(json); !fault.empty())
    throw core::bad_input("the definition is not valid JSON: " + fault);
  if (json.size() > core::max_definition_size) {
    throw core::bad_input(
        core::concat("a pipeline's definition is at most ", core::max_definition_size, " bytes"));
  }
  core::Pipeline pipeline{.name = std::string(name), .text = core::minified(json)};
  core::JsonKeys keys(pipeline.text);
  pipeline.group = keys.text("group").value_or("main");
  core::check_name("a group", pipeline.group);
  const std::vector<core::JsonPart> steps =
      core::JsonKeys::required("steps", keys.parts("steps", '['));
  if (const auto endings = keys.texts("compensate_on"))
    pipeline.compensate_on = read_endings(*endings);
  keys.finish();
  if (steps.empty() || steps.size() > core::max_steps)
    throw core::JsonKeys::fault("steps",
                                core::concat("must list 1 to ", core::max_steps, " steps"));
  for (const core::JsonPart& step : steps) {
    try {
      pipeline.steps.push_back(read_step(step.text, has_policy));
    } catch (const core::Failure& failure) {
      throw core::bad_input(core::concat("step ", pipeline.steps.size() + 1, ": ", failure.what()));
    }
  }
  return pipeline;
}

}  // namespace weir::tx
