#pragma once

// Carries a worker's reports to the daemon, in order, and the threads that run steps never wait for
// the disk. A thread that has run out of jobs sends what has gathered. While they all have work,
// the *sending* thread does that for them, several reports at a time. It also keeps the claim of a
// result that is on its way from running out.

#include <condition_variable>
#include <deque>
#include <mutex>
#include <string>
#include <vector>

#include "core/tx/state.h"
#include "ipc/client/client.h"
#include "ipc/shm/tx_queues.h"

namespace weir::ipc {

class TxReporter {
 public:
  TxReporter(Client& client, const std::atomic<bool>& stopping)
      : client_(client), stopping_(stopping) {}

  // Waits only while much is unsent. `plane` is the id of the segments that hold the job's claim.
  void add(std::uint64_t plane, Job job, const core::TxReport& report);
  // After a result, its thread calls one of these: the first if it has another job to run.
  void send_soon();
  void send_now();
  // No more will be added.
  void close();

  // For the sending thread. Waits a moment for reports, and has them published. False once it is
  // closed and has none. It waits through any outage of the daemon, unless the worker is stopping.
  bool send_some();

 private:
  struct Batch {
    std::string reports;  // until it is sent
    std::vector<Job> jobs;
    std::shared_ptr<Channel::Call> call;
  };

  void urge();
  void post();
  [[nodiscard]] std::shared_ptr<Channel::Call> oldest();
  void persevere(const Channel::Call& call);
  void beat();
  bool is_hopeless();

  Client& client_;
  const std::atomic<bool>& stopping_;
  std::mutex mutex_;
  std::condition_variable added_;
  std::condition_variable taken_;
  Batch gathering_;
  std::uint64_t plane_ = 0;
  std::deque<Batch> under_way_;
  bool urged_ = false;    // the sending thread has something to do
  bool posted_ = false;   // a batch has left since it last looked
  bool resting_ = false;  // it sleeps for long, since it has no batch to look after
  bool closed_ = false;

  // The sending thread's own.
  Deadline next_beat_;
  std::optional<Deadline> fruitless_since_;  // only while the worker is stopping
};

}  // namespace weir::ipc
