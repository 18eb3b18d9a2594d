#include "persist/tx/tables.h"

#include "core/base/text.h"

namespace weir::persist::inline tx {
namespace {

using core::raw;

constexpr std::string_view rewinds_key = "tx_rewinds";  // in `meta`

// In `meta`.
std::string rules_key(core::GroupId id) {
  return "tx_rules." + core::sortable(std::uint64_t{raw(id)});
}

// The keys of its later pieces go on after the NUL.
std::string schedule_key(std::string_view name) { return std::string(name) + '\0'; }

std::optional<core::Schedule> schedule_at(auto& rows, const std::string& key) {
  const auto bytes = get_pieces(rows, Table::tx_schedules, key, "a schedule");
  return bytes ? std::optional(core::Schedule::decode(*bytes)) : std::nullopt;
}

}  // namespace

void save_tx_bytes(Draft& draft, core::TxId id, std::string_view bytes, std::size_t old_size) {
  put_pieces(draft, Table::tx_states, key_of(id), bytes, old_size);
}

// `save_tx_bytes` leaves no spare pieces, so a piece that is not full is the last.
void erase_tx_bytes(Draft& draft, core::TxId id, bool one_piece) {
  if (one_piece) {
    draft.erase(Table::tx_states, key_of(id));
    return;
  }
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

void visit_pipelines(const Snapshot& snapshot, const std::function<void(core::Pipeline)>& visit) {
  visit_pieces(snapshot, Table::tx_pipelines, "a pipeline",
               [&](auto, std::string_view bytes) { visit(core::Pipeline::decode(bytes)); });
}

std::optional<core::Pipeline> load_pipeline(const Snapshot& snapshot,
                                            core::PipelineVersion version) {
  const auto bytes = get_pieces(snapshot, Table::tx_pipelines, key_of(version), "a pipeline");
  return bytes ? std::optional(core::Pipeline::decode(*bytes)) : std::nullopt;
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
                                              .queued = in.number(),
                                              .held = in.done() ? 0 : in.number()};
  }
  return groups;
}

void save_group(Draft& draft, core::GroupId id, const core::TxGroup& group) {
  const std::string key = core::sortable(std::uint64_t{raw(id)});
  if (group.name.empty()) {
    draft.erase(Table::tx_groups, key);
    return;
  }
  draft.put(
      Table::tx_groups, key,
      core::packed(group.name, group.paused, group.limits.time_limit.count(), group.limits.attempts,
                   group.limits.backoff.count(), group.queued, group.held));
}

core::GroupRules load_group_rules(const Snapshot& snapshot, core::GroupId id) {
  const auto bytes = get_pieces(snapshot, Table::meta, rules_key(id), "a group's settings");
  return bytes ? core::GroupRules::decode(*bytes) : core::GroupRules{};
}

void save_group_rules(Draft& draft, core::GroupId id, const core::GroupRules& rules) {
  erase_pieces(draft, Table::meta, rules_key(id));
  if (rules != core::GroupRules{}) put_pieces(draft, Table::meta, rules_key(id), rules.encode());
}

void visit_schedules(const Snapshot& snapshot, const std::function<void(core::Schedule)>& visit) {
  Cursor rows = snapshot.cursor(Table::tx_schedules);
  for (auto row = rows.first(); row; row = rows.next()) {
    if (row->key.find('\0') + 1 != row->key.size()) continue;  // a later piece
    if (auto schedule = schedule_at(snapshot, std::string(row->key))) visit(*std::move(schedule));
  }
}

std::optional<core::Schedule> load_schedule(Draft& draft, std::string_view name) {
  return schedule_at(draft, schedule_key(name));
}

void save_schedule(Draft& draft, const core::Schedule& schedule) {
  erase_schedule(draft, schedule.name);
  put_pieces(draft, Table::tx_schedules, schedule_key(schedule.name), schedule.encode());
}

void erase_schedule(Draft& draft, std::string_view name) {
  erase_pieces(draft, Table::tx_schedules, schedule_key(name));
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
    draft.put(Table::meta, rewinds_key, row);
  }
}

}  // namespace weir::persist::inline tx
