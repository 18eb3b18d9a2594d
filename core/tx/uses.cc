#include "core/tx/uses.h"

#include <algorithm>

#include "core/tx/retry.h"

namespace weir::core::inline tx {

Needs Needs::of(const TxState& state) {
  const bool unfinished = !is_final(state.status);
  if (!unfinished && !can_go_on(state)) return {};
  Needs needs{.origin = state.origin, .unfinished = unfinished};
  const auto add = [&](PipelineVersion version) {
    const auto place = std::ranges::lower_bound(needs.versions, version);
    if (place == needs.versions.end() || *place != version) needs.versions.insert(place, version);
  };
  std::ranges::for_each(state.frames, add, &TxFrame::pipeline);
  std::ranges::for_each(state.undo, add, &Undo::pipeline);
  if (!state.rare.loose.runs.empty()) add(state.rare.loose.pipeline);
  return needs;
}

void VersionUses::restore(UseCounts counts) {
  counts_ = std::move(counts);
  starts_.clear();
  for (const auto& [version, use] : counts_) {
    if (use.started_under != 0) starts_.insert(version);
  }
}

PipelineVersion VersionUses::started_under(TxId origin) const {
  const PipelineVersion kept = versions_.last_by(Sequence{raw(origin)});
  const auto later = starts_.upper_bound(PipelineVersion{raw(origin)});
  return later == starts_.begin() ? kept : std::max(kept, *std::prev(later));
}

void VersionUses::count(const Needs& needs, int change) {
  if (needs.versions.empty()) return;
  add(started_under(needs.origin), &VersionUse::started_under, change);
  for (const PipelineVersion version : needs.versions) {
    add(version, needs.unfinished ? &VersionUse::unfinished : &VersionUse::retriable, change);
  }
}

// A state that was damaged when the counts were first made is not in them, so none goes below zero.
void VersionUses::add(PipelineVersion version, std::uint64_t VersionUse::* count, int change) {
  VersionUse& use = counts_[version];
  if (change > 0 || use.*count > 0) use.*count += static_cast<std::uint64_t>(change);
  if (use.started_under == 0) {
    starts_.erase(version);
  } else {
    starts_.insert(version);
  }
  if (use == VersionUse{}) counts_.erase(version);
}

VersionUse VersionUses::of(PipelineVersion version) const {
  const auto found = counts_.find(version);
  return found == counts_.end() ? VersionUse{} : found->second;
}

bool VersionUses::any_started(PipelineVersion from, PipelineVersion until) const {
  const auto first = starts_.lower_bound(from);
  return first != starts_.end() && *first < until;
}

bool VersionUses::is_needed(PipelineVersion version) const {
  if (const VersionUse use = of(version); use.unfinished != 0 || use.retriable != 0) return true;
  const auto [before, after, last] = versions_.neighbours(version);
  const bool follows_none = before == nullptr || is_removal(*before);
  if (is_removal(versions_.at(version)) && follows_none) return false;
  if (after == nullptr) return true;
  // It also serves those that started while its name had no version, until the pipeline is removed.
  if (!follows_none || is_removal(*last)) return any_started(version, after->version);
  return any_started(before == nullptr ? PipelineVersion{} : before->version, after->version);
}

}  // namespace weir::core::inline tx
