#include "tools/systems/quota/former_names.h"

#include <algorithm>

#include "persist/store/journal.h"

namespace weir::quota {
namespace {

constexpr std::size_t names_per_pruning = 256;

}  // namespace

void FormerNames::recover() {
  const std::vector<persist::FormerMetric> all = persist::load_former_metrics(draft_.snapshot());
  stored_.assign(all.begin(), all.end());
  std::ranges::sort(stored_, {}, &persist::FormerMetric::until);
}

// If the place has had another name since the last entry, then no entry means this one.
void FormerNames::add(core::ServiceId service, core::MetricId metric, std::string_view name) {
  const persist::FormerMetric former{service, metric, journal_.last()};
  if (persist::add_former_metric(draft_, former, name)) stored_.push_back(former);
}

void FormerNames::prune() {
  if (stored_.empty()) return;
  const core::Sequence first = persist::JournalReader(draft_.snapshot()).first();
  for (std::size_t left = names_per_pruning;
       left > 0 && !stored_.empty() && stored_.front().until < first; --left) {
    persist::erase_former_metric(draft_, stored_.front());
    stored_.pop_front();
  }
}

}  // namespace weir::quota
