#pragma once

// Puts the quotas' journal entries into words for the change feed.

#include <map>

#include "core/quota/terms.h"
#include "tools/engine/system.h"

namespace weir::quota {

class Describer final : public engine::EntryDescriber {
 public:
  explicit Describer(const persist::Snapshot& snapshot);

  [[nodiscard]] std::string_view kind_of(const core::Frame& frame) const override;
  void add_fields(const core::Frame& frame, Change& change) override;

 private:
  [[nodiscard]] std::string metric_name(core::ServiceId service, core::MetricId metric,
                                        core::Sequence entry) const;

  const persist::Snapshot& snapshot_;
  std::map<core::ServiceId, core::QuotaService> services_;
};

}  // namespace weir::quota
