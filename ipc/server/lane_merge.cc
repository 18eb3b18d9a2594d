#include "ipc/server/lane_merge.h"

#include <algorithm>

#include "core/base/crash_point.h"
#include "ipc/shm/quota_writer.h"

namespace weir::ipc::inline server {
namespace {

// How far ahead of the present record the sinks prefetch what they will need.
constexpr Position lookahead = 32 * sizeof(Slot);
constexpr std::size_t slots_between_looks = 64;
constexpr std::size_t slots_per_round = 8192;
// Streaks are looked for after this many records of a run, and again after as many more.
constexpr std::size_t records_between_streaks = 32;
constexpr std::size_t most_deferrals = 16'384;

}  // namespace

LaneMerge::LaneMerge(const Segments& segments, const LaneCursors& cursors,
                     std::function<void(LaneId)> lane_closed)
    : segments_(segments),
      lane_closed_(std::move(lane_closed)),
      ring_mask_(segments.lane_size() - 1),
      clock_(segments.board()),
      table_(segments),
      tallies_(cursors.tallies) {
  system_sinks_.fill(&no_sink_);
  table_sinks_.fill(&no_sink_);
  lanes_.reserve(max_lanes + 1);
  add_lanes();
  for (const auto& [id, cursor] : cursors.lanes) {
    lanes_.at(raw(id)).cursor = lanes_.at(raw(id)).taken = cursor;
  }
}

// A client notes what it intends before it adds a lane, so the file is seldom asked.
void LaneMerge::add_lanes() {
  const bool growing = segments_.roster().intended[raw(Area::lanes)].load() >= lanes_.size();
  const std::size_t count = growing ? segments_.learn(Area::lanes) : segments_.size(Area::lanes);
  while (lanes_.size() <= count) {
    const LaneId id = lane_id(lanes_.size());
    const LaneCursor cursor = LaneCursor::at(segments_.receipt(id).released.load());
    lanes_.push_back({.cursor = cursor,
                      .taken = cursor,
                      .ring = segments_.ring(id),
                      .stamps = segments_.stamps(id),
                      .closed = id != daemon_lane && segments_.receipt(id).closed.load() != 0});
  }
}

bool LaneMerge::has_lane(LaneId id) {
  if (raw(id) >= lanes_.size() && segments_.has_lane(id)) add_lanes();
  return raw(id) < lanes_.size();
}

void LaneMerge::follow_growth() {
  bucket_cells_ = segments_.size(Area::cells);
  table_sinks_[raw(CounterTable::buckets)]->grow_to(bucket_cells_);
}

void LaneMerge::add_sink(core::SystemId system, RecordSink& sink,
                         std::optional<CounterTable> owned) {
  system_sinks_.at(raw(system)) = &sink;
  if (owned) table_sinks_.at(raw(*owned)) = &sink;
}

void LaneMerge::recover() {
  follow_growth();
  for (const LaneId id : known_lanes()) {
    const Lane& lane = lanes_[raw(id)];
    for (Position at = lane.cursor.released; at < lane.cursor.read; at += record_.extent()) {
      copy(id, at, record_);
      if (!record_.well_formed() && !record_.is_long()) break;
      if (record_.legs() == 0 && sink_of(record_.slots[0]).is_command(record_) &&
          at >= lane.cursor.done) {
        commands_.push(id, at, record_);
      }
    }
  }
  // In their turns, since the last daemon had read the calls that came before them.
  const Position own_end = head_of(daemon_lane);
  merge(SIZE_MAX, [&] { return lanes_[raw(daemon_lane)].cursor.read >= own_end; });
  drain_own();
  WEIR_CRASH_POINT("start.own_lane_read");
  probe(daemon_lane);
  reclaim(daemon_lane);
  WEIR_CRASH_POINT("start.own_lane_reclaimed");
  drain();
}

Position LaneMerge::head_of(LaneId id) {
  Lane& lane = lanes_[raw(id)];
  // Pairs with the release in LaneWriter::accept.
  lane.head = segments_.control(id).head.load(std::memory_order_acquire);
  // The head is behind `read` while the writer of an intent that was read has yet to move on.
  const Position read = lane.cursor.read;
  const bool sane = lane.head % sizeof(Slot) == 0 &&
                    (lane.head >= read ? lane.head - read <= segments_.lane_size()
                                       : read - lane.head <= sizeof(Record));
  if (!sane && !lane.closed) close(id);
  return lane.closed ? 0 : lane.head;
}

std::vector<Position> LaneMerge::heads() {
  add_lanes();
  std::vector<Position> positions;
  positions.reserve(lanes_.size());
  for (const LaneId id : known_lanes()) {
    positions.push_back(head_of(id));
  }
  return positions;
}

// A stray write can move a head back.
bool LaneMerge::has_read(const std::vector<Position>& positions) {
  return std::ranges::all_of(known_lanes() | std::views::take(positions.size()), [&](LaneId id) {
    const Position read = lanes_[raw(id)].cursor.read;
    return read >= positions[raw(id)] || read >= head_of(id);
  });
}

// It reads in rounds, since a sink may slow the pace down meanwhile.
std::size_t LaneMerge::drain(std::size_t limit) {
  for (std::size_t count = 0;;) {
    const std::size_t round = std::min({limit - count, ration_, pace_, slots_per_round});
    const std::size_t read = merge(round);
    count += read;
    if (read < slots_per_round || count >= limit) return count;
  }
}

std::size_t LaneMerge::drain_own() {
  const Lane& lane = lanes_[raw(daemon_lane)];
  const Position head = head_of(daemon_lane);
  const Position start = lane.cursor.read;
  const auto done = [&] { return lane.cursor.read >= head || lane.closed; };
  while (!done()) {
    if (step(daemon_lane)) continue;
    merge(SIZE_MAX, done);
    if (!done()) consume(daemon_lane);
  }
  return (lane.cursor.read - start) / sizeof(Slot);
}

// A stamp that is too late to be true would hold its lane up for ever, so that record goes first.
inline std::uint64_t LaneMerge::stamp_of(const Lane& lane) const {
  const std::uint64_t stamp =
      lane.stamps[(lane.cursor.read & ring_mask_) / sizeof(Slot)].load(std::memory_order_relaxed);
  return stamp <= latest_stamp_ ? stamp : 0;
}

// The lane's next record waits for its stamp's turn, or for `turn` if that is later.
void LaneMerge::enter(LaneId id, Position end, std::uint64_t turn) {
  Lane& lane = lanes_[raw(id)];
  lane.entered = lane.cursor.read < end && !lane.closed;
  if (!lane.entered) return;
  lane.turn = std::max(turn, stamp_of(lane));
  fronts_.push_back({lane.turn, id, lane.cursor.read, end});
  std::ranges::push_heap(fronts_, std::greater());
}

// One round. It asks `enough` after every few records.
std::size_t LaneMerge::merge(std::size_t limit, const std::function<bool()>& enough) {
  if (limit == 0 || std::exchange(merging_, true)) return 0;
  const std::uint64_t began = boot_nanos();
  add_lanes();
  for (const LaneId id : known_lanes()) {
    head_of(id);
  }
  latest_stamp_ = boot_nanos();
  fronts_.clear();
  for (const LaneId id : known_lanes()) {
    enter(id, lanes_[raw(id)].head, 0);
  }
  const auto next_turn = [&] { return fronts_.empty() ? began + 1 : fronts_.front().turn; };
  std::size_t count = 0;
  while (next_turn() <= began && count < limit && !(enough && enough())) {
    std::ranges::pop_heap(fronts_, std::greater());
    const Front front = fronts_.back();
    fronts_.pop_back();
    count += read_run(front, std::min(next_turn(), began),
                      std::min(limit - count, enough ? slots_between_looks : SIZE_MAX));
  }
  read_up_to_ = std::max(read_up_to_, std::min(next_turn(), began));
  ration_ -= std::min(count, ration_);
  pace_ -= std::min(count, pace_);
  merging_ = false;
  return count;
}

// The lane's record follows one in the lane `awaited_` that is still unread, because it read the
// clock first, or because the other's writer was slow to move its head. Returns the turn that it
// must wait for. That is 0 if the other is an intent whose turn has passed, or if garbage has made
// the lanes wait in a circle.
std::uint64_t LaneMerge::later_turn(const Lane& lane) {
  const Lane& other = lanes_[raw(awaited_)];
  if (++deferrals_ > most_deferrals) return 0;
  latest_stamp_ = boot_nanos();
  if (other.cursor.read >= other.head) {
    const std::uint64_t stamp = stamp_of(other);
    return stamp >= std::max(lane.turn, stamp_of(lane)) ? stamp + 1 : 0;
  }
  if (!other.entered) enter(awaited_, other.head, 0);
  return other.turn + 1;
}

// Reads on in one lane for as long as no other has an earlier record, and then enters it again.
inline std::size_t LaneMerge::read_run(const Front& front, std::uint64_t last_stamp,
                                       std::size_t limit) {
  const Lane& lane = lanes_[raw(front.lane)];
  const Position start = lane.cursor.read;
  const auto slots_read = [&] { return (lane.cursor.read - start) / sizeof(Slot); };
  std::uint64_t turn = 0;
  std::size_t records = 0;
  // Another lane's record may have needed this one, so that it is read already.
  for (bool due = start == front.at; due;) {
    prefetch(front.lane, front.end);
    if (!step(front.lane)) [[unlikely]] {
      turn = later_turn(lane);
      if (turn != 0) break;
      consume(front.lane);
    }
    deferrals_ = 0;
    if (++records % records_between_streaks == 0) [[unlikely]] {
      while (slots_read() < limit && read_streak(front, last_stamp, limit - slots_read())) {
      }
    }
    due = lane.cursor.read < front.end && !lane.closed && slots_read() < limit &&
          stamp_of(lane) <= last_stamp;
  }
  enter(front.lane, front.end, turn);
  return slots_read();
}

// Reads on for as long as the records make a streak. True if it may go on beyond that.
bool LaneMerge::read_streak(const Front& front, std::uint64_t last_stamp, std::size_t limit) {
  constexpr std::uint64_t form = (1U << 20U) - 1;  // the header without its time
  Lane& lane = lanes_[raw(front.lane)];
  const Position read = lane.cursor.read;
  if (lane.closed || read >= front.end) return false;
  const std::size_t first = (read & ring_mask_) / sizeof(Slot);
  const std::size_t most = std::min({limit, streak_.size(), (front.end - read) / sizeof(Slot),
                                     ((ring_mask_ + 1) / sizeof(Slot)) - first});
  const Slot* const slots = &slot_at(front.lane, read);
  const Shared64* const stamps = lane.stamps + first;
  const std::uint64_t wanted = Record::header(slots->kind(), 1, 0, {});
  const core::Instant latest = std::min(horizon_, core::end_of_time - core::Duration{1});
  std::size_t count = 0;
  for (; count < most && stamps[count].load(std::memory_order_relaxed) <= last_stamp; ++count) {
    streak_[count] = slots[count];
    if ((streak_[count].header & form) != wanted || streak_[count].time() > latest) break;
    __builtin_prefetch(slots + count + streak_.size());
    __builtin_prefetch(stamps + count + streak_.size());
  }
  if (count == 0) return false;
  const std::size_t applied = sink_of(streak_[0]).apply_streak(std::span(streak_).first(count));
  lane.cursor.read += applied * sizeof(Slot);
  return applied == most;
}

inline void LaneMerge::prefetch(LaneId id, Position end) {
  Lane& lane = lanes_[raw(id)];
  Position ahead = std::max(lane.fetched, lane.cursor.read);
  while (ahead < std::min(end, lane.cursor.read + lookahead)) {
    __builtin_prefetch(&slot_at(id, ahead + (2 * lookahead)));
    __builtin_prefetch(&slot_at(id, ahead + (2 * lookahead) + 64));
    __builtin_prefetch(&lane.stamps[((ahead + (2 * lookahead)) & ring_mask_) / sizeof(Slot)]);
    const Slot& first = slot_at(id, ahead);
    sink_of(first).prefetch(first);
    ahead += std::max<Position>((first.header >> 8U) & 0xffU, 1) * sizeof(Slot);
  }
  lane.fetched = ahead;
}

// Reads the lane's next record, and before it all that it follows.
void LaneMerge::consume(LaneId first) {
  stack_.assign(1, first);
  while (!stack_.empty()) {
    Lane& top = lanes_[raw(stack_.back())];
    top.stacked = true;
    if (step(stack_.back())) {
      top.stacked = false;
      stack_.pop_back();
    } else {
      stack_.push_back(awaited_);
    }
  }
}

// Reads the lane's next record, or closes the lane if that is garbage. False if it can do neither
// until more of the lane `awaited_` has been read.
inline bool LaneMerge::step(LaneId id) {
  Lane& lane = lanes_[raw(id)];
  copy(id, lane.cursor.read, record_);
  bool sound = record_.well_formed() && !lane.closed;
  bool superseded = false;
  for (std::size_t i = 0; sound && i < record_.legs(); ++i) {
    const Slot& leg = record_.slots[i];
    sound = has_cell(leg.cell());
    if (!sound) break;
    const Counter last = sink_of(leg.cell()).last_link(leg.cell());
    if (last.live() && last.same_link(leg.before)) [[likely]] {
      continue;
    }
    if (leg.before.mode() == Mode::claimed && !last.live()) continue;
    if (last.live() && last.later_than(leg.before)) {
      superseded = true;  // a repair has passed it, and accounts for it
    } else if (is_ahead(leg.cell(), leg.before) && can_supply(leg.cell(), leg.before)) {
      awaited_ = leg.before.writer();
      return false;
    } else {
      sound = leg.before.live() && sink_of(leg.cell()).repair(leg.cell(), leg.before);
    }
  }
  // The daemon's own record is refused only if its cell held garbage. It is passed over, and the
  // cell is repaired like any other.
  if ((sound && (superseded || take_in(id))) || (id == daemon_lane && !lane.closed)) [[likely]] {
    lane.cursor.read += std::max(record_.size(), sizeof(Slot));
  } else if (!lane.closed && !take_in_long(id)) {
    close(id);
  }
  return true;
}

inline bool LaneMerge::take_in(LaneId id) {
  RecordSink& sink = sink_of(record_.slots[0]);
  if (record_.legs() != 0 || !sink.is_command(record_)) [[likely]] {
    // A time far ahead would hold up retention for everything after it.
    if (record_.time() > horizon_) horizon_ = clock_.latest() + std::chrono::seconds{10};
    return record_.time() <= horizon_ && sink.apply(id, record_);
  }
  const LaneCursor& cursor = lanes_[raw(id)].cursor;
  if (cursor.read >= cursor.done) commands_.push(id, cursor.read, record_);
  return true;
}

bool LaneMerge::can_supply(CellId cell, Counter link) {
  const LaneId id = link.writer();
  if (!has_lane(id)) return false;
  const Lane& lane = lanes_[raw(id)];
  if (lane.closed || lane.stacked) return false;
  const Position read = lane.cursor.read;
  if (read < lane.head || read < head_of(id)) return true;
  if (lane.closed || read != lane.head) return false;

  Record intent;
  copy(id, read, intent);
  const auto makes_link = [&](const Slot& leg) {
    return leg.cell() == cell && leg.before.then(0, id, link.mode()).version() == link.version();
  };
  return intent.well_formed() &&
         std::ranges::any_of(std::span(intent.slots).first(intent.legs()), makes_link);
}

Counter LaneMerge::link_in(CellId cell) const {
  return raw(cell) < first_quota_cell
             ? table_.settled(cell)
             : link_of(segments_.quota_counters()[raw(cell) - first_quota_cell].load());
}

bool LaneMerge::has_room_to_catch_up(CellId cell) {
  const auto reached = [&, counter = link_in(cell)] { return !is_ahead(cell, counter); };
  if (!reached()) merge(ration_, reached);
  return reached() || ration_ != 0;
}

Counter LaneMerge::catch_up(CellId cell) {
  if (!has_cell(cell)) return {};
  const Counter counter = link_in(cell);
  if (is_ahead(cell, counter)) merge(SIZE_MAX, [&] { return !is_ahead(cell, counter); });
  while (is_ahead(cell, counter) && can_supply(cell, counter)) {
    consume(counter.writer());
  }
  const Counter last = sink_of(cell).last_link(cell);
  // The chain may now be past `counter`, but not past one that is still in the cell.
  if (counter.live() && !last.same_link(counter) &&
      (is_ahead(cell, counter) || link_in(cell) == counter)) {
    sink_of(cell).repair(cell, counter);
  }
  return counter;
}

LaneCursor LaneMerge::cursor_of(LaneId id) const {
  const LaneCursor& cursor = lanes_[raw(id)].cursor;
  const Position released = commands_.first_or(id, cursor.read);
  return {.read = cursor.read, .released = released, .done = std::max(cursor.done, released)};
}

bool LaneMerge::has_moved() const {
  return std::ranges::any_of(known_lanes(),
                             [&](LaneId id) { return cursor_of(id) != lanes_[raw(id)].taken; });
}

LaneCursors LaneMerge::take_cursors() {
  std::erase_if(tallies_, [&](const auto& tally) {
    return !is_current(segments_, tally.first) ||
           read_tally(segments_, tally.first) == tally.second;
  });
  LaneCursors cursors{.lanes = {}, .tallies = tallies_};
  for (const LaneId id : known_lanes()) {
    const LaneCursor cursor = lanes_[raw(id)].taken = cursor_of(id);
    if (cursor == LaneCursor::at(segments_.receipt(id).released.load())) {
      cursors.sum_of_others += cursor.released;
    } else {
      cursors.lanes.emplace_hint(cursors.lanes.end(), id, cursor);
    }
  }
  return cursors;
}

}  // namespace weir::ipc::inline server
