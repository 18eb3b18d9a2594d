#pragma once

// The transaction system's requests and results on the channel, as packed numbers and texts.
//
//   start     for each: a Start                     -> for each: id, whether it is a duplicate
//   get       id; or 0, owner, external id          -> nothing, or its offer and its state
//   switch    id, name, value                       -> an Applied
//   cancel    id                                    -> an Applied
//   retry     id                                    -> id, whether it is a duplicate
//   define    name, JSON                            -> version
//   group     name, 0 or 1 + paused, its RunLimits  -> nothing
//   pipeline  version                               -> the pipeline
//   report    the segments' id, TxReport...         -> nothing
//   remove    the pipeline's or the group's name    -> nothing
//
// A post has the verb `start`, and one Start.

#include <algorithm>
#include <optional>
#include <string>
#include <utility>

#include "core/tx/state.h"
#include "weir/tx.h"

namespace weir::ipc::inline wire {

inline void write_start(std::string& out, const Start& start) {
  core::pack(out, start.pipeline, start.data, start.owner, start.external_id, start.webhook,
             start.report_progress, start.report_status, std::max(start.delay, Timeout{}).count());
}

inline Start read_start(core::ByteReader& in) {
  return {.pipeline = in.text(),
          .data = in.text(),
          .owner = in.text(),
          .external_id = in.text(),
          .webhook = in.text(),
          .report_progress = in.number<bool>(),
          .report_status = in.number<bool>(),
          .delay = Timeout{std::min(in.number(), core::to_millis(core::end_of_time))}};
}

// The result of a `get`: the state and its offer, if there is such a transaction.
std::optional<std::pair<core::TxState, std::uint32_t>> read_fetched(std::string_view result);

// A state, whether fetched or cached, may end with fields of a later release, which are skipped. A
// later status below this number is shown as `sleeping`, and one from it on as `failed`.
inline constexpr std::uint8_t first_later_ending = 64;

Transaction to_public(core::TxState state, bool running);

}  // namespace weir::ipc::inline wire
