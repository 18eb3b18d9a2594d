#include "persist/tx/tables.h"

#include "persist/tx/uses.h"

namespace weir::persist::inline tx {
namespace {

using core::raw;
using core::TxStatus;

constexpr std::string_view rewinds_key = "tx_rewinds";  // in `meta`

Table table_for(std::optional<TxStatus> status) {
  if (!status) return Table::tx_states;
  if (core::is_final(*status)) return Table::tx_finished;
  return status == TxStatus::sleeping ? Table::tx_timers : Table::tx_queues;
}

// The first row past `query.after`, in the query's direction.
std::optional<Row> seek(Cursor& rows, const TxQuery& query, const std::string& prefix) {
  if (!query.newest_first)
    return rows.at_or_after(query.after.empty() ? prefix + '\0' : query.after + '\0');
  const auto row =
      rows.at_or_before(query.after.empty() ? prefix + std::string(32, '\xff') : query.after);
  return row && row->key == query.after ? rows.previous() : row;
}

// A queue's keys start with this, and go on with the run. The group's high bits share a byte with
// the stage, so that the keys that release 1.0 wrote for its 32 groups are still right.
std::string queue_prefix(core::GroupId group, core::Stage stage) {
  return {static_cast<char>(group), static_cast<char>(((raw(group) / 256U) << 1U) | raw(stage))};
}

// The keys of those that ended with this status start with this, and go on with the time.
std::string finished_prefix(TxStatus status) { return {static_cast<char>(status)}; }

core::TxId id_in(std::string_view key) {
  return core::TxId{core::from_sortable(key.substr(key.size() - 8))};
}

}  // namespace

TxPlace TxPlace::of(const core::TxState& state) {
  TxPlace place{.table = table_for(state.status), .key = {}};
  if (state.status == TxStatus::queued) {
    place.key = queue_prefix(state.group, state.stage) + key_of(state.run);
  } else {
    const bool ended = core::is_final(state.status);
    place.key =
        (ended ? finished_prefix(state.status) : "") +
        core::sortable(core::to_millis(ended ? std::max(state.due, state.kept_from) : state.due));
  }
  place.key += key_of(state.id);
  return place;
}

void put_place(Draft& draft, const TxPlace& place) { draft.put(place.table, place.key, {}); }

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

PlaceReader PlaceReader::queue(const Snapshot& snapshot, core::GroupId group, core::Stage stage,
                               core::Sequence after) {
  const std::string prefix = queue_prefix(group, stage);
  return {snapshot, Table::tx_queues, prefix, prefix + key_of(core::next(after))};
}

PlaceReader PlaceReader::queues(const Snapshot& snapshot) {
  return {snapshot, Table::tx_queues, {}, {}};
}

PlaceReader PlaceReader::timers(const Snapshot& snapshot) {
  return {snapshot, Table::tx_timers, {}, {}};
}

PlaceReader PlaceReader::finished(const Snapshot& snapshot, TxStatus status, const TxPlace& from) {
  return {snapshot, Table::tx_finished, finished_prefix(status), from.key};
}

void PlaceReader::stand_on(const std::optional<Row>& row) {
  key_ = row && row->key.starts_with(prefix_) ? row->key : std::string_view();
}

core::TxId PlaceReader::id() const { return id_in(key_); }

core::Sequence PlaceReader::run() const {
  return core::Sequence{core::from_sortable(key_.substr(prefix_.size()))};
}

core::Instant PlaceReader::time() const {
  return done() ? core::never : core::from_millis(core::from_sortable(key_.substr(prefix_.size())));
}

bool is_queued(const Snapshot& snapshot, core::GroupId group, core::Sequence run, core::TxId id) {
  const auto queued_as = [&](core::Stage stage) {
    return snapshot.get(Table::tx_queues, queue_prefix(group, stage) + key_of(run) + key_of(id))
        .has_value();
  };
  return queued_as(core::Stage::begun) || queued_as(core::Stage::fresh);
}

std::size_t count_sleeping(const Snapshot& snapshot) { return snapshot.rows(Table::tx_timers); }

void save_tx_bytes(Draft& draft, core::TxId id, std::string_view bytes, std::size_t old_size) {
  put_pieces(draft, Table::tx_states, key_of(id), bytes, old_size);
}

// `save_tx_bytes` leaves no spare pieces, so a piece that is not full is the last.
void erase_tx_bytes(Draft& draft, core::TxId id) {
  for (std::size_t piece = 0, size = page_value_size; size == page_value_size; ++piece) {
    const std::string key = piece_key(key_of(id), piece);
    size = draft.get(Table::tx_states, key).value_or("").size();
    draft.erase(Table::tx_states, key);
  }
}

std::optional<core::TxId> first_tx_after(Draft& draft, core::TxId id) {
  const auto row = draft.at_or_after(Table::tx_states, key_of(core::next(id)));
  return row ? std::optional(core::TxId{core::from_sortable(row->key)}) : std::nullopt;
}

std::string list_transactions(const Snapshot& snapshot, const TxQuery& query,
                              const std::function<void(core::TxState)>& visit) {
  const Table table = table_for(query.status);
  const std::string prefix =
      table == Table::tx_finished ? finished_prefix(query.status.value_or(TxStatus{})) : "";
  Cursor rows = snapshot.cursor(table);
  std::string last;
  std::size_t count = 0;
  for (auto row = seek(rows, query, prefix); row && row->key.starts_with(prefix);
       row = query.newest_first ? rows.previous() : rows.next()) {
    if (table == Table::tx_states && row->key.size() != sizeof(core::TxId))
      continue;  // a later piece
    if (count++ == query.limit) return last;
    last = row->key;
    visit(core::TxState::decode(load_tx_bytes(snapshot, id_in(last)).value_or("")));
  }
  return {};
}

void visit_pipelines(const Snapshot& snapshot, const std::function<void(core::Pipeline)>& visit) {
  visit_pieces(snapshot, Table::tx_pipelines, "a pipeline",
               [&](auto, std::string_view bytes) { visit(core::Pipeline::decode(bytes)); });
}

void save_pipeline(Draft& draft, const core::Pipeline& pipeline) {
  put_pieces(draft, Table::tx_pipelines, key_of(pipeline.version), pipeline.encode(), 0);
}

void erase_pipeline(Draft& draft, core::PipelineVersion version) {
  erase_pieces(draft, Table::tx_pipelines, key_of(version));
}

std::map<core::GroupId, core::TxGroup> load_groups(const Snapshot& snapshot) {
  std::map<core::GroupId, core::TxGroup> groups;
  Cursor rows = snapshot.cursor(Table::tx_groups);
  for (auto row = rows.first(); row; row = rows.next()) {
    const std::uint64_t id = core::from_sortable(row->key);
    if (id >= core::max_groups) throw core::damaged(core::concat("a group has the number ", id));
    core::ByteReader in(row->value);
    groups[static_cast<core::GroupId>(id)] = {.name = std::string(in.text()),
                                              .paused = in.number<bool>(),
                                              .limits = {.time_limit = in.number<core::Duration>(),
                                                         .attempts = in.number(),
                                                         .backoff = in.number<core::Duration>()},
                                              .queued = in.number()};
  }
  return groups;
}

void save_group(Draft& draft, core::GroupId id, const core::TxGroup& group) {
  const std::string key = core::sortable(std::uint64_t{raw(id)});
  if (group.name.empty()) {
    draft.erase(Table::tx_groups, key);
    return;
  }
  draft.put(Table::tx_groups, key,
            core::packed(group.name, group.paused, group.limits.time_limit.count(),
                         group.limits.attempts, group.limits.backoff.count(), group.queued));
}

std::vector<core::TxRewind> load_rewinds(Draft& draft) {
  std::vector<core::TxRewind> rewinds;
  for (core::ByteReader in(draft.get(Table::meta, rewinds_key).value_or("")); !in.done();) {
    rewinds.push_back({.last = in.number<core::Sequence>(),
                       .step = in.number<core::Duration>(),
                       .now = core::from_millis(in.number()),
                       .passed = in.number<core::TxId>()});
  }
  return rewinds;
}

void save_rewinds(Draft& draft, std::span<const core::TxRewind> rewinds) {
  std::string row;
  for (const core::TxRewind& rewind : rewinds) {
    core::pack(row, rewind.last, rewind.step.count(), core::to_millis(rewind.now), rewind.passed);
  }
  if (row.empty()) {
    draft.erase(Table::meta, rewinds_key);
  } else {
    draft.put(Table::meta, rewinds_key, std::move(row));
  }
}

void audit_transactions(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat) {
  UseAudit uses(snapshot, audit);
  const std::uint64_t earlier_problems = audit.problem_count;
  Cursor rows = snapshot.cursor(Table::tx_states);
  for (auto row = rows.first(); row; row = rows.next()) {
    if (row->key.size() != sizeof(core::TxId)) continue;
    if (++audit.transactions % 65'536 == 0) heartbeat(audit.entries + audit.transactions);
    const auto damage = core::damage_in([&] {
      const core::TxState state =
          core::TxState::decode(load_tx_bytes(snapshot, id_in(row->key)).value_or(""));
      const TxPlace place = TxPlace::of(state);
      if (!snapshot.get(place.table, place.key))
        throw core::damaged(
            core::concat("it is ", core::name_of(state.status), ", and not listed as that"));
      uses.add(state);
    });
    if (damage) audit.report(core::concat("transaction ", raw(id_in(row->key)), ": ", *damage));
  }
  const std::size_t places = snapshot.rows(Table::tx_queues) + snapshot.rows(Table::tx_timers) +
                             snapshot.rows(Table::tx_finished);
  if (places != audit.transactions) {
    audit.report(core::concat("there are ", audit.transactions, " transactions, and ", places,
                              " are queued, asleep or finished"));
  }
  if (audit.problem_count == earlier_problems) uses.compare_counts();
}

}  // namespace weir::persist::inline tx
