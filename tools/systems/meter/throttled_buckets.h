#pragma once

// What the throttles need of the buckets, which belong to another system. They change a bucket in
// the same commit as their own rows, so these calls run on the sequencer's thread.

#include <optional>
#include <string_view>

#include "core/base/ids.h"
#include "core/bucket/limit.h"

namespace weir::meter {

class ThrottledBuckets {
 public:
  struct View {
    core::PolicyId policy{};
    core::Limit policy_limit{};
    core::Limit own_limit{};  // not valid if the bucket follows its policy, or does not exist
  };

  virtual ~ThrottledBuckets() = default;

  // Empty if there is no such policy, or it has been removed.
  virtual std::optional<View> view(std::string_view policy, std::string_view entity) = 0;

  // A limit that is not valid returns the bucket to its policy's. False if there is no room for
  // the change.
  virtual bool set_limit(core::PolicyId policy, std::string_view entity, core::Limit limit) = 0;

  // Empties a bucket that nothing refills. Any other with a `new_limit` is left at most a quarter
  // full, so that the limit takes effect at once, and is forgiven its debt.
  virtual void start_afresh(core::PolicyId policy, std::string_view entity, bool new_limit) = 0;
};

}  // namespace weir::meter
