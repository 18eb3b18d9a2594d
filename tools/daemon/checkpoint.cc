#include "tools/daemon/checkpoint.h"

#include <algorithm>

#include "core/crash_point.h"

namespace weir::tools {
namespace {

// A round begins when any of these is reached. They bound the tail that a restart replays, and the
// accounts that a look-up by name has to scan.
constexpr std::chrono::seconds longest_wait{5};
constexpr std::uint64_t most_entries = 20'000'000;
constexpr std::size_t most_names = 65'536;

constexpr std::size_t rows_per_slice = 1024;

}  // namespace

Checkpoint::Checkpoint(core::BucketBooks& books, const std::vector<persist::AccountRow>& unindexed,
                       std::vector<WrittenBehind*> others)
    : books_(books), others_(std::move(others)) {
  for (const persist::AccountRow& row : unindexed) {
    new_names_.push_back(persist::name_key(row.name));
  }
}

bool Checkpoint::has_work(const persist::Progress& progress, ipc::Deadline real_now) const {
  const std::uint64_t tail = core::raw(progress.last) - core::raw(progress.checkpoint);
  return finished_ < std::max(begun_, requested_) || tail >= most_entries ||
         new_names_.size() >= most_names || (tail > 0 && real_now >= began_at_ + longest_wait);
}

void Checkpoint::begin(const persist::Progress& progress, ipc::Deadline real_now) {
  ++begun_;
  began_at_ = real_now;
  covers_ = progress.last;
  covers_accounts_ = progress.last_account;
  for (const core::CellId cell : books_.take_dirty()) {
    cells_.emplace_back(books_.account(cell).id, cell);
  }
  for (WrittenBehind* other : others_) {
    other->begin_round(covers_);
  }
  names_ = std::exchange(new_names_, {});
  std::ranges::sort(cells_, std::greater{});
  std::ranges::sort(names_, std::greater{});
  WEIR_CRASH_POINT("checkpoint.begun");
}

void Checkpoint::add_to(persist::Batch& batch, ipc::Deadline real_now) {
  persist::BucketWrites& writes = batch.buckets;
  for (const core::AccountName& name : writes.news.opened) {
    new_names_.push_back(persist::name_key(name));
  }
  if (!has_work(batch.progress, real_now)) return;
  if (finished_ == begun_) begin(batch.progress, real_now);

  // Faster than new keys arrive, or the backlog would have no bound.
  const std::size_t slice = rows_per_slice + (2 * writes.news.opened.size());
  for (; !cells_.empty() && writes.states.size() < slice; cells_.pop_back()) {
    if (const auto placed = books_.store(cells_.back().second)) writes.states.push_back(*placed);
  }
  for (; !names_.empty() && writes.names.size() < slice; names_.pop_back()) {
    writes.names.push_back(std::move(names_.back()));
  }
  bool done = cells_.empty() && names_.empty();
  for (WrittenBehind* other : others_) {
    done &= other->write_slice();
  }
  if (!done) return;
  finished_ = begun_;
  batch.progress.checkpoint = covers_;
  batch.progress.indexed_account = covers_accounts_;
  WEIR_CRASH_POINT("checkpoint.last_slice");
}

}  // namespace weir::tools
