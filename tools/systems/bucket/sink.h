#pragma once

// Checks the bucket records that come out of the lanes, and enters them in the books.

#include <optional>

#include "core/bucket/books.h"
#include "ipc/server/lane_merge.h"
#include "ipc/shm/bucket_record.h"
#include "ipc/shm/key_table.h"
#include "ipc/shm/plane_clock.h"
#include "persist/seen/ids.h"

namespace weir::bucket {

// The id under which a notification is remembered, so that the same one is dropped if it comes
// again.
persist::IdHash seen_id_of(const persist::SeenIds& seen, core::PolicyNumber policy,
                           const ipc::BucketBody& command);

class Sink final : public ipc::RecordSink {
 public:
  Sink(const ipc::Segments& segments, core::BucketBooks& books, persist::SeenIds& seen,
       ipc::LaneMerge& lanes);

  void grow_to(std::size_t cells) override { books_.grow_to(cells); }
  [[nodiscard]] core::Counter last_link(core::CellId cell) const override {
    return books_.account(cell).counter;
  }
  void prefetch(const ipc::Slot& first) const override {
    if (is_bucket(first.cell())) __builtin_prefetch(&books_.account(first.cell()), 1);
  }
  bool apply(core::LaneId lane, const ipc::Record& record) override;
  std::size_t apply_streak(std::span<const ipc::Slot> records) override;
  [[nodiscard]] bool is_command(const ipc::Record& record) const override {
    return read_command(record).has_value();
  }
  bool repair(core::CellId cell, core::Counter link) override;

  // Empty unless the record is a sound command.
  [[nodiscard]] static std::optional<ipc::BucketBody> read_command(const ipc::Record& record);

 private:
  [[nodiscard]] bool is_bucket(core::CellId cell) const { return core::raw(cell) < books_.cells(); }
  [[nodiscard]] std::optional<ipc::KeyTable::StoredKey> new_key(core::CellId cell) const;
  [[nodiscard]] std::optional<core::Limit> limit_for(const ipc::Slot& leg) const;
  [[nodiscard]] bool can_take(const ipc::Slot& leg, core::Instant time) const;
  bool ensure_open(core::CellId cell, core::Counter before, core::Mode mode, core::Instant time);
  bool apply_takes(const ipc::Record& record);
  bool apply_with_body(core::LaneId lane, const ipc::Record& record);
  bool apply_adjustment(const ipc::Record& record);
  bool apply_opening(const ipc::Slot& leg, core::Instant time);
  bool apply_notice(const ipc::Record& record, const ipc::BucketBody& body);
  bool apply_terms(const ipc::Record& record, const ipc::BucketBody& body);

  ipc::KeyTable table_;
  ipc::PlaneClock clock_;
  core::BucketBooks& books_;
  persist::SeenIds& seen_;
  ipc::LaneMerge& lanes_;
};

}  // namespace weir::bucket
