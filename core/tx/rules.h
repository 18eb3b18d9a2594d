#pragma once

// How a transaction moves from one state to the next. The caller has already given the state its
// new `revision` and `updated`. rules.cc has the way forward, endings.cc the way back,
// and late_steps.cc what comes of a step that goes on after its claim was taken.

#include "core/tx/history.h"
#include "core/tx/shelf.h"
#include "core/tx/state.h"

namespace weir::core::inline tx {

// What the rules need to know of pipelines and groups.
class Definitions {
 public:
  virtual ~Definitions() = default;

  [[nodiscard]] virtual const Pipeline& at(PipelineVersion version) const = 0;
  // The version that was current at `when`, or else the first since. Null if there is none.
  [[nodiscard]] virtual const Pipeline* find(std::string_view name, Sequence when) const = 0;
  // An old version's group may have gone. This brings it back, and is false if there is no room.
  [[nodiscard]] virtual bool open_group_of(const Pipeline& pipeline) = 0;
  [[nodiscard]] virtual GroupId group_of(const Pipeline& pipeline) const = 0;
  [[nodiscard]] virtual RunLimits limits_of(GroupId group) const = 0;

  // Of a step in the top frame. One that is out of its range counts as the nearest.
  [[nodiscard]] const Action& action_at(const TxState& state, std::uint64_t step) const;
  // Its own, or else its group's.
  [[nodiscard]] RunLimits limits_at(const TxState& state, std::uint64_t step) const {
    return action_at(state, step).limits.over(limits_of(state.group));
  }
};

// A claim that its worker will not finish, or not in time.
struct LostClaim {
  enum class Cause : std::uint8_t {
    died,
    died_among_others,  // its worker was running other jobs too, so any may be to blame
    died_idle,          // its worker was running another job, and not this one
    overran,
  };

  Cause cause{};
  std::uint64_t step = 0;
  Instant began{};  // that step
};

// The step that a worker has begun.
struct ClaimedStep {
  std::uint64_t step = 0;
  bool alive = true;  // the worker
};

// How the children of an `each` step ended, taken together.
struct Joined {
  TxStatus status = TxStatus::success;
  std::string error{};
  std::string data{};          // the step's output, if it has one
  std::uint64_t children = 0;  // how many there are, if any has something to compensate
};

class TxRules {
 public:
  static constexpr std::size_t max_depth = 32;
  static constexpr std::size_t max_compensations = 4096;
  // After this many shared deaths, a worker runs nothing else beside the transaction.
  static constexpr std::uint64_t deaths_until_alone = 2;

  TxRules(Definitions& definitions, Shelf& shelf, TxState& state)
      : definitions_(definitions), shelf_(shelf), state_(state) {}

  // Throws `bad_input` if the transaction has as many switches as it may, and none of this name.
  static void check_room_for_switch(const TxState& state, std::string_view name);

  // --- The first change of a transaction. If its hold is `key`, it goes no further for now.

  // `serial` is that of its first frame.
  void start(const Pipeline& pipeline, Duration delay, std::uint64_t serial = 0);
  // For a copy of one that has ended. See retry.h.
  void resume();
  void compensate();

  // --- Runs.

  // The report must be for the present run.
  void apply(const TxReport& report);
  // For a report of one of its loose runs. Its steps are noted, so that they can be compensated.
  // True if the transaction has ended, and should now be compensated again.
  bool apply_late(const TxReport& report);
  // For one whose hold is `step`: it waits for that until then.
  void wait_longer(Instant until);
  // Queues it again as it was, since its worker ran no step.
  void requeue() {
    state_.run = state_.revision;
    if (state_.turn == 0) state_.stage = Stage::begun;
  }
  void lose_claim(const LostClaim& claim);

  // --- Lines.

  // For one that is queued. It fails at `deadline`, if the hold is `worker`.
  void hold(Hold hold, Instant deadline = {});
  // It keeps the turn that it had.
  void release();
  // Fails the step for which it has found no worker.
  void give_up_on_worker();

  // --- All else.

  // Ends a sleep. If it was a wait for a switch, the transaction times out.
  void wake();
  void set_switch(std::string_view name, std::string_view value);
  // A transaction that is being compensated ends as `internal_error`, so that the rest can still be
  // undone.
  void cancel(std::optional<ClaimedStep> claimed = {});
  // Its hold must be `children`.
  void join(const Joined& joined);

  // The last attempt that this change added to the history, unless that was a success. Its views
  // last as long as the pipeline and this object.
  [[nodiscard]] const std::optional<StepAttempt>& setback() const { return setback_; }

 private:
  [[nodiscard]] static bool allows(const TxFrame& frame, const TxReport& report);
  void record(const TxFrame& frame, StepAttempt attempt);
  void record(std::uint64_t step, AttemptOutcome outcome, std::string_view error, Instant started);
  void record(AttemptOutcome outcome, std::string_view error);
  void record(const TxFrame& frame, const TxReport& report);
  void set_data(std::string_view data);
  void complete_steps(std::uint64_t count, std::string_view output);
  void begin_step();
  void enter(const Pipeline& pipeline, std::uint64_t serial);
  void call(std::string_view name);
  void forget_failures() { state_.failures = state_.rare.excused = 0; }
  std::uint64_t count_failure(std::uint64_t step);
  void try_again(std::uint64_t step, std::string_view why, std::optional<Duration> delay);
  void put_off(const TxReport& report);
  void wait_for(const TxReport& report);
  void queue(Stage stage);
  void fall_asleep(Instant time, Stage stage, Hold hold);
  void sleep_until(Instant time, Stage stage);
  void name_place();

  void note_undo(Undo undo);
  void note_undos(const TxFrame& frame, std::uint64_t count, std::string_view output);
  void renew_key(std::uint64_t serial, std::uint64_t step);
  // `renews` is false unless the step itself has said that it failed.
  void fail(std::string_view why, bool renews = false);
  void end(TxStatus status, std::string_view why);
  void settle(Stage stage);
  bool unwind();
  bool leave_frame();
  void begin_undo();
  void restart();
  void let_loose();
  void finish(TxStatus status, std::string_view why);

  [[nodiscard]] Instant in(Duration delay) const {
    return std::min(state_.updated + delay, end_of_time);
  }

  Definitions& definitions_;
  Shelf& shelf_;
  TxState& state_;
  std::uint64_t kept_ = 0;  // values, by this change
  std::optional<StepAttempt> setback_;
  std::string setback_error_;
};

}  // namespace weir::core::inline tx
