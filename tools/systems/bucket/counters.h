#pragma once

// The daemon's own changes to buckets: commands, policy changes and alerts. It changes counters as
// a client does, through its own lane, and reads that lane back before it returns. So the books
// always show what it has done. A *command* is a change that a client cannot make alone, such as a
// notification that must be checked for duplicates. The client sends it through its lane instead.

#include <functional>
#include <string>
#include <vector>

#include "core/bucket/books.h"
#include "core/bucket/policy_change.h"
#include "ipc/server/lane_merge.h"
#include "ipc/shm/bucket_writer.h"
#include "persist/bucket/audit.h"
#include "persist/bucket/ledger.h"
#include "tools/systems/bucket/sink.h"

namespace weir::bucket {

class Counters {
 public:
  // The lanes must have been recovered, since it starts writing at the head of the daemon's lane.
  Counters(const ipc::Segments& segments, core::BucketBooks& books, ipc::LaneMerge& lanes,
           persist::SeenIds& seen);

  // Carries out a bounded number of commands, in the order in which they were sent. It leaves a
  // part of the daemon's lane for the other changes. Returns how many slots it read or wrote.
  std::size_t run_commands();

  // Raises a bounded number of the alerts for buckets whose severity income has improved by `now`.
  // False if there may be more.
  bool raise_improvements(core::Instant now);

  // False while the batch that is being built holds as many alerts as one batch should.
  [[nodiscard]] bool may_raise() const;

  // An upper bound on the disk space that it takes to move one slice of the cells to other terms.
  // That includes the records which the lanes still hold for them, since moving a bucket reads
  // those. It moves `from` on to the next slice, and to 0 after the last.
  std::uint64_t room_to_migrate(core::CellId& from) const;

  // A policy change has three steps, and each must be published before the next.
  //  1. Puts the new terms in the store. Returns the names of the policies that differ.
  std::vector<std::string> stage_policies(const core::PoliciesByName& wanted,
                                          const core::PolicyNumbers& numbers);
  //     Or pauses, or resumes, the income of all buckets. The clock may be set back only while
  //     they are all paused. `stage_policies` resumes them too, so a restart ends a pause.
  void stage_pause(bool paused);
  //  2. Shows the terms to clients.
  void post_policies();
  //  3. Moves the next few buckets over to them. True once all have been moved.
  bool migrate();

  // Null if there is no such policy, or it has been removed.
  [[nodiscard]] const core::PolicyRecord* policy_named(std::string_view name) const;
  // The entity's bucket, with every change that clients have made to it so far. If it is paused,
  // the view shows it as if the pause ended now. Throws `bad_input` if `policy_named` finds none.
  persist::EntityView view(std::string_view policy, std::string_view entity);

  // Empty if there is no such policy.
  [[nodiscard]] std::optional<Balance> peek(std::string_view policy, std::string_view entity) const;

  // Gives an entity a limit of its own, or its policy's again if `limit` is not valid. False if the
  // table or the daemon's lane has no room.
  bool set_limit(core::PolicyId policy, std::string_view entity, core::Limit limit);
  // Charges or credits a bucket, without counting that as its use. False if there is no room.
  bool adjust(core::PolicyId policy, std::string_view entity, core::Tokens tokens);
  // For a throttle: adjusts the bucket to core::fresh_balance.
  void start_afresh(core::PolicyId policy, std::string_view entity, bool new_limit);

  // Compares the counters of a bounded number of cells with their accounts, and visits those that
  // are open. Returns the cell to go on from.
  core::CellId audit(core::CellId from, persist::Audit& audit,
                     const std::function<void(const core::PlacedAccount&)>& visit);

 private:
  [[nodiscard]] ipc::PolicyHandle handle_of(core::PolicyId policy) const;
  bool run(const ipc::Command& command);
  bool migrate(core::CellId cell);

  const ipc::Segments& segments_;
  core::BucketBooks& books_;
  ipc::LaneMerge& lanes_;
  persist::SeenIds& seen_;
  ipc::KeyTable table_;
  ipc::PlaneClock clock_;
  ipc::LaneWriter lane_;
  ipc::BucketWriter writer_;
  core::CellId migrating_{};
};

}  // namespace weir::bucket
