#pragma once

// Lends the GroupQueues in shared memory to the groups that have work, and knows which of their
// offers are free. A group keeps its loan when it falls idle, until another group needs one.
// ipc/shm/tx_groups.h says why a worker never gets another group's job.

#include <chrono>
#include <functional>
#include <optional>
#include <vector>

#include "ipc/server/growth.h"
#include "ipc/shm/tx_queues.h"

namespace weir::tx {

// The daemon's own notes on one GroupQueues.
struct Loan {
  // How many offers are in use.
  [[nodiscard]] std::size_t placed() const { return ipc::GroupQueues::size - free.size(); }

  // Has the next feed read the group's queues from their fronts.
  void start_over() { fed = worst = fronts; }

  static constexpr std::array<core::Rank, 2> fronts{{{core::Stage::begun}, {core::Stage::fresh}}};

  std::uint32_t index = 0;  // in the area
  std::optional<core::GroupId> group{};
  std::vector<std::uint32_t> free{};  // numbers of offers, as ipc::offer_at takes them
  // By ring. Each published run up to `fed` has an offer, and none on offer ranks after `worst`.
  std::array<core::Rank, 2> fed = fronts;
  std::array<core::Rank, 2> worst = fronts;
  std::uint64_t last_used = 0;                    // grows with each use of any loan
  std::chrono::steady_clock::time_point since{};  // when it was lent, or began or ceased to drain
  bool draining =
      false;  // it gets no offers, so that another group can have it when its claims end
};

class Lender {
 public:
  // The area grows to this many before an idle group's loan is taken.
  static constexpr std::size_t few = 8;

  Lender(const ipc::Segments& segments, ipc::Growth& growth);
  // Takes up the loans that the board shows. It calls `adopt` for each offer that a worker holds in
  // one of them, and frees all offers but those for which that gives true.
  void recover(const std::function<bool(core::GroupId, std::uint32_t)>& adopt);

  // Null if it has none. Valid until the next call of `lend`.
  [[nodiscard]] Loan* loan_of(core::GroupId group);
  [[nodiscard]] std::span<Loan> loans() { return loans_; }
  void note_use(Loan& loan) { loan.last_used = ++uses_; }

  // These two give null if there is nothing to lend. The first is for a group that may have no
  // worker: it takes nothing from a group that has work, and lends only while few are in use.
  Loan* lend_if_plentiful(core::GroupId group);
  Loan* lend(core::GroupId group);
  // The loans that have been fed since then or longer, the oldest first.
  [[nodiscard]] std::vector<Loan*> held_since(std::chrono::steady_clock::time_point time);
  // All its offers must be free.
  void take_back(Loan& loan);
  // After the area could not grow, it is not tried again until this is called.
  void allow_growth() { may_grow_ = true; }

 private:
  Loan* least_used(const auto& suits);
  Loan* unlent();
  Loan* idle();
  [[nodiscard]] std::size_t most() const;
  Loan* add();
  Loan* spare();
  Loan* hand_over(Loan* loan, core::GroupId group);

  const ipc::Segments& segments_;
  ipc::Board& board_;
  ipc::Growth& growth_;
  std::vector<Loan> loans_;
  std::uint64_t uses_ = 0;
  bool may_grow_ = true;
};

}  // namespace weir::tx
