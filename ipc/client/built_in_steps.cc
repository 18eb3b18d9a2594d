#include "ipc/client/built_in_steps.h"

#include <algorithm>
#include <array>

#include "core/base/text.h"
#include "core/tx/fan.h"

namespace weir::ipc {
namespace {

using namespace std::chrono_literals;

StepResult merge(std::string_view data, const std::vector<core::JsonPart>& values) {
  if (!core::is_json_object(data))
    return StepResult::fail("values can be set only in data that is an object");
  return StepResult::succeed(core::with_members(data, values));
}

StepResult after_child(const Step::Child& child) {
  return child.failed ? StepResult::fail(std::string(child.error)) : StepResult::succeed();
}

BuiltInStep set_values(core::JsonKeys& keys) {
  return {[values = core::JsonKeys::required("values", keys.parts("values", '{'))](
              const Step& step) { return merge(step.data(), values); }};
}

BuiltInStep sleep_step(core::JsonKeys& keys) {
  return {[time = core::JsonKeys::required("duration", keys.duration("duration"))](const Step&) {
    return StepResult::sleep(time);
  }};
}

BuiltInStep wait_switch(core::JsonKeys& keys) {
  const std::string name = core::JsonKeys::required("switch", keys.text("switch"));
  core::check_key("switch", name);
  return {[name, timeout = keys.duration("timeout"), wanted = keys.value("value"),
           into = keys.text("into")](const Step& step) {
    const auto value = step.switch_value(name);
    if (!value ||
        (!wanted.empty() && core::plain_text(core::minified(*value)) != core::plain_text(wanted)))
      return StepResult::wait_for(name, timeout.value_or(0ms));
    return into ? merge(step.data(), {{*into, *value}}) : StepResult::succeed();
  }};
}

BuiltInStep call_pipeline(core::JsonKeys& keys) {
  return {[name = core::JsonKeys::required("name", keys.text("name"))](const Step& step) {
    const auto child = step.child();
    return child ? after_child(*child) : StepResult::call(name);
  }};
}

BuiltInStep route(core::JsonKeys& keys) {
  const auto routes = core::JsonKeys::required("routes", keys.parts("routes", '{'));
  if (!std::ranges::all_of(
          routes, [](const core::JsonPart& entry) { return entry.text.starts_with('"'); })) {
    throw core::JsonKeys::fault("routes", "must give a pipeline's name for each value");
  }
  return {[routes, field = core::JsonKeys::required("field", keys.text("field")),
           fallback = keys.text("default")](const Step& step) {
    if (const auto child = step.child()) return after_child(*child);
    const std::string_view json =
        core::is_json_object(step.data()) ? core::member_text(step.data(), field) : "";
    const auto found =
        json.empty() ? routes.end()
                     : std::ranges::find(routes, core::plain_text(json), &core::JsonPart::name);
    if (found != routes.end()) return StepResult::call(core::plain_text(found->text));
    if (fallback) return StepResult::call(*fallback);
    return StepResult::fail(core::concat(
        "no route for ", field,
        json.empty() ? ", which is missing" : " = " + core::quote(core::plain_text(json))));
  }};
}

BuiltInStep checkpoint(core::JsonKeys&) {
  return {[](const Step&) { return StepResult::checkpoint(); }};
}

BuiltInStep fail_step(core::JsonKeys& keys) {
  return {[why = keys.text("message").value_or("a fail step was reached"),
           abort = keys.flag("abort")](const Step&) {
    return abort ? StepResult::abort(why) : StepResult::fail(why);
  }};
}

BuiltInStep progress(core::JsonKeys& keys) {
  const std::string_view report = keys.value("report");
  if (report.empty()) throw core::JsonKeys::fault("report", "is missing");
  return {[report](const Step& step) {
    step.report_progress(report);
    return StepResult::succeed();
  }};
}

// The daemon reads the keys, starts the children and joins their results.
BuiltInStep each(core::JsonKeys& keys) {
  core::EachStep::read(keys);
  return {[](const Step&) { return StepResult{fan_out}; }};
}

using Prepare = BuiltInStep (*)(core::JsonKeys&);
constexpr std::array<std::pair<std::string_view, Prepare>, 9> built_in_types{
    {{"set", set_values},
     {"sleep", sleep_step},
     {"wait-switch", wait_switch},
     {"pipeline", call_pipeline},
     {"route", route},
     {"checkpoint", checkpoint},
     {"fail", fail_step},
     {"progress", progress},
     {"each", each}}};

}  // namespace

std::optional<BuiltInStep> prepare_built_in(std::string_view type, core::JsonKeys& keys) {
  for (const auto& [name, prepare] : built_in_types) {
    if (name == type) return prepare(keys);
  }
  return std::nullopt;
}

StepTypes built_in_steps() {
  StepTypes steps;
  for (const auto& [name, prepare] : built_in_types) {
    steps.emplace(name, [prepare](const Step& step) {
      core::JsonKeys keys(step.config());
      return prepare(keys).run(step);
    });
  }
  return steps;
}

}  // namespace weir::ipc
