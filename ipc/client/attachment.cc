#include "ipc/client/attachment.h"

#include <thread>

#include "core/base/crash_point.h"

namespace weir::ipc {
namespace {

using namespace std::chrono_literals;

// A holder that was merely descheduled runs again within this time. If none did, the holders are
// stalled, and for a while nobody in this process waits for them.
constexpr auto longest_wait = 50ms;
constexpr auto pause_in_waiting = 1s;
constexpr int yields_before_sleeping = 16;
constexpr Position enough_room = 2 * sizeof(Record);

// Some lanes may be held by processes that have died.
void ask_for_lanes(const Segments& segments) {
  segments.roster().no_lane.store(1);
  futex_signal(segments.roster().doorbell);
}

}  // namespace

void hurry_daemon(const Segments& segments) {
  segments.roster().hurry.store(1);
  WEIR_CRASH_POINT("wake.hint_set");
  futex_signal(segments.roster().doorbell);
}

// A lane that was closed is used again from where its loss began, so `released` is read first.
Sync LaneEnd::progress(const Segments& segments) const {
  const Receipt& receipt = segments.receipt(lane);
  // Pairs with the release in LaneCursors::release.
  const auto released = [&] { return receipt.released.load() >= position; };
  const bool published = released();
  const std::uint32_t closed = receipt.closed.load();
  const std::uint32_t since = receipt.closures.load() - closures;
  if (published && since == 0) return Sync::published;
  if (since + closed > 1 || (since + closed == 1 && position > receipt.lost_from.load())) {
    return Sync::lost;
  }
  if (!published && !segments.superseded()) return Sync::timed_out;
  return released() ? Sync::published : Sync::lost;
}

HeldLane::HeldLane(Attachment& from, LaneId id)
    : owner(&from.segments->control(id).owner),
      self(from.owner),
      alarm(&from.segments->board().alarm),
      serial(from.serial),
      attachment(from),
      plane(*from.segments),
      closures(plane.receipt(id).closures.load()),
      lane(plane, id, self),
      buckets(plane, lane),
      quotas(plane, lane) {}

struct Attachment::Search {
  std::size_t backlog = 0;  // Board::backlog_lanes
  std::size_t open = 0;     // the lanes that are not kept
  bool kept_too = false;
  // What the last look found.
  std::size_t lanes = 0;
  std::size_t full = 0;
  std::size_t held = 0;
};

Attachment::Attachment(std::unique_ptr<Segments> opened, Owner enrolled, std::uint64_t number)
    : segments(std::move(opened)), owner(enrolled), serial(number) {}

Attachment::~Attachment() {
  visit_lanes([](const HeldLane& held) { delete &held; });
}

bool Attachment::may_use_kept(LaneHabit& habit, std::size_t open) const {
  if (const HeldLane* const last = habit.last; last != nullptr && last->serial == serial) {
    const LaneId id = last->lane.lane();
    if (raw(id) <= open && habit.filled == nullptr) habit.written = 0;
    if (raw(id) > open && LaneWriter::room_in(*segments, id) < enough_room) {
      habit.filled = last;
      habit.filled_to = last->lane.accepted();
    }
  }
  if (habit.filled != nullptr &&
      (habit.filled->serial != serial ||
       segments->receipt(habit.filled->lane.lane()).released.load() >= habit.filled_to)) {
    habit.filled = nullptr;
    habit.written = 0;
  }
  // It is not to blame for a lane that others have filled.
  return habit.filled == nullptr || habit.written < segments->lane_size() / 2;
}

// Null if the lane is held.
HeldLane* Attachment::hold(LaneId id) {
  std::atomic<Owner>& holder = segments->control(id).owner;
  Owner nobody = Owner::nobody;
  if (holder.load() != nobody || !holder.compare_exchange_strong(nobody, owner)) return nullptr;
  WEIR_CRASH_POINT("lane.claimed");
  HeldLane* held = lanes_[raw(id)].load();
  if (held != nullptr) return held;
  held = new (std::nothrow) HeldLane(*this, id);
  if (held == nullptr) holder.store(Owner::nobody);
  lanes_[raw(id)].store(held);
  for (std::size_t seen = highest_.load();
       seen < raw(id) && !highest_.compare_exchange_weak(seen, raw(id));) {
  }
  return held;
}

HeldLane* Attachment::find_roomy(Search& search) {
  search.lanes = segments->size(Area::lanes);
  search.full = search.held = 0;
  const std::size_t last = search.kept_too ? search.lanes : std::min(search.lanes, search.open);
  for (std::size_t number = 1; number <= last; ++number) {
    const LaneId id = lane_id(number);
    // The room is unknown while a stalled holder's intent is published ahead of the head.
    const bool free = segments->control(id).owner.load() == Owner::nobody;
    const bool closed = segments->receipt(id).closed.load() != 0;
    if (free && !closed && LaneWriter::room_in(*segments, id) < enough_room) {
      ++search.full;
    } else if (HeldLane* const held = closed ? nullptr : hold(id)) {
      return held;
    } else {
      ++search.held;
    }
  }
  return nullptr;
}

// True if there are now more lanes than were searched.
bool Attachment::add_lane(const Search& search) const {
  const bool allowed = search.kept_too ? search.full < search.backlog : search.lanes < search.open;
  const bool permitted = search.lanes < segments->board().areas[raw(Area::lanes)].permit.load();
  return (allowed && permitted ? segments->grow(Area::lanes, search.lanes + 1)
                               : segments->size(Area::lanes)) > search.lanes;
}

HeldLane* Attachment::find_any() {
  for (const LaneId id : segments->client_lanes()) {
    if (segments->receipt(id).closed.load() != 0) continue;
    if (HeldLane* const held = hold(id)) return held;
  }
  return nullptr;
}

Attachment::Lent Attachment::lend(LaneHabit& habit) {
  searching_.fetch_add(1);
  Search search{.backlog = segments->board().backlog_lanes.load()};
  search.open = search.backlog - (search.backlog / 5);
  search.kept_too = may_use_kept(habit, search.open);
  Lent lent;
  Deadline deadline;
  for (int waits = 0; !left();) {
    lent = {.held = find_roomy(search), .roomy = true};
    if (lent.held != nullptr) break;
    if (add_lane(search)) continue;
    const Deadline now = Deadline::clock::now();
    if (search.held != 0 && waits == 0 && now >= no_waiting_until_.load()) {
      deadline = now + longest_wait;
    }
    if (search.held == 0 || now >= deadline || segments->outgrown()) {
      if (search.held != 0 && waits != 0) no_waiting_until_.store(now + pause_in_waiting);
      lent = {.held = find_any(), .roomy = false};
      break;
    }
    if (++waits == yields_before_sleeping) ask_for_lanes(*segments);
    waits < yields_before_sleeping ? std::this_thread::yield() : std::this_thread::sleep_for(100us);
  }
  searching_.fetch_sub(1);
  return lent;
}

// A caller takes hold of a lane, and then reads these. This writes them, and then `in_use` looks
// for holders. So one of the two sees the other.
void Attachment::leave() {
  left_.store(true);
  visit_lanes([](HeldLane& held) { held.known_alarm.store(HeldLane::unchecked); });
}

bool Attachment::in_use() const {
  bool used = searching_.load() != 0;
  visit_lanes([&](const HeldLane& held) { used |= held.owner->load() == owner; });
  return used;
}

// The child's copy of the lock would hide the parent's death. If it forked in the middle of a call,
// it must not release the parent's lane either.
void Attachment::disown() {
  leave();
  searching_.store(0);
  segments->drop_lock();
  visit_lanes([&](HeldLane& held) {
    held.owner = &nobodys_lane_;
    held.lane.forget_accepted();
  });
}

}  // namespace weir::ipc
