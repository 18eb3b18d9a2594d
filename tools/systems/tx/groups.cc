#include "tools/systems/tx/groups.h"

#include <fmt/format.h>

#include <algorithm>

#include "ipc/shm/refusals.h"
#include "ipc/shm/tx_nodes.h"
#include "persist/tx/tables.h"

namespace weir::tx {

using core::GroupId;
using core::raw;

void Groups::recover() {
  for (auto& [id, group] : persist::load_groups(draft_.snapshot())) {
    ids_[group.name] = id;
    places_.at(raw(id)).group = std::move(group);
    places_.at(raw(id)).rules = persist::load_group_rules(draft_.snapshot(), id);
  }
}

GroupId Groups::id_of(std::string_view name) const {
  if (const auto found = ids_.find(name); found != ids_.end()) return found->second;
  throw core::not_found(
      fmt::format("there is no group {}; a pipeline makes one by naming it", core::quote(name)));
}

void Groups::count_user(std::string_view name, User user, int change) {
  auto users = users_.find(name);
  const bool first = users == users_.end();
  if (first) users = users_.try_emplace(std::string(name)).first;
  users->second.at(raw(user)) += static_cast<std::size_t>(change);
  const bool last = std::ranges::max(users->second) == 0;
  if (last) users_.erase(users);
  if (!first && !last) return;
  if (const auto found = ids_.find(name); found != ids_.end()) {
    places_[raw(found->second)].last_used = ++uses_;
    unposted_.insert(found->second);
  }
}

GroupNames Groups::with_configured_rules() const {
  GroupNames names;
  for (const auto& [name, id] : ids_) {
    if (rules_of(id).configured != 0) names.insert(name);
  }
  return names;
}

void Groups::count_queued(GroupId id, bool in_a_line, int change) {
  core::TxGroup& group = this->change(id);
  (in_a_line ? group.held : group.queued) += static_cast<std::uint64_t>(change);
}

core::TxGroup& Groups::change(GroupId id) {
  Place& place = places_.at(raw(id));
  place.last_used = ++uses_;
  unsaved_.insert(id);
  return place.group;
}

bool Groups::has_user(std::string_view name, User user) const {
  const auto found = users_.find(name);
  return found != users_.end() && found->second.at(raw(user)) != 0;
}

// Empty if only a worker could keep it in use.
std::string_view Groups::why_needed(const core::TxGroup& group) const {
  if (has_user(group.name, User::configuration))
    return "it is in the configuration; take it out there";
  if (has_user(group.name, User::pipeline))
    return "a pipeline names it; remove the pipeline, or give it another group";
  if (group.queued != 0 || has_user(group.name, User::transaction))
    return "it has unfinished transactions; let them end, or cancel them";
  return group.paused ? "it is paused; resume it" : "";
}

GroupNames Groups::in_use_unnamed() const {
  const ipc::WorkersByGroup workers(segments_);
  GroupNames names;
  for (const auto& [name, id] : ids_) {
    if (at(id).paused || at(id).queued != 0 || has_user(name, User::transaction) ||
        workers.any_in(name))
      names.insert(name);
  }
  return names;
}

// Those that have been out of use for longest come first.
std::vector<GroupId> Groups::unused(const GroupNames& kept, std::size_t most,
                                    bool spare_workers) const {
  std::vector<GroupId> candidates;
  for (const auto& [name, id] : ids_) {
    if (why_needed(at(id)).empty() && !kept.contains(name)) candidates.push_back(id);
  }
  std::ranges::sort(candidates, {}, [&](GroupId id) { return places_[raw(id)].last_used; });
  const ipc::WorkersByGroup workers(segments_);
  std::vector<GroupId> found;
  for (const GroupId id : candidates) {
    if (found.size() == most) break;
    if (!spare_workers || !workers.any_in(at(id).name)) found.push_back(id);
  }
  return found;
}

bool Groups::open(const GroupNames& names) {
  if (open(names, true)) return true;
  ipc::count_refusal(segments_, ipc::Refusal::groups);
  return false;
}

void Groups::force_open(const GroupNames& names) {
  if (!open(names, true)) open(names, false);
}

bool Groups::open(const GroupNames& names, bool spare_workers) {
  const auto is_new = [&](const std::string& name) { return !ids_.contains(name); };
  const auto wanted = ids_.size() + static_cast<std::size_t>(std::ranges::count_if(names, is_new));
  if (wanted > core::max_groups) {
    const std::vector<GroupId> leaving = unused(names, wanted - core::max_groups, spare_workers);
    if (leaving.size() < wanted - core::max_groups) return false;
    std::ranges::for_each(leaving, [&](GroupId id) { vacate(id); });
  }
  GroupId id{};
  for (const std::string& name : names) {
    if (!is_new(name)) continue;
    while (!at(id).name.empty()) {
      id = core::next(id);
    }
    change(id).name = name;
    ids_[name] = id;
  }
  return true;
}

bool Groups::set(std::string_view name, const core::GroupChange& wanted, bool from_configuration) {
  const std::optional<bool> paused = wanted.paused;
  core::RunLimits limits = wanted.limits;
  const GroupId id = id_of(name);
  if (limits.time_limit > core::max_period || limits.backoff > std::chrono::hours{12} ||
      std::cmp_greater(limits.attempts, core::max_attempts)) {
    throw core::bad_input(
        "a group's time limit is at most 3650d, its back-off 12h, and its attempts 1000000");
  }
  limits = limits.over(at(id).limits);
  core::GroupRules rules = rules_of(id).after(wanted, from_configuration);
  if (paused.value_or(at(id).paused) == at(id).paused && limits == at(id).limits &&
      rules == rules_of(id))
    return false;
  set_rules(id, std::move(rules));
  core::TxGroup& group = change(id);
  group.paused = paused.value_or(group.paused);
  group.limits = limits;
  return true;
}

void Groups::set_rules(GroupId id, core::GroupRules rules) {
  if (rules == rules_of(id)) return;
  persist::save_group_rules(draft_, id, rules);
  places_.at(raw(id)).rules = std::move(rules);
}

void Groups::remove(std::string_view name) {
  if (!ids_.contains(name)) throw core::not_found("there is no group " + core::quote(name));
  const GroupId id = id_of(name);
  std::string_view why = why_needed(at(id));
  if (why.empty() && ipc::WorkersByGroup(segments_).any_in(name)) why = "it has a worker; stop it";
  if (!why.empty()) throw core::bad_input(fmt::format("the group {} is in use: {}", name, why));
  vacate(id);
}

void Groups::vacate(GroupId id) {
  ids_.erase(at(id).name);
  change(id) = {};
  set_rules(id, {});
}

GroupUpdate Groups::update_of(GroupId id) const {
  return {
      .id = id, .group = at(id), .needed = !why_needed(at(id)).empty(), .rate = rules_of(id).rate};
}

std::vector<GroupUpdate> Groups::all() const {
  std::vector<GroupUpdate> updates;
  for (GroupId id{}; raw(id) < places_.size(); id = core::next(id)) {
    updates.push_back(update_of(id));
  }
  return updates;
}

std::vector<GroupUpdate> Groups::cut() {
  for (const GroupId id : unsaved_) {
    persist::save_group(draft_, id, at(id));
  }
  unposted_.merge(unsaved_);
  unsaved_.clear();
  std::vector<GroupUpdate> updates;
  for (const GroupId id : std::exchange(unposted_, {})) {
    updates.push_back(update_of(id));
  }
  return updates;
}

}  // namespace weir::tx
