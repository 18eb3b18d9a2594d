#pragma once

// The reading end of all the lanes. It hands records on in the order of the calls that made them,
// which leaves no gap in any counter's chain. One thread uses it.
// core/base/counter.h explains *links*, and ipc/shm/lane_writer.h explains *intents*.
//
//  1. A record names the link that it follows, and that link names its writer. If the link has
//     not been seen, it is further on in that writer's lane, so the merge reads that lane first.
//  2. If that lane has no accepted record left, the link is its intent. Seeing the link, in a
//     counter or in a later record, proves that the intent is whole and took effect.
//  3. Records follow each other in real time, so sound lanes never wait on each other in a circle.
//  4. A record is copied before it is looked at. Garbage closes its lane, and a link that no lane
//     can supply is repaired.
//  5. A record's *stamp* is the boot clock's reading at some moment of its call. The merge reads
//     that clock, then the lanes' heads, and then the records with earlier stamps, lowest first. So
//     if one call returned before another began, it is read first, and no writer is waited for.

#include <algorithm>
#include <array>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "ipc/server/command_queue.h"
#include "ipc/server/lane_cursors.h"
#include "ipc/shm/key_table.h"
#include "ipc/shm/plane_clock.h"
#include "ipc/shm/record.h"
#include "ipc/shm/segments.h"

namespace weir::ipc::inline server {

// Turns one system's records into journal entries. The calls about cells come only to a sink that
// owns a table of counters. By itself this class refuses every record.
class RecordSink {
 public:
  virtual ~RecordSink() = default;

  // The buckets' table has grown, and records may now name so many cells.
  virtual void grow_to(std::size_t /*cells*/) {}
  // The last link applied to the cell; not live if there is none.
  [[nodiscard]] virtual Counter last_link(CellId /*cell*/) const { return {}; }
  // For the first slot of a record that is coming. It is unchecked, and may still be changing.
  virtual void prefetch(const Slot& /*first*/) const {}

  // Each leg of the record follows its cell's last link. Returns false, with nothing changed, if
  // the record is garbage: that includes an unknown kind, and a leg on another system's cell.
  virtual bool apply(LaneId /*lane*/, const Record& /*record*/) { return false; }
  // The same for a long record, which has no legs. See Record::is_long.
  virtual bool apply_long(LaneId /*lane*/, const Record& /*first*/, std::string_view /*body*/) {
    return false;
  }
  [[nodiscard]] virtual bool is_command(const Record& /*record*/) const { return false; }
  // A short cut for a *streak*: well-formed records of one kind, one slot and one leg, which come
  // next in the order. Their cells and links are unchecked. It applies as many from the start as it
  // likes, and returns their number. The others come to `apply`.
  virtual std::size_t apply_streak(std::span<const Slot> /*records*/) { return 0; }

  // Makes `link` the cell's last link. False if it cannot be one.
  virtual bool repair(CellId /*cell*/, Counter /*link*/) { return false; }
};

// Cells are numbered through both tables: see `first_quota_cell`.
enum class CounterTable : std::uint8_t { buckets, quotas };

struct Command {
  Origin origin;
  Record record;
};

class LaneMerge {
 public:
  // `cursors` is empty for new segments.
  LaneMerge(const Segments& segments, const LaneCursors& cursors,
            std::function<void(LaneId)> lane_closed);
  LaneMerge(const LaneMerge&) = delete;
  LaneMerge& operator=(const LaneMerge&) = delete;

  // Before `recover`. A record of a system that has no sink is garbage.
  void add_sink(core::SystemId system, RecordSink& sink, std::optional<CounterTable> owned = {});

  // From now on it reads only about `room` slots in all, and the rest stays in the lanes. Of those
  // it reads only `pace`, unless some counter needs more. At first there is no such bound.
  void ration(std::size_t room, std::size_t pace) {
    ration_ = room;
    pace_ = pace;
  }
  // For a sink whose record makes as much more work as so many slots would.
  void slow_down(std::size_t slots) { pace_ -= std::min(slots, pace_); }
  [[nodiscard]] bool ration_spent() const { return ration_ == 0 || pace_ == 0; }

  // After a restart, and before the daemon writes to its own lane: takes in what was accepted.
  void recover();

  // Reads about `limit` slots of accepted records. Both return how many slots they read.
  std::size_t drain(std::size_t limit = SIZE_MAX);
  // Reads all of the daemon's lane, whatever the ration.
  std::size_t drain_own();
  // Every record that was accepted before this reading of the boot clock has been read.
  [[nodiscard]] std::uint64_t read_up_to() const { return read_up_to_; }

  // Whether a client's lane has an accepted record that is unread, with a stamp up to this one.
  bool has_unread(std::uint64_t stamp);
  // Of the lane's next record, which for a sink is the one that it is being given.
  [[nodiscard]] std::uint64_t next_stamp(LaneId id) const;

  // Tells the buckets' sink of the cells that have been added.
  void follow_growth();

  // Where each lane's accepted records end now; and whether it has read up to there.
  std::vector<Position> heads();
  bool has_read(const std::vector<Position>& positions);

  // Reads towards the cell's counter within the ration. False if that was too little.
  bool has_room_to_catch_up(CellId cell);
  // Reads until the cell's chain reaches the counter as it is now, and returns that counter. That
  // takes in all the records that came before, whatever the ration.
  Counter catch_up(CellId cell);

  // Takes in the intents of stalled and dead writers, and frees the lanes of the dead.
  void tend();

