#include "tools/systems/tx/definitions.h"

#include <fmt/format.h>

#include <algorithm>
#include <ranges>

#include "ipc/shm/refusals.h"
#include "persist/tx/tables.h"
#include "persist/tx/uses.h"

namespace weir::tx {
namespace {

using core::Pipeline;
using core::PipelineVersion;
using core::raw;
using core::TxKind;

constexpr std::size_t max_versions = 65'536;  // at once

core::Failure too_many_groups() {
  return core::unavailable(
      fmt::format("{} groups are in use, which is the most; `weir tx groups` lists them, and one "
                  "stops counting once it has no pipeline, transaction or worker",
                  core::max_groups));
}

// The same text has other rates once a policy has come or gone.
bool is_same(const Pipeline& one, const Pipeline& other) {
  const auto rates_of = [](const core::PipelineStep& step) {
    return std::pair(step.action.rate, step.compensation ? step.compensation->rate : core::Rate{});
  };
  return one.text == other.text &&
         std::ranges::equal(one.steps, other.steps, {}, rates_of, rates_of);
}

GroupNames groups_named_in(const Config& config) {
  GroupNames names;
  std::ranges::transform(config.pipelines, std::inserter(names, names.end()), &Pipeline::group);
  std::ranges::copy(std::views::keys(config.groups), std::inserter(names, names.end()));
  return names;
}

std::set<std::string_view> pipelines_named_in(const Config& config) {
  std::set<std::string_view> names;
  std::ranges::transform(config.pipelines, std::inserter(names, names.end()), &Pipeline::name);
  return names;
}

}  // namespace

Definitions::Definitions(engine::Context& context)
    : segments_(context.segments),
      journal_(context.journal),
      draft_(context.draft),
      groups_(context.segments, context.draft) {}

void Definitions::recover() {
  groups_.recover();
  persist::visit_pipelines(draft_.snapshot(), [&](Pipeline pipeline) { add(std::move(pipeline)); });
  std::optional<core::UseCounts> stored = persist::load_uses(draft_.snapshot());
  counts_stored_ = stored.has_value();
  if (!stored) {
    count_stored_transactions();
    return;
  }
  uses_.restore(*std::move(stored));
  for (const auto& [version, use] : uses_.counts()) {
    if (use.unfinished != 0 && versions_.has(version))
      groups_.count_user(at(version).group, Groups::User::transaction, 1);
  }
}

// For a store that an earlier release wrote. The counts are saved by the first commit.
void Definitions::count_stored_transactions() {
  persist::visit_needs(draft_.snapshot(), [&](const core::Needs& needs) { count(needs, 1); });
}

const Pipeline* Definitions::latest(std::string_view name) const {
  return find(name, core::Sequence{UINT64_MAX});
}

const Pipeline& Definitions::current(std::string_view name) const {
  if (const Pipeline* pipeline = latest(name)) return *pipeline;
  const std::vector<const Pipeline*> all = versions_.current_at(journal_.last());
  throw core::bad_input(fmt::format(
      "there is no pipeline {}; {}{}", core::quote(name),
      all.empty() ? "none is defined" : "the plane has ",
      fmt::join(all | std::views::take(20) | std::views::transform(&Pipeline::name), ", ")));
}

void Definitions::check_room(const Config& config) const {
  GroupNames names = groups_named_in(config);
  names.merge(groups_.in_use_unnamed());
  const std::set<std::string_view> replaced = pipelines_named_in(config);
  for (const Pipeline* pipeline : versions_.current_at(journal_.last())) {
    if (!pipeline->configured && !replaced.contains(pipeline->name)) names.insert(pipeline->group);
  }
  if (names.size() <= core::max_groups) return;
  ipc::count_refusal(segments_, ipc::Refusal::groups);
  throw core::bad_input(
      fmt::format("this configuration would put {} groups in use, and the most is {}", names.size(),
                  core::max_groups));
}

std::vector<std::string> Definitions::configure(const Config& config, core::Instant now) {
  std::vector<std::string> changed;
  const std::set<std::string_view> kept = pipelines_named_in(config);
  for (const Pipeline* old : versions_.current_at(journal_.last())) {
    if (!old->configured || kept.contains(old->name)) continue;
    store({.name = changed.emplace_back(old->name), .group = old->group}, TxKind::define, now);
  }
  for (const Pipeline& pipeline : config.pipelines) {
    const Pipeline* old = latest(pipeline.name);
    if (old != nullptr && old->configured && is_same(*old, pipeline)) continue;
    store(pipeline, TxKind::define, now);
    changed.push_back(pipeline.name);
  }
  configure_groups(config, now);
  return changed;
}

// It comes after the pipelines, so that the groups that they have left can make room.
void Definitions::configure_groups(const Config& config, core::Instant now) {
  const GroupNames before = std::exchange(configured_groups_, groups_named_in(config));
  for (const std::string& name : configured_groups_) {
    groups_.count_user(name, Groups::User::configuration, 1);
  }
  for (const std::string& name : before) {
    groups_.count_user(name, Groups::User::configuration, -1);
  }
  groups_.force_open(configured_groups_);
  for (const std::string& name : groups_.with_configured_rules()) {
    if (!config.groups.contains(name)) set_group(name, {}, true, now);
  }
  for (const auto& [name, change] : config.groups) {
    set_group(name, change, true, now);
  }
}

PipelineVersion Definitions::define(Pipeline pipeline, core::Instant now) {
  const Pipeline* old = latest(pipeline.name);
  if (old != nullptr && is_same(*old, pipeline)) return old->version;
  if (old != nullptr && old->configured)
    throw core::bad_input(
        fmt::format("the pipeline {} is in the configuration; change it there", pipeline.name));
  if (versions_.size() >= max_versions) {
    throw core::unavailable(
        fmt::format("{} versions of pipelines are in use, which is the most; remove pipelines, or "
                    "let the transactions that keep old versions end",
                    max_versions));
  }
  count_current(old, -1);  // so that a group that only this pipeline names can make room
  const bool opened = open_group_of(pipeline);
  count_current(old, 1);
  if (!opened) throw too_many_groups();
  return store(std::move(pipeline), TxKind::define, now);
}

void Definitions::remove_pipeline(std::string_view name, core::Instant now) {
  const Pipeline* old = latest(name);
  if (old == nullptr) throw core::not_found("there is no pipeline " + core::quote(name));
  if (old->configured)
    throw core::bad_input(
        fmt::format("the pipeline {} is in the configuration; take it out there", name));
  store({.name = old->name, .group = old->group}, TxKind::remove_pipeline, now);
}

PipelineVersion Definitions::store(Pipeline pipeline, TxKind kind, core::Instant now) {
  const auto version = pipeline.version = PipelineVersion{
      raw(core::TxEntry{.kind = kind, .name = pipeline.name}.append_to(journal_, now))};
  persist::save_pipeline(draft_, pipeline);
  add(std::move(pipeline));
  return version;
}

void Definitions::add(Pipeline pipeline) {
  const Pipeline* const old = latest(pipeline.name);
  const bool removal = core::is_removal(pipeline);
  count_current(removal ? nullptr : &pipeline, 1);
  count_current(old, -1);
  if (old != nullptr) old_.insert(old->version);
  if (removal) old_.insert(pipeline.version);
  sweep_wanted_ |= old != nullptr || removal;
  versions_.add(std::move(pipeline));
}

void Definitions::count_current(const Pipeline* pipeline, int change) {
  if (pipeline != nullptr) groups_.count_user(pipeline->group, Groups::User::pipeline, change);
}

void Definitions::set_group(std::string_view name, const core::GroupChange& change,
                            bool from_configuration, core::Instant now) {
  if (groups_.set(name, change, from_configuration))
    core::TxEntry{.kind = TxKind::group, .name = name}.append_to(journal_, now);
}

void Definitions::remove_group(std::string_view name, core::Instant now) {
  groups_.remove(name);
  core::TxEntry{.kind = TxKind::remove_group, .name = name}.append_to(journal_, now);
}

void Definitions::change_needs(const core::Needs& before, const core::Needs& after) {
  if (before == after) return;
  count(after, 1);
  count(before, -1);
}

void Definitions::count(const core::Needs& needs, int change) {
  if (needs.versions.empty()) return;
  for (const PipelineVersion version : needs.versions) {
    const core::VersionUse use = uses_.of(version);
    if (needs.unfinished && use.unfinished == (change > 0 ? 0 : 1) && versions_.has(version))
      groups_.count_user(at(version).group, Groups::User::transaction, change);
    sweep_wanted_ |= change < 0 && use.unfinished + use.retriable == 1 && old_.contains(version);
    unsaved_.insert(version);
  }
  const PipelineVersion under = uses_.started_under(needs.origin);
  uses_.count(needs, change);
  unsaved_.insert(under);
  // Those that started after the last definition keep only versions that are current.
  sweep_wanted_ |= change < 0 && uses_.of(under).started_under == 0 &&
                   under < versions_.last_by(journal_.last());
}

void Definitions::open_groups(const core::Needs& needs) {
  GroupNames names;
  for (const PipelineVersion version : needs.versions) {
    names.insert(at(version).group);
  }
  if (!groups_.open(names)) throw too_many_groups();
}

void Definitions::pin(PipelineVersion version) {
  const std::string& group = at(version).group;
  if (pinned_.insert(version).second) groups_.count_user(group, Groups::User::transaction, 1);
}

void Definitions::unpin_all() {
  for (const PipelineVersion version : std::exchange(pinned_, {})) {
    groups_.count_user(at(version).group, Groups::User::transaction, -1);
    sweep_wanted_ |= old_.contains(version);
  }
}

void Definitions::begin_sweep() {
  if (!sweeping() && std::exchange(sweep_wanted_, false) && !old_.empty()) swept_to_.emplace();
}

bool Definitions::sweep(core::Sequence published) {
  const auto next = swept_to_ ? old_.upper_bound(*swept_to_) : old_.end();
  if (next == old_.end()) {
    swept_to_.reset();
    return false;
  }
  const PipelineVersion version = swept_to_.emplace(*next);
  if (pinned_.contains(version) || uses_.is_needed(version)) return true;
  // The list of pipelines shows it until the version that follows it is published.
  if (const Pipeline* after = versions_.neighbours(version).after;
      after != nullptr && raw(after->version) > raw(published)) {
    sweep_wanted_ = true;
    return true;
  }
  persist::erase_pipeline(draft_, version);
  versions_.remove(version);
  old_.erase(next);
  return true;
}

std::vector<GroupUpdate> Definitions::cut() {
  if (!unsaved_.empty() && !std::exchange(counts_stored_, true)) persist::mark_uses_counted(draft_);
  for (const PipelineVersion version : std::exchange(unsaved_, {})) {
    persist::save_use(draft_, version, uses_.of(version));
  }
  return groups_.cut();
}

}  // namespace weir::tx
