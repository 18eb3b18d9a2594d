#pragma once

// Whoever refuses a call for lack of room counts that here, in any process. The daemon adds the
// counts to the metrics, and logs the first refusal of each spell.

#include <string_view>

#include "ipc/shm/segments.h"

namespace weir::ipc::inline shm {

inline void count_refusal(const Segments& segments, Refusal cause, std::uint64_t calls = 1) {
  segments.roster().refusals[raw(cause)].fetch_add(calls, std::memory_order_relaxed);
}

constexpr core::Metric metric_for(Refusal cause) {
  return static_cast<core::Metric>(raw(core::Metric::refused_no_lane) + raw(cause));
}
static_assert(metric_for(Refusal::clients) == core::Metric::refused_clients);

// For the log, in the order of `Refusal`.
inline constexpr std::array<std::string_view, refusal_kinds> refusal_words{
    "no_lane: every lane is held by a call that has stalled; raise plane.lanes or plane.max_memory",
    "lane_full: the lanes are full of unpublished changes; see `weir status`",
    "table_full: there is no room for a new bucket; raise plane.max_memory or plane.buckets, or "
    "set "
    "the policy's when_full",
    "there is no room for a new cabinet; raise plane.max_memory or plane.cabinets",
    "there is no room for an application; raise plane.max_memory or plane.applications",
    "there is no room for a worker; raise plane.max_memory or plane.workers",
    "there is no room for another group, or for its queues; remove a group that is no longer "
    "needed, or raise plane.max_memory",
    "there is no room for another attachment; share one in each process",
};

}  // namespace weir::ipc::inline shm
