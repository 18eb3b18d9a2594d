#pragma once

// The transaction system's requests and results on the channel, as packed numbers and texts.
//
//   start       for each: a Start                    -> for each: id, whether it is a duplicate
//   get         id; or 0, owner, external id         -> nothing, or its offer and its state
//   switch      id, name, value                      -> an Applied
//   cancel      id                                   -> an Applied
//   retry       id; and so for compensate            -> id, whether it is a duplicate
//   history     id                                   -> nothing, or pipeline, input, history
//   list        TxSelection, cursor, limit           -> cursor; for each: whether it runs, state
//   cancel all  TxSelection, cursor; so for retry    -> cursor, how many changed, how many not
//   define      name, JSON                           -> version
//   group       name, 0 or 1 + paused, RunLimits     -> nothing
//   configure   a group's name, JSON                 -> nothing
//   schedule    name, JSON                           -> nothing
//   pipeline    version                              -> the pipeline
//   report      the segments' id, TxReport...        -> nothing
//   remove      a pipeline, a group or a schedule    -> nothing
//
// A post has the verb `start`, and one Start.

#include <algorithm>
#include <optional>
#include <string>
#include <utility>

#include "core/tx/selection.h"
#include "weir/tx.h"

namespace weir::ipc::inline wire {

struct WholeStart : Start {
  std::string_view key{};
  std::int64_t priority = 0;
};

// One number has `report_progress` in its lowest bit, and in the next whether a key and a priority
// follow the delay.
void write_start(auto& out, const Start& start, std::string_view key, std::int64_t priority) {
  const bool options = !key.empty() || priority != 0;
  for (const std::string_view text :
       {start.pipeline, start.data, start.owner, start.external_id, start.webhook}) {
    out.text(text);
  }
  out.number((start.report_progress ? 1U : 0U) | (options ? 2U : 0U));
  out.number(start.report_status ? 1 : 0);
  out.number(static_cast<std::uint64_t>(std::max(start.delay, Timeout{}).count()));
  if (!options) return;
  out.text(key);
  out.number(static_cast<std::uint64_t>(priority));
}
void append_start(std::string& out, const WholeStart& start);
WholeStart read_start(core::ByteReader& in);

core::TxSelection to_selection(const TxFilter& filter);

// The result of a `get`: the state and its offer, if there is such a transaction.
std::optional<std::pair<core::TxState, std::uint32_t>> read_fetched(std::string_view result);

// A state, whether fetched or cached, may end with fields of a later release, which are skipped. A
// later status below this number is shown as `sleeping`, and one from it on as `failed`.
inline constexpr std::uint8_t first_later_ending = 64;

Transaction to_public(core::TxState state, bool running);
TxDetails to_details(core::TxState state, bool running);

// A state names the step at which it was published, and one of release 1.0 names none. Whether the
// top frame's pipeline is needed to show it as being at `step`.
bool needs_pipeline_to_show(const core::TxState& state, std::uint64_t step);
// For display only.
void show_at_step(core::TxState& state, std::uint64_t step, const core::Pipeline& pipeline);

}  // namespace weir::ipc::inline wire
