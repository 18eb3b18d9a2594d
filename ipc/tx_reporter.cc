#include "ipc/tx_reporter.h"

#include <thread>

namespace weir::ipc {
namespace {

using namespace std::chrono_literals;

// Through any outage of the daemon; or for five tries once the worker is stopping.
void persevere(const std::atomic<bool>& stopping, const auto& attempt) {
  for (int tries_left = 5; tries_left > 0; tries_left -= stopping ? 1 : 0) {
    try {
      attempt();
      return;
    } catch (const core::Failure& failure) {
      if (failure.kind() != core::Failure::Kind::unavailable &&
          failure.kind() != core::Failure::Kind::in_doubt)
        return;
    }
  }
}

}  // namespace

void TxReporter::add(std::uint64_t plane, const core::TxReport& report) {
  constexpr std::size_t most_unsent = 4U << 20U;
  std::unique_lock lock(mutex_);
  taken_.wait(lock,
              [&] { return batch_.empty() || (plane == plane_ && batch_.size() < most_unsent); });
  if (batch_.empty()) {
    core::pack(batch_, plane_ = plane);
    added_.notify_one();
  }
  report.write(batch_);
}

void TxReporter::close() {
  const std::lock_guard lock(mutex_);
  closed_ = true;
  added_.notify_one();
}

// It does not wait for a batch's commit before it sends the next, so the daemon can take results
// while it commits others.
bool TxReporter::send_some(const std::atomic<bool>& stopping) {
  constexpr std::size_t most_under_way = 32;
  std::unique_lock lock(mutex_);
  added_.wait_for(lock, under_way_.empty() ? 500ms : 20ms,
                  [&] { return closed_ || !batch_.empty(); });
  const std::string batch = std::exchange(batch_, {});
  const bool last = closed_;
  taken_.notify_all();
  lock.unlock();

  Channel& channel = client_.channel();
  if (!batch.empty()) {
    // The daemon refuses a result that it has had before, so sending it again is harmless.
    persevere(stopping, [&] {
      under_way_.push_back(channel.send(Verb::tx_report, batch, deadline_after(1s)));
    });
    std::this_thread::sleep_for(150us);  // for the next batch to gather
  }
  // Answers come in order. Waiting for one is also what sends requests again to a new daemon.
  const std::size_t kept = batch.empty() || last ? 0 : most_under_way;
  if (under_way_.size() > kept) {
    const auto end = under_way_.end() - static_cast<std::ptrdiff_t>(kept);
    persevere(stopping, [&] { channel.await_answer(**(end - 1), deadline_after(1s)); });
    under_way_.erase(under_way_.begin(), end);
  }
  return !last;
}

}  // namespace weir::ipc
