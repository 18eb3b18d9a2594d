#include "tools/daemon/tx_archive.h"

namespace weir::tools {
namespace {

using core::TxKind;
using core::TxState;
using core::TxStatus;
using persist::key_of;
using persist::Table;

constexpr std::chrono::seconds long_sleep{10};

core::Sequence run_of(const TxState& state) {
  return state.status == TxStatus::queued ? state.run : core::Sequence{};
}

}  // namespace

TxArchive::TxArchive(const ipc::Segments& segments, core::JournalWriter& journal,
                     persist::Draft& draft, TxDefinitions& definitions, WebhookKeeper& webhooks)
    : board_(segments.board()),
      journal_(journal),
      draft_(draft),
      definitions_(definitions),
      webhooks_(webhooks),
      dispatcher_(segments, draft, definitions.groups()) {}

std::optional<LoadedTx> TxArchive::load(core::TxId id) {
  const auto bytes = persist::load_tx_bytes(draft_, id);
  if (!bytes) return std::nullopt;
  return LoadedTx{TxState::decode(*bytes), bytes->size()};
}

void TxArchive::change(LoadedTx& tx, TxKind kind, core::Instant now,
                       const std::function<void(core::TxRules&)>& apply) {
  TxState& state = tx.state;
  const bool fresh = tx.stored_size == 0;
  const TxStatus status_before = state.status;
  const core::GroupId group_before = state.group;
  const persist::TxPlace before = fresh ? persist::TxPlace{} : persist::TxPlace::of(state);
  state.revision = core::next(journal_.last());
  state.updated = now;
  core::TxRules rules(definitions_, state);
  apply(rules);

  if (core::is_final(state.status) && !core::is_final(status_before)) {
    kind = TxKind::finish;
    ++counts_[state.status == TxStatus::success ? core::Metric::tx_successes
                                                : core::Metric::tx_failures];
  }
  core::TxEntry{kind, state.pipeline, state.id, state.status}.append_to(journal_, now);
  if (const persist::TxPlace after = persist::TxPlace::of(state); after != before) {
    if (!fresh) draft_.erase(before.table, before.key);
    if (before.table == Table::tx_queues) definitions_.count_queued(group_before, -1);
    if (after.table == Table::tx_queues) definitions_.count_queued(state.group, 1);
    draft_.put(after.table, after.key, {});
  }
  std::string bytes = state.encode();
  persist::put_pieces(draft_, Table::tx_states, key_of(state.id), bytes,
                      std::exchange(tx.stored_size, bytes.size()));
  const bool wanted = state.status != TxStatus::queued && state.due <= now + long_sleep;
  note({state.id, run_of(state), wanted, !fresh, std::move(bytes), fresh});
  if (!state.webhook.empty()) tell_webhook(state, kind, !fresh && state.status != status_before);
}

// Only the last of a batch counts, so a step that reports its progress in a loop fills no memory.
void TxArchive::note(TxUpdate update) {
  const auto [place, added] = places_.try_emplace(update.id, updates_.size());
  if (added) {
    updates_.push_back(std::move(update));
    return;
  }
  update.changed |= updates_[place->second].changed;
  updates_[place->second] = std::move(update);
}

void TxArchive::tell_webhook(const TxState& state, TxKind kind, bool new_status) {
  if (kind == TxKind::finish) {
    webhooks_.post(state, "tx.finished");
  } else if (kind == TxKind::progress && state.report_progress) {
    webhooks_.post(state, "tx.progress");
  } else if (new_status && state.report_status) {
    webhooks_.post(state, "tx.status");
  }
}

// It takes its turn among the batch's changes, so it never replaces a newer state.
std::string TxArchive::resurrect(core::TxId id) {
  const auto bytes = persist::load_tx_bytes(draft_, id);
  if (!bytes) return {};
  note({id, run_of(TxState::decode(*bytes)), true, false, *bytes});
  return core::packed(dispatcher_.slot_of(id)) + *bytes;
}

void TxArchive::erase(core::TxId id) {
  persist::erase_pieces(draft_, Table::tx_states, key_of(id));
  note({.id = id, .changed = false});
}

void TxArchive::cut() {
  definitions_.cut();
  if (!places_.empty()) places_.clear();
  committing_.push_back(
      {std::exchange(updates_, {}), definitions_.groups(), journal_.last(), webhooks_.take_news()});
}

void TxArchive::publish(core::Instant now) {
  const Batch batch = std::move(committing_.front());
  committing_.pop_front();
  ++published_;
  dispatcher_.publish(batch.updates, batch.groups, batch.last, now + cache_ttl_);
  if (batch.webhooks) ipc::futex_signal(board_.outbox_bell);
  if (batch.updates.empty() && !batch.webhooks) return;
  board_.sleeping_transactions.store(draft_.snapshot().rows(Table::tx_timers));
  board_.pending_webhooks.store(draft_.snapshot().rows(Table::outbox_due));
  if (!batch.updates.empty()) ipc::futex_signal(board_.commits);  // for long polls
}

}  // namespace weir::tools
