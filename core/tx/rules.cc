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

// Empty unless a further step ran after those that succeeded.
std::optional<AttemptOutcome> last_outcome(Outcome outcome) {
  switch (outcome) {
    case Outcome::fail:
    case Outcome::bad_output:
      return AttemptOutcome::failed;
    case Outcome::abort:
      return AttemptOutcome::aborted;
    case Outcome::time_out:
      return AttemptOutcome::timeout;
    case Outcome::retry:
      return AttemptOutcome::retry;
    case Outcome::not_now:
      return AttemptOutcome::not_now;
    case Outcome::wait:
      return AttemptOutcome::waiting;
    case Outcome::call:
    case Outcome::fan_out:
      return AttemptOutcome::called;
    default:
      return std::nullopt;
  }
}

std::uint64_t step_within(const TxFrame& frame, std::uint64_t step) {
  return std::min(std::max(step, frame.step), frame.end - 1);
}

}  // namespace

const Action& Definitions::action_at(const TxState& state, std::uint64_t step) const {
  const TxFrame& frame = state.frames.back();
  return frame.action(at(frame.pipeline), step_within(frame, step));
}

void TxRules::check_room_for_switch(const TxState& state, std::string_view name) {
  if (state.switches.size() >= max_switches &&
      std::ranges::count(state.switches, name, &Switch::name) == 0) {
    throw bad_input(concat("a transaction has at most ", max_switches, " switches"));
  }
}

void TxRules::start(const Pipeline& pipeline, Duration delay, std::uint64_t serial) {
  state_.pipeline = pipeline.name;
  state_.knows_input = true;
  state_.frames_made = 1;
  enter(pipeline, serial);
  if (delay > Duration{}) state_.due = in(delay);
  delay > Duration{} && state_.hold == Hold::none ? sleep_until(state_.due, Stage::fresh)
                                                  : settle(Stage::fresh);
}

// Most outcomes leave a step to run.
bool TxRules::allows(const TxFrame& frame, const TxReport& report) {
  const bool may_end = report.outcome <= Outcome::fail || report.outcome == Outcome::let_go ||
                       report.outcome == Outcome::bad_output;
  return report.steps <= frame.end - frame.step - (may_end ? 0 : 1) &&
         report.outcome != Outcome::progress && report.outcome <= Outcome::let_go;
}

void TxRules::apply(const TxReport& report) {
  if (!allows(state_.frames.back(), report)) {
    end(TxStatus::internal_error, "a worker reported what the pipeline does not allow");
    return;
  }
  if (report.steps == 0 && report.outcome != Outcome::sleep && !last_outcome(report.outcome)) {
    if (report.outcome == Outcome::no_group_token) state_.has_token = false;
    requeue();
    name_place();
    return;
  }
  record(state_.frames.back(), report);
  state_.has_token = true;
  state_.rare.shared_deaths = 0;
  set_data(report.data);
  // A worker reports right after a step that has a compensation, so the data is that step's.
  const bool is_output = report.outcome <= Outcome::sleep;
  complete_steps(report.steps, is_output ? state_.data : std::string_view());
  switch (report.outcome) {
    case Outcome::sleep:
      sleep_until(in(report.delay), Stage::begun);
      break;
    case Outcome::fail:
      fail(cause(report.text), true);
      break;
    case Outcome::bad_output:
      state_.must_restart = true;  // the next step has no input
      fail(cause(report.text));
      break;
    case Outcome::abort:
      end(TxStatus::aborted, cause(report.text));
      break;
    case Outcome::time_out:
      end(TxStatus::timeout, cause(report.text));
      break;
    case Outcome::retry:
      try_again(state_.frames.back().step, cause(report.text),
                report.delay > Duration{} ? std::optional(report.delay) : std::nullopt);
      break;
    case Outcome::not_now:
      put_off(report);
      break;
    case Outcome::wait:
      wait_for(report);
      break;
    case Outcome::call:
      call(report.text);
      break;
    case Outcome::fan_out:
      fall_asleep(end_of_time, Stage::begun, Hold::children);
      break;
    default:
      settle(Stage::begun);
  }
}

// It fills in what names the step.
void TxRules::record(const TxFrame& frame, StepAttempt attempt) {
  const Pipeline& pipeline = definitions_.at(frame.pipeline);
  attempt.step = step_within(frame, attempt.step);
  const PipelineStep& step = pipeline.steps[attempt.step];
  attempt.type = frame.children != 0 ? step.action.type : frame.action(pipeline, attempt.step).type;
  attempt.compensation = frame.compensating;
  attempt.attempt = state_.attempt_at(attempt.step);
  if (pipeline.name != state_.pipeline) attempt.pipeline = pipeline.name;
  add_attempt(state_.history, attempt);
  const bool done = attempt.outcome == AttemptOutcome::success;
  const bool in_doubt =
      attempt.outcome == AttemptOutcome::lost || attempt.outcome == AttemptOutcome::revoked;
  if (state_.rare.parent != TxId{} && !frame.compensating && !has_no_effect(attempt.type))
    state_.has_lasting |= (done || in_doubt) && !step.compensation;
  if (attempt.error.empty()) return;
  attempt.pipeline = pipeline.name;
  attempt.error = setback_error_ = attempt.error;
  setback_ = attempt;
}

