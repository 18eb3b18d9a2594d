#pragma once

// Decides quota calls through one lane. No call waits.
//
// An attempt reads the cell's counter, its terms and its block, and writes the new values to the
// lane's own block. The record goes into the lane as an intent, with the number of the block that
// it displaces. After the CAS the lane notes that block as its own, and then accepts the record. So
// if the writer dies in between, the intent tells the daemon which block the lane has.

#include <optional>
#include <span>

#include "core/quota/use.h"
#include "ipc/shm/lane_writer.h"
#include "ipc/shm/quota_finder.h"
#include "ipc/shm/quota_miss.h"
#include "weir/quota.h"

namespace weir::ipc::inline shm {

// A service by its name, and where it was last found.
struct ServiceName {
  std::string text;
  std::atomic<std::uint32_t> position{0};
};

class QuotaWriter {
 public:
  QuotaWriter(const Segments& segments, LaneWriter& lane);

  // `fetching` means that only the upstream can tell; nothing has been sent.
  Decision decide(ServiceName& name, const QuotaCall& call, QuotaStanding* standing = nullptr);
  // For a miss that is let through. A cached application's key, state and limits still decide, and
  // its record also carries the usage of unknown metrics. `fetching` if it is not cached.
  Decision decide_leniently(ServiceName& name, const QuotaCall& call, QuotaMiss miss,
                            QuotaStanding* standing);
  // Stops at the first answer that is unavailable. Returns the number of answers before it.
  std::size_t decide_each(ServiceName& name, std::span<const QuotaCall> calls,
                          std::span<Decision> decisions);

  // Of the last call that was `fetching`.
  [[nodiscard]] const ServiceHead& missed_service() const { return missed_service_; }
  [[nodiscard]] core::Minute missed_age() const { return use_.age; }

  // `kind` is quota_fetch or quota_unchecked, and `body` a QuotaMiss that fits a record.
  Decision send(RecordKind kind, std::string_view body);

 private:
  using FoundCell = AppFinder::Found;

  [[nodiscard]] ServiceView view_of(const ServiceName& name) const;
  Decision decide_at(ServiceName& name, const QuotaCall& call, core::Instant now,
                     QuotaStanding* standing);
  Decision::Outcome gather(const ServiceView& service, const QuotaCall& call, core::Instant now);
  std::optional<Decision> attempt(const ServiceView& service, const QuotaCall& call,
                                  core::Instant now, QuotaStanding* standing);
  std::optional<Decision> attempt_on(const ServiceView& service, const FoundCell& cell,
                                     const QuotaCall& call, core::Instant now,
                                     QuotaStanding* standing);
  std::optional<Decision> answer(const ServiceView& service, const FoundCell* cell,
                                 Decision::Outcome outcome, core::Duration wait = {});
  [[nodiscard]] core::Duration fill_block(const PlanView& plan, const QuotaCall& call,
                                          BlockView before, core::Instant now) const;
  void describe(const ServiceView& service, const PlanView& plan, BlockView block,
                core::Instant now, QuotaStanding& standing) const;
  std::optional<Decision> commit(const FoundCell& cell, QuotaCall::Verb verb, core::Instant now);
  void prefetch(core::ServiceId service, std::span<const QuotaCall> calls) const;

  const Segments& segments_;
  LaneWriter& lane_;
  SpareBlock own_block_;
  QuotaTables tables_;
  core::QuotaUse use_;
  ServiceHead missed_service_{};
  QuotaMiss* unchecked_ = nullptr;  // during a lenient call
  Record record_;
};

// The daemon's part: the lane's writer is dead, and `intent` took effect.
void settle_own_block(LaneControl& control, LaneId lane, const Record& intent);

}  // namespace weir::ipc::inline shm
