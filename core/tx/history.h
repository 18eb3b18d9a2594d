#pragma once

// A transaction's history: its attempts at steps, oldest first. It is kept packed in the state, so
// a change that adds to it reads none of it.

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/instant.h"

namespace weir::core::inline tx {

// Past this many bytes, the oldest quarter of a history is dropped.
inline constexpr std::size_t max_history_size = 16U << 10U;
inline constexpr std::size_t max_history_error = 500;

// Stored values.
enum class AttemptOutcome : std::uint8_t {
  success,
  failed,
  aborted,
  timeout,
  retry,
  not_now,
  waiting,  // for a switch
  called,   // children
  lost,     // its worker died or overran, so it may have taken effect
  revoked,  // it was cancelled while it ran, and a later entry has its result if that came
};
std::string_view name_of(AttemptOutcome outcome);

struct StepAttempt {
  bool operator==(const StepAttempt&) const = default;

  std::string_view pipeline{};  // empty for the transaction's own
  std::uint64_t step = 0;       // from 0
  std::string_view type{};
  bool compensation = false;
  std::uint64_t attempt = 0;
  AttemptOutcome outcome{};
  std::string_view error{};
  Instant started{};
  Instant ended{};
  std::uint64_t times = 1;  // a row of "not now" results is one entry
};

// Its views are into the packed history.
struct StepHistory {
  static StepHistory read(std::string_view history);

  std::uint64_t dropped = 0;  // entries
  std::vector<StepAttempt> attempts{};
};

void add_attempt(std::string& history, StepAttempt attempt);
// Moves the times that lie after `now` back by `step`. False if there are none.
bool rewind_history(std::string& history, Instant now, Duration step);

}  // namespace weir::core::inline tx
