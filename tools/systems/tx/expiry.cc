#include "tools/systems/tx/expiry.h"

namespace weir::tx {
namespace {

// A state has a key for each 4 KB, so counting the keys' bytes also bounds the work on large ones.
constexpr std::size_t key_bytes_per_turn = 32U << 10U;
constexpr std::size_t key_bytes_per_batch = 256U << 10U;
constexpr std::size_t key_bytes_of_small_state = 32;
constexpr std::size_t erasures_per_batch = 2048;

core::TxStatus final_status(std::size_t index) {
  return static_cast<core::TxStatus>(core::raw(core::TxStatus::success) + index);
}

}  // namespace

core::Duration Expiry::look(core::Instant cutoff) {
  core::Instant oldest = core::never;
  for (std::size_t index = 0; index < final_statuses; ++index) {
    oldest = std::min(
        oldest, persist::PlaceReader::finished(draft_.snapshot(), final_status(index)).time());
  }
  if (!due_) erased_up_to_ = {};
  due_ = oldest <= cutoff;
  return due_ ? cutoff - oldest : core::Duration{};
}

// False if it has reached the turn's `end`, in bytes of the draft, or the batch's count.
bool Expiry::erase_due_of(std::size_t status, core::Instant cutoff, std::size_t end) {
  persist::TxPlace& last = erased_up_to_.at(status);
  for (auto finished =
           persist::PlaceReader::finished(draft_.snapshot(), final_status(status), last);
       finished.time() <= cutoff; finished.advance()) {
    if (count_left_ == 0 || draft_.bytes() >= end) return false;
    persist::TxPlace place = finished.place();
    const bool gone = !persist::has_place(draft_, place);  // erased or moved since
    bool erased = true;
    if (!gone) {
      erased_in_ = batches_.being_built();
      isolating_damage(finished.id(),
                       [&] { erased = books_.erase(finished.id(), place.is_bare()); });
    }
    if (!erased) return false;
    last = std::move(place);
    if (gone) continue;
    persist::erase_place(draft_, last);
    --count_left_;
  }
  return true;
}

void Expiry::erase_some(core::Instant cutoff) {
  const std::size_t start = draft_.bytes();
  const std::size_t end = start + std::min(bytes_left_, key_bytes_per_turn);
  due_ = false;
  for (std::size_t tried = 0; tried < final_statuses && !due_; ++tried) {
    status_ = (status_ + 1) % final_statuses;
    due_ = !erase_due_of(status_, cutoff, end);
  }
  bytes_left_ -= std::min(bytes_left_, draft_.bytes() - start);
}

void Expiry::renew(std::size_t finished) {
  count_left_ = std::min(erasures_per_batch + (2 * finished), allowance_.scattered_rows());
  bytes_left_ = key_bytes_per_batch + (2 * finished * key_bytes_of_small_state);
}

}  // namespace weir::tx
