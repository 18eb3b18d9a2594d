#include "ipc/client/step_room.h"

#include <unistd.h>

#include <algorithm>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

namespace weir::ipc {

struct StepSeat::Room {
  pid_t process = ::getpid();
  std::atomic<unsigned> waiting{0};  // to be alone
  std::atomic<unsigned> inside{0};   // alone; all but one of them have been revoked
  std::mutex mutex;
  std::vector<const StepSeat*> seats;
};

// A child of fork() has none of its parent's threads, so it makes a room of its own.
StepSeat::Room& StepSeat::room_of_this_process() {
  static std::atomic<Room*> present;
  Room* room = present.load();
  while (room == nullptr || room->process != ::getpid()) {
    auto made = std::make_unique<Room>();
    if (present.compare_exchange_strong(room, made.get())) room = made.release();
  }
  return *room;
}

StepSeat::StepSeat() : room_(room_of_this_process()) {
  const std::lock_guard lock(room_.mutex);
  room_.seats.push_back(this);
}

StepSeat::~StepSeat() {
  const std::lock_guard lock(room_.mutex);
  std::erase(room_.seats, this);
}

bool StepSeat::is_taken() const {
  const PostedClaim* const offer = offer_.load();
  return offer != nullptr && Claim::of(offer->claim.load()).ticket == ticket_.load();
}

bool StepSeat::is_room_closed() const {
  if (room_.waiting.load() != 0) return true;
  if (room_.inside.load() == 0) return false;
  const std::lock_guard lock(room_.mutex);
  return std::ranges::any_of(room_.seats,
                             [](const StepSeat* seat) { return seat->alone_ && seat->is_taken(); });
}

void StepSeat::take(const Job& job) {
  ticket_.store(job.claim.ticket, std::memory_order_relaxed);
  offer_.store(job.offer);
}

bool StepSeat::enter(Job& job, bool alone, const std::atomic<bool>& stopping) {
  const auto try_with_others = [&] {
    take(job);
    if (!is_room_closed()) return true;
    offer_.store(nullptr);
    return false;
  };
  const auto try_alone = [&] {
    const std::lock_guard lock(room_.mutex);
    if (std::ranges::any_of(room_.seats, &StepSeat::is_taken)) return false;
    take(job);
    alone_ = true;
    ++room_.inside;
    return true;
  };
  if (alone) ++room_.waiting;
  bool entered = false;
  for (std::chrono::milliseconds pause{1};; pause = std::min(pause * 2, Job::beat_interval)) {
    entered = alone ? try_alone() : try_with_others();
    if (entered || stopping || !job.beat()) break;
    std::this_thread::sleep_for(pause);
  }
  if (alone) --room_.waiting;
  return entered;
}

void StepSeat::leave() {
  offer_.store(nullptr, std::memory_order_release);
  if (alone_.load(std::memory_order_relaxed)) {
    alone_ = false;
    --room_.inside;
  }
}

}  // namespace weir::ipc
