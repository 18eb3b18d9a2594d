#include "persist/tx/places.h"

namespace weir::persist::inline tx {
namespace {

using core::raw;
using core::sortable;
using core::TxStatus;

std::string two_bytes(std::uint64_t number) { return sortable(number).substr(6); }

// The group's high bits share a byte with the ring, so that the keys that release 1.0 wrote for its
// 32 groups are still right.
std::string queue_prefix(core::GroupId group, core::Stage ring) {
  return {static_cast<char>(group), static_cast<char>(((raw(group) / 256U) << 1U) | raw(ring))};
}

std::string queue_key(core::GroupId group, const core::Rank& rank) {
  std::string key = queue_prefix(group, rank.ring) + sortable(rank.lead);
  if (rank.has_priority()) key += two_bytes(rank.level) + sortable(rank.within);
  return key + key_of(rank.id);
}

// Release 1.0 wrote no value, and its keys lead with the run.
TxPlace place_in_queue(const core::TxState& state) {
  const auto queued = core::QueuedRun::of(state);
  TxPlace place{.table = Table::tx_queues, .key = queue_key(state.group, queued.rank)};
  if (queued.type != 0) core::pack(place.value, queued.type);
  if (queued.rank.lead != raw(queued.run)) core::pack(place.value, queued.run);
  return place;
}

TxPlace place_in_line(const core::TxState& state) {
  std::string key = line_key(core::Line::of(state));
  if (state.hold == core::Hold::worker) key += sortable(core::to_millis(state.due));
  if (state.hold == core::Hold::rate) {
    key += two_bytes(core::Rank::level_of(state)) +
           sortable(core::Rank::within_level(state, raw(state.id)));
  }
  return {.table = Table::tx_lines, .key = key + key_of(state.id)};
}

void save_count(Draft& draft, Table table, const std::string& key, bool counts, std::string row) {
  counts ? draft.put(table, key, std::move(row)) : draft.erase(table, key);
}

}  // namespace

TxPlace TxPlace::of(const core::TxState& state) {
  if (state.is_in_a_queue()) return place_in_queue(state);
  if (state.is_in_a_line()) return place_in_line(state);
  if (!core::is_final(state.status))
    return {Table::tx_timers, sortable(core::to_millis(state.due)) + key_of(state.id)};
  return {Table::tx_finished, finished_prefix(state.status) +
                                  sortable(core::to_millis(std::max(state.due, state.kept_from))) +
                                  key_of(state.id)};
}

void put_place(Draft& draft, const TxPlace& place) {
  draft.put(place.table, place.key, place.value);
}

void erase_place(Draft& draft, const TxPlace& place) { draft.erase(place.table, place.key); }

bool has_place(Draft& draft, const TxPlace& place) {
  return draft.get(place.table, place.key).has_value();
}

PlaceReader::PlaceReader(const Snapshot& snapshot, Table table, std::string prefix,
                         const std::string& from)
    : table_(table), rows_(snapshot.cursor(table)), prefix_(std::move(prefix)) {
  const std::string& start = std::max(from, prefix_);
  stand_on(start.empty() ? rows_.first() : rows_.at_or_after(start));
}

PlaceReader PlaceReader::queue(const Snapshot& snapshot, core::GroupId group,
                               const core::Rank& after) {
  return {snapshot, Table::tx_queues, queue_prefix(group, after.ring),
          queue_key(group, after) + '\0'};
}

PlaceReader PlaceReader::queues(const Snapshot& snapshot) {
  return {snapshot, Table::tx_queues, {}, {}};
}

PlaceReader PlaceReader::line(const Snapshot& snapshot, core::Line line) {
  return {snapshot, Table::tx_lines, line_key(line), {}};
}

PlaceReader PlaceReader::timers(const Snapshot& snapshot) {
  return {snapshot, Table::tx_timers, {}, {}};
}

PlaceReader PlaceReader::finished(const Snapshot& snapshot, TxStatus status, const TxPlace& from) {
  return {snapshot, Table::tx_finished, finished_prefix(status), from.key};
}

void PlaceReader::stand_on(const std::optional<Row>& row) {
  row_ = row && row->key.starts_with(prefix_) ? *row : Row{};
}

core::TxId PlaceReader::id() const { return id_in_place(row_.key); }

core::QueuedRun PlaceReader::run() const {
  constexpr std::size_t plain_size = 18;
  const std::string_view key = row_.key;
  core::QueuedRun queued{.rank = {.ring = static_cast<core::Stage>(prefix_.at(1) & 1),
                                  .lead = core::from_sortable(key.substr(2)),
                                  .id = id()}};
  if (key.size() > plain_size) {
    queued.rank.level = core::from_sortable(key.substr(4)) % 65'536;
    queued.rank.within = core::from_sortable(key.substr(12));
  }
  core::ByteReader in(row_.value);
  if (!in.done()) queued.type = in.number();
  queued.run = core::Sequence{in.done() ? queued.rank.lead : in.number()};
  return queued;
}

core::Instant PlaceReader::time() const {
  if (done()) return core::never;
  return core::from_millis(core::from_sortable(row_.key.substr(prefix_.size())));
}

core::TxId id_in_place(std::string_view key) {
  return core::TxId{core::from_sortable(key.substr(std::max<std::size_t>(key.size(), 8) - 8))};
}

std::size_t count_sleeping(const Snapshot& snapshot) { return snapshot.rows(Table::tx_timers); }

std::string line_key(core::Line line) { return static_cast<char>(line.kind) + sortable(line.name); }

core::Line line_in(std::string_view key) {
  return {static_cast<core::Hold>(key.front()), core::from_sortable(key.substr(1))};
}

std::optional<core::TxId> first_of_next_line(const Snapshot& snapshot, core::Line& line) {
  const auto row = snapshot.cursor(Table::tx_lines).at_or_after(line_key(line) + "\xff\xff");
  if (!row) return std::nullopt;
  line = line_in(row->key);
  return id_in_place(row->key);
}

core::KeyUse decode_key_use(std::string_view row) {
  if (row.empty()) return {};
  core::ByteReader in(row);
  return {.running = in.number(), .waiting = in.number(), .last = in.number<core::TxId>()};
}

core::KeyUse load_key_use(Draft& draft, core::Line line) {
  return decode_key_use(draft.get(Table::tx_lines, line_key(line)).value_or(""));
}

void save_key_use(Draft& draft, core::Line line, const core::KeyUse& use) {
  save_count(draft, Table::tx_lines, line_key(line), use.running + use.waiting != 0,
             core::packed(use.running, use.waiting, use.last));
}

std::optional<core::TxId> next_for_key(Draft& draft, core::Line line, core::TxId after) {
  const std::string prefix = line_key(line);
  const auto row = draft.at_or_after(Table::tx_lines, prefix + key_of(core::next(after)));
  return row && row->key.starts_with(prefix) ? std::optional(id_in_place(row->key)) : std::nullopt;
}

std::string rounds_key(core::GroupId group, int priority) {
  return two_bytes(raw(group)) + two_bytes(static_cast<unsigned>(priority + core::max_priority));
}

std::string turns_key(const std::string& rounds, core::Stage stage, std::string_view owner) {
  return (rounds + static_cast<char>(stage)).append(owner);
}

std::optional<core::Rounds> load_rounds(Draft& draft, const std::string& key) {
  const auto row = draft.get(Table::tx_turns, key);
  if (!row) return std::nullopt;
  core::ByteReader in(*row);
  const std::uint64_t queued = in.number();
  return core::Rounds{.present = in.number(), .queued = queued, .credits = in.number()};
}

void save_rounds(Draft& draft, const std::string& key, const core::Rounds& rounds) {
  save_count(draft, Table::tx_turns, key, rounds.queued != 0,
             core::packed(rounds.queued, rounds.present, rounds.credits));
}

core::OwnerTurns load_turns(Draft& draft, const std::string& key) {
  const auto row = draft.get(Table::tx_turns, key);
  if (!row) return {};
  core::ByteReader in(*row);
  return {.queued = in.number(), .last = in.number(), .in_last = in.number()};
}

void save_turns(Draft& draft, const std::string& key, const core::OwnerTurns& turns) {
  save_count(draft, Table::tx_turns, key, turns.queued != 0,
             core::packed(turns.queued, turns.last, turns.in_last));
}

}  // namespace weir::persist::inline tx
