#include "tools/systems/tx/lender.h"

#include <algorithm>

#include "ipc/shm/tx_groups.h"

namespace weir::tx {

using core::GroupId;
using core::raw;
using ipc::Area;
using ipc::GroupQueues;

Lender::Lender(const ipc::Segments& segments, ipc::Growth& growth)
    : segments_(segments), board_(segments.board()), growth_(growth) {}

void Lender::recover(const std::function<bool(GroupId, std::uint32_t)>& adopt) {
  // With these, groups can take turns even if all other memory is gone.
  constexpr std::size_t first_size = 4;
  growth_.require({{Area::queues, first_size}});
  loans_.resize(segments_.size(Area::queues));
  for (GroupId group{}; raw(group) < core::max_groups; group = core::next(group)) {
    ipc::Shared32& posted = board_.groups[raw(group)].queues;
    if (const std::uint32_t index = posted.load() - 1;
        index < loans_.size() && !loans_[index].group) {
      loans_[index].group = group;
    } else {
      posted.store(0);
    }
  }
  for (std::uint32_t index = 0; index < loans_.size(); ++index) {
    Loan& loan = loans_[index];
    loan.index = index;
    for (std::uint32_t offer = (index + 1) * GroupQueues::size;
         offer-- > index * GroupQueues::size;) {
      ipc::PostedClaim& posted = ipc::offer_at(segments_, offer);
      if (!ipc::free_unless_held(posted)) {
        if (loan.group && adopt(*loan.group, offer)) continue;
        ipc::free_offer(posted);
      }
      loan.free.push_back(offer);
    }
  }
}

Loan* Lender::loan_of(GroupId group) {
  const std::uint32_t index = board_.groups[raw(group)].queues.load() - 1;
  return index < loans_.size() ? &loans_[index] : nullptr;
}

// Among those that have no offer in use.
Loan* Lender::least_used(const auto& suits) {
  Loan* best = nullptr;
  for (Loan& loan : loans_) {
    if (loan.placed() == 0 && (best == nullptr || loan.last_used < best->last_used) && suits(loan))
      best = &loan;
  }
  return best;
}

Loan* Lender::unlent() {
  return least_used([](const Loan& loan) { return !loan.group; });
}

Loan* Lender::idle() {
  return least_used([&](const Loan& loan) {
    return loan.group && board_.groups[raw(*loan.group)].queued.load() == 0;
  });
}

// The area never shrinks, so it is kept to a share of the ceiling. The rest is for the other
// tables.
std::size_t Lender::most() const {
  constexpr std::size_t share = 16;
  constexpr std::size_t least = 32;
  const std::size_t ceiling = board_.ceilings[raw(ipc::Ceiling::memory)].load();
  return std::max(ceiling / share / sizeof(GroupQueues), least);
}

Loan* Lender::add() {
  if (loans_.size() >= most()) return nullptr;
  may_grow_ = may_grow_ && growth_.reserve({{Area::queues, loans_.size() + 1}});
  if (!may_grow_) return nullptr;
  const auto index = static_cast<std::uint32_t>(loans_.size());
  Loan& loan = loans_.emplace_back(Loan{.index = index});
  for (std::uint32_t offer = GroupQueues::size; offer-- > 0;) {
    loan.free.push_back((index * GroupQueues::size) + offer);
  }
  return &loan;
}

// One that no group with work is using.
Loan* Lender::spare() {
  Loan* loan = unlent();
  if (loan == nullptr && loans_.size() < few) loan = add();
  return loan != nullptr ? loan : idle();
}

Loan* Lender::lend_if_plentiful(GroupId group) {
  std::size_t in_use = 0;
  for (const Loan& loan : loans_) {
    if (loan.placed() != 0 && ++in_use == few) return nullptr;
  }
  return hand_over(spare(), group);
}

Loan* Lender::lend(GroupId group) {
  Loan* loan = spare();
  if (loan == nullptr) loan = add();
  return hand_over(loan != nullptr ? loan : least_used([](const Loan&) { return true; }), group);
}

Loan* Lender::hand_over(Loan* loan, GroupId group) {
  if (loan == nullptr) return nullptr;
  take_back(*loan);
  loan->group = group;
  loan->since = std::chrono::steady_clock::now();
  note_use(*loan);
  ipc::give_loan(board_, group, loan->index);
  return loan;
}

std::vector<Loan*> Lender::held_since(std::chrono::steady_clock::time_point time) {
  std::vector<Loan*> held;
  for (Loan& loan : loans_) {
    if (loan.group && !loan.draining && loan.since <= time) held.push_back(&loan);
  }
  std::ranges::sort(held, {}, &Loan::since);
  return held;
}

void Lender::take_back(Loan& loan) {
  if (!loan.group) return;
  ipc::end_loan(board_, *loan.group);
  loan.group.reset();
  loan.start_over();
  loan.draining = false;
}

}  // namespace weir::tx
