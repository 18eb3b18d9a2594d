#pragma once

// The engine's own typed service: what can be asked of a running plane that concerns no system in
// particular. Any thread may call it, except the sequencer's.

#include <functional>
#include <mutex>
#include <optional>

#include "core/base/metrics.h"
#include "ipc/shm/descriptor.h"
#include "ipc/shm/plane_clock.h"
#include "ipc/shm/segments.h"
#include "ipc/wire/feed_page.h"
#include "persist/retention/retention.h"
#include "persist/store/audit.h"
#include "persist/store/failed_post.h"
#include "tools/engine/allowance.h"
#include "tools/engine/page.h"
#include "tools/engine/task_runner.h"

namespace weir::engine {

class Sequencer;
struct Engine;

struct Retried {
  std::uint64_t applied = 0;  // or found to be duplicates
  std::uint64_t failed = 0;   // these are still kept
  std::string cause{};        // of the last of those
};

class Service {
 public:
  explicit Service(Sequencer& sequencer);

  [[nodiscard]] const ipc::Segments& segments() const { return segments_; }
  [[nodiscard]] const persist::Store& store() const { return store_; }
  [[nodiscard]] core::Instant now() const { return clock().now(); }
  // The time by which data expires. See clock_watch.h.
  [[nodiscard]] core::Instant expiry_time() const { return clock().expiry_time(); }

  // False once commits have failed for a moment, or one has hung.
  [[nodiscard]] bool committing() const;
  [[nodiscard]] Allowance allowance() const;
  // Throws `unavailable` if the store is full or not committing.
  void check_writable() const;
  // The same, for a change that a full store still takes, since it leads to more room.
  void check_committing() const;

  // For a lock that is held across commits. Throws `unavailable` in place of a wait with no end.
  [[nodiscard]] std::unique_lock<std::mutex> lock_unless_stuck(std::mutex& mutex) const;

  void count(core::Metric metric, std::uint64_t number = 1);

  // Waits until all that was accepted before the call is published. False if it gave up, so that
  // the store holds only what was published before.
  bool publish_accepted(Patience patience = Patience::full);

  // Brings the rows that are written behind up to date. False if it gave up.
  bool flush_indexes(Patience patience);

  // A bounded page of the change feed. Throws `not_found` if its start has expired, and `bad_input`
  // for an unknown kind.
  [[nodiscard]] ipc::FeedPage read_feed(const ipc::FeedRequest& request) const;

  // The posts that could not be applied, oldest first, from the id `from` on.
  [[nodiscard]] Page<persist::FailedPost, std::uint64_t> failed_posts(std::uint64_t from,
                                                                      std::size_t limit);
  // Both are for the one with `id`, and throw `not_found` if there is none; or else for all.
  Retried retry_posts(std::optional<std::uint64_t> id, const persist::Heartbeat& heartbeat = {});
  std::uint64_t drop_posts(std::optional<std::uint64_t> id,
                           const persist::Heartbeat& heartbeat = {});

  // `weir check`: the store against itself, and against memory.
  persist::Audit check(const persist::Heartbeat& heartbeat);

  // Writes a copy of the store that holds all that was accepted before the call.
  void back_up(const ipc::Descriptor& file, const persist::Heartbeat& heartbeat);

 private:
  [[nodiscard]] ipc::PlaneClock clock() const { return ipc::PlaneClock(segments_.board()); }

  Sequencer& sequencer_;
  const ipc::Segments& segments_;
  const persist::Store& store_;
};

}  // namespace weir::engine
