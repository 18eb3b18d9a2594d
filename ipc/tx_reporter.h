#pragma once

// Carries a worker's reports to the daemon, in order. Those that arrive during one commit go
// together into the next, so the threads that run steps never wait for the disk.

#include <condition_variable>
#include <deque>
#include <mutex>
#include <string>

#include "core/tx_state.h"
#include "ipc/client.h"

namespace weir::ipc {

class TxReporter {
 public:
  explicit TxReporter(Client& client) : client_(client) {}

  // Waits only while much is unsent. `plane` is the id of the segments that held the claim.
  void add(std::uint64_t plane, const core::TxReport& report);
  // No more will be added.
  void close();

  // Waits a moment for reports, and has them published. False once it is closed and has none.
  // While the daemon is down it keeps trying, until some time after `stopping` is set.
  bool send_some(const std::atomic<bool>& stopping);

 private:
  Client& client_;
  std::mutex mutex_;
  std::condition_variable added_;
  std::condition_variable taken_;
  std::string batch_;
  std::uint64_t plane_ = 0;
  bool closed_ = false;
  std::deque<std::shared_ptr<Channel::Call>> under_way_;  // the sending thread's own
};

}  // namespace weir::ipc
