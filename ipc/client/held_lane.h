#pragma once

// This process's end of one lane. Any thread of any process may write to a lane, but only while it
// *holds* it, which is for the length of one call. It takes hold with one CAS on the lane's
// `owner`, and never waits for that: if the lane is held, it tries another.

#include <cstdint>

#include "ipc/shm/bucket_writer.h"
#include "ipc/shm/lane_writer.h"
#include "ipc/shm/quota_writer.h"
#include "ipc/shm/segments.h"
#include "weir/plane.h"

namespace weir::ipc {

struct Attachment;

// The end of what this process has written to a lane.
struct LaneEnd {
  // `timed_out` means that it is still only accepted. It may make a system call.
  [[nodiscard]] Sync progress(const Segments& segments) const;

  LaneId lane{};
  Position position = 0;
  std::uint32_t closures = 0;  // the receipt's count at the time
};

struct HeldLane {
  static constexpr std::uint64_t unchecked = ~0ULL;  // no value of the alarm

  HeldLane(Attachment& from, LaneId id);

  [[nodiscard]] const Segments& segments() const { return plane; }
  [[nodiscard]] LaneEnd end() const { return {lane.lane(), lane.accepted(), closures}; }

  // False if the lane is held, or needs a check.
  [[nodiscard]] bool try_hold() const {
    Owner nobody = Owner::nobody;
    if (!owner->compare_exchange_strong(nobody, self)) return false;
    if (is_checked()) [[likely]] {
      return true;
    }
    release();
    return false;
  }
  // Pairs with the CAS above, in the next holder.
  void release() const { owner->store(Owner::nobody, std::memory_order_release); }
  // Whether nothing has happened to the lane or the plane since this process last checked them.
  [[nodiscard]] bool is_checked() const {
    return alarm->load(std::memory_order_relaxed) == known_alarm.load();
  }

  std::atomic<Owner>* owner;
  Owner self;
  const Shared32* alarm;  // Board::alarm
  // Its value at that check. Any thread can force another check by making this `unchecked`.
  std::atomic<std::uint64_t> known_alarm{unchecked};
  std::uint64_t serial;  // the attachment's
  Attachment& attachment;
  const Segments& plane;
  // These two change only under the process's mutex.
  std::uint32_t closures;
  Position written_off = 0;  // the loss of all before it has been noted

  // Only the holder uses the rest.
  LaneWriter lane;
  BucketWriter buckets;
  QuotaWriter quotas;
  Record scratch;
};

}  // namespace weir::ipc