void TxRules::record(std::uint64_t step, AttemptOutcome outcome, std::string_view error,
                     Instant started) {
  record(state_.frames.back(), {.step = step,
                                .outcome = outcome,
                                .error = error,
                                .started = started,
                                .ended = state_.updated});
}

// For what became of the present step without a worker.
void TxRules::record(AttemptOutcome outcome, std::string_view error) {
  record(state_.frames.back().step, outcome, error, state_.updated);
}

void TxRules::record(const TxFrame& frame, const TxReport& report) {
  ByteReader times(report.times);
  const auto next_time = [&] {
    return times.done() ? state_.updated
                        : from_millis(std::min(times.number(), to_millis(state_.updated)));
  };
  std::uint64_t step = frame.step;
  Instant began = next_time();
  for (; step < frame.step + report.steps; ++step) {
    const Instant ended = next_time();
    record(frame, {.step = step, .started = std::exchange(began, ended), .ended = ended});
  }
  const auto outcome = last_outcome(report.outcome);
  if (!outcome) return;
  if (report.outcome == Outcome::bad_output && report.steps != 0) --step;
  const bool sound = outcome == AttemptOutcome::waiting || outcome == AttemptOutcome::called;
  const std::string error = sound ? "" : cause(report.text);
  record(
      frame,
      {.step = step, .outcome = *outcome, .error = error, .started = began, .ended = next_time()});
}

void TxRules::set_data(std::string_view data) {
  if (data.empty() || data == state_.data) return;
  if (state_.knows_input && state_.input.empty())
    state_.input = shelf_.keep(state_, kept_++, state_.data);
  state_.data = data;
}

void TxRules::complete_steps(std::uint64_t count, std::string_view output) {
  if (count == 0) return;
  note_undos(state_.frames.back(), count, output);
  if (state_.rare.loose.serial == state_.frames.back().serial) state_.rare.loose = {};
  state_.frames.back().step += count;
  state_.frames.back().calls = 0;
  begin_step();
  state_.error.clear();
}

void TxRules::begin_step() {
  forget_failures();
  state_.wait_ends = {};
  state_.child_failed.reset();
  state_.child_error.clear();
}

void TxRules::enter(const Pipeline& pipeline, std::uint64_t serial) {
  state_.has_token = false;
  state_.frames.push_back({.pipeline = pipeline.version,
                           .step = 0,
                           .end = pipeline.steps.size(),
                           .serial = serial,
                           .undo_base = state_.undo.size()});
}

void TxRules::call(std::string_view name) {
  const Pipeline* child = definitions_.find(name, Sequence{raw(state_.origin)});
  std::string fault;
  if (child == nullptr) {
    fault = concat("there is no pipeline ", quote(name));
  } else if (state_.frames.size() >= max_depth || state_.undo.size() >= max_compensations) {
    fault = concat("a transaction has at most ", max_depth, " pipelines inside each other, and ",
                   max_compensations, " steps to compensate");
  } else if (!definitions_.open_group_of(*child)) {
    fault = concat("there is no room for the group ", child->group, ", since ", max_groups,
                   " are in use");
  } else {
    TxFrame& caller = state_.frames.back();
    enter(*child, serial_below(caller.serial, caller.step, caller.calls++, name));
    begin_step();
    settle(Stage::fresh);
    return;
  }
  record(AttemptOutcome::failed, fault);
  fail(fault);
}

// The first loss is most likely no fault of the transaction's, so it costs no wait.
void TxRules::lose_claim(const LostClaim& claim) {
  using Cause = LostClaim::Cause;
  const std::uint64_t step = step_within(state_.frames.back(), claim.step);
  const Instant began = std::min(claim.began, state_.updated);
  if (step > state_.failing_step) forget_failures();
  if (claim.cause == Cause::died_among_others || claim.cause == Cause::died_idle) {
    if (claim.cause == Cause::died_among_others) ++state_.rare.shared_deaths;
    record(step, AttemptOutcome::lost, "its worker died with other jobs, so this does not count",
           began);
    ++state_.rare.excused;
    count_failure(step);
    requeue();
    return;
  }
  std::string why = "its worker died";
  if (claim.cause == Cause::overran) {
    why = "a step overran its time limit of " +
          format_duration(definitions_.limits_at(state_, step).time_limit);
    let_loose();
  }
  record(step, AttemptOutcome::lost, why, began);
  try_again(step, why,
            state_.failures == state_.rare.excused ? std::optional(Duration{}) : std::nullopt);
}

