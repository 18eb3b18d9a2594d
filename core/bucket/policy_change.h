#pragma once

// What a new configuration, or a pause, does to the stored policies. In each function, `stored` is
// by place, and a vacant place holds a policy that is `removed`.

#include <bitset>
#include <cstddef>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "core/bucket/policy.h"

namespace weir::core::inline bucket {

using PolicySet = std::bitset<max_policies>;  // by place
using PolicyNumbers = std::map<std::string, PolicyNumber>;

// How many places it would take to add `wanted`, and to remove no further policy.
std::size_t count_policies(std::span<const PolicyRecord> stored, const PoliciesByName& wanted);

// The policies that may be removed to make room, since they are neither `wanted` nor `in_use`.
// Those that have already left the configuration come first, and otherwise the oldest do.
std::vector<PolicyId> spare_policies(std::span<const PolicyRecord> stored,
                                     const PoliciesByName& wanted, const PolicySet& in_use);

// The same names as `wanted`, but each that is stored has its stored terms, without any pause.
PoliciesByName with_present_terms(std::span<const PolicyRecord> stored, PoliciesByName wanted);

// The records to store so that exactly `wanted` is configured: those that change, by place, and
// then the new ones, by name. New terms go to a policy's idle side. A policy that is not wanted
// keeps its terms. Any pause ends. A new policy gets its number from `numbers`, and the first
// vacant place. It is left out if there is none.
std::vector<PolicyRecord> changes_to_configure(std::span<const PolicyRecord> stored,
                                               const PoliciesByName& wanted,
                                               const PolicyNumbers& numbers);

// The records to store so that all policies are paused, or none is.
std::vector<PolicyRecord> changes_to_pause(std::span<const PolicyRecord> stored, bool paused);

}  // namespace weir::core::inline bucket
