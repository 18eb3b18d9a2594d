#include "ipc/tx_reporter.h"

namespace weir::ipc {

using namespace std::chrono_literals;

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

bool TxReporter::send_some(const std::atomic<bool>& stopping) {
  std::unique_lock lock(mutex_);
  added_.wait_for(lock, 500ms, [&] { return closed_ || !batch_.empty(); });
  if (batch_.empty()) return !closed_;
  const std::string batch = std::exchange(batch_, {});
  taken_.notify_all();
  lock.unlock();

  // The daemon refuses a result that it has had before, so sending it again is harmless.
  std::shared_ptr<Channel::Call> call;
  for (int tries_left = 5; tries_left > 0; tries_left -= stopping ? 1 : 0) {
    try {
      if (!call) call = client_.channel().send(Verb::tx_report, batch, deadline_after(1s));
      client_.channel().await(*call, deadline_after(1s));
      break;
    } catch (const core::Failure& failure) {
      if (failure.kind() != core::Failure::Kind::unavailable &&
          failure.kind() != core::Failure::Kind::in_doubt)
        break;
    }
  }
  return true;
}

}  // namespace weir::ipc
