#pragma once

// The transaction system's requests and its upkeep, on the sequencer's thread. Requests and results
// are as ipc/tx_wire.h gives them. A request that throws has changed nothing.

#include "ipc/channel_wire.h"
#include "persist/seen_ids.h"
#include "tools/daemon/tx_archive.h"
#include "weir/tx.h"

namespace weir::tools {

class TxKeeper {
 public:
  TxKeeper(const ipc::Segments& segments, core::JournalWriter& journal, persist::Draft& draft,
           persist::SeenIds& seen, WebhookKeeper& webhooks, const TxConfig& config);

  // Returns the names of the pipelines that changed.
  std::vector<std::string> configure(const TxConfig& config, core::Instant now);
  [[nodiscard]] const TxDefinitions& definitions() const { return definitions_; }

  std::string perform(ipc::Verb verb, std::string_view request, core::Instant now);

  // Takes claims from dead and stalled workers, and removes a part of what has expired.
  void tend(core::Instant now);
  // Wakes a bounded number of sleepers.
  void wake_due(core::Instant now);
  [[nodiscard]] core::Instant next_due() const {
    return archive_.is_published(woke_in_) ? next_due_ : core::never;
  }
  // Whether all that those two can do by `now` is published.
  [[nodiscard]] bool caught_up(core::Instant now) const {
    return archive_.is_published(std::max(woke_in_, expired_in_)) && next_due_ > now && !expiring_;
  }

  // How many transactions the batch that is being built has changed.
  [[nodiscard]] std::size_t changed() const { return archive_.changed(); }
  // Call `publish` once for each `cut`, in order.
  core::Counts cut();
  void publish(core::Instant now);

 private:
  struct Arrival {
    Start start;
    const core::Pipeline* pipeline = nullptr;
    std::optional<std::uint64_t> earlier{};
  };

  std::string start(core::ByteReader in, core::Instant now);
  Arrival check_start(const Start& start, core::Instant now);
  std::string get(core::ByteReader in, core::Instant now);
  Applied set_switch(core::ByteReader in, core::Instant now);
  Applied cancel(core::TxId id, core::Instant now);
  std::string retry(core::TxId id, core::Instant now);
  void set_group(core::ByteReader in, core::Instant now);
  void take_reports(core::ByteReader in, core::Instant now);
  void take_report(core::TxReport report, core::Instant now);
  void check_claim(const TxDispatcher::Claimed& claim, core::Instant now);
  void expire(core::Instant now);
  void look_for_timers();
  [[nodiscard]] persist::IdHash external_key(std::string_view owner, std::string_view id) const;

  persist::Draft& draft_;
  persist::SeenIds& seen_;
  WebhookKeeper& webhooks_;
  std::uint64_t plane_id_;
  core::Duration external_id_window_;
  core::Duration retention_;
  TxDefinitions definitions_;
  TxArchive archive_;
  // Timers and expired rows are read from the store, so each waits for its last batch to get there.
  std::uint64_t woke_in_ = 0;
  std::uint64_t expired_in_ = 0;
  bool expiring_ = false;
  core::Instant next_due_;
};

}  // namespace weir::tools
