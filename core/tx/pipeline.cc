#include "core/tx/pipeline.h"

#include "core/base/bytes.h"
#include "core/base/hash.h"

namespace weir::core::inline tx {
namespace {

// Bits of a stored pipeline's flags. Release 1.0 wrote only the first.
constexpr unsigned is_configured = 1;
constexpr unsigned has_endings_and_rates = 2;

std::string encode_action(const Action& action) {
  return packed(action.type, action.config, action.limits.time_limit.count(),
                action.limits.attempts, action.limits.backoff.count(), action.rate.policy,
                action.rate.by_owner);
}

Action decode_action(ByteReader& in, bool with_rate) {
  Action action{.type = std::string(in.text()),
                .config = std::string(in.text()),
                .limits = {.time_limit = in.number<Duration>(),
                           .attempts = in.number(),
                           .backoff = in.number<Duration>()}};
  if (with_rate) action.rate = {.policy = std::string(in.text()), .by_owner = in.number<bool>()};
  return action;
}

}  // namespace

bool has_no_effect(std::string_view type) {
  return type == "set" || type == "sleep" || type == "wait-switch" || type == "pipeline" ||
         type == "route" || type == "checkpoint" || type == "progress";
}

std::uint64_t tag_of_type(std::string_view type) { return (hash(type, 0) >> 16U) | 1U; }

std::string Pipeline::encode() const {
  std::string bytes =
      packed(version, name, group, text, has_endings_and_rates | (configured ? is_configured : 0),
             compensate_on);
  for (const PipelineStep& step : steps) {
    bytes += encode_action(step.action) + packed(step.compensation.has_value());
    if (step.compensation) bytes += encode_action(*step.compensation);
  }
  return bytes;
}

Pipeline Pipeline::decode(std::string_view bytes) {
  ByteReader in(bytes);
  Pipeline pipeline{.version = in.number<PipelineVersion>(),
                    .name = std::string(in.text()),
                    .group = std::string(in.text()),
                    .text = std::string(in.text())};
  const auto flags = in.number<unsigned>();
  const bool extended = (flags & has_endings_and_rates) != 0;
  pipeline.configured = (flags & is_configured) != 0;
  if (extended) pipeline.compensate_on = in.number();
  while (!in.done()) {
    PipelineStep& step = pipeline.steps.emplace_back(decode_action(in, extended));
    if (in.number<bool>()) step.compensation = decode_action(in, extended);
  }
  return pipeline;
}

}  // namespace weir::core::inline tx
