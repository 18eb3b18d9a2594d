#pragma once

// A process's side of a plane: its attachment, and those that it has left.
//
// One mutex, private to the process, guards the rare steps: fork, re-attaching, and noting losses.
// It is never held while waiting, and a call on sound segments never takes it.

#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "ipc/client/attachment.h"
#include "ipc/client/channel.h"
#include "ipc/shm/tallies.h"
#include "weir/plane.h"

namespace weir::ipc {

// Whether the daemon's progress can change the answer.
constexpr bool lacks_room(Decision decision) {
  return decision.unavailable() && decision.outcome() != Decision::Outcome::fetching;
}

class Client : public std::enable_shared_from_this<Client> {
 public:
  // Waits for a daemon that is serving, and throws if there is none by the deadline.
  static std::shared_ptr<Client> attach(const PlaneDirectory& directory, Deadline deadline);

  explicit Client(PlaneDirectory directory);
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client();

  // The lane that this thread used last, or null.
  [[nodiscard]] HeldLane* last_lane() const {
    return recent.client == serial_ ? recent.habit.last : nullptr;
  }

  // Runs `call` on a lane that is held, and releases the lane.
  [[gnu::always_inline]] static Decision call_on(HeldLane& held, const auto& call) {
    held.lane.resume();
    const Holding holding{held, held.lane.head()};
    return call(held);
  }

  // Finds a lane with room, and repeats `call` while the plane has no room and there is time.
  [[gnu::noinline]] Decision call_patiently(Timeout timeout, Refusal when_table_full,
                                            const std::function<Decision(HeldLane&)>& call,
                                            std::size_t record_size = 0);

  // The calling thread's tally, which it claims if it has none; and the count in it.
  TallyId tally(HeldLane& held) noexcept;
  [[nodiscard]] std::uint64_t tallied() const;

  Sync sync(Deadline deadline);

  [[nodiscard]] const PlaneDirectory& directory() const { return directory_; }

  [[nodiscard]] Channel& channel() { return channel_; }

  // For reading the board, with no lane. While the daemon runs it takes no lock and makes no system
  // call. Null if the plane has no segments. Their addresses stay readable while this object lives.
  const Segments* segments_to_read() noexcept;

  // Makes this process's own attachment the one that is read, in place of one from before a fork.
  // Null if the plane has no segments.
  std::shared_ptr<Attachment> attachment_to_read() noexcept;

  // Re-attaches if need be, and throws if that fails.
  std::shared_ptr<Attachment> attachment();

 private:
  // The client that this thread last called through, by its serial, and how it used its lanes.
  struct Recent {
    std::uint64_t client;
    LaneHabit habit;
  };
  struct Holding {
    [[gnu::always_inline]] ~Holding() {
      recent.habit.written += held.lane.head() - start;
      held.release();
    }

    HeldLane& held;
    Position start;
  };

  static void before_fork();
  static void after_fork_in_parent();
  static void after_fork_in_child();
  static void end_thread(void* tallies);

  bool refresh();
  Attachment* attachment_to_call() noexcept;
  Decision call_once(Attachment& attachment, const std::function<Decision(HeldLane&)>& call,
                     std::size_t record_size);
  Sync await_parked(Deadline deadline);
  bool check(HeldLane& held);
  void note_any_loss(HeldLane& held);
  void let_go_of_those_left();

  [[gnu::tls_model("initial-exec")]] static inline thread_local constinit Recent recent{};

  PlaneDirectory directory_;
  // Unique in the process, so that a thread's note about a destroyed client never matches.
  std::uint64_t serial_;
  // The last is the present one, unless it has been left. None is destroyed before the client is,
  // since threads keep pointers to their lanes.
  std::vector<std::shared_ptr<Attachment>> attachments_;
  std::atomic<Attachment*> present_{nullptr};
  bool lost_ = false;
  Channel channel_{directory_};
  // The request that a `sync` is waiting for or timed out on, and PostOrder::last_post at its time.
  std::shared_ptr<Channel::Call> awaiting_parked_;
  std::uint64_t awaited_post_ = 0;
  std::atomic<const Segments*> readable_{nullptr};
};

}  // namespace weir::ipc
