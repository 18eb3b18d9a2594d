#pragma once

// Quotas: the calls of each application, counted against the limits of its plan. Callers decide in
// shared memory and leave records in their lanes, so this system has no verbs on the channel.

#include <map>
#include <string>
#include <vector>

#include "tools/engine/system.h"
#include "tools/systems/quota/books.h"
#include "tools/systems/quota/config.h"
#include "tools/systems/quota/counters.h"
#include "tools/systems/quota/sink.h"

namespace weir::quota {

class System final : public engine::System {
 public:
  // It starts with the services that the store has. Service::configure adds the configuration's.
  explicit System(engine::Context& context);

  [[nodiscard]] engine::Identity identity() const override;
  void recover() override;
  bool turn(const engine::Turn& turn) override;
  void tick(core::Instant now) override;
  void cut(persist::Batch& batch, ipc::Deadline real_now) override;
  engine::WrittenBehind* written_behind() override { return &books_; }
  bool committed(const persist::Batch& batch) override;
  void audit(const persist::Snapshot& snapshot, persist::Audit& audit,
             const persist::Heartbeat& heartbeat) const override;
  [[nodiscard]] std::unique_ptr<engine::Census> census() override;
  [[nodiscard]] std::unique_ptr<engine::EntryDescriber> describer(
      const persist::Snapshot& snapshot) const override;

  // --- For the service's tasks.

  Books& books() { return books_; }
  Counters& counters() { return counters_; }
  Sink& sink() { return sink_; }
  [[nodiscard]] core::Instant now() const { return context_.clock.now(); }

  // Adds to `changed` each service whose upstream is new since the last call, or has other
  // settings.
  void note_upstreams(const Config& config, std::vector<std::string>& changed);

 private:
  engine::Context& context_;
  Books books_;
  Counters counters_;
  Sink sink_;
  std::map<std::string, UpstreamConfig> upstreams_;  // by service, as last noted
};

}  // namespace weir::quota
