#pragma once

// The rows that say what each transaction, pipeline, group and schedule is. places.h has those that
// say where a transaction waits.

#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "core/tx/group_rules.h"
#include "core/tx/rewind.h"
#include "core/tx/schedule.h"
#include "core/tx/state.h"
#include "persist/store/pieces.h"

namespace weir::persist::inline tx {

// --- States.

// `rows` is a Snapshot or a Draft. Throws `damaged`.
std::optional<std::string> load_tx_bytes(auto& rows, core::TxId id) {
  return get_pieces(rows, Table::tx_states, key_of(id), "a transaction's state");
}

inline bool has_tx_changed(const Draft& draft, core::TxId id) {
  return draft.has_changed(Table::tx_states, key_of(id));
}

// `old_size` is that of the state that it replaces, or 0.
void save_tx_bytes(Draft& draft, core::TxId id, std::string_view bytes, std::size_t old_size);
void erase_tx_bytes(Draft& draft, core::TxId id, bool one_piece = false);
std::optional<core::TxId> first_tx_after(Draft& draft, core::TxId id);

// --- Pipelines, groups, schedules and rewinds.

// Oldest first.
void visit_pipelines(const Snapshot& snapshot, const std::function<void(core::Pipeline)>& visit);
std::optional<core::Pipeline> load_pipeline(const Snapshot& snapshot,
                                            core::PipelineVersion version);
void save_pipeline(Draft& draft, const core::Pipeline& pipeline);
void erase_pipeline(Draft& draft, core::PipelineVersion version);

std::map<core::GroupId, core::TxGroup> load_groups(const Snapshot& snapshot);
// A group with no name is erased.
void save_group(Draft& draft, core::GroupId id, const core::TxGroup& group);
core::GroupRules load_group_rules(const Snapshot& snapshot, core::GroupId id);
void save_group_rules(Draft& draft, core::GroupId id, const core::GroupRules& rules);

// In order of name.
void visit_schedules(const Snapshot& snapshot, const std::function<void(core::Schedule)>& visit);
std::optional<core::Schedule> load_schedule(Draft& draft, std::string_view name);
void save_schedule(Draft& draft, const core::Schedule& schedule);
void erase_schedule(Draft& draft, std::string_view name);

std::vector<core::TxRewind> load_rewinds(Draft& draft);
void save_rewinds(Draft& draft, std::span<const core::TxRewind> rewinds);

}  // namespace weir::persist::inline tx
