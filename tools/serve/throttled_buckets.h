#pragma once

// Lets the meters' throttles change buckets. Neither system may include the other, so the two are
// joined here.

#include "tools/systems/meter/throttled_buckets.h"

namespace weir::bucket {
class System;
}

namespace weir::serve {

class ThrottledBuckets final : public meter::ThrottledBuckets {
 public:
  explicit ThrottledBuckets(bucket::System& buckets) : buckets_(buckets) {}

  std::optional<View> view(std::string_view policy, std::string_view entity) override;
  bool set_limit(core::PolicyId policy, std::string_view entity, core::Limit limit) override;
  void start_afresh(core::PolicyId policy, std::string_view entity, bool new_limit) override;

 private:
  bucket::System& buckets_;
};

}  // namespace weir::serve
