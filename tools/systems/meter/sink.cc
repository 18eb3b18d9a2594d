#include "tools/systems/meter/sink.h"

namespace weir::meter {
namespace {

// In slots. A new series adds three rows to the draft, so this keeps a batch to about 8,000 of
// them.
constexpr std::size_t cost_of_a_series = 30;

}  // namespace

core::SeriesId Sink::find_series(std::string_view bytes) {
  const std::uint64_t known = books_.series_count();
  const core::SeriesId series = books_.find_series(bytes);
  if (books_.series_count() != known) lanes_.slow_down(cost_of_a_series);
  return series;
}

bool Sink::apply(core::LaneId /*lane*/, const ipc::Record& record) try {
  if (record.kind() != ipc::RecordKind::usage || record.legs() != 0) return false;
  core::ByteReader in(record.body());
  const core::Arrival arrival = core::Arrival::read(in);
  const core::SeriesId* const recent = recent_.find(arrival.series, record.slots[0].amount);
  const core::SeriesId series = recent != nullptr ? *recent : find_series(arrival.series);
  if (recent == nullptr) recent_.add(arrival.series, record.slots[0].amount, series);
  books_.enter(arrival, series, record.time());
  return true;
} catch (const core::Failure& failure) {
  if (failure.kind() != core::Failure::Kind::damaged) throw;
  return false;
}

}  // namespace weir::meter
