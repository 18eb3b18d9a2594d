#include "tools/systems/tx/keys.h"

#include "core/base/text.h"

namespace weir::tx {
namespace {

// Transactions that have a key and are not held. Those that wait in a queue for it stop at half.
constexpr std::size_t most_keyed = 4'000'000;
constexpr std::size_t most_queued_for_a_key = 24;

}  // namespace

// The end of the transaction before must be published, or a crash could let that one run again.
Keys::Keys(engine::Context& context, const Definitions& definitions, Books& books)
    : draft_(context.draft), batches_(context.batches), definitions_(definitions), books_(books) {
  books_.dispatcher().set_key_check([this](std::uint64_t name, core::TxId id) {
    const Key* const key = keys_.find(name);
    return key != nullptr && !key->ids.empty() && key->ids.front() == id &&
           !key->has_held_before(id) && batches_.is_published(key->ended_in);
  });
}

void Keys::recover() {
  const persist::Snapshot& snapshot = draft_.snapshot();
  stored_in_use_ = persist::are_keys_in_use(snapshot);
  if (!stored_in_use_) return;
  persist::visit_keyed(snapshot, [&](core::Line line, core::TxId id) { add(key_of(line), id); });
  core::Line line{core::Hold::key, 0};
  for (auto first = persist::first_of_next_line(snapshot, line);
       first && line.kind == core::Hold::key; first = persist::first_of_next_line(snapshot, line)) {
    key_of(line).first_held = *first;
  }
}

void Keys::cut() {
  const bool in_use = keys_.size() != 0;
  if (std::exchange(stored_in_use_, in_use) != in_use) persist::save_keys_in_use(draft_, in_use);
}

void Keys::check_room() const {
  if (ids_ < most_keyed) return;
  throw core::unavailable(core::concat(most_keyed,
                                       " transactions with keys are under way, which is ",
                                       "the most; start more when some have ended"));
}

Keys::Key& Keys::key_of(core::Line line) {
  if (Key* const key = keys_.find(line.name)) return *key;
  keys_.add(line.name, {});
  return *keys_.find(line.name);
}

void Keys::add(Key& key, core::TxId id) {
  key.ids.insert(std::ranges::lower_bound(key.ids, id), id);
  ++ids_;
}

void Keys::remove(Key& key, core::TxId id) {
  const auto place = std::ranges::lower_bound(key.ids, id);
  if (place == key.ids.end() || *place != id) return;
  key.ids.erase(place);
  --ids_;
}

std::uint64_t Keys::most_for(const core::TxState& state) const {
  const Groups& groups = definitions_.groups();
  return groups.rules_of(groups.id_of(state.home_group())).per_key;
}

// Only one that is sure to be queued as it is: not a retry, and not one with a delay.
bool Keys::can_wait_in_queue(const core::TxState& state, const Key& key) const {
  const Groups& groups = definitions_.groups();
  const core::GroupId group = groups.id_of(state.home_group());
  return groups.at(group).queued > ipc::GroupQueues::size && groups.rules_of(group).per_key == 1 &&
         state.frames.empty() && state.due == core::Instant{} &&
         key.ids.size() < most_queued_for_a_key && ids_ < most_keyed / 2;
}

void Keys::admit(core::TxState& state) {
  state.has_key = !state.key.empty();
  const Key* const key = state.has_key ? keys_.find(core::Line::of_key(state).name) : nullptr;
  if (key == nullptr) return;
  const bool has_line = key->first_held != core::TxId{};
  state.has_key = !has_line && key->ids.size() < most_for(state);
  if (!state.has_key && (has_line || !can_wait_in_queue(state, *key))) state.hold = core::Hold::key;
}

// One that a worker has had was given its key when it was offered.
void Keys::amend(const Before& before, core::TxKind kind, core::TxState& state,
                 core::TxRules& /*rules*/) {
  if (state.key.empty() || before.fresh || state.hold == core::Hold::key) return;
  state.has_key |= kind == core::TxKind::advance || state.status != core::TxStatus::queued;
}

// It goes by `per_key` as it is now, so a new value takes effect at the key's next start or end.
void Keys::follow(const Before& before, const core::TxState& state) {
  const bool was_held = !before.fresh && before.hold == core::Hold::key;
  const bool held = state.hold == core::Hold::key;
  const bool ended = core::is_final(state.status);
  const bool comes_or_goes = before.fresh || (ended && !core::is_final(before.status));
  if (state.key.empty() || (!comes_or_goes && (was_held || !held))) return;
  const core::Line line = core::Line::of_key(state);
  Key& key = key_of(line);
  if (held || ended) {
    remove(key, state.id);
  } else {
    add(key, state.id);
  }
  if (ended) key.ended_in = batches_.being_built();
  if (held && !key.has_held_before(state.id)) key.first_held = state.id;
  if (ended && key.first_held == state.id)
    key.first_held = persist::next_for_key(draft_, line, state.id);

  const bool releasing = !let_go_.empty();
  while (key.first_held != core::TxId{} && key.ahead_of(key.first_held) < most_for(state)) {
    add(key, let_go_.emplace_back(key.first_held));
    key.first_held = persist::next_for_key(draft_, line, key.first_held);
  }
  if (key.ids.empty()) keys_.erase(line.name);
  // One that is let go may end at once, and let another go.
  for (; !releasing && !let_go_.empty(); let_go_.pop_front()) {
    isolating_damage(let_go_.front(), [&] { release_next(state.updated); });
  }
}

void Keys::release_next(core::Instant now) {
  std::optional<LoadedTx> tx = books_.load(let_go_.front());
  if (!tx || tx->state.hold != core::Hold::key) return;
  books_.change(*tx, core::TxKind::wake, now, [&](core::TxRules& rules) {
    tx->state.has_key = true;
    rules.release();
  });
}

// If its key has come free meanwhile, it is let go again in the same commit.
bool Keys::step(core::Instant now) {
  const std::optional<core::QueuedRun> blocked = books_.dispatcher().take_blocked();
  if (!blocked) return false;
  isolating_damage(blocked->rank.id, [&] {
    std::optional<LoadedTx> tx = books_.load(blocked->rank.id);
    if (!tx || !tx->state.is_on(blocked->run) ||
        !books_.dispatcher().withdraw_run(tx->state.id, blocked->run))
      return;
    books_.change(*tx, core::TxKind::requeue, now,
                  [](core::TxRules& rules) { rules.hold(core::Hold::key); });
  });
  return true;
}

}  // namespace weir::tx
