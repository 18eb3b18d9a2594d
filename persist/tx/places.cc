#include "persist/tx/places.h"

#include "persist/store/pieces.h"

namespace weir::persist::inline tx {
namespace {

using core::raw;
using core::sortable;
using core::TxStatus;

constexpr std::string_view keys_in_use_key = "tx_keys";  // in `meta`

std::string two_bytes(std::uint64_t number) { return sortable(number).substr(6); }

// The group's high bits share a byte with the ring, so that the keys that release 1.0 wrote for its
// 32 groups are still right.
std::string queue_prefix(core::GroupId group, core::Stage ring) {
  return {static_cast<char>(group), static_cast<char>(((raw(group) / 256U) << 1U) | raw(ring))};
}

std::string joined_key(std::string_view prefix, std::uint64_t number, core::TxId id) {
  std::string key;
  key.reserve(prefix.size() + 16);
  key.append(prefix).append(sortable(number)).append(key_of(id));
  return key;
}

std::string queue_key(core::GroupId group, const core::Rank& rank) {
  const std::string prefix = queue_prefix(group, rank.ring);
  if (!rank.has_priority()) return joined_key(prefix, rank.lead, rank.id);
  return joined_key(prefix + sortable(rank.lead) + two_bytes(rank.level), rank.within, rank.id);
}

std::string line_key(core::Line line) { return static_cast<char>(line.kind) + sortable(line.name); }

std::string key_in_value(const core::TxState& state) {
  return state.key.empty() ? "" : core::packed(core::Line::of_key(state).name);
}

// The value has as many as it needs of: the step's type, the run, the key, and whether it has that
// key. Release 1.0 wrote none, and its keys lead with the run.
TxPlace place_in_queue(const core::TxState& state) {
  const auto queued = core::QueuedRun::of(state);
  TxPlace place{.table = Table::tx_queues, .key = queue_key(state.group, queued.rank)};
  if (!state.key.empty()) {
    core::pack(place.value, queued.type, queued.run, core::Line::of_key(state).name, state.has_key);
  } else if (queued.rank.lead != raw(queued.run)) {
    core::pack(place.value, queued.type, queued.run);
  } else if (queued.type != 0) {
    core::pack(place.value, queued.type);
  }
  return place;
}

// Its size is told from its parts, since the place is needed before the state is encoded.
bool has_one_row(const core::TxState& state) {
  constexpr std::size_t most_for_the_rest = 1600;
  return state.status == TxStatus::success && state.keeps_needs && !state.shelved &&
         state.frames.size() == 1 && state.undo.empty() && state.switches.empty() &&
         state.rare.renewed.empty() && state.child_error.empty() &&
         state.rare.ending_error.empty() &&
         state.data.size() + state.history.size() + state.progress.size() + state.webhook.size() +
                 state.input.size() + most_for_the_rest <
             piece_size;
}

TxPlace place_in_line(const core::TxState& state) {
  std::string key = line_key(core::Line::of(state));
  if (state.hold == core::Hold::worker) key += sortable(core::to_millis(state.due));
  if (state.hold == core::Hold::rate) {
    key += two_bytes(core::Rank::level_of(state)) +
           sortable(core::Rank::within_level(state, raw(state.id)));
  }
  return {.table = Table::tx_lines,
          .key = key + key_of(state.id),
          .value = state.hold == core::Hold::key ? "" : key_in_value(state)};
}

void save_count(Draft& draft, Table table, const std::string& key, bool counts,
                std::string_view row) {
  counts ? draft.put(table, key, row) : draft.erase(table, key);
}

}  // namespace

TxPlace TxPlace::of(const core::TxState& state) {
  if (state.is_in_a_queue()) return place_in_queue(state);
  if (state.is_in_a_line()) return place_in_line(state);
  if (!core::is_final(state.status))
    return {Table::tx_timers, sortable(core::to_millis(state.due)) + key_of(state.id),
            key_in_value(state)};
  const core::Instant kept_from = std::max(state.due, state.kept_from);
  return {Table::tx_finished,
          joined_key(finished_prefix(state.status), core::to_millis(kept_from), state.id),
          has_one_row(state) ? "1" : ""};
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
  if (!in.done()) queued.key = in.number();
  if (!in.done() && in.number<bool>()) queued.key = 0;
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

std::optional<core::TxId> first_of_next_line(const Snapshot& snapshot, core::Line& line) {
  const auto row = snapshot.cursor(Table::tx_lines).at_or_after(line_key(line) + "\xff\xff");
  if (!row) return std::nullopt;
  line = {static_cast<core::Hold>(row->key.front()), core::from_sortable(row->key.substr(1))};
  return id_in_place(row->key);
}

core::TxId next_for_key(Draft& draft, core::Line line, core::TxId after) {
  const std::string prefix = line_key(line);
  const auto row = draft.at_or_after(Table::tx_lines, prefix + key_of(core::next(after)));
  return row && row->key.starts_with(prefix) ? id_in_place(row->key) : core::TxId{};
}

bool are_keys_in_use(const Snapshot& snapshot) {
  return snapshot.get(Table::meta, keys_in_use_key).has_value();
}

void save_keys_in_use(Draft& draft, bool in_use) {
  save_count(draft, Table::meta, std::string(keys_in_use_key), in_use, "1");
}

void visit_keyed(const Snapshot& snapshot,
                 const std::function<void(core::Line, core::TxId)>& visit) {
  for (const Table table : {Table::tx_queues, Table::tx_timers, Table::tx_lines}) {
    Cursor rows = snapshot.cursor(table);
    const std::string first =
        table == Table::tx_lines ? line_key({core::Hold::rate, 0}) : std::string(1, '\0');
    for (auto row = rows.at_or_after(first); row; row = rows.next()) {
      core::ByteReader in(row->value);
      for (int before = table == Table::tx_queues ? 2 : 0; before > 0 && !in.done(); --before) {
        in.number();
      }
      if (!in.done()) visit({core::Hold::key, in.number()}, id_in_place(row->key));
    }
  }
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
  return core::Rounds{
      .present = in.number(), .queued = queued, .credits = in.number(), .owners = in.number()};
}

void save_rounds(Draft& draft, const std::string& key, const core::Rounds& rounds) {
  save_count(draft, Table::tx_turns, key, rounds.queued != 0,
             core::packed(rounds.queued, rounds.present, rounds.credits, rounds.owners));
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
