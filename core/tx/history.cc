#include "core/tx/history.h"

#include <algorithm>
#include <array>

#include "core/base/bytes.h"
#include "core/base/ids.h"

namespace weir::core::inline tx {
namespace {

void pack_attempt(std::string& out, const StepAttempt& entry) {
  pack(out, entry.pipeline, entry.step, entry.type, entry.compensation, entry.attempt,
       entry.outcome, entry.error, to_millis(entry.started),
       std::max(entry.ended - entry.started, Duration{}).count(), entry.times);
}

// Leaves out the oldest entries that take it over `most` bytes.
std::string packed_history(const StepHistory& history, std::size_t most) {
  std::string entries;
  std::vector<std::size_t> starts;
  for (const StepAttempt& entry : history.attempts) {
    starts.push_back(entries.size());
    pack_attempt(entries, entry);
  }
  std::size_t first = 0;
  while (first + 1 < starts.size() && entries.size() - starts[first] > most) {
    ++first;
  }
  return packed(history.dropped + first) + entries.substr(starts.empty() ? 0 : starts[first]);
}

// It ends between two characters.
std::string_view start_of(std::string_view text, std::size_t most) {
  while (most > 0 && most < text.size() && (static_cast<unsigned char>(text[most]) >> 6U) == 2) {
    --most;
  }
  return text.substr(0, most);
}

bool is_repeat(const StepAttempt& earlier, const StepAttempt& later) {
  return earlier.outcome == later.outcome && earlier.step == later.step &&
         earlier.attempt == later.attempt && earlier.pipeline == later.pipeline &&
         earlier.compensation == later.compensation;
}

}  // namespace

std::string_view name_of(AttemptOutcome outcome) {
  constexpr std::array<std::string_view, 10> names{"success", "failed",  "aborted", "timeout",
                                                   "retry",   "not-now", "waiting", "called",
                                                   "lost",    "revoked"};
  return raw(outcome) < names.size() ? names[raw(outcome)] : "other";
}

StepHistory StepHistory::read(std::string_view history) {
  if (history.empty()) return {};
  ByteReader in(history);
  StepHistory whole{.dropped = in.number()};
  const auto millis = [&] { return std::min(in.number(), to_millis(end_of_time)); };
  while (!in.done()) {
    StepAttempt entry{.pipeline = in.text(),
                      .step = in.number(),
                      .type = in.text(),
                      .compensation = in.number<bool>(),
                      .attempt = in.number(),
                      .outcome = in.number<AttemptOutcome>(),
                      .error = in.text(),
                      .started = from_millis(millis())};
    entry.ended = entry.started + Duration{millis()};
    entry.times = in.number();
    whole.attempts.push_back(entry);
  }
  return whole;
}

void add_attempt(std::string& history, StepAttempt attempt) {
  attempt.error = start_of(attempt.error, max_history_error);
  if (attempt.outcome == AttemptOutcome::not_now) {
    StepHistory whole = StepHistory::read(history);
    if (!whole.attempts.empty() && is_repeat(whole.attempts.back(), attempt)) {
      attempt.started = whole.attempts.back().started;
      attempt.times = whole.attempts.back().times + 1;
      whole.attempts.pop_back();
      history = packed_history(whole, SIZE_MAX);
    }
  }
  if (history.empty()) history.assign(1, '\0');  // none has been dropped
  pack_attempt(history, attempt);
  if (history.size() > max_history_size)
    history = packed_history(StepHistory::read(history), max_history_size / 4 * 3);
}

bool rewind_history(std::string& history, Instant now, Duration step) {
  StepHistory whole = StepHistory::read(history);
  bool moved = false;
  for (StepAttempt& entry : whole.attempts) {
    if (entry.ended <= now) continue;
    moved = true;
    entry.ended = std::max(entry.ended - step, from_millis(1));
    if (entry.started > now) entry.started = std::max(entry.started - step, from_millis(1));
  }
  if (moved) history = packed_history(whole, SIZE_MAX);
  return moved;
}

}  // namespace weir::core::inline tx
