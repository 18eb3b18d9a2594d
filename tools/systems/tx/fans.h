#pragma once

// Runs the `each` steps (see core/tx/fan.h). A change only notes in the fan what has happened. The
// work that follows from it is done in steps, from what the store has, so a daemon that starts
// carries on by looking at every fan once.

#include <set>

#include "tools/formats/json_writer.h"
#include "tools/systems/tx/books.h"
#include "tools/systems/tx/interventions.h"

namespace weir::tx {

class Fans final : public Follower {
 public:
  Fans(engine::Context& context, Definitions& definitions, Books& books,
       Interventions& interventions)
      : draft_(context.draft),
        definitions_(definitions),
        books_(books),
        interventions_(interventions) {}

  void amend(const Before& before, core::TxKind kind, core::TxState& state,
             core::TxRules& rules) override;
  void follow(const Before& before, const core::TxState& state) override;

  [[nodiscard]] bool has_work() const { return joining_ || !due_.empty() || looked_to_; }
  // Starts or cancels one child, or reads one's result. False if there is nothing to do.
  bool step(core::Instant now);

 private:
  // The results of a fan that is over are read one by one.
  struct Joining {
    core::TxId parent{};
    core::Fan fan;
    std::string into{};
    formats::JsonWriter results{};
    std::uint64_t next = 0;
  };

  [[nodiscard]] core::EachStep step_of(const core::TxState& parent) const;
  void begin(const core::TxState& parent);
  void fill(core::Fan& fan, const core::TxState& parent);
  void check_unchanged(const core::Fan& fan, std::span<const core::JsonPart> elements);
  void update(core::TxId parent, const std::function<void(core::Fan&)>& change);
  bool advance(core::TxId parent, core::Instant now);
  void start_next(core::TxId parent, core::Fan& fan, core::Instant now);
  void begin_join(core::TxId parent, core::Fan fan);
  bool read_result(Joining& joining);
  void join(Joining& joining, core::Instant now);

  persist::Draft& draft_;
  Definitions& definitions_;
  Books& books_;
  Interventions& interventions_;
  std::set<core::TxId> due_;                            // parents
  std::optional<core::TxId> looked_to_ = core::TxId{};  // since the start; empty once past them all
  std::optional<Joining> joining_;
};

}  // namespace weir::tx
