#include "tools/engine/store_health.h"

#include "core/base/text.h"

namespace weir::engine {
namespace {

using RoomLevel = persist::Store::Room::Level;

// The store is not committing once a commit has lasted this long, or has failed for this long.
constexpr std::chrono::seconds hung_after{20};
constexpr std::chrono::milliseconds failed_after{500};
constexpr std::chrono::milliseconds measure_interval{250};
constexpr std::chrono::seconds calm_after{5};
constexpr std::chrono::seconds least_between_failure_logs{1};
constexpr std::size_t measure_after_bytes = 64U << 10U;

std::string full_message(const persist::Store& store) {
  return core::concat(
      "the disk is full, so changes wait until data expires or space is freed; the store is in ",
      core::printable(store.directory().native()));
}

}  // namespace

StoreHealth::StoreHealth(const persist::Store& store, ipc::Board& board, std::uint64_t owed)
    : store_(store), board_(board), owed_(owed) {
  board_.trouble.store({});
  measure_room();
  measurer_.emplace("weir-room", measure_interval, [this](const std::stop_token&) {
    board_.slow_commit.store(slow() ? static_cast<std::uint64_t>(commit_age().count()) : 0);
    measure_room();
  });
}

std::string StoreHealth::trouble() const {
  const std::scoped_lock writing(writing_);
  if (!failure_.empty()) return failure_;
  if (!committing()) return core::concat("a commit has lasted over ", hung_after.count(), " s");
  return full_message(store_);
}

std::unique_lock<std::mutex> StoreHealth::lock_unless_stuck(std::mutex& mutex) const {
  std::unique_lock lock(mutex, std::defer_lock);
  while (!lock.try_lock()) {
    if (!committing()) {
      throw core::unavailable(
          "nothing was changed, because an earlier change still waits for the store: " + trouble());
    }
    std::this_thread::sleep_for(std::chrono::milliseconds{5});
  }
  return lock;
}

void StoreHealth::await_commit(bool under_way) {
  const ipc::Deadline now = ipc::Deadline::clock::now();
  commit_began_.store(under_way ? now : ipc::Deadline::max());
  stuck_from_.store(under_way ? now + hung_after : ipc::Deadline::max());
}

std::chrono::milliseconds StoreHealth::commit_age() const {
  const ipc::Deadline now = ipc::Deadline::clock::now();
  return std::chrono::floor<std::chrono::milliseconds>(now - std::min(now, commit_began_.load()));
}

void StoreHealth::commit_failed(const core::Failure& failure) {
  const ipc::Deadline now = ipc::Deadline::clock::now();
  stuck_from_.store(std::min(stuck_from_.load(), now + failed_after));
  const std::scoped_lock writing(writing_);
  if (failure_ != failure.what()) {
    failure_ = failure.what();
    post_trouble();
  }
  // Commits that fail and succeed by turns must not flood the log.
  if (logged_failure_ == failure_ || now < failure_logged_at_ + least_between_failure_logs) return;
  logged_failure_ = failure_;
  failure_logged_at_ = now;
  spdlog::error("{}; nothing is published until it succeeds", failure_);
}

void StoreHealth::commit_succeeded(std::optional<std::size_t> bytes) {
  if (const std::scoped_lock writing(writing_); !failure_.empty()) {
    failure_.clear();
    post_trouble();
    if (!std::exchange(logged_failure_, {}).empty()) spdlog::info("the store is committing again");
  }
  unmeasured_ += bytes.value_or(measure_after_bytes);
  if (unmeasured_ < std::min(measure_after_bytes, allowance().bytes() / 64) && !full()) return;
  unmeasured_ = 0;
  measure_room();
}

void StoreHealth::spend_reserve() {
  const std::scoped_lock writing(writing_);
  spending_ = true;
  full_.store(spare_.load() == 0);
}

void StoreHealth::measure_room() {
  const std::scoped_lock measuring(measuring_);
  const persist::Store::Room room = store_.tend_room(owed_.load(std::memory_order_relaxed));
  const std::scoped_lock writing(writing_);
  board_.room_left.store(room.bytes_left);
  board_.room_low.store(room.level == RoomLevel::ample ? 0 : 1);
  const RoomLevel before = std::exchange(level_, room.level);
  spare_.store(room.spare);
  full_.store(spending_ ? room.spare == 0 : level_ == RoomLevel::full);
  const ipc::Deadline now = ipc::Deadline::clock::now();
  if (before != level_) post_trouble();
  if (level_ >= logged_level_) worst_at_ = now;
  // A store that hovers at a limit is logged once, and not each time that it crosses it.
  if (level_ == logged_level_ || (level_ < logged_level_ && now < worst_at_ + calm_after)) return;
  const RoomLevel logged = std::exchange(logged_level_, level_);
  if (level_ == RoomLevel::full) {
    spdlog::error("{}", full_message(store_));
  } else if (logged == RoomLevel::full) {
    spdlog::info("the store has room again");
  } else if (level_ == RoomLevel::low) {
    spdlog::warn("the store's disk is nearly full: it can take {} MiB more",
                 room.bytes_left >> 20U);
  }
}

void StoreHealth::post_trouble() {
  const bool only_full = failure_.empty() && level_ == RoomLevel::full;
  decltype(board_.trouble.load()) text{};
  (only_full ? full_message(store_) : failure_).copy(text.data(), text.size() - 1);
  board_.trouble.store(text);
}

}  // namespace weir::engine
