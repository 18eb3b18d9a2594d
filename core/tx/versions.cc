#include "core/tx/versions.h"

#include <algorithm>

#include "core/base/failure.h"
#include "core/base/text.h"

namespace weir::core::inline tx {
namespace {

auto first_version_after(const std::vector<const Pipeline*>& versions, Sequence when) {
  return std::ranges::upper_bound(versions, PipelineVersion{raw(when)}, {}, &Pipeline::version);
}

}  // namespace

void PipelineVersions::add(Pipeline pipeline) {
  const PipelineVersion version = pipeline.version;
  const Pipeline& kept = by_version_[version] = std::move(pipeline);
  by_name_[kept.name].push_back(&kept);
}

void PipelineVersions::remove(PipelineVersion version) {
  const auto named = by_name_.find(at(version).name);
  named->second.erase(first_version_after(named->second, Sequence{raw(version)}) - 1);
  if (named->second.empty()) by_name_.erase(named);
  by_version_.erase(version);
}

PipelineVersions::Neighbours PipelineVersions::neighbours(PipelineVersion version) const {
  const std::vector<const Pipeline*>& versions = by_name_.at(at(version).name);
  const auto later = first_version_after(versions, Sequence{raw(version)});
  return {.before = later - 1 == versions.begin() ? nullptr : later[-2],
          .after = later == versions.end() ? nullptr : *later,
          .last = versions.back()};
}

PipelineVersion PipelineVersions::last_by(Sequence when) const {
  const auto later = by_version_.upper_bound(PipelineVersion{raw(when)});
  return later == by_version_.begin() ? PipelineVersion{} : std::prev(later)->first;
}

const Pipeline& PipelineVersions::at(PipelineVersion version) const {
  const auto found = by_version_.find(version);
  if (found == by_version_.end())
    throw not_found(concat("there is no pipeline with version ", raw(version)));
  return found->second;
}

const Pipeline* PipelineVersions::find(std::string_view name, Sequence when) const {
  const auto found = by_name_.find(name);
  if (found == by_name_.end()) return nullptr;
  const std::vector<const Pipeline*>& versions = found->second;
  auto later = first_version_after(versions, when);
  if (later != versions.begin() && !is_removal(*later[-1])) --later;
  later =
      std::find_if(later, versions.end(), [](const Pipeline* one) { return !is_removal(*one); });
  return later != versions.end() ? *later : nullptr;
}

std::vector<const Pipeline*> PipelineVersions::current_at(Sequence when) const {
  std::vector<const Pipeline*> all;
  for (const auto& [name, versions] : by_name_) {
    const auto later = first_version_after(versions, when);
    if (later != versions.begin() && !is_removal(*later[-1])) all.push_back(later[-1]);
  }
  return all;
}

}  // namespace weir::core::inline tx
