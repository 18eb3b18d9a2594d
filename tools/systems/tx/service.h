#pragma once

// What fronts and links can ask of the transaction system, beyond what libweir does for any client.
// Any thread may call it, except the sequencer's. The lists show only what is in the store.

#include <atomic>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "ipc/shm/change_watch.h"
#include "persist/tx/outbox.h"
#include "persist/tx/search.h"
#include "tools/engine/page.h"
#include "tools/engine/service.h"
#include "tools/engine/tasks.h"
#include "tools/systems/tx/config.h"
#include "tools/systems/tx/outbox_reader.h"
#include "tools/systems/tx/rows.h"
#include "tools/systems/tx/survey.h"

namespace weir::tx {

class System;

class Service {
 public:
  Service(engine::Service& plane, engine::Tasks<System> tasks, const Config& config);

  // --- The daemon's steps.

  // Throws `bad_input` if the store could not take this configuration. It changes nothing.
  void check(const Config& config) const;
  // Its `apply` adds the names of the pipelines and schedules that changed to `changed`.
  engine::Reconfiguration reconfiguration(const Config& config, std::vector<std::string>& changed,
                                          std::vector<std::string>& warnings);
  // Waits until an earlier reset of the clock, which a restart cut short, has reached every stored
  // transaction.
  void finish_rewind() const;

  // --- Transactions, groups and pipelines.

  // `check_wanted` is called now and then during a long search, and may throw.
  [[nodiscard]] engine::Page<TransactionRow> transactions(
      persist::TxQuery query, const std::function<void()>& check_wanted) const;
  [[nodiscard]] std::vector<GroupRow> groups() const;
  [[nodiscard]] std::vector<WorkerRow> workers() const;
  // The current version of each.
  [[nodiscard]] std::vector<PipelineRow> pipelines() const;
  [[nodiscard]] std::vector<ScheduleRow> schedules() const;
  // Those of its current version.
  [[nodiscard]] std::vector<std::string> warnings_about(std::string_view pipeline) const;
  // It changes when the transaction does, and sometimes when only another does. It never blocks.
  [[nodiscard]] ipc::ChangeWatch watch(std::uint64_t id) const;

  // --- Webhooks.

  // Newest first, of those whose ids are below `before`. With 0 it starts at the newest.
  [[nodiscard]] engine::Page<core::Delivery, std::uint64_t> webhooks(std::uint64_t before,
                                                                     std::size_t limit) const;
  // At most 1,000 of the URLs whose last attempt failed.
  [[nodiscard]] std::vector<persist::FailingUrl> failing_urls() const;
  // Has the webhook sent again, whatever became of it before. Throws `not_found`.
  void redeliver(std::uint64_t id) const;
  // The secret that a receiver should verify signatures with.
  [[nodiscard]] std::string webhook_secret() const;

  // --- For the link that sends webhooks.

  [[nodiscard]] OutboxReader read_outbox() const {
    return {plane_.store(), webhook_config_.load()};
  }
  // Moves some of the deliveries of store format 1 to their hosts' queues. True once none is left.
  [[nodiscard]] bool requeue_webhooks() const;
  // Returns once the outcomes are published, however long that takes.
  void record_attempts(std::span<const core::DeliveryAttempt> attempts) const;

 private:
  engine::Service& plane_;
  engine::Tasks<System> tasks_;
  std::atomic<std::shared_ptr<const WebhookConfig>> webhook_config_;
};

}  // namespace weir::tx
