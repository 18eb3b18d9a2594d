#pragma once

// The whole state of a transaction, and the reports with which workers change it.
//
// A transaction has a stack of *frames*, as a program does. The first is its own pipeline. A child
// pipeline that a step calls, or a compensation that is being run, is a further frame on top.
// A *run* lasts from when the transaction is queued until a worker's report for it is taken.

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/bytes.h"
#include "core/tx/pipeline.h"

namespace weir::core::inline tx {

inline constexpr std::size_t max_tx_data = 1U << 20U;
inline constexpr std::size_t max_progress_size = 64U << 10U;
inline constexpr std::size_t max_switches = 64;
inline constexpr std::size_t max_switch_size = 4096;
inline constexpr std::size_t max_error_size = 2000;
inline constexpr int max_priority = 1000;  // and the least is its negative

// The sequence number of the journal entry that started the transaction.
enum class TxId : std::uint64_t {};

// Workers take work that has begun before a pipeline that has not.
enum class Stage : std::uint8_t { begun, fresh };

// What a transaction waits for, other than a time, a switch or a free worker. Stored values.
enum class Hold : std::uint8_t {
  none,
  // It is `queued`, but stands in a *line*, from which no worker gets it:
  key,     // behind others with its key
  rate,    // for a token
  worker,  // for a worker that has its step's type
  // It is `sleeping`:
  children,  // until those of its `each` step have ended
  step,      // until a step that it was taken from has returned
};

// A step's *mark* tells it from all others of the transaction, and outlasts a retry.
std::uint64_t mark_of(std::uint64_t serial, std::uint64_t step);
// The serial of a frame that a step leads to. It depends on nothing else that has happened, so a
// transaction that is run again from its start comes to the same serials.
std::uint64_t serial_below(std::uint64_t serial, std::uint64_t step, std::uint64_t number,
                           std::string_view subject);

struct TxFrame {
  [[nodiscard]] const Action& action(const Pipeline& definition, std::uint64_t index) const {
    const PipelineStep& chosen = definition.steps.at(index);
    return compensating && chosen.compensation ? *chosen.compensation : chosen.action;
  }

  PipelineVersion pipeline{};
  std::uint64_t step = 0;       // the next to run
  std::uint64_t end = 0;        // one past the last to run
  std::uint64_t serial = 0;     // unique in the transaction, for idempotency keys
  std::uint64_t undo_base = 0;  // TxState::undo from this index on is this frame's
  bool compensating = false;    // it runs one step's compensation
  std::string failure{};        // if set, the frame is being compensated
  std::uint64_t calls = 0;      // of children, by the present step
  // Of a compensation, from its Undo. The output is the value itself.
  std::uint64_t children = 0;
  std::uint64_t undone_serial = 0;
  std::string output{};
};

// A step that has succeeded, and must be compensated if its frame fails.
struct Undo {
  PipelineVersion pipeline{};
  std::uint64_t step = 0;
  std::uint64_t serial = 0;    // of the frame that it ran in
  std::uint64_t children = 0;  // if not 0, it stands for that many children of an `each` step
  std::string output{};        // as Shelf::keep gave it; empty if it is not known
};

// A named value that a caller sets on a transaction, and that a step can wait for.
struct Switch {
  std::string name;
  std::string value;
  Sequence set_at{};
};

// Runs that were taken from living workers, by a cancel or a time limit. Their steps may yet
// succeed.
struct Loose {
  bool operator==(const Loose&) const = default;
  [[nodiscard]] bool has(Sequence run) const { return std::ranges::count(runs, run) != 0; }

  std::vector<Sequence> runs{};
  // Where they began.
  PipelineVersion pipeline{};
  std::uint64_t serial = 0;
  std::uint64_t step = 0;
  Instant until{};  // after a cancel, compensations wait for the last of them until then
};

struct TxState {
  // What only a few transactions have.
  struct Rare {
    bool operator==(const Rare&) const = default;

    // If final, the transaction ends so once `undo` has been compensated down to `undo_floor`.
    TxStatus ending = TxStatus::queued;
    std::string ending_error{};
    std::uint64_t undo_floor = 0;
    std::uint64_t shared_deaths = 0;  // of workers that were running other jobs too, in a row
    std::uint64_t excused = 0;  // of `failures`: they are numbered, and do not count to the limit
    Loose loose{};
    // Of a child of an `each` step: the transaction that has the step, the child's index, and how
    // many such steps lie above it.
    TxId parent{};
    std::uint64_t element = 0;
    std::uint64_t depth = 0;
    // The bucket that it waits for, while its hold is `rate`.
    bool rate_of_group = false;
    std::string rate_policy{};
    std::string rate_entity{};
    // A step's mark for each time that it failed or was undone. Each gives it a new idempotency
    // key.
    std::vector<std::uint64_t> renewed{};
  };

