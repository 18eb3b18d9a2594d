#pragma once

// Gives the jobs of fair groups their turns (see core/tx/turns.h), and keeps the counts of those.

#include <map>
#include <string>

#include "tools/systems/tx/books.h"

namespace weir::tx {

class Turns final : public Follower {
 public:
  Turns(engine::Context& context, const Definitions& definitions)
      : draft_(context.draft), definitions_(definitions) {}

  void amend(const Before& before, core::TxKind kind, core::TxState& state,
             core::TxRules& rules) override;
  // Writes the rounds that this batch has changed.
  void cut();

 private:
  core::Rounds& rounds_at(const std::string& key);
  void leave(const Before& before, const core::TxState& state, bool served);
  void enter(const Before& before, core::TxState& state);
  [[nodiscard]] std::uint64_t front_of_queue(const core::TxState& state) const;

  persist::Draft& draft_;
  const Definitions& definitions_;
  std::map<std::string, core::Rounds> rounds_;  // that this batch has used, by their keys
};

}  // namespace weir::tx
