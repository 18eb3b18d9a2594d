#pragma once

// The settings by which a group's jobs are ordered and held back.

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "core/tx/pipeline.h"

namespace weir::core::inline tx {

inline constexpr std::int64_t max_per_key = 1000;
inline constexpr std::int64_t max_weight = 1000;
inline constexpr std::size_t max_weights = 10'000;  // in a group

using Weights = std::map<std::string, std::uint64_t, std::less<>>;  // by owner

// What is not given stays as it is.
struct GroupChange {
  bool operator==(const GroupChange&) const = default;

  std::optional<bool> paused{};
  RunLimits limits{};
  std::optional<std::uint64_t> per_key{};
  std::optional<bool> fair{};
  std::optional<std::string> rate{};  // empty for none
  std::optional<bool> rate_by_owner{};
  std::optional<Duration> worker_wait{};
  std::optional<Weights> weights{};
};

struct GroupRules {
  static GroupRules decode(std::string_view bytes);
  [[nodiscard]] std::string encode() const;
  bool operator==(const GroupRules&) const = default;

  // From the configuration, the weights replace all others, and a setting that the last one gave
  // and this one lacks goes back to its default. Throws `bad_input` for too many weights.
  [[nodiscard]] GroupRules after(const GroupChange& change, bool from_configuration) const;
  [[nodiscard]] std::uint64_t weight_of(std::string_view owner) const {
    const auto found = weights.find(owner);
    return found == weights.end() ? 1 : found->second;
  }

  std::uint64_t per_key = 1;
  bool fair = false;
  Rate rate{};
  Duration worker_wait = std::chrono::minutes{10};
  Weights weights{};             // none is 1
  std::uint64_t configured = 0;  // a bit for each setting that the configuration gave
};

// The entity whose bucket a job takes from: its owner, or else the name of its group or step type.
inline std::string_view entity_for(bool by_owner, std::string_view owner, std::string_view name) {
  return by_owner && !owner.empty() ? owner : name;
}

}  // namespace weir::core::inline tx
