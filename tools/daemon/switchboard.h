#pragma once

// Where the channel's thread and the sequencer hand each other requests and answers.

#include <atomic>
#include <functional>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "ipc/channel_wire.h"
#include "ipc/futex.h"

namespace weir::tools {

using CallerId = std::uint64_t;  // a connection

struct ChannelRequest {
  CallerId caller = 0;
  ipc::RequestHeader header{};  // with no verb: the caller has gone
  std::string body{};
};

struct ChannelAnswer {
  CallerId caller = 0;
  std::size_t request_size = 0;
  std::string bytes;
};

class Switchboard {
 public:
  using Listener = std::function<void(std::vector<ChannelAnswer>)>;

  explicit Switchboard(std::atomic<std::uint32_t>& doorbell) : doorbell_(doorbell) {}

  // The channel's side. The listener runs on whichever thread concludes a batch.
  void listen(Listener listener) {
    const std::lock_guard lock(mutex_);
    listener_ = std::move(listener);
  }
  void submit(std::vector<ChannelRequest> requests) {
    std::unique_lock lock(mutex_);
    std::ranges::move(requests, std::back_inserter(requests_));
    const bool known = waiting_.exchange(true);
    lock.unlock();
    if (!known) ipc::futex_signal(doorbell_);
  }

  void note_cut_off() { ++cut_off_; }

  // The sequencer's side.
  // How many stalled readers were cut off since the last call.
  std::uint64_t take_cut_off() { return cut_off_.exchange(0); }
  std::vector<ChannelRequest> take() {
    if (!waiting_.load()) return {};
    const std::lock_guard lock(mutex_);
    waiting_.store(false);
    return std::exchange(requests_, {});
  }
  void answer(std::vector<ChannelAnswer> answers) {
    const std::lock_guard lock(mutex_);
    if (listener_) listener_(std::move(answers));
  }

 private:
  std::atomic<std::uint32_t>& doorbell_;
  std::mutex mutex_;
  Listener listener_;
  std::vector<ChannelRequest> requests_;
  std::atomic<bool> waiting_{false};
  std::atomic<std::uint64_t> cut_off_{0};
};

}  // namespace weir::tools
