#pragma once

// Order by key. A transaction that has been let go keeps its key until it ends, and the commit that
// ends it lets the next go. The counts and the lines are in the store, so the heap has none of
// them.

#include <deque>

#include "tools/systems/tx/books.h"

namespace weir::tx {

class Keys final : public Follower {
 public:
  Keys(engine::Context& context, const Definitions& definitions, Books& books)
      : draft_(context.draft), definitions_(definitions), books_(books) {}

  void admit(core::TxState& state) override;
  void amend(const Before& before, core::TxKind kind, core::TxState& state,
             core::TxRules& rules) override;
  void follow(const Before& before, const core::TxState& state) override;

 private:
  [[nodiscard]] std::uint64_t most_for(const core::TxState& state) const;
  void let_more_go(const core::TxState& state, core::KeyUse use);

  persist::Draft& draft_;
  const Definitions& definitions_;
  Books& books_;
  std::deque<core::TxId>
      let_go_;  // they are counted as running, and their states have yet to say so
  bool releasing_ = false;
};

}  // namespace weir::tx
