#pragma once

// Token buckets. Clients decide each take themselves, on counters in shared memory, and send a
// record of it through their lanes. The daemon's side has these parts:
//
//   Stored     what the store held at the start
//   Sink       checks the records from the lanes, and enters them in the books
//   books      each live bucket's state, and the journal entries (core::BucketBooks)
//   Counters   the daemon's own changes to the counters
//   Sweeper    evicts idle buckets
//   Room       grows the table, and shares out its room among the policies
//   PolicyRemover  closes the buckets of a policy that is being removed
//   Indexes    writes each bucket's state and name to the store, behind the journal

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/bucket/books.h"
#include "tools/engine/system.h"
#include "tools/systems/bucket/config.h"
#include "tools/systems/bucket/counters.h"
#include "tools/systems/bucket/indexes.h"
#include "tools/systems/bucket/policy_remover.h"
#include "tools/systems/bucket/room.h"
#include "tools/systems/bucket/sink.h"
#include "tools/systems/bucket/stored.h"
#include "tools/systems/bucket/sweeper.h"

namespace weir::bucket {

// Gets each alert once, on the sequencer's thread, before the batch that holds the alert is cut.
// So whatever it writes is in the same commit as the alert.
struct AlertListener {
  std::function<bool()> listening;  // while this is false, alerts are not even turned into JSON
  std::function<void(std::string_view json)> deliver;
};

class System final : public engine::System {
 public:
  // `stored` must have been through engine::recover_segments, and must last until `recover` has
  // returned.
  System(engine::Context& context, Stored& stored, AlertListener on_alert);

  [[nodiscard]] engine::Identity identity() const override;

  void recover() override;
  void resume() override;

  std::size_t run_commands() override { return counters().run_commands(); }
  bool turn(const engine::Turn& turn) override;
  bool catch_up(core::Instant now) override { return counters().raise_improvements(now); }

  // Gives the new alerts to the listener. It may be called any number of times for one batch.
  void before_cut() override;
  void cut(persist::Batch& batch, ipc::Deadline real_now) override;
  engine::WrittenBehind* written_behind() override { return &indexes_; }
  bool committed(const persist::Batch& batch) override;

  void audit(const persist::Snapshot& snapshot, persist::Audit& audit,
             const persist::Heartbeat& heartbeat) const override;
  [[nodiscard]] std::unique_ptr<engine::Census> census() override;
  [[nodiscard]] std::unique_ptr<engine::EntryDescriber> describer(
      const persist::Snapshot& snapshot) const override;

  // This is the first step of a change of policy, and Counters describes the others. Returns the
  // names of the policies that differ. It leaves out new ones for which no place is vacant.
  std::vector<std::string> configure(const Config& config, const core::PolicyNumbers& numbers);

  [[nodiscard]] const core::BucketBooks& books() const { return books_; }
  // Only after `resume`.
  Counters& counters();
  Sweeper& sweeper() { return sweeper_; }
  PolicyRemover& remover() { return remover_; }
  persist::Draft& draft() { return context_.draft; }

 private:
  // A batch that has been cut, and is not published yet.
  struct InFlight {
    std::shared_ptr<const persist::BucketWrites> writes;
    std::vector<Sweeper::Evicted> evicted;
  };

  engine::Context& context_;
  Stored& stored_;
  AlertListener on_alert_;
  core::BucketBooks books_;
  Sink sink_;
  Sweeper sweeper_;
  Room room_{context_, books_, sweeper_};
  PolicyRemover remover_{context_, books_, sweeper_};
  Indexes indexes_;
  std::optional<Counters> counters_;
  std::deque<InFlight> in_flight_;  // oldest first
};

}  // namespace weir::bucket
