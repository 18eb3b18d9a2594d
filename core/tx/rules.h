#pragma once

// How a transaction moves from one state to the next. The caller has already given the state its
// new `revision` and `updated`.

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
};

class TxRules {
 public:
  static constexpr std::size_t max_depth = 32;
  static constexpr std::size_t max_compensations = 4096;

  TxRules(Definitions& definitions, TxState& state) : definitions_(definitions), state_(state) {}

  // Throws `bad_input` if the transaction has as many switches as it may, and none of this name.
  static void check_room_for_switch(const TxState& state, std::string_view name);

  void start(const Pipeline& pipeline, Duration delay);
  // Queues a retry at the step where the old transaction stopped. See retry.h.
  void resume();
  // The report must be for the present run.
  void apply(const TxReport& report);
  // The claim's worker died, or overran its time, at this step.
  void lose_claim(std::uint64_t step, std::string_view why);
  // Ends a sleep. If it was a wait for a switch, the transaction times out.
  void wake();
  void set_switch(std::string_view name, std::string_view value);
  // One that is being compensated ends as `internal_error`, so that the rest can still be undone.
  void cancel();

  // The limits of a step in the top frame: its own, or else its group's.
  [[nodiscard]] RunLimits limits_at(std::uint64_t step) const;

 private:
  void complete_steps(std::uint64_t count);
  void begin_step();
  void enter(const Pipeline& pipeline);
  void call(std::string_view name);
  void fail(std::string_view why);
  void try_again(std::uint64_t step, std::string_view why, std::optional<Duration> delay);
  void wait_for(const TxReport& report);
  void settle(Stage stage);
  void queue(Stage stage);
  void sleep_until(Instant time, Stage stage);
  void finish(TxStatus status, std::string_view why);
  [[nodiscard]] Instant in(Duration delay) const {
    return std::min(state_.updated + delay, end_of_time);
  }

  Definitions& definitions_;
  TxState& state_;
};

}  // namespace weir::core::inline tx
