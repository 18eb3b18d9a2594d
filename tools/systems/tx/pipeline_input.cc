#include "tools/systems/tx/pipeline_input.h"

#include "core/base/text.h"
#include "tools/systems/tx/built_in_steps.h"

namespace weir::tx {
namespace {

core::Action read_action(std::string_view json, core::JsonKeys& keys) {
  core::Action action{
      .type = core::JsonKeys::required("type", keys.text("type")),
      .config = std::string(json),
      .limits = {.time_limit = keys.duration("time_limit").value_or(core::Duration{}),
                 .attempts = static_cast<std::uint64_t>(
                     keys.integer("attempts", core::max_attempts).value_or(0)),
                 .backoff = keys.duration("backoff").value_or(core::Duration{})}};
  core::check_key("type", action.type);
  if (const auto built_in = prepare_built_in(action.type, keys)) {
    keys.finish();
    if (action.limits.time_limit == core::Duration{})
      action.limits.time_limit = built_in->time_limit;
  }
  return action;
}

core::PipelineStep read_step(std::string_view json) {
  core::JsonKeys keys(json);
  const std::string_view undo = keys.value("compensate");
  core::PipelineStep step{read_action(json, keys), {}};
  if (undo.empty()) return step;
  try {
    core::JsonKeys own_keys(undo);
    step.compensation = read_action(undo, own_keys);
  } catch (const core::Failure& failure) {
    throw core::bad_input(core::concat("compensate: ", failure.what()));
  }
  return step;
}

}  // namespace

core::Pipeline parse_pipeline(std::string_view name, std::string_view json) {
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
  keys.finish();
  if (steps.empty() || steps.size() > core::max_steps)
    throw core::JsonKeys::fault("steps",
                                core::concat("must list 1 to ", core::max_steps, " steps"));
  for (const core::JsonPart& step : steps) {
    try {
      pipeline.steps.push_back(read_step(step.text));
    } catch (const core::Failure& failure) {
      throw core::bad_input(core::concat("step ", pipeline.steps.size() + 1, ": ", failure.what()));
    }
  }
  return pipeline;
}

}  // namespace weir::tx
