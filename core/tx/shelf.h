#pragma once

// A state is written whole at each change, so large values that it seldom needs are kept on a
// *shelf*: its first input, and the outputs of the steps that it may have to compensate. They are
// filed under the transaction's origin, so its retries and children find them too.

#include <optional>
#include <string>
#include <string_view>

#include "core/tx/state.h"

namespace weir::core::inline tx {

class Shelf {
 public:
  virtual ~Shelf() = default;

  // What the state stores in place of the value: the value itself if it is small, or else its
  // label. It is never empty. `slot` tells apart those that one change of the state keeps.
  std::string keep(TxState& state, std::uint64_t slot, std::string_view value) {
    constexpr std::size_t small = 512;
    constexpr std::size_t few = 32;
    if (value.size() <= small && state.undo.size() < few) return std::string("=").append(value);
    std::string label = '#' + packed(state.revision, slot);
    put(state.origin, label, value);
    state.shelved = true;
    return label;
  }

  // Empty if nothing was kept.
  std::string recall(const TxState& state, std::string_view kept) {
    if (kept.starts_with('#')) return get(state.origin, kept).value_or("");
    return std::string(kept.substr(kept.empty() ? 0 : 1));
  }

  // Empty if it is not known.
  std::string input_of(const TxState& state) {
    return state.knows_input && state.input.empty() ? state.data : recall(state, state.input);
  }

 protected:
  virtual void put(TxId origin, std::string_view label, std::string_view value) = 0;
  virtual std::optional<std::string> get(TxId origin, std::string_view label) = 0;
};

}  // namespace weir::core::inline tx
