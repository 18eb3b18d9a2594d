#pragma once

#include "persist/bucket/tables.h"
#include "tools/engine/system.h"

namespace weir::bucket {

// What the change feed shows of the buckets' journal entries.
class Describer final : public engine::EntryDescriber {
 public:
  explicit Describer(const persist::Snapshot& snapshot);

  [[nodiscard]] std::string_view kind_of(const core::Frame& frame) const override;
  void add_fields(const core::Frame& frame, Change& change) override;

 private:
  const persist::Snapshot& snapshot_;
  persist::PolicyRows policies_;
};

}  // namespace weir::bucket
