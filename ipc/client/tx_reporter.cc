#include "ipc/client/tx_reporter.h"

#include "core/base/less.h"
#include "ipc/shm/metric_board.h"

namespace weir::ipc {

using namespace std::chrono_literals;

namespace {

constexpr std::size_t most_unsent = 4U << 20U;  // bytes
constexpr std::size_t most_batches = 32;        // under way
constexpr auto time_to_gather = 150us;

}  // namespace

void TxReporter::add(std::uint64_t plane, Job job, const core::TxReport& report) {
  const bool result = report.outcome < core::TxReport::Outcome::progress;
  std::string& reports = gathering_.reports;
  const auto has_room = [&] {
    return reports.empty() || (plane == plane_ && reports.size() < most_unsent);
  };
  std::unique_lock lock(mutex_);
  while (!taken_.wait_for(lock, Job::beat_interval, has_room)) {
    if (result) job.beat();
  }
  if (reports.empty()) core::pack(reports, plane_ = plane);
  report.write(reports);
  result ? gathering_.jobs.push_back(job) : urge();
}

void TxReporter::send_soon() {
  const std::lock_guard lock(mutex_);
  if (!gathering_.reports.empty()) urge();
}

void TxReporter::send_now() {
  const std::lock_guard lock(mutex_);
  if (gathering_.reports.empty()) return;
  post();
  if (resting_ || !gathering_.reports.empty()) urge();
}

void TxReporter::close() {
  const std::lock_guard lock(mutex_);
  closed_ = true;
  urge();
}

void TxReporter::urge() {
  if (!std::exchange(urged_, true)) added_.notify_one();
}

// Under the lock, which keeps the batches in order. It does not wait for a batch's commit before it
// sends the next, so the daemon can take results while it commits others.
void TxReporter::post() try {
  while (!under_way_.empty() && under_way_.front().call->answered) {
    under_way_.pop_front();
  }
  if (gathering_.reports.empty() || under_way_.size() >= most_batches) return;
  gathering_.call = client_.channel().post(Verb::tx_report, gathering_.reports);
  std::string().swap(under_way_.emplace_back(std::exchange(gathering_, {})).reports);
  posted_ = true;
  taken_.notify_all();
} catch (const core::Failure&) {
  return;  // the process is out of descriptors, and the sending thread tries again
}

std::shared_ptr<Channel::Call> TxReporter::oldest() {
  const std::lock_guard lock(mutex_);
  return under_way_.empty() ? nullptr : under_way_.front().call;
}

// Waiting for an answer is also what sends requests again to a new daemon.
void TxReporter::persevere(const Channel::Call& call) {
  while (!client_.channel().await_answer(call, deadline_after(Job::beat_interval))) {
    beat();
    if (is_hopeless()) break;
  }
  if (call.answered) fruitless_since_.reset();
  const std::lock_guard lock(mutex_);
  if (!under_way_.empty() && under_way_.front().call.get() == &call) under_way_.pop_front();
}

void TxReporter::beat() {
  if (Deadline::clock::now() < next_beat_) return;
  next_beat_ = deadline_after(Job::beat_interval);
  const std::lock_guard lock(mutex_);
  for (Batch& batch : under_way_) {
    std::ranges::for_each(batch.jobs, &Job::beat);
  }
  std::ranges::for_each(gathering_.jobs, &Job::beat);
}

// A worker that is stopping gives a daemon that is merely slow a minute, and any other 5 s.
bool TxReporter::is_hopeless() {
  if (!stopping_) return false;
  const Segments* const segments = client_.segments_to_read();
  const bool working = segments != nullptr && silence_of(segments->board()) < 2s &&
                       segments->board().trouble.word(0) == 0;
  const Deadline now = Deadline::clock::now();
  if (!fruitless_since_) fruitless_since_ = now;
  return now >= *fruitless_since_ + (working ? 60s : 5s);
}

bool TxReporter::send_some() {
  std::unique_lock lock(mutex_);
  resting_ = under_way_.empty() && gathering_.reports.empty();
  const bool urged = added_.wait_for(lock, resting_ ? 500ms : 20ms, [&] { return urged_; });
  resting_ = false;
  if (urged) added_.wait_for(lock, time_to_gather, [&] { return closed_; });
  const bool had_room = under_way_.size() < most_batches;
  post();
  urged_ = !had_room || closed_;
  const bool last = closed_ && (had_room || gathering_.reports.empty());
  // While batches keep leaving, whoever sends one also reads the answers to those before it.
  const bool flowing = std::exchange(posted_, false) && !closed_;
  const std::size_t kept = flowing || !had_room ? most_batches - 1 : 0;
  const std::size_t due = core::less(under_way_.size(), last ? 0 : kept);
  lock.unlock();

  beat();
  for (std::size_t left = due; left > 0; --left) {
    if (const auto call = oldest()) persevere(*call);
  }
  return !last;
}

}  // namespace weir::ipc
