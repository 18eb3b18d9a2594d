#include "ipc/shm/bucket_board.h"

#include <algorithm>

#include "core/base/crash_point.h"

namespace weir::ipc::inline shm {
namespace {

using PolicyName = std::array<char, core::max_name_size + 1>;

std::span<const PostedPolicy> posted_policies(const Board& board) {
  return std::span(board.policies).first(board.policy_count.load());
}

// Copies the name of the configured policy in that place. Empty if there is none.
std::optional<PolicyHandle> read_configured(const PostedPolicy& entry, PolicyName& name) {
  const std::uint64_t handle = entry.handle.load();
  if (handle == 0 || entry.configured.load() == 0) return std::nullopt;
  name = entry.name.load();
  // The name changes only while the place has no handle.
  std::atomic_thread_fence(std::memory_order_acquire);
  if (entry.handle.load() != handle) return std::nullopt;
  return PolicyHandle{handle};
}

}  // namespace

PolicyHandle handle_for(const Board& board, const core::PolicyRecord& policy) {
  const std::uint64_t number = board.header.plane_id + raw(policy.number);
  return PolicyHandle{(1ULL << 63U) | (number * core::max_policies) | raw(policy.id)};
}

std::optional<PolicyHandle> find_policy(const Board& board, std::string_view name) {
  PolicyName found{};
  for (const PostedPolicy& entry : posted_policies(board)) {
    const auto handle = read_configured(entry, found);
    if (handle && name == found.data() && entry.kind.load() == PolicyKind::rate) return handle;
  }
  return std::nullopt;
}

bool is_of_later_kind(const Board& board, std::string_view name) {
  return std::ranges::any_of(posted_policies(board), [&](const PostedPolicy& entry) {
    PolicyName found{};
    return entry.kind.load() != PolicyKind::rate && read_configured(entry, found) &&
           name == found.data();
  });
}

std::vector<std::string> configured_policies(const Board& board) {
  std::vector<std::string> names;
  PolicyName name{};
  for (const PostedPolicy& entry : posted_policies(board)) {
    if (read_configured(entry, name)) names.emplace_back(name.data());
  }
  return names;
}

std::string unknown_policy_message(const Board& board, std::string_view name) {
  if (is_of_later_kind(board, name)) {
    return core::concat("the bucket policy ", core::quote(name),
                        " is of a kind that a later release of Weir has added; restart this "
                        "program with the daemon's libweir");
  }
  std::string names;
  for (const std::string& other : configured_policies(board)) {
    names += core::concat(names.empty() ? "" : ", ", other);
  }
  return core::concat("there is no bucket policy ", core::quote(name), "; the plane has ", names,
                      ". Add it to the configuration and run `weir reload`");
}

void post_policy(Board& board, const core::PolicyRecord& policy) {
  if (policy.removed()) return;  // it was closed when its removal began
  PostedPolicy& entry = board.policies[raw(policy.id)];
  if (policy.name != entry.name.load().data()) {
    PolicyName name{};
    policy.name.copy(name.data(), name.size() - 1);
    entry.stops.store(0);
    entry.name.store(name);
  }
  entry.sides[0].store(policy.sides[0]);
  entry.sides[1].store(policy.sides[1]);
  WEIR_CRASH_POINT("policy.terms_posted");
  entry.generation.store(policy.generation);
  entry.kind.store(PolicyKind::rate);
  entry.configured.store(policy.configured ? 1 : 0);
  board.policy_count.store(std::max(board.policy_count.load(), raw(policy.id) + 1U));
  entry.handle.store(policy.removal == core::Removal::none ? raw(handle_for(board, policy)) : 0);
}

bool shows_only(const Board& board, std::span<const core::PolicyRecord> stored) {
  return std::ranges::all_of(posted_policies(board), [&](const PostedPolicy& entry) {
    const PolicyHandle handle{entry.handle.load()};
    const std::size_t place = raw(place_of(handle));
    return handle == PolicyHandle{} ||
           (place < stored.size() && handle == handle_for(board, stored[place]) &&
            stored[place].name == entry.name.load().data());
  });
}

}  // namespace weir::ipc::inline shm
