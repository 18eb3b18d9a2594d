#include "persist/tx/uses.h"

#include "persist/tx/places.h"
#include "persist/tx/tables.h"

namespace weir::persist::inline tx {
namespace {

// In `meta`. By itself it marks that the counts are kept, and with a version it is that one's key.
constexpr std::string_view uses_key = "tx_uses.";

}  // namespace

std::optional<core::UseCounts> load_uses(const Snapshot& snapshot) {
  if (!snapshot.get(Table::meta, uses_key)) return std::nullopt;
  core::UseCounts counts;
  Cursor rows = snapshot.cursor(Table::meta);
  for (auto row = rows.at_or_after(std::string(uses_key) + '\0');
       row && row->key.starts_with(uses_key); row = rows.next()) {
    core::ByteReader in(row->value);
    counts[core::PipelineVersion{core::from_sortable(row->key.substr(uses_key.size()))}] = {
        .unfinished = in.number(), .retriable = in.number(), .started_under = in.number()};
  }
  return counts;
}

void mark_uses_counted(Draft& draft) { draft.put(Table::meta, uses_key, "1"); }

void save_use(Draft& draft, core::PipelineVersion version, const core::VersionUse& use) {
  const std::string key = std::string(uses_key) + key_of(version);
  if (use == core::VersionUse{}) {
    draft.erase(Table::meta, key);
  } else {
    draft.put(Table::meta, key, core::packed(use.unfinished, use.retriable, use.started_under));
  }
}

void visit_needs(const Snapshot& snapshot, const std::function<void(const core::Needs&)>& visit) {
  std::array places{PlaceReader::queues(snapshot), PlaceReader::timers(snapshot),
                    PlaceReader::finished(snapshot, core::TxStatus::timeout),
                    PlaceReader::finished(snapshot, core::TxStatus::internal_error)};
  for (PlaceReader& reader : places) {
    for (; !reader.done(); reader.advance()) {
      std::ignore = core::damage_in([&] {
        const std::string bytes = load_tx_bytes(snapshot, reader.id()).value_or("");
        visit(core::Needs::of(core::TxState::decode(bytes)));
      });
    }
  }
}

UseAudit::UseAudit(const Snapshot& snapshot, Audit& audit) : audit_(audit) {
  const auto damage = core::damage_in([&] {
    visit_pipelines(snapshot, [&](core::Pipeline pipeline) { versions_.add(std::move(pipeline)); });
    groups_ = load_groups(snapshot);
    std::optional<core::UseCounts> counts = load_uses(snapshot);
    has_counts_ = counts.has_value();
    if (counts) stored_.restore(*std::move(counts));
  });
  readable_ = !damage;
  if (damage) {
    audit_.report(*damage);
    return;
  }
  for (const auto& [id, group] : groups_) {
    if (!queued_.emplace(group.name, Waiting{}).second)
      audit_.report(core::concat("two groups are named ", group.name));
  }
  for (const core::Pipeline* pipeline : versions_.current_at(core::Sequence{UINT64_MAX})) {
    if (!has_group(pipeline->group))
      audit_.report(core::concat("the group of the pipeline ", pipeline->name, " is missing"));
  }
}

void UseAudit::add(const core::TxState& state) {
  const core::Needs needs = core::Needs::of(state);
  if (!readable_ || needs.versions.empty()) return;
  ++counted_[stored_.started_under(needs.origin)].started_under;
  for (const core::PipelineVersion version : needs.versions) {
    ++(needs.unfinished ? counted_[version].unfinished : counted_[version].retriable);
    if (!versions_.has(version))
      throw core::damaged(core::concat("pipeline version ", core::raw(version), " is missing"));
    if (const std::string& group = versions_.at(version).group;
        needs.unfinished && !has_group(group))
      throw core::damaged(core::concat("its group ", group, " is missing"));
  }
  if (state.status != core::TxStatus::queued || state.frames.empty()) return;
  const std::string& name = versions_.at(state.frames.back().pipeline).group;
  const auto group = groups_.find(state.group);
  if (group == groups_.end() || group->second.name != name)
    throw core::damaged(core::concat("it is not in the queue of its group ", name));
  ++(state.is_in_a_line() ? queued_[name].held : queued_[name].queued);
}

void UseAudit::compare_counts() {
  if (!readable_) return;
  for (const auto& [id, group] : groups_) {
    const auto [queued, held] = queued_[group.name];
    if (held != group.held) {
      audit_.report(core::concat("the group ", group.name, " counts ", group.held,
                                 " transactions in lines, and has ", held));
    }
    if (queued != group.queued) {
      audit_.report(core::concat("the group ", group.name, " counts ", group.queued,
                                 " queued transactions, and has ", queued));
    }
  }
  if (has_counts_ && counted_ != stored_.counts())
    audit_.report("the counts of the transactions that need each pipeline's version are wrong");
}

}  // namespace weir::persist::inline tx
