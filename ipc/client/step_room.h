#pragma once

// Lets a job run with no other step running in its process. If the process then dies, the daemon
// knows which job to blame.
//
// Each thread that runs steps has a *seat* in the process's one *room*. A thread takes its seat and
// then looks whether the room is closed. One that must be alone closes the room and then looks at
// the seats. So one of the two sees the other. A step that has been revoked is not waited for,
// since it may never return.

#include <atomic>
#include <cstdint>

#include "ipc/shm/tx_queues.h"

namespace weir::ipc {

class StepSeat {
 public:
  struct Leave {
    void operator()(StepSeat* seat) const { seat->leave(); }
  };

  StepSeat();
  StepSeat(const StepSeat&) = delete;
  StepSeat& operator=(const StepSeat&) = delete;
  ~StepSeat();

  // While it is, the thread should leave jobs to other workers.
  [[nodiscard]] bool is_room_closed() const;
  // Waits until the job may run, and keeps its claim from running out meanwhile. False if the claim
  // is taken back, or the worker is `stopping`.
  bool enter(Job& job, bool alone, const std::atomic<bool>& stopping);
  void leave();

 private:
  struct Room;

  static Room& room_of_this_process();
  void take(const Job& job);
  [[nodiscard]] bool is_taken() const;

  Room& room_;
  std::atomic<const PostedClaim*> offer_ = nullptr;  // of its job
  std::atomic<std::uint32_t> ticket_ = 0;
  std::atomic<bool> alone_ = false;
};

}  // namespace weir::ipc
