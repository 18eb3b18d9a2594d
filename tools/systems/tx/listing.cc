#include "tools/systems/tx/listing.h"

#include "ipc/wire/tx.h"
#include "persist/tx/tables.h"

namespace weir::tx {
namespace {

// Swapping frees their memory, which clearing would keep.
void drop_large_parts(core::TxState& state) {
  for (std::string* text : {&state.data, &state.progress, &state.history, &state.input}) {
    std::string().swap(*text);
  }
  for (core::TxFrame& frame : state.frames) {
    std::string().swap(frame.output);
  }
  state.switches.clear();
  state.undo.assign(std::min<std::size_t>(state.undo.size(), 1), {});
  state.rare.renewed.clear();
}

}  // namespace

std::string list_some(const persist::Snapshot& snapshot, const ipc::Segments& segments,
                      const persist::TxQuery& query, const ListVisitor& visit,
                      const std::function<bool(const core::TxState&)>& concerns) {
  using core::TxStatus;
  const std::map<core::TxId, RunningTx> claims = survey_claims(segments);
  std::map<core::PipelineVersion, std::optional<core::Pipeline>> pipelines;
  const RunningTx* claim = nullptr;
  const auto wants = [&](core::TxState& state) {
    const auto found = claims.find(state.id);
    claim = found != claims.end() && state.is_on(found->second.run) ? &found->second : nullptr;
    if (const std::uint64_t step = claim != nullptr ? claim->step : 0;
        ipc::needs_pipeline_to_show(state, step)) {
      const auto [known, added] = pipelines.try_emplace(state.frames.back().pipeline);
      if (added) known->second = persist::load_pipeline(snapshot, known->first);
      if (const auto& pipeline = known->second) ipc::show_at_step(state, step, *pipeline);
    }
    const std::optional<TxStatus> status = query.selection.status;
    return query.selection.matches(state) && (!concerns || concerns(state)) &&
           (!status || (claim != nullptr) == (status == TxStatus::running));
  };
  const auto take = [&](core::TxState state) {
    drop_large_parts(state);
    visit(std::move(state), claim);
  };
  if (query.selection.status != TxStatus::running)
    return persist::search_transactions(snapshot, query, {wants, take});
  std::vector<core::TxId> ids;
  std::ranges::transform(claims, std::back_inserter(ids),
                         [](const auto& entry) { return entry.first; });
  return persist::search_among(snapshot, ids, query, {wants, take});
}

}  // namespace weir::tx
