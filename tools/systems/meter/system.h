#pragma once

// Metering, as the engine sees it. The sequencer only enters events in the journal. Rollups,
// reports, the export and the throttles follow from the published events; see service.h.

#include "tools/engine/system.h"
#include "tools/systems/meter/books.h"
#include "tools/systems/meter/config.h"
#include "tools/systems/meter/sink.h"
#include "tools/systems/meter/throttled_buckets.h"

namespace weir::meter {

class System final : public engine::System {
 public:
  System(engine::Context& context, const Config& config, ThrottledBuckets& buckets)
      : context_(context),
        buckets_(buckets),
        books_(context, config),
        sink_(books_, context.lanes) {}

  [[nodiscard]] engine::Context& context() { return context_; }
  [[nodiscard]] Books& books() { return books_; }
  [[nodiscard]] ThrottledBuckets& buckets() { return buckets_; }

  // Also makes retention wait for the readers of events that the configuration has, and no other.
  void configure(const Config& config);

  [[nodiscard]] engine::Identity identity() const override;
  void recover() override;
  engine::Outcome perform(const engine::Request& request) override;
  void cut(persist::Batch& batch, ipc::Deadline real_now) override;
  engine::WrittenBehind* written_behind() override { return &books_; }
  void audit(const persist::Snapshot& snapshot, persist::Audit& audit,
             const persist::Heartbeat& heartbeat) const override;
  [[nodiscard]] std::unique_ptr<engine::EntryDescriber> describer(
      const persist::Snapshot& snapshot) const override;

 private:
  engine::Context& context_;
  ThrottledBuckets& buckets_;
  Books books_;
  Sink sink_;
};

}  // namespace weir::meter
