#include "tools/engine/index_flush.h"

#include <algorithm>

#include "core/base/crash_point.h"

namespace weir::engine {
namespace {

// A round begins when either is reached. They bound the part of the journal that a restart replays.
constexpr std::chrono::seconds longest_wait{5};
constexpr std::uint64_t most_entries = 12'000'000;

}  // namespace

void IndexFlush::for_each_writer(const auto& visit) const {
  for (System* system : systems_) {
    if (WrittenBehind* const rows = system->written_behind()) visit(*rows);
  }
}

std::uint64_t IndexFlush::owed_bytes() const {
  std::uint64_t bytes = 0;
  for_each_writer([&](const WrittenBehind& rows) { bytes += rows.owed_bytes(); });
  return bytes;
}

bool IndexFlush::has_work(const persist::Progress& progress, ipc::Deadline real_now) const {
  const std::uint64_t tail = core::raw(progress.last) - core::raw(progress.checkpoint);
  bool due = finished_ < std::max(begun_, requested_) || tail >= most_entries ||
             (tail > 0 && real_now >= began_at_ + longest_wait);
  for_each_writer([&](const WrittenBehind& rows) { due |= rows.wants_round(); });
  return due;
}

void IndexFlush::add_slice(persist::Progress& progress, ipc::Deadline real_now) {
  if (!has_work(progress, real_now)) return;
  if (finished_ == begun_) {
    ++begun_;
    began_at_ = real_now;
    covers_ = progress.last;
    for_each_writer([&](WrittenBehind& rows) { rows.begin_round(covers_); });
    WEIR_CRASH_POINT("checkpoint.begun");
  }
  bool done = true;
  bool placed = true;
  for_each_writer([&](WrittenBehind& rows) {
    if (rows.write_slice()) return;
    done = false;
    placed &= !rows.holds_places();
  });
  placed_ |= placed;
  if (!done) return;
  finished_ = begun_;
  progress.checkpoint = covers_;
  for_each_writer([&](WrittenBehind& rows) { rows.end_round(progress); });
  WEIR_CRASH_POINT("checkpoint.last_slice");
}

}  // namespace weir::engine
