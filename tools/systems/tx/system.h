#pragma once

// The transaction system as the engine sees it. system.cc has its requests, whose formats are in
// ipc/wire/tx.h, and upkeep.cc has the work that falls due with time.

#include <deque>

#include "tools/engine/system.h"
#include "tools/systems/tx/config.h"
#include "tools/systems/tx/expiry.h"
#include "tools/systems/tx/fans.h"
#include "tools/systems/tx/gates.h"
#include "tools/systems/tx/indexer.h"
#include "tools/systems/tx/interventions.h"
#include "tools/systems/tx/keys.h"
#include "tools/systems/tx/schedules.h"
#include "tools/systems/tx/starter.h"
#include "tools/systems/tx/turns.h"

namespace weir::tx {

class System final : public engine::System {
 public:
  System(engine::Context& context, const Config& config, PeekAtBucket peek);

  [[nodiscard]] engine::Identity identity() const override;
  void recover() override;

  engine::Outcome perform(const engine::Request& request) override;
  [[nodiscard]] bool has_begun(const ipc::RequestHeader& header) override;
  [[nodiscard]] bool reads_in_order(ipc::Verb verb, std::string_view body) const override;
  engine::Posted apply_post(ipc::Verb verb, std::string_view request, core::Instant now) override;
  [[nodiscard]] bool has_large_request() const override { return starter_.has_large_request(); }

  // Does a slice of each kind of work that is due: on the claims that the last tick noted, on
  // sleepers, on lines, on fans, on schedules, on the index, on expiry, on a rewind, on a large
  // request to start transactions, on old versions of pipelines and on filling the queues.
  bool turn(const engine::Turn& turn) override;
  // Looks for the claims of dead and stalled workers, and for what has expired, and deals with a
  // slice of each. That much goes on while the disk is full, but claims wait once the disk has
  // nothing to spare.
  void tick(core::Instant now) override;
  [[nodiscard]] core::Instant next_due() const override;

  [[nodiscard]] bool fills_batch() const override;
  void cut(persist::Batch& batch, ipc::Deadline real_now) override;
  bool committed(const persist::Batch& batch) override;

  bool catch_up(core::Instant now) override;
  // Sleeps and waits keep the time that they had left. The step is stored with this batch, and
  // later turns move the times of the stored transactions.
  void clock_set_back(core::Duration step, core::Instant now) override;
  bool rewind(core::Instant now) override;

  void audit(const persist::Snapshot& snapshot, persist::Audit& audit,
             const persist::Heartbeat& heartbeat) const override;
  [[nodiscard]] std::unique_ptr<engine::EntryDescriber> describer(
      const persist::Snapshot& snapshot) const override;

  // --- For the service's tasks.

  // Returns the names of the pipelines and schedules that changed.
  std::vector<std::string> configure(const Config& config, std::vector<std::string>& warnings);
  // Throws `bad_input` if the configuration would make too many groups or schedules.
  void check_room(const Config& config) const;
  [[nodiscard]] const Definitions& definitions() const { return definitions_; }
  [[nodiscard]] Outbox& outbox() { return outbox_; }
  // Whether each step back of the clock has reached every stored transaction.
  [[nodiscard]] bool rewound() const { return books_.rewound(); }

 private:
  // Bytes that each kind of upkeep has added to the batch that is being built.
  struct Written {
    std::size_t claims = 0;
    std::size_t sleepers = 0;
    std::size_t rewind = 0;
    std::size_t versions = 0;
    std::size_t keys = 0;
    std::size_t lines = 0;
    std::size_t fans = 0;
    std::size_t schedules = 0;
    std::size_t index = 0;
  };

  engine::Outcome get(const engine::Request& request, core::Instant now);
  [[nodiscard]] engine::Outcome get_pipeline(core::PipelineVersion version) const;
  Applied set_switch(core::ByteReader in, core::Instant now);
  engine::Outcome get_history(core::TxId id);
  engine::Outcome list(core::ByteReader in);
  [[nodiscard]] HasPolicy has_policy() const;
  core::PipelineVersion define(core::ByteReader in, core::Instant now);
  void set_group(core::ByteReader in, core::Instant now);
  engine::Outcome take_reports(const engine::Request& request, core::Instant now);
  void take_report(core::TxReport report, core::Instant now);
  void take_late_report(LoadedTx tx, const core::TxReport& report, core::Instant now);

  void wake_due(core::Instant now);
  void check_claim(const Dispatcher::Claimed& claim, core::Instant now);
  std::optional<core::Duration> time_limit_of(const Dispatcher::Claimed& claim);
  void check_claims(core::Instant now);
  void wake(LoadedTx& tx, core::Instant now);
  void wake_sleepers(core::Instant now);
  void rewind_some();
  void expire_finished();
  void expire_webhooks();
  [[nodiscard]] core::Instant expiry_cutoff() const {
    return context_.clock.expiry_time() - retention_;
  }
  [[nodiscard]] std::size_t most_written() const {
    return std::min(engine::Context::slice_bytes, context_.allowance.bytes());
  }
  void in_slices(std::size_t& written, const auto& step);
  void look_for_timers();
  void post_worker_ceiling() const;

  engine::Context& context_;
  ipc::Board& board_;
  core::Duration retention_;
  Outbox outbox_;
  Definitions definitions_;
  Books books_;
  Keys keys_{context_, definitions_, books_};
  Starter starter_;
  Expiry expiry_;
  Interventions interventions_{context_, definitions_, books_};
  Turns turns_{context_, definitions_};
  Gates gates_;
  Fans fans_{context_, definitions_, books_, interventions_};
  Indexer indexer_{context_, definitions_, books_};
  Schedules schedules_{context_, definitions_, books_, starter_};

  std::deque<Dispatcher::Claimed> unchecked_;  // the last tick noted them, and they await a check
  // For the runs that are claimed, as much of their states as their time limits depend on.
  boost::unordered_flat_map<core::Sequence, core::TxState> outlines_;
  Written written_;
  // Timers and old webhooks are read from the store and not from the draft. So each kind of work
  // notes the number of the batch that it last wrote to, and waits until that is published.
  std::uint64_t woke_in_ = 0;
  std::uint64_t webhooks_expired_in_ = 0;
  bool webhooks_expiring_ = false;
  core::Instant next_timer_;
  core::Instant started_;
};

}  // namespace weir::tx
