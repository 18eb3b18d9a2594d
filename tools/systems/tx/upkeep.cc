// System's work that falls due with time: claims, sleepers, lines, fans, schedules, the index,
// expiry, rewinds and old versions.

#include "tools/systems/tx/system.h"

namespace weir::tx {
namespace {

constexpr std::size_t upkeep_steps_per_turn = 2048;  // for each kind

}  // namespace

// Repeats `step` while it gives true, for at most a slice of reading in this turn and a slice of
// writing in this batch. So no kind of upkeep depends on the room that other work leaves it.
void System::in_slices(std::size_t& written, const auto& step) {
  const std::size_t end = context_.bytes_read + engine::Context::slice_bytes;
  for (std::size_t left = upkeep_steps_per_turn;
       left > 0 && written < most_written() && context_.bytes_read < end; --left) {
    const std::size_t before = context_.draft.bytes();
    const bool more = step();
    written += context_.draft.bytes() - before;
    if (!more) return;
  }
}

void System::tick(core::Instant now) {
  unchecked_.clear();
  decltype(outlines_) still_claimed;
  for (const Dispatcher::Claimed& claim : books_.dispatcher().claims(now)) {
    if (const auto known = outlines_.find(claim.run); known != outlines_.end())
      still_claimed.insert(std::move(*known));
    if (claim.death || claim.age > core::Duration{} || claim.step == ipc::Claim::handed_back)
      unchecked_.push_back(claim);
  }
  outlines_ = std::move(still_claimed);
  if (context_.allowance.spare == 0) unchecked_.clear();
  check_claims(now);
  books_.tend_queues(now);
  gates_.tick();
  indexer_.tick();
  definitions_.begin_sweep();
  post_worker_ceiling();

  const core::Duration lag = expiry_.look(expiry_cutoff());
  // The board shows one lag for the transactions and the stored replies together.
  board_.upkeep_lag[core::raw(ipc::Upkeep::transactions)].store(
      static_cast<std::uint64_t>(std::max(lag, context_.reply_lag).count()));
  expire_finished();
  expire_webhooks();
}

bool System::turn(const engine::Turn& turn) {
  if (!turn.disk_full && !turn.journal_full) wake_due(turn.now);
  return books_.feed_queues(turn.now);  // `next_due` says when there is more of the rest
}

void System::post_worker_ceiling() const {
  const ipc::Growth& growth = context_.growth;
  const std::size_t room =
      context_.segments.size(ipc::Area::nodes) + (growth.spare() / sizeof(ipc::PostedNode));
  growth.post_ceiling(ipc::Ceiling::workers, std::min<std::size_t>(room, growth.caps().workers));
}

void System::wake_due(core::Instant now) {
  check_claims(now);
  wake_sleepers(now);
  expire_finished();
  if (!rewound()) rewind_some();
  starter_.carry_on(now, context_.allowance);
  in_slices(written_.keys, [&] { return keys_.step(now); });
  in_slices(written_.lines, [&] { return gates_.step(now); });
  in_slices(written_.fans, [&] { return fans_.step(now); });
  in_slices(written_.schedules, [&] { return schedules_.step(now); });
  in_slices(written_.index, [&] { return indexer_.step(); });
  if (definitions_.sweeping()) {
    in_slices(written_.versions,
              [&] { return definitions_.sweep(books_.dispatcher().published()); });
  }
}

core::Instant System::next_due() const {
  if ((!unchecked_.empty() && written_.claims < most_written()) || expiry_.can_go_on() ||
      (books_.dispatcher().has_blocked() && written_.keys < most_written()) ||
      (fans_.has_work() && written_.fans < most_written()) ||
      (indexer_.has_work() && written_.index < most_written()) ||
      (!rewound() && written_.rewind < most_written()) ||
      (definitions_.sweeping() && written_.versions < most_written())) {
    return {};
  }
  return std::min({context_.batches.is_published(woke_in_) ? next_timer_ : core::never,
                   written_.lines < most_written() ? gates_.next_due() : core::never,
                   written_.schedules < most_written() ? schedules_.next_due() : core::never});
}

bool System::catch_up(core::Instant now) {
  tick(now);
  gates_.clock_moved(now);
  wake_due(now);
  return context_.batches.is_published(std::max(woke_in_, webhooks_expired_in_)) &&
         next_timer_ > now && unchecked_.empty() && expiry_.caught_up() && !webhooks_expiring_ &&
         gates_.caught_up() && schedules_.next_due() > now;
}

void System::check_claims(core::Instant now) {
  in_slices(written_.claims, [&] {
    if (unchecked_.empty()) return false;
    const Dispatcher::Claimed claim = unchecked_.front();
    unchecked_.pop_front();
    isolating_damage(claim.id, [&] { check_claim(claim, now); });
    return true;
  });
}

// Empty if the run is over. The state, which may be large, is read only the first time.
std::optional<core::Duration> System::time_limit_of(const Dispatcher::Claimed& claim) {
  if (!outlines_.contains(claim.run)) {
    const std::optional<LoadedTx> tx = books_.load(claim.id);
    if (!tx || !tx->state.is_on(claim.run)) return std::nullopt;
    outlines_[claim.run] = {.group = tx->state.group, .frames = {tx->state.frames.back()}};
  }
  core::TxState& outline = outlines_[claim.run];
  // The run may have ended since the outline was made, and its version have been removed.
  if (!definitions_.versions().has(outline.frames.back().pipeline)) return std::nullopt;
  return definitions_.limits_at(outline, claim.step).time_limit;
}

void System::check_claim(const Dispatcher::Claimed& claim, core::Instant now) {
  const bool handed_back = claim.step == ipc::Claim::handed_back;
  if (!claim.death && !handed_back) {
    const std::optional<core::Duration> limit = time_limit_of(claim);
    if (!limit || claim.age < *limit) return;
  }
  std::optional<LoadedTx> tx = books_.load(claim.id);
  if (!tx || !tx->state.is_on(claim.run)) return;
  books_.change(*tx, core::TxKind::requeue, now, [&](core::TxRules& rules) {
    handed_back ? rules.requeue()
                : rules.lose_claim({claim.death.value_or(core::LostClaim::Cause::overran),
                                    claim.step, claim.began});
  });
  ++books_.counts()[core::Metric::tx_requeues];
}

void System::look_for_timers() {
  next_timer_ = persist::PlaceReader::timers(context_.draft.snapshot()).time();
}

// A cancelled step may have returned while the daemon was down, so its worker gets time to say so.
void System::wake(LoadedTx& tx, core::Instant now) {
  const core::Instant grace = started_ + std::chrono::seconds{10};
  const bool waits_on = tx.state.hold == core::Hold::step && now >= started_ && now < grace &&
                        tx.state.updated < started_;
  books_.change(tx, core::TxKind::wake, now,
                [&](core::TxRules& rules) { waits_on ? rules.wait_longer(grace) : rules.wake(); });
}

void System::wake_sleepers(core::Instant now) {
  if (!context_.batches.is_published(woke_in_) || next_timer_ > now) return;
  look_for_timers();  // the one that was first may have gone
  if (next_timer_ > now) return;
  woke_in_ = context_.batches.being_built();
  auto timers = persist::PlaceReader::timers(context_.draft.snapshot());
  in_slices(written_.sleepers, [&] {
    if (timers.time() > now) return false;
    const persist::TxPlace timer = timers.place();
    isolating_damage(timers.id(), [&] {
      persist::erase_place(context_.draft, timer);
      std::optional<LoadedTx> tx = books_.load(timers.id());
      if (tx && tx->place() == timer) wake(*tx, now);
    });
    timers.advance();
    return true;
  });
}

void System::clock_set_back(core::Duration step, core::Instant now) {
  books_.rewinds().add(core::Sequence{core::raw(books_.next_id()) - 1}, step, now);
  persist::note_rewind_in_volumes(context_.draft, books_.next_id());
}

bool System::rewind(core::Instant now) { return outbox_.rewind(now) && rewound(); }

void System::rewind_some() {
  if (written_.rewind >= most_written()) return;
  Rewinds& rewinds = books_.rewinds();
  in_slices(written_.rewind, [&] {
    const std::optional<core::TxId> id = rewinds.next();
    if (!id) return false;
    isolating_damage(*id, [&] {
      if (std::optional<LoadedTx> tx = books_.load(*id)) books_.store_rewound(*tx);
    });
    rewinds.pass(*id);
    return true;
  });
  rewinds.save();
}

void System::expire_finished() {
  if (expiry_.can_go_on()) expiry_.erase_some(expiry_cutoff());
}

void System::expire_webhooks() {
  if (!context_.batches.is_published(webhooks_expired_in_)) return;
  webhooks_expiring_ = outbox_.expire(expiry_cutoff(), board_);
  if (webhooks_expiring_) webhooks_expired_in_ = context_.batches.being_built();
}

void System::cut(persist::Batch& batch, ipc::Deadline /*real_now*/) {
  core::Counts counts = std::exchange(books_.counts(), {});
  expiry_.renew(counts[core::Metric::tx_successes] + counts[core::Metric::tx_failures]);
  written_ = {};
  keys_.cut();
  turns_.cut();
  books_.cut();
  batch.counts += counts;
  batch.counts += outbox_.take_counts();
}

bool System::committed(const persist::Batch& /*batch*/) {
  const bool changed = books_.publish(context_.clock.now());
  look_for_timers();
  gates_.committed();
  definitions_.begin_sweep();
  expire_finished();
  if (webhooks_expiring_) expire_webhooks();
  return changed;  // for long polls
}

}  // namespace weir::tx
