#include "tools/systems/tx/built_in_steps.h"

#include <algorithm>
#include <array>

#include "core/base/text.h"
#include "tools/formats/json_writer.h"
#include "tools/systems/tx/exec_step.h"

namespace weir::tx {
namespace {

using namespace std::chrono_literals;

bool is_object(std::string_view json) { return core::trim(json).starts_with('{'); }

// Members that it does not replace stay as they were written.
StepResult merge(std::string_view data, const std::vector<core::JsonPart>& values) {
  if (!is_object(data)) return StepResult::fail("values can be set only in data that is an object");
  std::vector<core::JsonPart> members = core::parts_of(data);
  std::erase_if(members, [&](const core::JsonPart& member) {
    return std::ranges::count(values, member.name, &core::JsonPart::name) != 0;
  });
  members.insert(members.end(), values.begin(), values.end());
  formats::JsonWriter merged;
  merged.begin_object();
  for (const core::JsonPart& member : members) {
    merged.key(member.name).verbatim(member.text);
  }
  return StepResult::succeed(merged.end_object().take());
}

StepResult after_child(const Step::Child& child) {
  return child.failed ? StepResult::fail(std::string(child.error)) : StepResult::succeed();
}

BuiltInStep set_values(core::JsonKeys& keys) {
  return {[values = core::JsonKeys::required("values", keys.parts("values", '{'))](
              const Step& step) { return merge(step.data(), values); }};
}

BuiltInStep sleep(core::JsonKeys& keys) {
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
        is_object(step.data()) ? core::member_text(step.data(), field) : "";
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

BuiltInStep fail(core::JsonKeys& keys) {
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

BuiltInStep exec(core::JsonKeys& keys) {
  std::vector<std::string> command;
  for (const core::JsonPart& word :
       core::JsonKeys::required("command", keys.parts("command", '['))) {
    if (!word.text.starts_with('"') ||
        !core::is_storable(command.emplace_back(core::plain_text(word.text)))) {
      throw core::JsonKeys::fault("command", "must be a list of texts");
    }
  }
  if (command.empty()) throw core::JsonKeys::fault("command", "is empty");
  const core::Duration timeout = keys.duration("timeout").value_or(30s);
  return {[=](const Step& step) { return run_command(command, timeout, step); }, timeout + 5s};
}

using Prepare = BuiltInStep (*)(core::JsonKeys&);
constexpr std::array<std::pair<std::string_view, Prepare>, 9> types{{{"set", set_values},
                                                                     {"sleep", sleep},
                                                                     {"wait-switch", wait_switch},
                                                                     {"pipeline", call_pipeline},
                                                                     {"route", route},
                                                                     {"checkpoint", checkpoint},
                                                                     {"fail", fail},
                                                                     {"progress", progress},
                                                                     {"exec", exec}}};

}  // namespace

std::optional<BuiltInStep> prepare_built_in(std::string_view type, core::JsonKeys& keys) {
  for (const auto& [name, prepare] : types) {
    if (name == type) return prepare(keys);
  }
  return std::nullopt;
}

void add_built_in_steps(Worker& worker) {
  for (const auto& [name, prepare] : types) {
    worker.add(name, [prepare](const Step& step) {
      core::JsonKeys keys(step.config());
      return prepare(keys).run(step);
    });
  }
}

}  // namespace weir::tx
