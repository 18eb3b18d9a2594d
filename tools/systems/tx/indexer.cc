#include "tools/systems/tx/indexer.h"

namespace weir::tx {

void Indexer::add(const core::TxState& state) {
  open_.add(state);
  if (open_.is_full()) open_.save(draft_);
}

void Indexer::follow(const Before& before, const core::TxState& state) {
  if (before.fresh && !read_to_) add(state);
}

bool Indexer::step() {
  if (read_to_) read_to_ = persist::first_tx_after(draft_, *read_to_);
  if (!read_to_) return false;
  const core::TxId id = *read_to_;
  isolating_damage(id, [&] {
    std::optional<LoadedTx> tx = books_.load(id);
    if (!tx) return;
    core::TxState& state = tx->state;
    const auto group_of = [&](const core::TxFrame& frame) {
      return definitions_.versions().has(frame.pipeline) ? definitions_.at(frame.pipeline).group
                                                         : "";
    };
    if (state.group_name.empty() && !state.frames.empty()) {  // release 1.0 stored it
      state.first_group = group_of(state.frames.front());
      state.group_name = group_of(state.frames.back());
    }
    add(state);
  });
  return true;
}

void Indexer::tick() {
  constexpr int volumes_per_tick = 64;
  if (!swept_to_ && erased_before_sweep_ != books_.erased()) {
    swept_to_.emplace();
    erased_before_sweep_ = books_.erased();
  }
  for (int left = volumes_per_tick; left > 0 && swept_to_; --left) {
    const core::TxId from = core::next(swept_to_.value_or(core::TxId{}));
    swept_to_.reset();
    isolating_damage(from, [&] {
      const auto volume = persist::volume_from(draft_.snapshot(), from);
      if (!volume) return;
      swept_to_ = volume->last;
      const auto first = persist::first_tx_after(draft_, core::TxId{core::raw(volume->first) - 1});
      if (!first || *first > volume->last) persist::erase_volume(draft_, *volume);
    });
  }
}

}  // namespace weir::tx
