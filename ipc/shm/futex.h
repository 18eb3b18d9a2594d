#pragma once

// Sleeping on a word of shared memory until another process changes it, and waking the sleepers.

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <climits>
#include <cstdint>
#include <ctime>

#include "core/base/crash_point.h"

namespace weir::ipc::inline shm {

// Waits keep to real time, whatever the plane's clock does.
using Deadline = std::chrono::steady_clock::time_point;

inline Deadline deadline_after(std::chrono::milliseconds timeout) {
  constexpr std::chrono::milliseconds longest = std::chrono::years{100};
  return Deadline::clock::now() + std::clamp(timeout, {}, longest);
}

// Sleeps while `word` is `seen`, for at most `timeout`. It may return early. The word may be in a
// read-only mapping.
inline void futex_wait(const std::atomic<std::uint32_t>& word, std::uint32_t seen,
                       std::chrono::nanoseconds timeout) {
  if (timeout.count() <= 0) return;
  const timespec span{timeout.count() / 1'000'000'000, timeout.count() % 1'000'000'000};
  ::syscall(SYS_futex, &word, FUTEX_WAIT, seen, &span, nullptr, 0);
}

// Wakes every sleeper. It clears no flag, so a caller that dies midway suppresses no later wake-up.
inline void futex_signal(std::atomic<std::uint32_t>& word) {
  word.fetch_add(1);
  WEIR_CRASH_POINT("wake.word_moved");
  ::syscall(SYS_futex, &word, FUTEX_WAKE, INT_MAX, nullptr, nullptr, 0);
}

// *Tones* are 32 bits by which a waker chooses among the sleepers on one word: it wakes those that
// have a bit in common with it. `futex_wait` and `futex_signal` have them all.
using Tones = std::uint32_t;
inline constexpr Tones all_tones = FUTEX_BITSET_MATCH_ANY;

inline void futex_listen(const std::atomic<std::uint32_t>& word, std::uint32_t seen, Tones tones,
                         Deadline deadline) {
  const std::chrono::nanoseconds end = deadline.time_since_epoch();
  const timespec until{end.count() / 1'000'000'000, end.count() % 1'000'000'000};
  ::syscall(SYS_futex, &word, FUTEX_WAIT_BITSET, seen, &until, nullptr, tones);
}

// Change the word first.
inline void futex_ring(const std::atomic<std::uint32_t>& word, Tones tones,
                       std::size_t most = INT_MAX) {
  ::syscall(SYS_futex, &word, FUTEX_WAKE_BITSET, std::min<std::size_t>(most, INT_MAX), nullptr,
            nullptr, tones);
}

}  // namespace weir::ipc::inline shm
