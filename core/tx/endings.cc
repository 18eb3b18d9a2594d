// The rules for a transaction that does not go forward: failures, cancellations, the compensations
// that follow them, and retries.

#include <algorithm>

#include "core/base/text.h"
#include "core/tx/retry.h"
#include "core/tx/rules.h"

namespace weir::core::inline tx {
namespace {

constexpr std::size_t most_renewals = 2 * TxRules::max_compensations;

}  // namespace

// A retry can run a step again that has not been undone, and that is still to be undone only once.
void TxRules::note_undo(Undo undo) {
  const auto same = std::ranges::find_if(state_.undo, [&](const Undo& other) {
    return other.serial == undo.serial && other.step == undo.step &&
           other.pipeline == undo.pipeline && (other.children == 0) == (undo.children == 0);
  });
  if (same != state_.undo.end()) {
    undo.children = std::max(undo.children, same->children);
    *same = std::move(undo);
    return;
  }
  // A step that succeeded late comes next after the compensation that is running.
  const auto undoing = std::ranges::find(state_.frames, true, &TxFrame::compensating);
  const bool late = undoing != state_.frames.end() && undo.serial == state_.rare.loose.serial &&
                    !state_.rare.loose.runs.empty();
  const std::size_t place = late ? undoing->undo_base : state_.undo.size();
  state_.undo.insert(state_.undo.begin() + static_cast<std::ptrdiff_t>(place), std::move(undo));
  if (late) std::for_each(undoing, state_.frames.end(), [](TxFrame& frame) { ++frame.undo_base; });
}

// For the frame's next `count` steps. The output is the last one's.
void TxRules::note_undos(const TxFrame& frame, std::uint64_t count, std::string_view output) {
  if (frame.compensating) return;
  const Pipeline& pipeline = definitions_.at(frame.pipeline);
  for (std::uint64_t step = frame.step; step < frame.step + count; ++step) {
    if (!pipeline.steps[step].compensation) continue;
    const bool known = step + 1 == frame.step + count && !output.empty();
    note_undo({.pipeline = frame.pipeline,
               .step = step,
               .serial = frame.serial,
               .output = known ? shelf_.keep(state_, kept_++, output) : ""});
  }
}

// Once there are too many to remember, the transaction can no longer be run from its start.
void TxRules::renew_key(std::uint64_t serial, std::uint64_t step) {
  if (state_.rare.renewed.size() < most_renewals) {
    state_.rare.renewed.push_back(mark_of(serial, step));
  } else {
    state_.knows_input = false;
  }
}

void TxRules::fail(std::string_view why, bool renews) {
  TxFrame& frame = state_.frames.back();
  if (renews) renew_key(frame.serial, frame.step);
  if (frame.compensating) {
    state_.child_failed.reset();
    finish(TxStatus::internal_error, why);
    return;
  }
  state_.must_restart |= frame.calls != 0 || state_.child_failed || frame.step == frame.end;
  state_.error = frame.failure = why;
  settle(Stage::begun);
}

void TxRules::cancel(std::optional<ClaimedStep> claimed) {
  if (state_.rare.ending == TxStatus::aborted) return;  // it is on its way there
  if (state_.hold == Hold::children) {
    state_.cancel_wanted = true;
    return;
  }
  if (claimed && !claimed->alive) {
    record(claimed->step, AttemptOutcome::lost, "its worker died", state_.updated);
  } else if (claimed) {
    record(claimed->step, AttemptOutcome::revoked, "it was cancelled", state_.updated);
    let_loose();
    if (state_.compensation() == nullptr)
      state_.rare.loose.until = in(definitions_.limits_at(state_, claimed->step).time_limit);
  }
  end(TxStatus::aborted, "cancelled");
}

// The outermost pipeline that compensates on this ending is undone, with all that is inside it.
void TxRules::end(TxStatus status, std::string_view why) {
  const auto asks = std::ranges::find_if(state_.frames, [&](const TxFrame& frame) {
    return definitions_.at(frame.pipeline).compensates_on(status);
  });
  if (state_.is_ending() && state_.compensation() == nullptr) {
    finish(TxStatus::internal_error, concat("its compensation was ", why));
    return;
  }
  const bool may_have_undo =
      asks != state_.frames.end() &&
      (state_.undo.size() > asks->undo_base || state_.rare.loose.until > state_.updated);
  if (!may_have_undo || state_.compensation() != nullptr) {
    finish(status, why);
    return;
  }
  state_.rare.ending = status;
  state_.rare.undo_floor = asks->undo_base;
  state_.error = state_.rare.ending_error = why;
  state_.awaited.clear();
  settle(Stage::begun);
}

void TxRules::join(const Joined& joined) {
  const TxFrame& frame = state_.frames.back();
  const bool cancelled = std::exchange(state_.cancel_wanted, false);
  const TxStatus status = cancelled ? TxStatus::aborted : joined.status;
  const std::string why = cancelled ? "cancelled" : joined.error;
  if (joined.children != 0 && !frame.compensating) {
    note_undo({.pipeline = frame.pipeline,
               .step = frame.step,
               .serial = frame.serial,
               .children = joined.children});
  }
  if (status == TxStatus::success) {
    record(AttemptOutcome::success, {});
    set_data(joined.data);
    complete_steps(1, state_.data);
    settle(Stage::begun);
    return;
  }
  record(status == TxStatus::aborted ? AttemptOutcome::aborted : AttemptOutcome::failed, why);
  status == TxStatus::failed ? fail(why) : end(status, why);
}

// Leaves finished frames and enters compensations, until there is a step to run or the end is
// reached.
void TxRules::settle(Stage stage) {
  while (state_.hold != Hold::key) {
    const TxFrame& frame = state_.frames.back();
    if (state_.is_ending() && state_.compensation() == nullptr) {
      if (!unwind()) return;
    } else if (!frame.failure.empty() || frame.step == frame.end) {
      if (!leave_frame()) return;
    } else if (frame.children != 0) {
      fall_asleep(end_of_time, Stage::begun, Hold::children);
      return;
    } else {
      break;
    }
    stage = Stage::begun;
  }
  queue(stage);
}

// These two are false if they have put the transaction to sleep or ended it.
bool TxRules::unwind() {
  TxState::Rare& rare = state_.rare;
  if (rare.loose.until > state_.updated) {
    fall_asleep(rare.loose.until, Stage::begun, Hold::step);
    return false;
  }
  rare.loose.until = {};
  if (state_.undo.size() <= rare.undo_floor) {
    finish(rare.ending, rare.ending_error);
    return false;
  }
  begin_step();
  begin_undo();
  return true;
}

bool TxRules::leave_frame() {
  TxFrame& frame = state_.frames.back();
  const bool failed = !frame.failure.empty();
  begin_step();
  if (failed && state_.undo.size() > frame.undo_base &&
      definitions_.at(frame.pipeline).compensates_on(TxStatus::failed)) {
    begin_undo();
    return true;
  }
  if (state_.frames.size() == 1) {
    finish(failed ? TxStatus::failed : TxStatus::success, frame.failure);
    return false;
  }
  if (frame.compensating) {
    state_.undo.resize(frame.undo_base);  // nothing compensates a compensation
    state_.compensated = true;
  }
  state_.child_failed = failed;
  state_.child_error = std::move(frame.failure);
  state_.frames.pop_back();
  return true;
}

void TxRules::begin_undo() {
  const Undo undo = std::move(state_.undo.back());
  state_.undo.pop_back();
  if (undo.children == 0) renew_key(undo.serial, undo.step);
  state_.must_restart = true;
  state_.frames.push_back(
      {.pipeline = undo.pipeline,
       .step = undo.step,
       .end = undo.step + 1,
       .serial = serial_below(state_.frames.front().serial, max_steps, state_.frames_made++, {}),
       .undo_base = state_.undo.size(),
       .compensating = true,
       .children = undo.children,
       .undone_serial = undo.serial,
       .output = shelf_.recall(state_, undo.output)});
}

// A transaction that ends during a compensation is only partly undone. So whatever the cause, it
// ends as `internal_error`, which an operator can retry.
void TxRules::finish(TxStatus status, std::string_view why) {
  const auto undoing = std::ranges::find(state_.frames, true, &TxFrame::compensating);
  if (undoing != state_.frames.end()) {
    const std::string& first = state_.is_ending() ? state_.rare.ending_error : undoing[-1].failure;
    state_.status = TxStatus::internal_error;
    state_.error = concat("a compensation failed: ", why, "; it followed: ", first);
  } else {
    state_.status = status;
    state_.error = why;
  }
  if (state_.status == TxStatus::success) state_.rare.loose = {};
  state_.keeps_needs = true;
  state_.due = state_.updated;
  state_.hold = Hold::none;
  state_.turn = 0;
  state_.awaited.clear();
  name_place();
}

void TxRules::resume() {
  state_.error.clear();
  state_.rare.loose.until = {};
  if (starts_over(state_)) {
    restart();
  } else if (!is_half_undone(state_)) {
    state_.rare.ending = TxStatus::queued;
    state_.frames.back().failure.clear();
  }
  forget_failures();
  state_.wait_ends = {};
  settle(Stage::fresh);
}

void TxRules::restart() {
  state_.data = shelf_.input_of(state_);
  state_.progress.clear();
  state_.frames.resize(1);
  TxFrame& frame = state_.frames.front();
  frame = {.pipeline = frame.pipeline, .end = frame.end, .serial = frame.serial};
  state_.rare.ending = TxStatus::queued;
  state_.must_restart = false;
  state_.compensated = false;
  begin_step();
}

void TxRules::compensate() {
  TxState::Rare& rare = state_.rare;
  if (!state_.is_ending()) {
    const bool sound = state_.status == TxStatus::success;  // a child of an `each` step
    rare.ending = sound ? TxStatus::aborted : state_.status;
    rare.ending_error = sound ? "its parent was compensated" : state_.error;
  }
  state_.error = rare.ending_error;
  rare.undo_floor = 0;
  state_.only_undoes = true;
  forget_failures();
  state_.wait_ends = {};
  settle(Stage::begun);
}

}  // namespace weir::core::inline tx
