#pragma once

// Checks the usage records that come out of the lanes, and enters them in the books.

#include "ipc/server/lane_merge.h"
#include "tools/systems/meter/books.h"
#include "tools/systems/meter/recent_series.h"

namespace weir::meter {

class Sink final : public ipc::RecordSink {
 public:
  Sink(Books& books, ipc::LaneMerge& lanes) : books_(books), lanes_(lanes) {}

  // The writer of a record leaves a hash of its series in `amount`.
  void prefetch(const ipc::Slot& first) const override { recent_.prefetch(first.amount); }
  bool apply(core::LaneId lane, const ipc::Record& record) override;

 private:
  core::SeriesId find_series(std::string_view bytes);

  Books& books_;
  ipc::LaneMerge& lanes_;
  RecentSeries recent_;
};

}  // namespace weir::meter
