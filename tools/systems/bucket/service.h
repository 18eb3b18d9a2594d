#pragma once

// What the fronts and the daemon can ask of the buckets. Takes, gives and notifications are not
// here: they go through libweir, as any client's do.

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/bucket/policy_change.h"
#include "ipc/shm/bucket_board.h"
#include "persist/bucket/listing.h"
#include "tools/engine/page.h"
#include "tools/engine/service.h"
#include "tools/engine/tasks.h"
#include "tools/systems/bucket/config.h"

namespace weir::bucket {

class System;

using BucketPage = engine::Page<persist::BucketSummary>;
using LedgerPage = engine::Page<persist::LedgerLine, core::Sequence>;
using AlertPage = engine::Page<persist::Alert, core::Sequence>;

// The alerts that one listing covers.
struct AlertRange {
  std::string policy;     // empty: all policies
  core::Sequence last{};  // alerts after this entry were raised later, and are left out
};

// A policy that has a place on the board.
struct PolicyRow {
  std::string name;
  bool configured = false;
  std::uint64_t buckets = 0;  // those that are live
  core::Limit limit;
};

class Service {
 public:
  Service(engine::Service& plane, engine::Tasks<System> tasks) : plane_(plane), tasks_(tasks) {}

  // --- Reads, from any thread but the sequencer's. While nothing can be committed, they answer
  // from the store alone. Each throws `bad_input` for a policy that the store does not have.
  // It has a removed one for as long as it retains any of its ledgers.

  // Only a policy that the configuration names at present is found. It never waits.
  [[nodiscard]] ipc::PolicyHandle configured_policy(std::string_view name) const;
  // By name. Removed ones are left out.
  [[nodiscard]] std::vector<PolicyRow> policies() const;

  // These three throw `not_found` for an entity that has neither a bucket nor a retained ledger.
  persist::BucketSummary summary(std::string_view policy, std::string_view entity);
  // The whole ledger, oldest line first. A line's income depends on the line before it, so this is
  // one pass and not a run of pages.
  void ledger(std::string_view policy, std::string_view entity,
              const std::function<void(const persist::LedgerLine&)>& emit,
              const persist::Heartbeat& heartbeat);
  // The lines of the last `limit` entries before `before`, oldest first. The first page is the
  // ledger's end, and each next one is older.
  LedgerPage ledger_page(std::string_view policy, std::string_view entity, core::Sequence before,
                         std::size_t limit);

  // Begins a listing of a policy's buckets, by bringing the indexes up to date. The caller may
  // narrow the range, and moves its `after` on to each page's `next`.
  persist::BucketRange bucket_range(std::string_view policy);
  [[nodiscard]] BucketPage buckets(const persist::BucketRange& range, std::size_t limit) const;

  // Begins a listing of alerts, by raising those that are due. An empty `policy` means all.
  AlertRange alert_range(std::string_view policy);
  // Oldest first. It reads `limit` alerts of all policies, so a page that is not the last may have
  // fewer rows, or none.
  [[nodiscard]] AlertPage alerts(const AlertRange& range, core::Sequence after,
                                 std::size_t limit) const;
  // Newest first. An empty `policy` means all. Finding those of one policy can take long, so it
  // calls `check_wanted` from time to time, which may throw to end the search.
  AlertPage latest_alerts(std::string_view policy, core::Sequence before, std::size_t limit,
                          const std::function<void()>& check_wanted = {});

  // --- Steps of a start, a reload, a removal or a change of the clock. Only one thread at a time
  // may take them.

  // Throws what `reconfiguration` would refuse the configuration with, and changes nothing.
  void check(const Config& config) const;

  // Returns `config`, if the disk has room to move the buckets to its terms. Otherwise a reload
  // throws `unavailable`. A start is not refused, since only a running daemon can free space: it
  // gets a warning, and a configuration in which the stored policies keep their terms.
  Config policies_that_fit(const Config& config, bool at_start,
                           std::vector<std::string>& warnings) const;

  // Stores the new terms, and adds the names of the policies that differ to `changed`. If the
  // new policies need their places, it begins to remove some that are neither wanted nor in use.
  // It throws `bad_input` if there are too few of those. Call `finish_policy_change` after it.
  engine::Reconfiguration reconfiguration(const Config& config, std::vector<std::string>& changed);

  // Shows the stored terms to clients, and moves every bucket over to them. It then finishes the
  // removals, and adds the policies that waited for them. The first call also finishes a change
  // that the last daemon left half done.
  void finish_policy_change();

  // Removes a policy with its live buckets, and returns how many those were. Throws `not_found` if
  // there is no such policy, and `bad_input` if the configuration names it.
  std::uint64_t remove_policy(std::string_view name, const persist::Heartbeat& heartbeat);

  // A change of terms cannot be left half done, so it must not begin unless it fits. Throws
  // `unavailable` if the disk lacks room to change each bucket's terms `passes` times. The message
  // names the change as `what`.
  void check_room_to_migrate(std::string_view what, std::uint64_t passes) const;

  // Pauses or resumes the income of all buckets, which is one change of terms. The clock may be
  // set back only while they are paused.
  void pause(bool paused);

  // After a manual clock has moved to `now`: looks at every bucket once, and evicts the idle ones.
  void evict_idle(core::Instant now, const persist::Heartbeat& heartbeat);

 private:
  persist::EntityView view(std::string_view policy, std::string_view entity);
  [[nodiscard]] core::PolicyRecord stored_policy(const persist::Snapshot& snapshot,
                                                 std::string_view name) const;
  // The policies to remove so that `wanted` fits.
  [[nodiscard]] std::vector<core::PolicyId> make_way_for(const core::PoliciesByName& wanted) const;
  std::uint64_t finish_removals(const persist::Heartbeat& heartbeat);
  void erase_expired_policies();
  void post_stored_policies();

  // A configuration with new policies that wait for the places of others.
  struct Waiting {
    Config config;
    core::PolicyNumbers numbers;
  };

  engine::Service& plane_;
  engine::Tasks<System> tasks_;
  bool migrating_ = true;  // some buckets may still be under their policy's earlier terms
  bool removing_ = true;   // a removal may have begun, and not be finished
  std::unique_ptr<const Waiting> waiting_;
};

}  // namespace weir::bucket
