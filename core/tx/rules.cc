#include "core/tx/rules.h"

#include <algorithm>

#include "core/base/backoff.h"
#include "core/base/text.h"

namespace weir::core::inline tx {
namespace {

using Outcome = TxReport::Outcome;

std::string cause(std::string_view why) {
  return why.empty() ? "no cause was given" : printable(why.substr(0, max_error_size));
}

}  // namespace

void TxRules::check_room_for_switch(const TxState& state, std::string_view name) {
  if (state.switches.size() >= max_switches &&
      std::ranges::count(state.switches, name, &Switch::name) == 0) {
    throw bad_input(concat("a transaction has at most ", max_switches, " switches"));
  }
}

void TxRules::start(const Pipeline& pipeline, Duration delay) {
  state_.pipeline = pipeline.name;
  enter(pipeline);
  delay > Duration{} ? sleep_until(in(delay), Stage::fresh) : settle(Stage::fresh);
}

void TxRules::resume() {
  state_.failures = 0;
  state_.wait_ends = {};
  state_.error.clear();
  settle(Stage::fresh);
}

void TxRules::apply(const TxReport& report) {
  const TxFrame& frame = state_.frames.back();
  const bool may_end = report.outcome <= Outcome::fail;  // the others leave a step to run
  if (report.steps > frame.end - frame.step - (may_end ? 0 : 1) ||
      report.outcome >= Outcome::progress) {
    finish(TxStatus::internal_error, "a worker reported what the pipeline does not allow");
    return;
  }
  complete_steps(report.steps);
  if (!report.data.empty()) state_.data = report.data;
  switch (report.outcome) {
    case Outcome::sleep:
      sleep_until(in(report.delay), Stage::begun);
      break;
    case Outcome::fail:
      fail(cause(report.text));
      break;
    case Outcome::abort:
      finish(TxStatus::aborted, cause(report.text));
      break;
    case Outcome::time_out:
      finish(TxStatus::timeout, cause(report.text));
      break;
    case Outcome::retry:
      try_again(frame.step, cause(report.text),
                report.delay > Duration{} ? std::optional(report.delay) : std::nullopt);
      break;
    case Outcome::wait:
      wait_for(report);
      break;
    case Outcome::call:
      call(report.text);
      break;
    default:
      settle(Stage::begun);
  }
}

void TxRules::complete_steps(std::uint64_t count) {
  if (count == 0) return;
  TxFrame& frame = state_.frames.back();
  const Pipeline& pipeline = definitions_.at(frame.pipeline);
  for (; count > 0; --count, ++frame.step) {
    if (!frame.compensating && pipeline.steps[frame.step].compensation)
      state_.undo.push_back({.pipeline = frame.pipeline, .step = frame.step});
  }
  begin_step();
  state_.error.clear();
}

void TxRules::begin_step() {
  state_.failures = 0;
  state_.wait_ends = {};
  state_.child_failed.reset();
  state_.child_error.clear();
}

void TxRules::enter(const Pipeline& pipeline) {
  state_.frames.push_back({.pipeline = pipeline.version,
                           .step = 0,
                           .end = pipeline.steps.size(),
                           .serial = state_.frames_made++,
                           .undo_base = state_.undo.size()});
}

void TxRules::call(std::string_view name) {
  const Pipeline* child = definitions_.find(name, Sequence{raw(state_.origin)});
  if (child == nullptr) {
    fail(concat("there is no pipeline ", quote(name)));
  } else if (state_.frames.size() >= max_depth || state_.undo.size() >= max_compensations) {
    fail(concat("a transaction has at most ", max_depth, " pipelines inside each other, and ",
                max_compensations, " steps to compensate"));
  } else if (!definitions_.open_group_of(*child)) {
    fail(concat("there is no room for the group ", child->group, ", since ", max_groups,
                " are in use"));
  } else {
    enter(*child);
    begin_step();
    settle(Stage::fresh);
  }
}

void TxRules::fail(std::string_view why) {
  if (state_.frames.back().compensating) {
    state_.child_failed.reset();
    finish(TxStatus::internal_error, why);
    return;
  }
  state_.error = state_.frames.back().failure = why;
  settle(Stage::begun);
}

RunLimits TxRules::limits_at(std::uint64_t step) const {
  const TxFrame& frame = state_.frames.back();
  const Action& action =
      frame.action(definitions_.at(frame.pipeline), std::clamp(step, frame.step, frame.end - 1));
  return action.limits.over(definitions_.limits_of(state_.group));
}

// The first loss is most likely no fault of the transaction's, so it costs no wait.
void TxRules::lose_claim(std::uint64_t step, std::string_view why) {
  step = std::clamp(step, state_.frames.back().step, state_.frames.back().end - 1);
  if (step > state_.failing_step) state_.failures = 0;
  try_again(step, why, state_.failures == 0 ? std::optional(Duration{}) : std::nullopt);
}

void TxRules::try_again(std::uint64_t step, std::string_view why, std::optional<Duration> delay) {
  state_.failing_step = state_.failures == 0 ? step : std::max(state_.failing_step, step);
  const RunLimits limits = limits_at(step);
  if (++state_.failures >= limits.attempts) {
    finish(TxStatus::internal_error, concat("gave up after ", state_.failures, " attempts: ", why));
    return;
  }
  state_.error = why;
  sleep_until(in(delay.value_or(Backoff{limits.backoff}.after(state_.failures, raw(state_.id)))),
              Stage::begun);
}

void TxRules::wait_for(const TxReport& report) {
  if (report.text.empty() || report.text.size() > max_key_size || !is_storable(report.text)) {
    fail(concat(quote(report.text), " cannot be the name of a switch"));
    return;
  }
  if (state_.wait_ends == Instant{})
    state_.wait_ends = report.delay > Duration{} ? in(report.delay) : end_of_time;
  const auto found = std::ranges::find(state_.switches, report.text, &Switch::name);
  if (found != state_.switches.end() && found->set_at > report.revision) {  // since the step looked
    queue(Stage::begun);
    return;
  }
  state_.awaited = report.text;
  sleep_until(state_.wait_ends, Stage::begun);
}

void TxRules::wake() {
  if (state_.awaited.empty()) {
    settle(state_.stage);
  } else {
    finish(TxStatus::timeout,
           concat("the wait for the switch ", quote(state_.awaited), " timed out"));
  }
}

void TxRules::set_switch(std::string_view name, std::string_view value) {
  std::erase_if(state_.switches, [&](const Switch& other) { return other.name == name; });
  state_.switches.push_back(
      {.name = std::string(name), .value = std::string(value), .set_at = state_.revision});
  if (state_.awaited == name) queue(Stage::begun);
}

void TxRules::cancel() { finish(TxStatus::aborted, "cancelled"); }

// Leaves finished frames and enters compensations, until there is a step to run or the end is
// reached.
void TxRules::settle(Stage stage) {
  while (!state_.frames.back().failure.empty() ||
         state_.frames.back().step == state_.frames.back().end) {
    const TxFrame frame = state_.frames.back();
    stage = Stage::begun;
    begin_step();
    if (!frame.failure.empty() && state_.undo.size() > frame.undo_base) {
      const Undo undo = state_.undo.back();
      state_.undo.pop_back();
      state_.frames.push_back({.pipeline = undo.pipeline,
                               .step = undo.step,
                               .end = undo.step + 1,
                               .serial = state_.frames_made++,
                               .undo_base = state_.undo.size(),
                               .compensating = true});
    } else if (state_.frames.size() == 1) {
      finish(frame.failure.empty() ? TxStatus::success : TxStatus::failed, frame.failure);
      return;
    } else {
      state_.frames.pop_back();
      if (frame.compensating)
        state_.undo.resize(frame.undo_base);  // nothing compensates a compensation
      state_.child_failed = !frame.failure.empty();
      state_.child_error = frame.failure;
    }
  }
  queue(stage);
}

void TxRules::queue(Stage stage) {
  state_.status = TxStatus::queued;
  state_.group = definitions_.group_of(definitions_.at(state_.frames.back().pipeline));
  state_.stage = stage;
  state_.run = state_.revision;
  state_.due = {};
  state_.awaited.clear();
}

void TxRules::sleep_until(Instant time, Stage stage) {
  state_.status = TxStatus::sleeping;
  state_.stage = stage;
  state_.due = time;
  if (time <= state_.updated) wake();
}

// A transaction that ends during a compensation is only partly undone. So whatever the cause, it
// ends as `internal_error`, which an operator can retry.
void TxRules::finish(TxStatus status, std::string_view why) {
  const auto undoing = std::ranges::find(state_.frames, true, &TxFrame::compensating);
  const bool stuck = undoing != state_.frames.end();
  state_.status = stuck ? TxStatus::internal_error : status;
  state_.error =
      stuck ? concat("a compensation failed: ", why, "; it followed: ", undoing[-1].failure)
            : std::string(why);
  state_.due = state_.updated;
  state_.awaited.clear();
}

}  // namespace weir::core::inline tx
