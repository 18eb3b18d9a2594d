#pragma once

// The lines of rates and of step types. Each has a *gate*, which lets transactions from its front
// back into their group's queue once they can run. While a line exists, others that need the same
// join it and pass nobody.
//
// A gate takes no token. It lets as many go as the bucket has tokens, and the worker takes each
// one's. If another caller was quicker, the worker sends the job back, to the place that it had.

#include <functional>
#include <map>
#include <set>

#include "core/base/timers.h"
#include "tools/systems/tx/books.h"
#include "weir/bucket.h"

namespace weir::tx {

// Empty if there is no such policy.
using PeekAtBucket =
    std::function<std::optional<Balance>(std::string_view policy, std::string_view entity)>;

class Gates final : public Follower {
 public:
  Gates(engine::Context& context, const Definitions& definitions, Books& books, PeekAtBucket peek)
      : context_(context), definitions_(definitions), books_(books), peek_(std::move(peek)) {}
  void recover();

  // For a queued transaction whose worker found no token.
  void hold_for_token(core::TxState& state, core::TxRules& rules, bool of_group);

  void amend(const Before& before, core::TxKind kind, core::TxState& state,
             core::TxRules& rules) override;
  void follow(const Before& before, const core::TxState& state) override;

  // Looks which step types the workers have, if that is in question.
  void tick();
  // A manual clock has moved, so every gate is due.
  void clock_moved(core::Instant now);
  void committed();
  // Does one piece of the work that is due. False if there is none.
  bool step(core::Instant now);
  [[nodiscard]] core::Instant next_due() const;
  [[nodiscard]] bool caught_up() const { return unserved_.empty() && unseen_.empty(); }

 private:
  struct Gate {
    core::GroupId group{};
    std::uint64_t type = 0;  // its tag, for a line of a step type
    bool of_group = false;
    std::string policy{};
    std::string entity{};
    std::string owner{};               // of one that has stood in the line
    std::vector<core::TxId> let_go{};  // and not yet claimed
    core::Duration pause{};            // between looks, while nobody claims those
    std::uint64_t joined_in = 0;       // the last batches that added to the line, and took from it
    std::uint64_t left_in = 0;
  };

  bool divert(core::TxState& state, core::TxRules& rules, bool of_group, bool only_if_open);
  void open(const core::TxState& state);
  void hold_for_worker(core::TxState& state, core::TxRules& rules) const;
  void find_unserved();
  [[nodiscard]] bool is_served(core::GroupId group, std::uint64_t type) const;
  void set_aside(const Dispatcher::Unclaimed& job, core::Instant now);

  void look(core::Line line, core::Instant now);
  std::size_t room_at(Gate& gate, core::Duration& wait);
  void take_from(Gate& gate, persist::PlaceReader& line, bool gives_up, core::Instant now);

  engine::Context& context_;
  const Definitions& definitions_;
  Books& books_;
  PeekAtBucket peek_;
  std::map<core::Line, Gate> gates_;
  boost::unordered_flat_map<core::TxId, core::Line> let_go_;
  // These times are real ones, so that neither a manual clock nor a reset holds up a look.
  core::Timers<core::Line> looks_;
  std::set<core::Line> after_commit_;  // their next looks come then
  std::set<core::Line> unseen_;        // they may have more to let go since a manual clock moved
  core::Instant moved_to_{};

  // For the groups that had workers at the last look, the tags of those workers' step types.
  std::map<std::string, std::set<std::uint64_t>, std::less<>> types_;
  std::vector<Dispatcher::Unclaimed> unserved_;  // on offer, and no worker has their types
  bool setting_aside_ = false;
};

}  // namespace weir::tx
