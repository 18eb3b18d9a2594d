#include "core/tx/group_rules.h"

#include "core/base/bytes.h"
#include "core/base/text.h"

namespace weir::core::inline tx {

GroupRules GroupRules::decode(std::string_view bytes) {
  ByteReader in(bytes);
  GroupRules rules{.per_key = in.number(),
                   .fair = in.number<bool>(),
                   .rate = {.policy = std::string(in.text()), .by_owner = in.number<bool>()},
                   .worker_wait = in.number<Duration>(),
                   .configured = in.number()};
  for (std::uint64_t left = in.number(); left > 0; --left) {
    const std::string owner(in.text());
    rules.weights[owner] = in.number();
  }
  return rules;
}

std::string GroupRules::encode() const {
  std::string bytes = packed(per_key, fair, rate.policy, rate.by_owner, worker_wait.count(),
                             configured, weights.size());
  for (const auto& [owner, weight] : weights) {
    pack(bytes, owner, weight);
  }
  return bytes;
}

GroupRules GroupRules::after(const GroupChange& change, bool from_configuration) const {
  GroupRules rules = *this;
  const GroupRules defaults;
  std::uint64_t bit = 1;
  const auto set = [&](auto& setting, const auto& given, const auto& usual) {
    if (given) setting = *given;
    if (from_configuration && !given && (configured & bit) != 0) setting = usual;
    if (from_configuration) rules.configured = (rules.configured & ~bit) | (given ? bit : 0);
    bit *= 2;
  };
  set(rules.per_key, change.per_key, defaults.per_key);
  set(rules.fair, change.fair, defaults.fair);
  set(rules.rate.policy, change.rate, defaults.rate.policy);
  set(rules.rate.by_owner, change.rate_by_owner, defaults.rate.by_owner);
  set(rules.worker_wait, change.worker_wait, defaults.worker_wait);
  set(rules.weights, change.weights, defaults.weights);
  if (!from_configuration) rules.weights.insert(weights.begin(), weights.end());
  std::erase_if(rules.weights, [](const auto& entry) { return entry.second == 1; });
  if (rules.weights.size() > max_weights)
    throw bad_input(concat("a group has weights for at most ", max_weights, " owners"));
  return rules;
}

}  // namespace weir::core::inline tx
