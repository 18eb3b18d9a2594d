#pragma once

// What a process's posts and its requests must know of each other, so that the daemon can keep them
// in one order. tools/engine/posts.h has the protocol. Any thread may call this, without a lock.
//
// A request is *loose* while it is unanswered and its caller has gone on: it was sent by an
// asynchronous call, or the wait for it timed out. Only a loose request can come before a post that
// the daemon reads first.

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "ipc/shm/boot_clock.h"
#include "ipc/shm/plane_files.h"
#include "ipc/shm/post_record.h"

namespace weir::ipc {

class PostOrder {
 public:
  [[nodiscard]] std::uint64_t session() const { return session_; }

  // After a post is accepted. The note runs ahead of the clock, so that threads which post share a
  // word that changes only a thousand times a second.
  void note_post(std::uint64_t stamp) {
    std::uint64_t noted = last_post_.load();
    while (noted < stamp && !last_post_.compare_exchange_weak(noted, stamp + lead)) {
    }
  }
  // No post that has returned has a later stamp than this. 0 if there has been none.
  [[nodiscard]] std::uint64_t last_post() const {
    const std::uint64_t noted = last_post_.load();
    return noted == 0 ? 0 : std::min(noted, boot_nanos());
  }

  // The serial of the last request that is loose, or 0. Only the channel sets it, under its mutex.
  [[nodiscard]] std::uint64_t loose() const { return loose_.load(); }
  void set_loose(std::uint64_t serial) {
    if (shown_in_ != nullptr) shown_in_->store(serial == 0 ? session_mark(session_) : 0);
    if (loose_.exchange(serial) == 0) next_look_.store(boot_nanos() + look_interval);
  }
  // From now on this word of the roster shows whether any is loose. Also under the mutex.
  void show_in(Shared32* word) {
    if (shown_in_ != nullptr) shown_in_->store(0);
    shown_in_ = word;
  }
  // True now and then while a request is loose: a post should look whether its answer has come.
  bool is_time_to_look() {
    if (loose() == 0) [[likely]] {
      return false;
    }
    const std::uint64_t now = boot_nanos();
    std::uint64_t due = next_look_.load();
    return now >= due && next_look_.compare_exchange_strong(due, now + look_interval);
  }

  // In a forked child, which has one thread. The posts and the requests are the parent's.
  void start_afresh() {
    session_ = random_id();
    last_post_.store(0);
    loose_.store(0);
    shown_in_ = nullptr;
  }

 private:
  // In nanoseconds.
  static constexpr std::uint64_t lead = 1'000'000;
  static constexpr std::uint64_t look_interval = 10'000'000;

  std::uint64_t session_ = random_id();
  std::atomic<std::uint64_t> last_post_{0};
  std::atomic<std::uint64_t> loose_{0};
  std::atomic<std::uint64_t> next_look_{0};
  Shared32* shown_in_ = nullptr;
};

}  // namespace weir::ipc
