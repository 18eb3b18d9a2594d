#include "tools/serve/throttled_buckets.h"

#include "tools/systems/bucket/system.h"

namespace weir::serve {

std::optional<ThrottledBuckets::View> ThrottledBuckets::view(std::string_view policy,
                                                             std::string_view entity) {
  if (buckets_.counters().policy_named(policy) == nullptr) return std::nullopt;
  const persist::EntityView seen = buckets_.counters().view(policy, entity);
  View view{.policy = seen.policy.id, .policy_limit = seen.policy.current().limit};
  if (seen.live && core::Terms::of(seen.live->counter.mode()).own)
    view.own_limit = seen.live->limit;
  return view;
}

bool ThrottledBuckets::set_limit(core::PolicyId policy, std::string_view entity,
                                 core::Limit limit) {
  return buckets_.counters().set_limit(policy, entity, limit);
}

void ThrottledBuckets::start_afresh(core::PolicyId policy, std::string_view entity,
                                    bool new_limit) {
  buckets_.counters().start_afresh(policy, entity, new_limit);
}

}  // namespace weir::serve
