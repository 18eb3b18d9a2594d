#pragma once

// The mail system as the engine sees it. Saves go to the Saver, and peeks and acknowledgements to
// the Bundler. Both work on the Books. ipc/wire/mail.h gives the form of the requests and results.

#include <string_view>

#include "tools/engine/system.h"
#include "tools/systems/mail/books.h"
#include "tools/systems/mail/bundler.h"
#include "tools/systems/mail/config.h"
#include "tools/systems/mail/saver.h"

namespace weir::mail {

class System final : public engine::System {
 public:
  System(engine::Context& context, const Config& config);

  void configure(const Config& config) { config_ = config; }
  [[nodiscard]] const Books& books() const { return books_; }

  // Whether the configuration names a recipient for the buckets' alerts.
  [[nodiscard]] bool takes_alerts() const { return !config_.alerts_to.empty(); }
  // Saves an alert as an event for that recipient, even if the catalog is full. Call it before the
  // `cut` of the batch that raised the alert, so that a crash can neither lose nor repeat the
  // event.
  void deliver_alert(std::string_view json);

  [[nodiscard]] engine::Identity identity() const override;
  void recover() override;
  void resume() override;

  engine::Outcome perform(const engine::Request& request) override;
  [[nodiscard]] bool has_begun(const ipc::RequestHeader& header) override;

  engine::Posted apply_post(ipc::Verb verb, std::string_view request, core::Instant now) override;
  [[nodiscard]] bool has_large_request() const override { return saver_.has_large_request(); }

  bool turn(const engine::Turn& turn) override;
  void tick(core::Instant now) override;
  void show_lag(const persist::ExpiryLag& lag) override;

  [[nodiscard]] bool wants_commit(ipc::Deadline real_now) const override;
  void cut(persist::Batch& batch, ipc::Deadline real_now) override;
  bool committed(const persist::Batch& batch) override;
  bool wind_down() override;

  void audit(const persist::Snapshot& snapshot, persist::Audit& audit,
             const persist::Heartbeat& heartbeat) const override;
  [[nodiscard]] std::unique_ptr<engine::Census> census() override;
  [[nodiscard]] std::unique_ptr<engine::EntryDescriber> describer(
      const persist::Snapshot& snapshot) const override;

 private:
  engine::Posted apply_posted_ack(std::string_view request, core::Instant now);

  engine::Context& context_;
  Config config_;
  core::Counts counts_;  // since the last cut
  Books books_;
  Saver saver_;
  Bundler bundler_;
  bool resumed_ = false;
};

}  // namespace weir::mail
