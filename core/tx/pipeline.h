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
  std::uint64_t queued = 0;  // including those that are running
};

struct Action {
  std::string type;
  std::string config;  // the whole of its JSON object
  RunLimits limits;
};

struct PipelineStep {
  Action action;
  std::optional<Action> compensation;
};

struct Pipeline {
  static Pipeline decode(std::string_view bytes);
  [[nodiscard]] std::string encode() const;

  PipelineVersion version{};
  std::string name{};
  std::string group{};
  std::string text{};                 // the definition, as JSON
  bool configured = false;            // it comes from the configuration
  std::vector<PipelineStep> steps{};  // empty if the pipeline was removed
};

}  // namespace weir::core::inline tx
