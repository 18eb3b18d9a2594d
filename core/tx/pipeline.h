#pragma once

// A pipeline is a named list of steps. Each step has an action, and may have a compensation, which
// undoes the action if a later step fails. The workers of one group run all of a pipeline's steps.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/ids.h"
#include "core/base/instant.h"
#include "core/tx/status.h"

namespace weir::core::inline tx {

inline constexpr std::size_t max_groups = 1024;  // at once
inline constexpr std::size_t max_steps = 256;
inline constexpr std::size_t max_definition_size = 64U << 10U;

// A group's index on the board. It can go to another name once this one is out of use.
enum class GroupId : std::uint16_t {};
// The sequence number of the journal entry that defined the pipeline.
enum class PipelineVersion : std::uint64_t {};

// The limits of a step or of a group. Zero means that the limit is not given.
struct RunLimits {
  // These limits, with those of `fallback` in place of any that are not given.
  [[nodiscard]] RunLimits over(const RunLimits& fallback) const {
    return {.time_limit = time_limit != Duration{} ? time_limit : fallback.time_limit,
            .attempts = attempts != 0 ? attempts : fallback.attempts,
            .backoff = backoff != Duration{} ? backoff : fallback.backoff};
  }
  bool operator==(const RunLimits&) const = default;

  Duration time_limit{};
  std::uint64_t attempts = 0;
  Duration backoff{};
};
inline constexpr RunLimits default_run_limits{.time_limit = std::chrono::minutes{1},
                                              .attempts = 5,
                                              .backoff = std::chrono::milliseconds{200}};
inline constexpr std::int64_t max_attempts = 1'000'000;

struct TxGroup {
  std::string name;
  bool paused = false;
  RunLimits limits{};
  std::uint64_t queued = 0;  // in its queues, including those that are running
  std::uint64_t held = 0;    // in lines
};

// A bucket policy from which jobs take a token each. With no policy there is no limit.
struct Rate {
  bool operator==(const Rate&) const = default;

  std::string policy{};
  bool by_owner = false;
};

struct Action {
  std::string type;
  std::string config;  // the whole of its JSON object
  RunLimits limits;
  Rate rate{};
};

// The built-in types that act on nothing outside their transaction.
bool has_no_effect(std::string_view type);

// Stands for a step type in an offer. It has 48 bits, and is never 0.
std::uint64_t tag_of_type(std::string_view type);

struct PipelineStep {
  Action action;
  std::optional<Action> compensation;
};

struct Pipeline {
  static Pipeline decode(std::string_view bytes);
  [[nodiscard]] std::string encode() const;
  [[nodiscard]] bool compensates_on(TxStatus status) const {
    return (compensate_on & bit_of(status)) != 0;
  }

  PipelineVersion version{};
  std::string name{};
  std::string group{};
  std::string text{};                 // the definition, as JSON
  bool configured = false;            // it comes from the configuration
  std::vector<PipelineStep> steps{};  // empty if the pipeline was removed
  std::uint64_t compensate_on = bit_of(TxStatus::failed);
};

}  // namespace weir::core::inline tx
