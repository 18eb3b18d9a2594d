#include "ipc/client/step_tokens.h"

#include "core/tx/group_rules.h"
#include "ipc/shm/bucket_board.h"
#include "ipc/shm/tx_groups.h"

namespace weir::ipc {

// Null if there is no such policy.
const Buckets* StepTokens::buckets_of(std::uint64_t rate) try {
  rate &= ~1ULL;
  if (const auto found = buckets_.find(rate); found != buckets_.end()) return &found->second;
  for (const std::string& name : configured_policies(board_)) {
    if (posted_rate({name}) == rate)
      return &buckets_.emplace(rate, plane_.buckets(name)).first->second;
  }
  return nullptr;
} catch (const Error&) {
  return nullptr;
}

std::optional<core::TxReport> StepTokens::take_some(const core::TxState& state,
                                                    const core::Action& action,
                                                    std::uint64_t group_rate) {
  using Outcome = core::TxReport::Outcome;
  std::array<Charge, 2> charges;
  std::size_t count = 0;
  if (group_rate != 0) {
    charges[count++] = {buckets_of(group_rate),
                        core::entity_for(group_rate % 2 == 1, state.owner, state.group_name)};
    if (charges.front().buckets == nullptr)
      return core::TxReport{.outcome = Outcome::no_group_token};
  }
  if (!action.rate.policy.empty()) {
    const Charge own{buckets_of(posted_rate(action.rate)),
                     core::entity_for(action.rate.by_owner, state.owner, action.type)};
    if (own.buckets == nullptr) return core::TxReport{.outcome = Outcome::no_step_token};
    if (own.buckets != charges.front().buckets || own.entity != charges.front().entity)
      charges[count++] = own;
  }
  const Charge& first = charges.front();
  const Decision decision = count == 1 ? first.buckets->take(first.entity) : take_all(charges);
  if (decision.allowed()) return std::nullopt;
  if (decision.outcome() != Decision::Outcome::over_limit &&
      decision.outcome() != Decision::Outcome::no_plane) {
    return core::TxReport{
        .outcome = Outcome::not_now, .delay = std::chrono::seconds{1}, .text = decision.reason()};
  }
  const bool for_group =
      group_rate != 0 &&
      (count == 1 || first.buckets->peek(first.entity).value_or(Balance{}).tokens < 1);
  return core::TxReport{.outcome = for_group ? Outcome::no_group_token : Outcome::no_step_token};
}

}  // namespace weir::ipc
