#pragma once

// Where the channel's thread and the sequencer hand each other requests and answers, and the budget
// for answers. An answer is charged from when the sequencer makes it until it is in its caller's
// socket or is dropped.

#include <algorithm>
#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "ipc/shm/futex.h"
#include "ipc/wire/channel.h"

namespace weir::engine {

// A connection.
struct ChannelLine {
  std::uint64_t id = 0;
  std::atomic<std::size_t> unsent{0};  // what its answers are charged
};
using LinePointer = std::shared_ptr<ChannelLine>;

struct ChannelRequest {
  LinePointer line;
  ipc::RequestHeader header{};  // with no verb: the caller has gone
  std::string body{};
};

struct ChannelAnswer {
  [[nodiscard]] std::size_t charge() const { return sizeof(ipc::AnswerHeader) + bytes.size(); }

  LinePointer line;
  std::uint64_t serial = 0;
  std::size_t request_size = 0;
  std::string bytes;  // empty: the caller has gone
};

class ChannelQueue {
 public:
  using Listener = std::function<void(std::vector<ChannelAnswer>)>;

  // Reads wait while this much is unsent: in all, and for their own caller.
  static constexpr std::size_t most_unsent = 32U << 20U;
  static constexpr std::size_t most_unsent_each = 4U << 20U;
  // A request this large goes to the sequencer's own thread, while the channel reads on.
  static constexpr std::size_t worth_a_wake_up = 16U << 10U;

  // `serve` has the sequencer take the requests, perhaps on the thread that calls it.
  ChannelQueue(std::atomic<std::uint32_t>& doorbell, std::function<void()> serve)
      : doorbell_(doorbell), serve_(std::move(serve)) {}

  [[nodiscard]] bool full() const { return unsent_.load() >= most_unsent; }

  // The channel's side. The listener runs on whichever thread has answers.
  void listen(Listener listener) {
    const std::lock_guard lock(listening_);
    listener_ = std::move(listener);
  }
  void submit(std::vector<ChannelRequest> requests) {
    large_ |= std::ranges::any_of(
        requests, [](const ChannelRequest& one) { return one.body.size() >= worth_a_wake_up; });
    const std::lock_guard lock(mutex_);
    std::ranges::move(requests, std::back_inserter(requests_));
    waiting_.store(true);
  }
  // Call it after `submit`, with no lock that the listener takes.
  void serve() {
    const bool large = std::exchange(large_, false);
    if (waiting_.load()) large ? ipc::futex_signal(doorbell_) : serve_();
  }
  void give_back(ChannelLine& line, std::size_t charge) {
    const bool line_was_full = line.unsent.fetch_sub(charge) >= most_unsent_each;
    const bool was_full = unsent_.fetch_sub(charge) >= most_unsent;
    if (line_was_full || was_full) ipc::futex_signal(doorbell_);
  }
  void note_cut_off() { ++cut_off_; }

  // The sequencer's side.
  std::vector<ChannelRequest> take() {
    if (!waiting_.load()) return {};
    const std::lock_guard lock(mutex_);
    waiting_.store(false);
    return std::exchange(requests_, {});
  }
  void charge(const ChannelAnswer& answer) {
    answer.line->unsent += answer.charge();
    unsent_ += answer.charge();
  }
  // Has the answers sent. Call `charge` for each of them first.
  void answer(std::vector<ChannelAnswer> answers) {
    const std::lock_guard lock(listening_);
    if (listener_) listener_(std::move(answers));
  }
  // How many stalled readers were cut off since the last call.
  std::uint64_t take_cut_off() { return cut_off_.exchange(0); }

 private:
  std::atomic<std::uint32_t>& doorbell_;
  std::function<void()> serve_;
  bool large_ = false;  // since the last `serve`; only the channel's thread uses it
  std::mutex listening_;
  Listener listener_;
  std::mutex mutex_;
  std::vector<ChannelRequest> requests_;
  std::atomic<bool> waiting_{false};
  std::atomic<std::size_t> unsent_{0};
  std::atomic<std::uint64_t> cut_off_{0};
};

}  // namespace weir::engine
