#pragma once

// The names of metrics whose places have been freed. Each stays in the store while the journal may
// have entries that mean it, so that the change feed can name them.

#include <deque>

#include "core/base/journal_block.h"
#include "persist/quota/tables.h"

namespace weir::quota {

class FormerNames {
 public:
  FormerNames(const core::JournalWriter& journal, persist::Draft& draft)
      : journal_(journal), draft_(draft) {}

  void recover();
  // All the entries so far that have this id mean this name, or an earlier one.
  void add(core::ServiceId service, core::MetricId metric, std::string_view name);
  // Erases a bounded number of those that are due.
  void prune();

 private:
  const core::JournalWriter& journal_;
  persist::Draft& draft_;
  std::deque<persist::FormerMetric> stored_;  // oldest first
};

}  // namespace weir::quota
