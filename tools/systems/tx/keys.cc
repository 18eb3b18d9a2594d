#include "tools/systems/tx/keys.h"

#include "core/base/less.h"

namespace weir::tx {

std::uint64_t Keys::most_for(const core::TxState& state) const {
  const Groups& groups = definitions_.groups();
  return groups.rules_of(groups.id_of(state.home_group())).per_key;
}

// One that has nobody before it is only held if the key has no room.
void Keys::admit(core::TxState& state) {
  state.has_key = false;
  if (state.key.empty()) return;
  const core::KeyUse use = persist::load_key_use(draft_, core::Line::of_key(state));
  state.has_key = use.waiting == 0 && use.running < most_for(state);
  if (!state.has_key) state.hold = core::Hold::key;
}

void Keys::amend(const Before& before, core::TxKind /*kind*/, core::TxState& state,
                 core::TxRules& /*rules*/) {
  const bool ends =
      core::is_final(state.status) && (before.fresh || !core::is_final(before.status));
  if (state.key.empty() || (!before.fresh && !ends)) return;
  core::KeyUse use = persist::load_key_use(draft_, core::Line::of_key(state));
  if (before.fresh) {
    ++(state.has_key ? use.running : use.waiting);
    if (state.has_key) use.last = state.id;
  }
  if (ends) {
    std::uint64_t& count = std::exchange(state.has_key, false) ? use.running : use.waiting;
    count = core::less(count, std::uint64_t{1});
  }
  let_more_go(state, use);
}

// It goes by `per_key` as it is now, so a new value takes effect at the key's next start or end.
void Keys::let_more_go(const core::TxState& state, core::KeyUse use) {
  const core::Line line = core::Line::of_key(state);
  const std::uint64_t most = use.waiting != 0 ? most_for(state) : 0;
  for (core::TxId after = use.last; use.waiting != 0 && use.running < most;) {
    const bool is_new = state.hold == core::Hold::key;  // so it has no row in the line yet
    const auto next = persist::next_for_key(draft_, line, after);
    if (!next && !is_new) break;
    after = next.value_or(state.id);
    if (after == state.id && !is_new) continue;  // it has just ended
    let_go_.push_back(use.last = after);
    --use.waiting;
    ++use.running;
  }
  persist::save_key_use(draft_, line, use);
}

// One that is let go may end at once, and let another go.
void Keys::follow(const Before& /*before*/, const core::TxState& state) {
  if (let_go_.empty() || std::exchange(releasing_, true)) return;
  for (; !let_go_.empty(); let_go_.pop_front()) {
    isolating_damage(let_go_.front(), [&] {
      std::optional<LoadedTx> tx = books_.load(let_go_.front());
      if (!tx || tx->state.hold != core::Hold::key) return;
      books_.change(*tx, core::TxKind::wake, state.updated, [&](core::TxRules& rules) {
        tx->state.has_key = true;
        rules.release();
      });
    });
  }
  releasing_ = false;
}

}  // namespace weir::tx
