#include "tools/systems/tx/interventions.h"

#include <fmt/core.h>

#include "core/tx/retry.h"
#include "tools/systems/tx/listing.h"

namespace weir::tx {

void Interventions::cancel(LoadedTx& tx, core::Instant now) {
  const core::TxState& state = tx.state;
  if (state.rare.ending == core::TxStatus::aborted || state.cancel_wanted)
    return;  // it is under way
  std::optional<core::ClaimedStep> running;
  if (Dispatcher& dispatcher = books_.dispatcher();
      state.is_in_a_queue() && !dispatcher.withdraw_run(state.id, state.run))
    running = dispatcher.running_step(state.id);
  books_.change(tx, core::TxKind::requeue, now,
                [&](core::TxRules& rules) { rules.cancel(running); });
}

Applied Interventions::cancel(core::TxId id, core::Instant now) {
  std::optional<LoadedTx> tx = books_.load(id);
  if (!tx) return Applied::not_found;
  if (core::is_final(tx->state.status)) return Applied::too_late;
  cancel(*tx, now);
  return Applied::done;
}

bool Interventions::cancel_unless_undoing(core::TxId id, core::Instant now) {
  std::optional<LoadedTx> tx = books_.load(id);
  if (!tx || core::is_final(tx->state.status) || tx->state.is_ending() ||
      tx->state.compensation() != nullptr || tx->state.cancel_wanted) {
    return false;
  }
  cancel(*tx, now);
  return true;
}

// A parent that is a child itself may still be compensated, although it has succeeded.
bool Interventions::has_done_with(core::TxId parent) {
  while (const std::optional<LoadedTx> tx = books_.load(books_.latest_of(parent, false))) {
    if (tx->state.status != core::TxStatus::success) return false;
    parent = tx->state.rare.parent;
  }
  return true;
}

Started Interventions::succeed(core::TxId id, bool to_compensate, core::Instant now) {
  std::optional<LoadedTx> old = books_.load(id);
  if (!old) throw core::not_found(fmt::format("there is no transaction {}", core::raw(id)));
  if (const core::TxId earlier = old->state.retried_as; earlier != core::TxId{}) {
    const std::optional<LoadedTx> successor = books_.load(earlier);
    if (!successor || successor->state.only_undoes == to_compensate)
      return {core::raw(earlier), true};
    throw core::bad_input(fmt::format("transaction {} was {} as {}, so ask for that one",
                                      core::raw(id), to_compensate ? "retried" : "compensated",
                                      core::raw(earlier)));
  }
  to_compensate ? core::check_compensation(old->state, has_done_with(old->state.rare.parent))
                : core::check_retry(old->state);
  if (to_compensate && !core::has_steps_to_undo(old->state)) return {core::raw(id), true};
  return {core::raw(start_successor(*old, to_compensate, {}, now)), false};
}

core::TxId Interventions::start_successor(LoadedTx& old, bool to_compensate, core::TxId parent,
                                          core::Instant now) {
  LoadedTx tx{.state = core::copy_for_retry(old.state, books_.next_id(), now)};
  tx.state.rare.parent = parent;
  core::TxState outline{.frames = tx.state.frames, .undo = tx.state.undo};
  outline.rare.loose = tx.state.rare.loose;
  definitions_.open_groups(core::Needs::of(outline));
  books_.change(tx, core::TxKind::start, now,
                [&](core::TxRules& rules) { to_compensate ? rules.compensate() : rules.resume(); });
  ++books_.counts()[core::Metric::tx_starts];
  if (old.stored_size != 0) {
    books_.change(old, core::TxKind::advance, now,
                  [&](core::TxRules&) { old.state.retried_as = tx.state.id; });
  }
  return tx.state.id;
}

// Cancellations go from the newest to the oldest, so that none lets the next with its key run.
// Retries go the other way, so that they keep their order. The cursor has the last id that existed
// at the first request, so a retry that fails quickly is not retried again.
std::string Interventions::change_all(core::ByteReader request, bool to_retry, core::Instant now) {
  constexpr std::size_t most_at_once = 1024;
  persist::TxQuery query{.selection = core::TxSelection::read(request),
                         .limit = std::min(most_at_once, context_.allowance.scattered_rows()),
                         .newest_first = !to_retry,
                         .in_order_of_id = !to_retry,
                         .last = books_.next_id()};
  if (const std::string_view cursor = request.text(); cursor.empty()) {
    query.last = core::TxId{core::raw(query.last) - 1};
  } else {
    core::ByteReader in(cursor);
    query.last = in.number<core::TxId>();
    query.after = in.rest();
  }
  const auto concerns = [&](const core::TxState& state) {
    if (!to_retry) return !core::is_final(state.status);
    const bool undone_on_request = state.only_undoes && !core::is_half_undone(state);
    return core::can_be_retried(state.status) && state.retried_as == core::TxId{} &&
           !undone_on_request;
  };
  std::vector<core::TxId> ids;
  const std::string next = list_some(
      context_.draft.snapshot(), context_.segments, query,
      [&](const core::TxState& state, const RunningTx*) { ids.push_back(state.id); }, concerns);
  context_.bytes_read += engine::Context::slice_bytes;
  std::size_t changed = 0;
  for (const core::TxId id : ids) {
    try {
      const bool done =
          to_retry ? !succeed(id, false, now).duplicate : cancel_unless_undoing(id, now);
      if (done) ++changed;
    } catch (const core::Failure&) {  // NOLINT(bugprone-empty-catch): it is counted as skipped
    }
  }
  return core::packed(next.empty() ? "" : core::packed(query.last) + next, changed,
                      ids.size() - changed);
}

}  // namespace weir::tx
