#pragma once

// Enters usage events in the journal: it numbers their series, pairs the halves of calls, and drops
// the events that it has seen before. Everything else is worked out later from the published
// events, by the Service.

#include <span>
#include <vector>

#include "core/base/metrics.h"
#include "core/meter/pairs.h"
#include "ipc/wire/meter.h"
#include "persist/meter/events.h"
#include "persist/meter/pairs.h"
#include "persist/meter/series_numbers.h"
#include "tools/engine/context.h"
#include "tools/engine/written_behind.h"
#include "tools/systems/meter/config.h"
#include "tools/systems/meter/fields.h"

namespace weir::meter {

class Books final : public engine::WrittenBehind {
 public:
  // An event from a sender who waits for the answer. It points into the request that it came in.
  struct SentEvent {
    persist::IdHash id;
    core::Arrival arrival;
  };

  Books(engine::Context& context, const Config& config);

  void recover(core::Sequence checkpoint);
  void configure(const Config& config);

  // For each event, `request` has its identity as a text and then its Arrival. This changes
  // nothing, and throws if any of them is malformed.
  [[nodiscard]] std::vector<SentEvent> read_request(std::string_view request) const;
  // Returns those that are not entered. If the store is damaged it throws, with some entered.
  std::vector<ipc::SkippedEvent> save(std::span<const SentEvent> events, core::Instant now);

  // Numbers the series if it is new. Throws `damaged` unless the bytes are a sound series.
  core::SeriesId find_series(std::string_view bytes) { return series_.number_of(bytes); }
  [[nodiscard]] std::uint64_t series_count() const { return series_.count(); }
  // Enters an event without looking for duplicates. `latency` replaces the one that pairing finds.
  void enter(const core::Arrival& arrival, core::SeriesId series, core::Instant now,
             std::optional<core::Duration> latency = {});
  // Enters an event from another host of the fleet. Its series must be a number from `find_series`.
  // False for a duplicate.
  bool collect(const core::MeterEntry& event, core::Instant now);
  // Enters a throttle's decision in the journal.
  void note_throttle(const std::array<std::string_view, core::throttle_fields.size()>& fields,
                     core::Instant now);

  // What the batch that is being built adds to the metrics.
  core::Counts& counts() { return counts_; }
  // Writes the rows that must be in this commit, and takes the counts.
  core::Counts cut();

  void begin_round(core::Sequence covers) override;
  bool write_slice() override { return true; }
  [[nodiscard]] std::uint64_t owed_bytes() const override {
    return (pairs_.size() * 16) + series_.owed_bytes() + owed_to_readers_;
  }

 private:
  // False if it has been seen before.
  bool admit(persist::IdHash id, core::Instant now);
  void note_unusable(const core::MeterEntry& event);
  void measure_unread();

  core::JournalWriter& journal_;
  persist::Draft& draft_;
  persist::SeenIds& seen_;
  core::Duration dedup_window_;
  MeteredFields fields_;
  persist::MeterTotals totals_;
  persist::SeriesNumbers series_;
  core::MeterPairs pairs_;
  persist::StoredPairs stored_pairs_;
  core::Sequence first_{};  // of this commit's events
  core::Sequence last_{};   // of all events
  core::Sequence last_when_configured_{};
  std::uint64_t owed_to_readers_ = 0;  // in bytes
  core::Counts counts_;
};

}  // namespace weir::meter
