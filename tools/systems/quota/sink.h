#pragma once

// Checks the quota records that come out of the lanes, and enters them in the books.

#include <array>
#include <functional>

#include "ipc/server/lane_merge.h"
#include "ipc/shm/quota_miss.h"
#include "tools/systems/quota/books.h"
#include "tools/systems/quota/counters.h"

namespace weir::quota {

class Sink final : public ipc::RecordSink {
 public:
  using MissListener = std::function<void(const ipc::QuotaMiss&)>;

  Sink(const ipc::Segments& segments, Books& books, Counters& counters);

  [[nodiscard]] core::Counter last_link(core::CellId id) const override;
  void prefetch(const ipc::Slot& first) const override;
  bool apply(core::LaneId lane, const ipc::Record& record) override;
  bool repair(core::CellId id, core::Counter link) override;

  // The listener is told of each miss that needs a fetch, on the sequencer's thread.
  void listen(MissListener listener) { listener_ = std::move(listener); }

 private:
  // A cell's number within the quotas' table. For a bucket's cell it is beyond that table's end.
  static std::uint32_t number_of(core::CellId id) { return core::raw(id) - ipc::first_quota_cell; }

  bool apply_call(const ipc::Record& record);
  bool apply_miss(ipc::RecordKind kind, std::string_view body, core::Instant time);
  void apply_unchecked(const ipc::QuotaMiss& miss, core::QuotaService& service, core::Instant time);
  [[nodiscard]] bool can_answer(const ipc::QuotaMiss& miss, const core::QuotaService& service);

  const ipc::Segments& segments_;
  Books& books_;
  Counters& counters_;
  ipc::PlaneClock clock_;
  MissListener listener_;
  core::QuotaUse use_;
  mutable std::array<std::uint32_t, 8> fetching_{};  // the cells last prefetched
  mutable std::size_t fetches_ = 0;
};

}  // namespace weir::quota
