#pragma once

// The writing end of a lane. One thread uses it at a time.
//
// To change a counter: check `has_room`, `propose` the record, CAS the counter, then `accept`.
//  1. A proposed record is an *intent*. It took effect if and only if its CAS did, and that CAS
//     put this lane's id in the counter, so the daemon can tell at whatever point the writer stops.
//  2. An intent whose CAS succeeded is never rewritten.
//  3. Space is reused only once the daemon has released it, after the commit that covers it.

#include <utility>

#include "core/base/crash_point.h"
#include "ipc/shm/futex.h"
#include "ipc/shm/plane_clock.h"
#include "ipc/shm/record.h"
#include "ipc/shm/segments.h"

namespace weir::ipc::inline shm {

class LaneWriter {
 public:
  LaneWriter(const Segments& segments, LaneId lane, Owner writer = Owner::daemon)
      : ring_(segments.ring(lane)),
        stamps_(segments.stamps(lane)),
        size_(segments.lane_size()),
        control_(&segments.control(lane)),
        receipt_(&segments.receipt(lane)),
        clock_(&segments.board().clock),
        nap_(&segments.board().nap),
        doorbell_(&segments.roster().doorbell),
        writer_(writer),
        lane_(lane) {
    resume();
  }

  [[nodiscard]] LaneId lane() const { return lane_; }
  [[nodiscard]] Position head() const { return head_; }

  // The end of the last record that went through this object, or 0. Any thread may ask.
  [[nodiscard]] Position accepted() const { return accepted_.load(std::memory_order_relaxed); }
  void forget_accepted() { accepted_.store(0); }

  // The plane's time. Every call reads it through this, since it also stamps the call's records.
  [[nodiscard]] core::Instant now() {
    const std::uint64_t word = clock_->load(std::memory_order_acquire);
    stamp_ = boot_nanos();
    // The processor predicts that it is still the same millisecond, and so goes on with the call
    // while the clock's reading is being converted.
    if (word != clock_word_ || stamp_ - now_from_ >= 1'000'000) [[unlikely]] {
      now_ = PlaneClock::time_at(word, stamp_);
      now_from_ = stamp_ - ((stamp_ + word) % 1'000'000);
      clock_word_ = word;
    }
    return now_;
  }

  // The boot clock's reading at the last `now`.
  [[nodiscard]] std::uint64_t last_stamp() const { return stamp_; }

  // Another writer may have used the lane since this one last did.
  void resume() { head_ = control_->head.load(std::memory_order_relaxed) & ~(sizeof(Slot) - 1); }

  bool has_room(std::size_t size) {
    if (head_ + size <= end_) [[likely]] {
      return true;
    }
    // Pairs with the release in LaneCursors::release: the daemon has finished with that space.
    end_ = receipt_->released.load(std::memory_order_acquire) + size_;
    return head_ + size <= end_;
  }

  // The bytes that are free. The space released is ahead of the head while the writer of an intent
  // that is published has yet to move on.
  [[nodiscard]] static Position room_in(const Segments& segments, LaneId lane) {
    const Position released = segments.receipt(lane).released.load();
    const Position used = std::max(segments.control(lane).head.load(), released) - released;
    return segments.lane_size() - std::min<Position>(used, segments.lane_size());
  }

  // Whether there is room without wrapping around the ring's end, so that a record can be written
  // in place.
  bool has_straight_room(std::size_t size) {
    size += sizeof(Slot) - 1;
    return (head_ & (size_ - 1)) + size <= size_ && has_room(size);
  }

  // The slots of the next record.
  [[nodiscard]] Slot& slot(std::size_t index) const {
    return *reinterpret_cast<Slot*>(at(head_ + (index * sizeof(Slot))));
  }

  // An intent needs its stamp before its CAS, since the daemon may read it from then on.
  void stamp() const { stamp_at(head_).store(stamp_, std::memory_order_relaxed); }

  void propose(const Record& record) const {
    stamp();
    for (std::size_t i = 0; i < record.slot_count(); ++i) {
      slot(i) = record.slots[i];
    }
  }

  // The same for a record of one slot.
  void propose(const Slot& only) const {
    Shared64& stamp = stamp_at(head_);
    slot(0) = only;
    stamp.store(stamp_, std::memory_order_relaxed);
  }

  // The record must have been proposed, or else written in place and stamped.
  void accept(std::size_t size) {
    const Position head = head_ += size;
    LaneControl& control = *control_;
    const Position ahead = (head + 512) & (size_ - 1);
    __builtin_prefetch(ring_ + ahead, 1);
    __builtin_prefetch(stamps_ + (ahead / sizeof(Slot)), 1);
    control.last_writer.store(writer_, std::memory_order_relaxed);
    // Pairs with the acquire in LaneMerge::head_of.
    control.head.store(head, std::memory_order_release);
    WEIR_CRASH_POINT("lane.head_moved");
    accepted_.store(head, std::memory_order_relaxed);
    // No fence orders this load after the store above. The daemon instead looks at the heads once
    // more, a millisecond after it sets `nap`.
    if (const std::uint32_t nap = nap_->load(std::memory_order_relaxed); nap != 0) [[unlikely]] {
      wake(nap);
    }
  }

  // For a record without legs. False if there is no room.
  bool send(const Record& record) {
    if (!has_room(record.size())) {
      refused();
      return false;
    }
    propose(record);
    accept(record.size());
    return true;
  }

  void send_command(const Record& record) {
    control_->command_end.store(head_ + record.size(), std::memory_order_relaxed);
    WEIR_CRASH_POINT("command.announced");
    propose(record);
    accept(record.size());
  }

  void count_denial() const { count(control_->denials); }
  void count_quota_denial() const { count(control_->quota_denials); }

  // The call found no room, which only the daemon can make.
  void refused() { wake(nap_->load()); }

 private:
  static void count(Shared64& counter) {
    counter.store(counter.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  }

  [[nodiscard]] char* at(Position position) const { return ring_ + (position & (size_ - 1)); }
  [[nodiscard]] Shared64& stamp_at(Position position) const {
    return stamps_[(position & (size_ - 1)) / sizeof(Slot)];
  }

  // Wakes the daemon only once for each of its sleeps. Otherwise a daemon that was killed in its
  // sleep would cost every call a system call.
  [[gnu::noinline]] void wake(std::uint32_t nap) {
    if (nap != 0 && std::exchange(woken_from_, nap) != nap) futex_signal(*doorbell_);
  }

  char* ring_;
  Shared64* stamps_;
  Position size_;
  Position head_ = 0;
  std::uint64_t stamp_ = 0;
  // Under this word of the board's, the time is `now_` for a millisecond from that stamp on.
  std::uint64_t clock_word_ = 1;
  std::uint64_t now_from_ = 0;
  core::Instant now_;
  std::atomic<Position> accepted_{0};
  Position end_ = 0;
  LaneControl* control_;
  const Receipt* receipt_;
  const Shared64* clock_;
  const Shared32* nap_;
  Shared32* doorbell_;
  Owner writer_;
  std::uint32_t woken_from_ = 0;
  LaneId lane_;
};

}  // namespace weir::ipc::inline shm