  static TxState decode(std::string_view bytes);
  static Sequence revision_in(std::string_view bytes) {
    ByteReader in(bytes);
    in.number();
    return in.number<Sequence>();
  }
  [[nodiscard]] std::string encode() const;
  // Whether that run is the present one. A report or a claim for any other run is out of date.
  [[nodiscard]] bool is_on(Sequence wanted) const { return is_in_a_queue() && run == wanted; }
  [[nodiscard]] bool is_in_a_queue() const {
    return status == TxStatus::queued && hold == Hold::none;
  }
  [[nodiscard]] bool is_in_a_line() const {
    return status == TxStatus::queued && hold != Hold::none;
  }
  [[nodiscard]] bool is_ending() const { return is_final(rare.ending); }
  // The innermost frame that runs a compensation. Null if there is none.
  [[nodiscard]] const TxFrame* compensation() const;
  // From 1, for a step of the top frame.
  [[nodiscard]] std::uint64_t attempt_at(std::uint64_t step) const {
    return 1 + (step <= failing_step ? failures : 0);
  }
  // That step's idempotency key, but for the store's id.
  [[nodiscard]] std::string key_of_step(std::uint64_t step) const;
  // The group of its own pipeline, within which its key counts.
  [[nodiscard]] const std::string& home_group() const {
    return first_group.empty() ? group_name : first_group;
  }

  TxId id{};
  Sequence revision{};  // its last journal entry
  Sequence run{};       // the entry that last queued it; a worker's result must name it
  TxStatus status{};
  GroupId group{};
  Stage stage{};
  Instant created{};
  Instant first_started{};  // when `origin` was created
  Instant updated{};
  Instant due{};  // when it wakes, or when it ended
  TxId origin{};  // itself, the first of the transactions that it is a retry of, or its parent's
  TxId retry_of{};
  TxId retried_as{};
  std::uint64_t failures = 0;      // attempts that have failed since a step last succeeded
  std::uint64_t failing_step = 0;  // the furthest of the top frame's steps at which one failed
  // Retention counts from here at the earliest, so that the state outlasts its external id.
  Instant kept_from{};
  std::uint64_t frames_made = 0;
  Instant wait_ends{};                 // once the present step has begun to wait for a switch
  std::optional<bool> child_failed{};  // once the present step's child has returned
  bool report_progress = false;
  bool report_status = false;
  std::string pipeline{};
  std::string owner{};
  std::string external_id{};
  std::string webhook{};
  std::string awaited{};  // the switch that it sleeps on
  std::string child_error{};
  std::string error{};
  std::string progress{};
  std::string data{};
  std::vector<TxFrame> frames{};
  std::vector<Undo> undo{};
  std::vector<Switch> switches{};

  // In a state that release 1.0 stored, the rest is as it is here.
  std::string key{};
  int priority = 0;
  Hold hold{};
  std::uint64_t turn = 0;      // its round in a fair group's queue; see turns.h
  bool has_key = false;        // it is one of those that its key lets run
  bool has_token = false;      // of its group's rate, for this attempt
  bool knows_input = false;    // `input` has its first data, or if that is empty, `data` does
  bool keeps_needs = false;    // although it failed or was aborted; see uses.h
  bool must_restart = false;   // it has undone steps or left a child, so a retry cannot carry on
  bool compensated = false;    // a compensation has succeeded
  bool shelved = false;        // the Shelf has values under its origin
  bool cancel_wanted = false;  // it is cancelled once its children have ended
  bool only_undoes = false;    // it was started to compensate `retry_of`
  bool has_lasting = false;    // a step that nothing undoes has taken effect, or may have
  bool cancel_waits = false;   // one of its frames compensates on `aborted`
  // Names, so that they can be shown without the pipeline, which may be gone.
  std::string group_name{};
  std::string first_group{};    // empty if it is `group_name`
  std::string step_pipeline{};  // the top frame's; empty if it is `pipeline`
  std::string step_type{};      // of the top frame's next step; empty if there is none
  std::string input{};          // as Shelf::keep gave it
  std::string history{};        // see history.h
  Rare rare{};
};

// What a worker did with one claim: some steps succeeded, and then this happened.
struct TxReport {
  enum class Outcome : std::uint8_t {
    carry_on,
    sleep,
    fail,
    abort,
    time_out,
    retry,
    wait,
    call,
    not_now,
    fan_out,
    bad_output,  // the last of the steps did its work, but its output cannot be used
    no_group_token,
    no_step_token,
    progress,
    let_go  // the claim had been taken back
  };

  static TxReport read(ByteReader& in);
  void write(std::string& out) const;

  TxId id{};
  Sequence run{};
  Sequence revision{};  // of the state that the steps saw
  std::uint64_t steps = 0;
  Outcome outcome{};
  Duration delay{};
  std::string_view text{};   // the cause, the switch, or the child pipeline
  std::string_view data{};   // the new data, if it changed, or the progress report
  std::string_view times{};  // packed: when each step began, and then when the last one ended
};

}  // namespace weir::core::inline tx
