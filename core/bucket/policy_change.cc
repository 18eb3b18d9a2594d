#include "core/bucket/policy_change.h"

#include <algorithm>
#include <utility>

namespace weir::core::inline bucket {
namespace {

void switch_terms(PolicyRecord& policy, const Policy& terms) {
  ++policy.generation;
  policy.sides[policy.side()] = terms;
}

bool is_left_over(const PolicyRecord& policy, const PoliciesByName& wanted) {
  return policy.removal == Removal::none && !wanted.contains(policy.name);
}

}  // namespace

std::size_t count_policies(std::span<const PolicyRecord> stored, const PoliciesByName& wanted) {
  std::size_t count = wanted.size();
  for (const PolicyRecord& policy : stored) {
    count += is_left_over(policy, wanted) ? 1U : 0U;
  }
  return count;
}

std::vector<PolicyId> spare_policies(std::span<const PolicyRecord> stored,
                                     const PoliciesByName& wanted, const PolicySet& in_use) {
  std::vector<PolicyId> spare;
  for (const PolicyRecord& policy : stored) {
    if (is_left_over(policy, wanted) && !in_use[raw(policy.id)]) spare.push_back(policy.id);
  }
  std::ranges::sort(spare, {}, [&](PolicyId id) {
    return std::pair(stored[raw(id)].configured, stored[raw(id)].number);
  });
  return spare;
}

PoliciesByName with_present_terms(std::span<const PolicyRecord> stored, PoliciesByName wanted) {
  for (const PolicyRecord& policy : stored) {
    if (policy.removed()) continue;
    if (const auto terms = wanted.find(policy.name); terms != wanted.end()) {
      terms->second = policy.current().with_pause(false);
    }
  }
  return wanted;
}

std::vector<PolicyRecord> changes_to_configure(std::span<const PolicyRecord> stored,
                                               const PoliciesByName& wanted,
                                               const PolicyNumbers& numbers) {
  std::vector<PolicyRecord> changes;
  PoliciesByName added = wanted;
  for (PolicyRecord policy : stored) {
    if (policy.removed()) continue;
    const auto named = added.extract(policy.name);
    const bool configured = !named.empty();
    const Policy terms = configured ? named.mapped() : policy.current().with_pause(false);
    const bool differs = terms != policy.current();
    if (!differs && policy.configured == configured) continue;
    policy.configured = configured;
    if (differs) switch_terms(policy, terms);
    changes.push_back(policy);
  }
  std::size_t place = 0;
  for (const auto& [name, terms] : added) {
    while (place < stored.size() && !stored[place].removed()) {
      ++place;
    }
    if (place == max_policies) break;
    changes.push_back({.id = static_cast<PolicyId>(place++),
                       .number = numbers.at(name),
                       .name = name,
                       .sides = {terms, terms}});
  }
  return changes;
}

std::vector<PolicyRecord> changes_to_pause(std::span<const PolicyRecord> stored, bool paused) {
  std::vector<PolicyRecord> changes;
  for (PolicyRecord policy : stored) {
    if (policy.removed() || policy.current().limit.paused() == paused) continue;
    switch_terms(policy, policy.current().with_pause(paused));
    changes.push_back(policy);
  }
  return changes;
}

}  // namespace weir::core::inline bucket
