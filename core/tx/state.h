#pragma once

// The whole state of a transaction, and the reports with which workers change it.
//
// A transaction has a stack of *frames*, as a program does. The first is its own pipeline. A child
// pipeline that a step calls, or a compensation that is being run, is a further frame on top.
// A *run* lasts from when the transaction is queued until a worker's report for it is taken.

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

// The sequence number of the journal entry that started the transaction.
enum class TxId : std::uint64_t {};

// Stored values. `running` is not stored: it is `queued` with a claim in shared memory.
enum class TxStatus : std::uint8_t {
  queued,
  running,
  sleeping,
  success,
  failed,
  aborted,
  timeout,
  internal_error
};
constexpr bool is_final(TxStatus status) { return status >= TxStatus::success; }
std::string_view name_of(TxStatus status);
// Throws `bad_input`.
TxStatus parse_tx_status(std::string_view name);

// Workers take work that has begun before a pipeline that has not.
enum class Stage : std::uint8_t { begun, fresh };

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
};

// A step that has succeeded, and must be compensated if its frame fails.
struct Undo {
  PipelineVersion pipeline{};
  std::uint64_t step = 0;
};

// A named value that a caller sets on a transaction, and that a step can wait for.
struct Switch {
  std::string name;
  std::string value;
  Sequence set_at{};
};

struct TxState {
  static TxState decode(std::string_view bytes);
  static Sequence revision_in(std::string_view bytes) {
    ByteReader in(bytes);
    in.number();
    return in.number<Sequence>();
  }
  [[nodiscard]] std::string encode() const;
  // Whether that run is the present one. A report or a claim for any other run is out of date.
  [[nodiscard]] bool is_on(Sequence wanted) const {
    return status == TxStatus::queued && run == wanted;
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
  TxId origin{};  // itself, or the first of the transactions that it is a retry of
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
    progress
  };

  static TxReport read(ByteReader& in);
  void write(std::string& out) const;

  TxId id{};
  Sequence run{};
  Sequence revision{};  // of the state that the steps saw
  std::uint64_t steps = 0;
  Outcome outcome{};
  Duration delay{};
  std::string_view text{};  // the cause, the switch, or the child pipeline
  std::string_view data{};  // the new data, if it changed, or the progress report
};

}  // namespace weir::core::inline tx
