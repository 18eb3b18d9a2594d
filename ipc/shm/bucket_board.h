#pragma once

// Bucket policies on the board, which is the part of shared memory that only the daemon writes.
//
// A policy's place on the board goes to another once the policy has been removed. So a caller names
// a policy by a *handle*, which the board shows in that place for as long as the policy is *open*.
//
//  1. A call reads a counter, then checks that its policy is open, and then makes its CAS.
//  2. To remove a policy, the daemon first closes it. It then visits every cell, changes each
//     claimed counter, and closes each of the policy's buckets. So a caller that passed the check
//     either made its CAS before that visit, and the daemon sees its bucket, or fails its CAS.
//  3. Only once all that is published does the daemon give the place to another policy.
//  4. A command holds its handle, and the daemon drops it if that policy is no longer open.

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/bucket/policy.h"
#include "ipc/shm/layout.h"

namespace weir::ipc::inline shm {

// From the top: a bit that is always set, the policy's number plus the plane's random id, and the
// policy's place. The plane's id keeps a handle from matching in segments that replace these.
enum class PolicyHandle : std::uint64_t {};

constexpr PolicyId place_of(PolicyHandle policy) {
  static_assert(std::has_single_bit(core::max_policies));
  return static_cast<PolicyId>(raw(policy) % core::max_policies);
}

PolicyHandle handle_for(const Board& board, const core::PolicyRecord& policy);

inline bool is_open(const Board& board, PolicyHandle policy) {
  // Pairs with the stores in `post_policy`.
  return board.policies[raw(place_of(policy))].handle.load() == raw(policy);
}

// Only policies that the configuration names, and whose kind this release knows, are found. A later
// daemon that changes a policy's kind gives it a new handle, so callers look for it again.
std::optional<PolicyHandle> find_policy(const Board& board, std::string_view name);
// Whether that is why a policy is not found.
bool is_of_later_kind(const Board& board, std::string_view name);
// The names of all that are configured, in the order of their places.
std::vector<std::string> configured_policies(const Board& board);

// Says that there is no such policy, and lists those that there are.
std::string unknown_policy_message(const Board& board, std::string_view name);

// The daemon's part. The policy must be in the store already, and no bucket may still be under
// the side that its new terms go to (see core::Terms). It closes a policy whose removal has begun.
// It can be repeated after a crash.
void post_policy(Board& board, const core::PolicyRecord& policy);

// Whether each policy that is open on the board is among `stored`, which is by place.
bool shows_only(const Board& board, std::span<const core::PolicyRecord> stored);

}  // namespace weir::ipc::inline shm
