#include "tools/systems/tx/books.h"

#include <spdlog/spdlog.h>

#include "core/base/check.h"
#include "ipc/shm/tx_cache.h"
#include "persist/tx/volumes.h"

namespace weir::tx {
namespace {

using core::TxKind;
using core::TxState;
using core::TxStatus;

constexpr std::chrono::seconds long_sleep{10};

}  // namespace

void isolating_damage(core::TxId id, const std::function<void()>& work) try {
  work();
} catch (const core::Failure& failure) {
  spdlog::error("transaction {}: {}", core::raw(id), failure.what());
}

Books::Books(engine::Context& context, Definitions& definitions, Outbox& outbox)
    : board_(context.segments.board()),
      journal_(context.journal),
      draft_(context.draft),
      definitions_(definitions),
      outbox_(outbox),
      dispatcher_(context),
      rewinds_(context.draft),
      shelf_(context.draft, context.bytes_read),
      bytes_read_(context.bytes_read) {}

void Books::recover() {
  dispatcher_.recover(definitions_.groups().all());
  rewinds_.recover();
}

std::optional<LoadedTx> Books::load(core::TxId id) {
  // The cache has only what is published, and is quicker to read than the store.
  auto cached =
      persist::has_tx_changed(draft_, id) ? std::nullopt : ipc::read_cached(board_, id, {});
  const auto bytes = cached ? std::move(cached->bytes) : persist::load_tx_bytes(draft_, id);
  if (!bytes) return std::nullopt;
  bytes_read_ += bytes->size();
  LoadedTx tx{TxState::decode(*bytes), bytes->size()};
  if (!rewinds_.empty()) {
    persist::TxPlace place = tx.place();
    if (rewinds_.apply(tx.state)) tx.stored_place = std::move(place);
  }
  return tx;
}

void Books::change(LoadedTx& tx, TxKind kind, core::Instant now,
                   const std::function<void(core::TxRules&)>& apply) {
  TxState& state = tx.state;
  const bool fresh = tx.stored_size == 0;
  const Before before{fresh,       state.status, state.hold, state.group,
                      state.stage, state.run,    state.turn};
  const persist::TxPlace place = fresh ? persist::TxPlace{} : tx.place();
  const std::string visit = fresh ? "" : persist::visit_key(state);
  const core::Needs needed = fresh ? core::Needs{} : core::Needs::of(state);
  state.revision = core::next(journal_.last());
  state.updated = now;
  core::TxRules rules(definitions_, shelf_, state);
  if (fresh) std::ranges::for_each(followers_, [&](Follower* follower) { follower->admit(state); });
  apply(rules);
  for (Follower* follower : followers_) {
    follower->amend(before, kind, state, rules);
  }

  if (core::is_final(state.status) && (fresh || !core::is_final(before.status))) {
    kind = TxKind::finish;
    ++counts_[state.status == TxStatus::success ? core::Metric::tx_successes
                                                : core::Metric::tx_failures];
  }
  core::TxEntry{.kind = kind, .name = state.pipeline, .id = state.id, .status = state.status}
      .append_to(journal_, now);
  definitions_.change_needs(needed, core::Needs::of(state));
  Groups& groups = definitions_.groups();
  if (!fresh && before.status == TxStatus::queued)
    groups.count_queued(before.group, before.hold != core::Hold::none, -1);
  if (state.status == TxStatus::queued) groups.count_queued(state.group, state.is_in_a_line(), 1);
  persist::move_visit(draft_, visit, persist::visit_key(state));
  store(tx, place, state.status != TxStatus::queued && state.due <= now + long_sleep);
  if (!state.webhook.empty()) tell_webhook(state, kind, !fresh && state.status != before.status);
  if (const auto& setback = rules.setback()) log_.add(state, *setback);
  for (Follower* follower : followers_) {
    follower->follow(before, state);
  }
}

void Books::store_rewound(LoadedTx& tx) {
  if (tx.stored_place) store(tx, tx.place(), false);
}

void Books::store(LoadedTx& tx, const persist::TxPlace& before, bool wanted) {
  const TxState& state = tx.state;
  const bool fresh = tx.stored_size == 0;
  const persist::TxPlace after = persist::TxPlace::of(state);
  if (after != before) {
    if (!fresh) persist::erase_place(draft_, before);
    persist::put_place(draft_, after);
  }
  tx.stored_place.reset();
  std::string bytes = state.encode();
  WEIR_CHECK(
      !core::is_final(state.status) || !after.is_bare() || bytes.size() < persist::piece_size,
      "a bare state is one piece");
  persist::save_tx_bytes(draft_, state.id, bytes, std::exchange(tx.stored_size, bytes.size()));
  if (bytes.size() > ipc::largest_cached_state) std::string().swap(bytes);
  note({.id = state.id,
        .group = state.group,
        .queued = state.is_in_a_queue() ? core::QueuedRun::of(state) : core::QueuedRun{},
        .wanted = wanted,
        .changed = !fresh,
        .bytes = std::move(bytes),
        .fresh = fresh,
        .ended = core::is_final(state.status)});
}

// Only the last of a batch counts, so a step that reports its progress in a loop fills no memory.
void Books::note(StateUpdate update) {
  const auto [place, added] = indexes_.try_emplace(update.id, updates_.size());
  if (added) {
    updates_.push_back(std::move(update));
    return;
  }
  update.changed |= updates_[place->second].changed;
  update.ended |= updates_[place->second].ended;
  updates_[place->second] = std::move(update);
}

void Books::tell_webhook(const TxState& state, TxKind kind, bool new_status) {
  if (kind == TxKind::finish) {
    outbox_.post(state, "tx.finished");
  } else if (kind == TxKind::progress && state.report_progress) {
    outbox_.post(state, "tx.progress");
  } else if (new_status && state.report_status) {
    outbox_.post(state, "tx.status");
  }
}

// The snapshot may be a commit ahead of what is published.
engine::Outcome Books::look(core::TxId id, bool published_only, core::Instant now) {
  auto bytes = persist::load_tx_bytes(draft_.snapshot(), id);
  const bool published = bytes && TxState::revision_in(*bytes) <= dispatcher_.published();
  if (published) dispatcher_.recall(id, *bytes, now + cache_ttl_);
  if (!bytes && !published_only) bytes = persist::load_tx_bytes(draft_, id);
  if (!bytes) return engine::Outcome::showing({}, true);
  bytes_read_ += bytes->size();
  return engine::Outcome::showing(core::packed(dispatcher_.offer_of(id)) + *bytes, published);
}

core::TxId Books::latest_of(core::TxId id, bool published_only) {
  for (core::TxId next = id; next != core::TxId{};) {
    const auto bytes = published_only ? persist::load_tx_bytes(draft_.snapshot(), next)
                                      : persist::load_tx_bytes(draft_, next);
    if (!bytes) break;
    bytes_read_ += bytes->size();
    id = std::exchange(next, TxState::decode(*bytes).retried_as);
  }
  return id;
}

// The shelf belongs to the last of a line of retries.
bool Books::erase(core::TxId id, bool bare) {
  constexpr std::size_t values_at_once = 512;
  bool cleared = true;
  isolating_damage(id, [&] {
    const auto tx = bare ? std::nullopt : load(id);
    if (!tx) return;
    const TxState& state = tx->state;
    if (state.shelved && state.retried_as == core::TxId{} && state.rare.parent == core::TxId{})
      cleared = shelf_.erase_some(state.origin, values_at_once);
    if (!cleared) return;
    definitions_.change_needs(core::Needs::of(state), {});
    persist::move_visit(draft_, persist::visit_key(state), {});
  });
  if (!cleared) return false;
  ++erased_;
  persist::erase_tx_bytes(draft_, id, bare);
  note({.id = id, .changed = false});
  return true;
}

void Books::cut() {
  if (!indexes_.empty()) indexes_.clear();
  const std::size_t updates = updates_.size();
  committing_.push_back(
      {std::exchange(updates_, {}), definitions_.cut(), journal_.last(), outbox_.take_news()});
  updates_.reserve(updates);
}

bool Books::publish(core::Instant now) {
  WEIR_CHECK(!committing_.empty(), "a batch is cut before it is published");
  const Batch batch = std::move(committing_.front());
  committing_.pop_front();
  dispatcher_.publish(batch.updates, batch.groups, batch.last, now + cache_ttl_);
  if (batch.webhooks) ipc::futex_signal(board_.outbox_bell);
  if (batch.updates.empty() && !batch.webhooks) return false;
  board_.sleeping_transactions.store(persist::count_sleeping(draft_.snapshot()));
  board_.pending_webhooks.store(persist::count_pending_deliveries(draft_.snapshot()));
  return !batch.updates.empty();
}

}  // namespace weir::tx
