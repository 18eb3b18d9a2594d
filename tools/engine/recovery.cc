#include "tools/engine/recovery.h"

#include <spdlog/spdlog.h>

#include "core/base/crash_point.h"
#include "ipc/shm/release.h"
#include "tools/engine/clock_watch.h"

namespace weir::engine {
namespace {

using core::raw;
using ipc::Segments;
using States = std::span<StoredState* const>;

bool holds_unpublished(const Segments& segments) {
  segments.learn(ipc::Area::lanes);
  return std::ranges::any_of(segments.lanes(), [&](core::LaneId lane) {
    return segments.control(lane).head.load() > segments.receipt(lane).released.load();
  });
}

bool carries_on(const Segments& segments, const Recovered& stored, States states) {
  const ipc::Board& board = segments.board();
  const auto accounts_for_board = [&](const StoredState* state) {
    return state->accounts_for(board);
  };
  return board.header.plane_id == stored.progress.plane_id &&
         board.published.load() <= raw(stored.progress.last) &&
         std::ranges::all_of(states, accounts_for_board) &&
         ipc::LaneCursors::decode(stored.progress.cursors).cover(segments);
}

// Null if there are none to keep.
std::unique_ptr<Segments> keep_segments(const ipc::PlaneDirectory& directory,
                                        const persist::Store& store, const Recovered& stored,
                                        States states) {
  auto segments = Segments::open(directory, Segments::Access::daemon);
  if (segments && segments->from_earlier_boot()) {
    spdlog::warn("{} is not on a tmpfs, and is from another boot, so it is replaced{}",
                 core::printable(directory.path().native()),
                 holds_unpublished(*segments) ? "; its unpublished changes are lost" : "");
    return nullptr;
  }
  if (segments) ipc::check_takeover(*segments);
  if (!segments || carries_on(*segments, stored, states)) return segments;
  const std::string their_store = directory.last_store();
  // A mistyped --data must not cost the plane's own store what was accepted for it.
  if (segments->board().store_id != stored.progress.store_id && their_store != store.directory() &&
      holds_unpublished(*segments)) {
    throw core::bad_input(fmt::format(
        "plane {} holds accepted changes for the store in {}; serve it with that --data, or remove "
        "{} to discard them",
        core::quote(directory.name()), core::printable(their_store),
        core::printable(directory.path().native())));
  }
  spdlog::warn("the plane's shared memory does not carry on from this store, and is replaced");
  return nullptr;
}

// A mistyped --plane must not cost the store what its own plane has accepted, or will.
void check_plane(const ipc::PlaneDirectory& directory, const persist::Store& store) {
  const std::string last = persist::load_plane_path(persist::Snapshot(store));
  if (last == directory.path().native()) return;
  std::error_code missing;
  if (!last.empty() && !std::filesystem::equivalent(last, directory.path(), missing) && !missing) {
    const ipc::PlaneDirectory other(last);
    const auto segments = other.last_store() == store.directory()
                              ? Segments::open(other, Segments::Access::daemon)
                              : nullptr;
    if (segments && !segments->from_earlier_boot() &&
        (holds_unpublished(*segments) || !segments->live_clients().empty())) {
      throw core::bad_input(
          fmt::format("the store belongs to the plane in {0}, which has clients or accepted "
                      "changes; serve it with that --plane, or remove {0} to discard them",
                      core::printable(last)));
    }
  }
}

// Enough for some seconds of an outage, even if clients are unable to add any.
void add_first_lanes(const Segments& segments, ipc::Growth& growth) {
  const std::size_t cap = growth.caps().lanes != 0 ? growth.caps().lanes : ipc::max_lanes;
  const std::size_t usual = std::clamp((8U << 20U) / segments.lane_size(), 2U, 16U);
  const std::size_t affordable = growth.spare() / 4 / segments.item_size(ipc::Area::lanes);
  const std::size_t lanes = std::min({cap, usual, affordable, segments.reach(ipc::Area::lanes)});
  growth.require({{ipc::Area::lanes, std::max<std::size_t>(lanes, 1)}});
}

}  // namespace

Recovered recover_segments(const ipc::PlaneDirectory& directory, const ipc::DaemonLock& lock,
                           const persist::Store& store, const ipc::Caps& caps,
                           std::optional<core::Instant> manual_time,
                           std::span<StoredState* const> states) {
  check_plane(directory, store);
  WEIR_CRASH_POINT("start.store_opened");
  const persist::Snapshot snapshot(store);
  Recovered result;
  result.progress = persist::load_progress(snapshot);
  for (StoredState* state : states) {
    state->load(snapshot);
    result.owed_bytes += state->owed_bytes();
  }
  result.segments = keep_segments(directory, store, result, states);
  lock.note_store(store.directory());
  WEIR_CRASH_POINT("start.books_read");

  const bool kept = result.segments != nullptr;
  if (kept) {
    result.segments->set_access(lock);
    result.cursors = ipc::LaneCursors::decode(result.progress.cursors);
  } else {
    for (StoredState* state : states) {
      state->fit_into(caps);
    }
    if (result.progress.store_id == 0) result.progress.store_id = ipc::random_id();
    result.segments = Segments::create(directory, lock, caps.lane_size, result.progress.store_id);
    result.progress.cursors.clear();
  }
  try {
    result.growth = std::make_unique<ipc::Growth>(*result.segments, caps);
    if (!kept) add_first_lanes(*result.segments, *result.growth);
    for (StoredState* state : states) {
      state->post(*result.growth, *result.segments, snapshot, kept);
    }
  } catch (const core::Failure&) {
    if (!kept) result.segments->retire();
    throw;
  }
  ipc::post_release(result.segments->board());
  start_clock(result.segments->board(), kept, result.progress, manual_time);
  WEIR_CRASH_POINT("start.clock_set");
  return result;
}

}  // namespace weir::engine
