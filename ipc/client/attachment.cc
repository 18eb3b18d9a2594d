#include "ipc/client/attachment.h"

#include <thread>

#include "core/base/crash_point.h"

namespace weir::ipc {
namespace {

using namespace std::chrono_literals;

// A holder that was merely descheduled runs again within this time and so many looks. If none has
// written by then, the holders are stalled, and for a while nobody in this process waits for them.
constexpr auto longest_wait = 50ms;
constexpr int least_looks = 100;
constexpr int most_looks = 10'000;  // however busy the holders are
constexpr auto pause_in_waiting = 1s;
constexpr auto flood_window = 1s;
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
  Position room = 0;        // that a lane must have
  bool kept_too = false;
  // What the last look found.
  std::size_t lanes = 0;
  std::size_t full = 0;
  std::size_t held = 0;
  Position heads = 0;  // the sum of those of the held lanes
};

// A wait for one of the lanes that are held.
class Attachment::Wait {
 public:
  explicit Wait(Attachment& attachment) : attachment_(attachment) {}

  // False once it is time to give up.
  bool goes_on(const Search& search) {
    const Deadline now = Deadline::clock::now();
    if (looks_ == 0 && now < attachment_.no_waiting_until_.load()) return false;
    if (std::exchange(heads_, search.heads) != search.heads || looks_ == 0) {
      deadline_ = now + longest_wait;
      last_look_ = std::min(looks_ + least_looks, most_looks);
    }
    if (looks_ < last_look_ || (now < deadline_ && looks_ < most_looks)) return true;
    if (looks_ < most_looks) attachment_.no_waiting_until_.store(now + pause_in_waiting);
    return false;
  }

  void pause() {
    if (++looks_ == yields_before_sleeping) ask_for_lanes(*attachment_.segments);
    looks_ < yields_before_sleeping ? std::this_thread::yield()
                                    : std::this_thread::sleep_for(100us);
  }

 private:
  Attachment& attachment_;
  int looks_ = 0;
  int last_look_ = 0;
  Position heads_ = 0;
  Deadline deadline_;
};

Attachment::Attachment(std::unique_ptr<Segments> opened, Owner enrolled, std::uint64_t number)
    : segments(std::move(opened)), owner(enrolled), serial(number) {}

Attachment::~Attachment() {
  visit_lanes([](const HeldLane& held) { delete &held; });
}

bool Attachment::is_flooding(LaneHabit& habit) const {
  const Deadline now = Deadline::clock::now();
  if (habit.last == nullptr) habit.measured_at = now;
  if (habit.written - habit.written_when_measured >= segments->lane_size() / 2) {
    if (now < habit.measured_at + flood_window) habit.flooding_until = now + flood_window;
    habit.measured_at = now;
    habit.written_when_measured = habit.written;
  }
  return now < habit.flooding_until;
}

bool Attachment::has_filled_kept(LaneHabit& habit, std::size_t open) const {
  if (const HeldLane* const last = habit.last; last != nullptr && last->serial == serial) {
    const LaneId id = last->lane.lane();
    if (raw(id) <= open && habit.filled == nullptr) habit.written_before_kept = habit.written;
    if (raw(id) > open && LaneWriter::room_in(*segments, id) < enough_room) {
      habit.filled = last;
      habit.filled_to = last->lane.accepted();
    }
  }
  if (habit.filled != nullptr &&
      (habit.filled->serial != serial ||
       segments->receipt(habit.filled->lane.lane()).released.load() >= habit.filled_to)) {
    habit.filled = nullptr;
    habit.written_before_kept = habit.written;
  }
  // It is not to blame for a lane that others have filled.
  return habit.filled != nullptr &&
         habit.written - habit.written_before_kept >= segments->lane_size() / 2;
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
  search.full = search.held = search.heads = 0;
  const std::size_t last = search.kept_too ? search.lanes : std::min(search.lanes, search.open);
  for (std::size_t number = 1; number <= last; ++number) {
    const LaneId id = lane_id(number);
    const bool closed = segments->receipt(id).closed.load() != 0;
    if (!closed && LaneWriter::room_in(*segments, id) < search.room) {
      ++search.full;
    } else if (HeldLane* const held = closed ? nullptr : hold(id)) {
      return held;
    } else {
      ++search.held;
      search.heads += segments->control(id).head.load(std::memory_order_relaxed);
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

// Not a kept lane, unless the caller may use those, since it would stay there.
HeldLane* Attachment::find_any(const Search& search) {
  const std::size_t count = search.kept_too ? search.lanes : search.open;
  for (const LaneId id : segments->client_lanes() | std::views::take(count)) {
    if (segments->receipt(id).closed.load() != 0) continue;
    if (HeldLane* const held = hold(id)) return held;
  }
  return nullptr;
}

Attachment::Lent Attachment::lend(LaneHabit& habit, std::size_t record_size) {
  searching_.fetch_add(1);
  Search search{.backlog = segments->board().backlog_lanes.load()};
  search.open = search.backlog - ((search.backlog + 6) / 8);
  search.room = std::clamp<Position>(record_size, enough_room, segments->lane_size() / 2);
  const bool flooding = is_flooding(habit);
  search.kept_too = !has_filled_kept(habit, search.open) && !flooding;
  Lent lent;
  for (Wait wait(*this); !left();) {
    lent = {.held = find_roomy(search), .roomy = true};
    if (lent.held != nullptr) break;
    if (add_lane(search)) continue;
    // If the open lanes are all held, and none is full, there is no flood to keep lanes from.
    if (search.full == 0 && !std::exchange(search.kept_too, true)) continue;
    const bool late = segments->outgrown() || !wait.goes_on(search);
    lent = {.held = late || search.held == 0 ? find_any(search) : nullptr, .roomy = false};
    if (late || lent.held != nullptr) break;
    wait.pause();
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
