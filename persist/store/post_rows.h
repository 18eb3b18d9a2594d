#pragma once

// The table `posts`: the posts that wait in their processes' queues, and those that have failed.
// The calls that read throw `damaged`.

#include <optional>
#include <string>
#include <vector>

#include "persist/store/draft.h"
#include "persist/store/failed_post.h"

namespace weir::persist::inline store {

// What a parked post waits for. tools/engine/posts.h explains it.
struct PostWait {
  std::uint64_t stamp = 0;
  std::uint64_t follows = 0;
  std::uint64_t plane = 0;  // the id of the segments in which `owner` names its process
  std::uint64_t owner = 0;
};

struct ParkedPost {
  PostWait wait{};
  std::uint16_t verb = 0;
  core::Instant time{};
  std::string request{};
};

// A session's parked posts have the numbers from `first` up to, but not including, `end`.
struct ParkedRun {
  std::uint64_t session = 0;
  std::uint64_t first = 0;
  std::uint64_t end = 0;
};

// These three concern the two ends of a run, and do not change it.
void add_parked(Draft& draft, const ParkedRun& run, const ParkedPost& post);
ParkedPost load_first_parked(Draft& draft, const ParkedRun& run);
void erase_first_parked(Draft& draft, const ParkedRun& run);
std::vector<ParkedRun> load_parked_runs(const Snapshot& snapshot);

struct FailedTotals {
  std::uint64_t last_id = 0;
  std::uint64_t count = 0;
  std::uint64_t weight = 0;
};
void save_failed_totals(Draft& draft, const FailedTotals& totals);
FailedTotals load_failed_totals(const Snapshot& snapshot);

void save_failed(Draft& draft, const FailedPost& post);
void erase_failed(Draft& draft, std::uint64_t id);
// The first with an id of at least `from`.
std::optional<FailedPost> find_failed(Draft& draft, std::uint64_t from);
std::optional<FailedPost> find_failed(const Snapshot& snapshot, std::uint64_t from);

// Each run is whole, and the totals are those of the failed posts.
void audit_posts(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat);

}  // namespace weir::persist::inline store
