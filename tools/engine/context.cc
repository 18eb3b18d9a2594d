#include "tools/engine/context.h"

#include <spdlog/spdlog.h>

namespace weir::engine {
namespace {

void log_closed_lane(core::LaneId lane) {
  spdlog::error(
      "lane {} held garbage and is closed; a process wrote to the plane's memory directly",
      core::raw(lane));
}

}  // namespace

Context::Context(ipc::Growth& memory, const ipc::Segments& shared, const persist::Store& stored_in,
                 const persist::Progress& progress, const ipc::LaneCursors& cursors)
    : segments(shared),
      growth(memory),
      store(stored_in),
      stored(progress),
      clock(segments.board()),
      journal(progress.last),
      draft(store),
      seen(draft, progress.store_id, {}, [this] { return clock.expiry_time(); }),
      lanes(segments, cursors, log_closed_lane) {}

}  // namespace weir::engine
