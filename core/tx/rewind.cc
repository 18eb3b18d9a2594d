#include "core/tx/rewind.h"

#include <algorithm>

#include "core/tx/history.h"

namespace weir::core::inline tx {

bool TxRewind::apply(TxState& state) const {
  if (state.id <= passed || state.revision > last) return false;
  bool moved = false;
  const auto move = [&](Instant& time) {
    if (time == Instant{} || time == end_of_time) return;
    time = std::max(time - step, from_millis(1));
    moved = true;
  };
  if (state.created > now) {
    move(state.created);
    move(state.kept_from);
  }
  if (state.updated > now) move(state.updated);
  if (state.status == TxStatus::sleeping || state.due > now) move(state.due);
  if (!is_final(state.status)) move(state.wait_ends);
  if (state.rare.loose.until > now) move(state.rare.loose.until);
  return rewind_history(state.history, now, step) || moved;
}

}  // namespace weir::core::inline tx