  // Offers the commands that are ripe, in the order in which they were sent. Returns how many slots
  // it read to find that out.
  std::size_t serve_commands(const std::function<CommandQueue::Turn(const Command&)>& run);
  [[nodiscard]] const CommandQueue& commands() const { return commands_; }
  [[nodiscard]] bool has_commands() const { return !commands_.empty(); }
  // For the sink to call on applying the record that a command led to. That record is in the
  // daemon's lane, so it survives a crash, and the command is carried out once.
  // `duplicate` is the tally to count it in, if it was dropped as a redelivery.
  void command_done(Origin origin, TallyId duplicate = {});

  // Whether any lane's cursor has changed since `take_cursors`, which gives them for a commit.
  [[nodiscard]] bool has_moved() const;
  LaneCursors take_cursors();

 private:
  struct Lane {
    LaneCursor cursor;
    LaneCursor taken;  // as last given for a commit
    const char* ring = nullptr;
    const Shared64* stamps = nullptr;
    Position head = 0;       // as last seen
    Position fetched = 0;    // the sinks have been asked to prefetch for the records before it
    std::uint64_t turn = 0;  // of its entry among the fronts
    bool entered = false;    // whether it has one
    bool closed = false;
    bool stacked = false;
    bool taken_back = false;  // from a writer that has died
  };

  // A lane's next record, in one round of the merge.
  struct Front {
    std::uint64_t turn;  // its stamp, or a later one if it follows a record with a later stamp
    LaneId lane;
    Position at;
    Position end;  // the lane's head when the round began

    bool operator>(const Front& other) const { return turn > other.turn; }
  };

  [[nodiscard]] RecordSink& sink_of(const Slot& first) const {
    return *system_sinks_[(first.header & 0xffU) / 32U];
  }
  [[nodiscard]] RecordSink& sink_of(CellId cell) const {
    return *table_sinks_[raw(cell) < first_quota_cell ? 0 : 1];
  }

  void add_lanes();
  [[nodiscard]] LaneIds known_lanes() const {
    return std::views::iota(0UL, lanes_.size()) | std::views::transform(lane_id);
  }
  bool has_lane(LaneId id);
  bool has_cell(CellId cell);
  [[nodiscard]] LaneCursor cursor_of(LaneId id) const;
  Position head_of(LaneId id);
  std::size_t merge(std::size_t limit, const std::function<bool()>& enough = {});
  [[nodiscard]] std::uint64_t stamp_of(const Lane& lane) const;
  void enter(LaneId id, Position end, std::uint64_t turn);
  std::size_t read_run(const Front& front, std::uint64_t last_stamp, std::size_t limit);
  bool read_streak(const Front& front, std::uint64_t last_stamp, std::size_t limit);
  std::uint64_t later_turn(const Lane& lane);
  void prefetch(LaneId id, Position end);
  void copy(LaneId lane, Position position, Record& record) const;
  [[nodiscard]] const Slot& slot_at(LaneId lane, Position position) const;
  void consume(LaneId first);
  bool step(LaneId id);
  bool take_in(LaneId id);
  bool take_in_long(LaneId id);
  [[nodiscard]] Counter link_in(CellId cell) const;
  [[nodiscard]] bool is_ahead(CellId cell, Counter link) const;
  bool can_supply(CellId cell, Counter link);
  bool ripen();
  void probe(LaneId id);
  void reclaim(LaneId id);
  void close(LaneId id);

  const Segments& segments_;
  std::function<void(LaneId)> lane_closed_;
  RecordSink no_sink_;
  std::array<RecordSink*, 8> system_sinks_{};
  std::array<RecordSink*, 2> table_sinks_{};
  std::size_t bucket_cells_ = 0;
  Position ring_mask_;
  PlaneClock clock_;
  core::Instant horizon_;  // a record with a later time is garbage
  KeyTable table_;
  std::vector<Lane> lanes_;    // it has room for all, so that none ever moves
  std::vector<Front> fronts_;  // a heap
  bool merging_ = false;
  std::size_t deferrals_ = 0;       // fronts that were put back since a record was last read
  std::uint64_t latest_stamp_ = 0;  // that a record of this round can have
  std::uint64_t read_up_to_ = 0;
  std::vector<LaneId> stack_;
  std::size_t ration_ = SIZE_MAX;
  std::size_t pace_ = SIZE_MAX;
  // The lane that `step` must wait for. It is a member since returning it in an optional would slow
  // every record.
  LaneId awaited_{};
  CommandQueue commands_;
  std::uint64_t ripe_ = 0;
  std::uint64_t ripening_ = 0;           // a ticket that is ripe once the lanes are read...
  std::vector<Position> ripening_ends_;  // ...up to here
  std::map<TallyId, std::uint64_t> tallies_;
  Record record_;
  std::string long_body_;
  std::array<Slot, 256> streak_{};
};

inline bool LaneMerge::has_cell(CellId cell) {
  if (raw(cell) < bucket_cells_) [[likely]] {
    return true;
  }
  if (raw(cell) >= first_quota_cell) {
    return raw(cell) - first_quota_cell < segments_.size(Area::quota_counters);
  }
  if (segments_.has(Area::cells, raw(cell))) follow_growth();
  return raw(cell) < bucket_cells_;
}

inline const Slot& LaneMerge::slot_at(LaneId lane, Position position) const {
  return *reinterpret_cast<const Slot*>(lanes_[raw(lane)].ring + (position & ring_mask_));
}

inline void LaneMerge::copy(LaneId lane, Position position, Record& record) const {
  record.slots[0] = slot_at(lane, position);
  for (std::size_t i = 1; i < std::min(record.slot_count(), Record::max_slots); ++i) {
    record.slots[i] = slot_at(lane, position + (i * sizeof(Slot)));
  }
}

inline bool LaneMerge::is_ahead(CellId cell, Counter link) const {
  const Counter last = sink_of(cell).last_link(cell);
  return link.live() && (!last.live() || link.later_than(last));
}

}  // namespace weir::ipc::inline server