// Returns how many count against the limit.
std::uint64_t TxRules::count_failure(std::uint64_t step) {
  state_.failing_step = state_.failures == 0 ? step : std::max(state_.failing_step, step);
  state_.has_token = false;
  return ++state_.failures - state_.rare.excused;
}

void TxRules::try_again(std::uint64_t step, std::string_view why, std::optional<Duration> delay) {
  const RunLimits limits = definitions_.limits_at(state_, step);
  const std::uint64_t failures = count_failure(step);
  if (failures >= limits.attempts) {
    end(TxStatus::internal_error, concat("gave up after ", failures, " attempts: ", why));
    return;
  }
  state_.error = why;
  sleep_until(in(delay.value_or(Backoff{limits.backoff}.after(failures, raw(state_.id)))),
              Stage::begun);
}

void TxRules::put_off(const TxReport& report) {
  const Duration backoff = definitions_.limits_at(state_, 0).backoff;
  state_.has_token = false;
  state_.error = cause(report.text);
  sleep_until(in(report.delay > Duration{} ? report.delay
                                           : Backoff{backoff}.after(1, raw(state_.revision))),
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
    return;
  }
  const std::string why = concat("the wait for the switch ", quote(state_.awaited), " timed out");
  record(AttemptOutcome::timeout, why);
  end(TxStatus::timeout, why);
}

void TxRules::set_switch(std::string_view name, std::string_view value) {
  std::erase_if(state_.switches, [&](const Switch& other) { return other.name == name; });
  state_.switches.push_back(
      {.name = std::string(name), .value = std::string(value), .set_at = state_.revision});
  if (state_.awaited == name) queue(Stage::begun);
}

void TxRules::hold(Hold hold, Instant deadline) {
  state_.hold = hold;
  state_.due = std::min(deadline, end_of_time);
  if (hold == Hold::worker) {
    state_.error = concat("no worker of the group ", state_.group_name, " has the step type ",
                          quote(state_.step_type));
  }
}

void TxRules::release() {
  const Hold hold = std::exchange(state_.hold, Hold::none);
  if (hold == Hold::key && state_.turn == 0) {
    sleep_until(state_.due, state_.stage);
    return;
  }
  if (hold == Hold::worker) state_.error.clear();
  state_.due = {};
  state_.run = state_.revision;
}

void TxRules::give_up_on_worker() {
  const std::string why = concat("the workers of group ", state_.group_name, " have no step type ",
                                 quote(state_.step_type), ", and none that has it came in time");
  record(AttemptOutcome::failed, why);
  fail(why);
}

void TxRules::queue(Stage stage) {
  state_.status = TxStatus::queued;
  state_.group = definitions_.group_of(definitions_.at(state_.frames.back().pipeline));
  state_.stage = stage;
  state_.run = state_.revision;
  state_.turn = 0;
  state_.awaited.clear();
  name_place();
  if (state_.hold == Hold::key) return;  // `due` is the end of its delay
  state_.hold = Hold::none;
  state_.due = {};
}

void TxRules::fall_asleep(Instant time, Stage stage, Hold hold) {
  state_.status = TxStatus::sleeping;
  state_.stage = stage;
  state_.due = time;
  state_.hold = hold;
  state_.turn = 0;
  name_place();
}

void TxRules::sleep_until(Instant time, Stage stage) {
  fall_asleep(time, stage, Hold::none);
  if (time <= state_.updated) wake();
}

void TxRules::name_place() {
  const TxFrame& frame = state_.frames.back();
  const Pipeline& pipeline = definitions_.at(frame.pipeline);
  const std::string& home = definitions_.at(state_.frames.front().pipeline).group;
  const auto unless = [](const std::string& name, const std::string& usual) {
    return name != usual ? std::string_view(name) : std::string_view();
  };
  state_.group_name = pipeline.group;
  state_.cancel_waits = std::ranges::any_of(state_.frames, [&](const TxFrame& one) {
    return (&one == &frame ? pipeline : definitions_.at(one.pipeline))
        .compensates_on(TxStatus::aborted);
  });
  state_.first_group = unless(home, pipeline.group);
  state_.step_pipeline = unless(pipeline.name, state_.pipeline);
  if (frame.step == frame.end) {
    state_.step_type.clear();
  } else {
    state_.step_type = frame.children != 0 ? pipeline.steps[frame.step].action.type
                                           : frame.action(pipeline, frame.step).type;
  }
}

}  // namespace weir::core::inline tx
