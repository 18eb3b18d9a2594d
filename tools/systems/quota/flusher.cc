#include "tools/systems/quota/flusher.h"

#include <pthread.h>
#include <spdlog/spdlog.h>

#include "core/base/text.h"

namespace weir::quota {
namespace {

// Calls `work` with each part that is small enough for one turn of the sequencer.
template <typename Item>
void for_each_part(std::span<Item> items, const auto& work) {
  while (!items.empty()) {
    const std::span<Item> part = items.first(std::min(items.size(), Books::slice));
    items = items.subspan(part.size());
    work(part);
  }
}

}  // namespace

Flusher::Flusher(UpstreamClient& client)
    : client_(client), began_(client.plane.now()), thread_([this] { run_on_schedule(); }) {}

void Flusher::cache_roster() {
  if (!client_.upstream->limits().local) return;
  const std::vector<Wanted> roster = client_.upstream->roster();
  const std::lock_guard one_at_a_time(flushing_);
  core::AppId after{};
  do {  // those that have left make room
    client_.finish_in_books([&](Exchange& books) {
      std::vector<Inquiry> cached = books.cached(after, [](core::AppId, bool) { return false; });
      for (Inquiry& inquiry : cached) {
        inquiry.fetched = client_.upstream->fetch(inquiry.wanted);
      }
      books.refresh(cached);
    });
  } while (after != core::AppId{});
  for_each_part(std::span(roster), [&](std::span<const Wanted> part) {
    client_.finish_in_books([&](Exchange& books) {
      for (const Wanted& wanted : part) {
        if (books.adopt(wanted, client_.upstream->fetch(wanted), true) == ipc::MissAnswer::none)
          continue;
        spdlog::error(
            "shared memory has no room for application {}; raise plane.applications or "
            "plane.max_memory",
            core::quote(wanted.app.text));
      }
    });
  });
  client_.post();
}

void Flusher::retire(bool reporting, ipc::Deadline deadline) try {
  stopping_.request_stop();
  const std::lock_guard one_at_a_time(flushing_);
  last_until_ = deadline;
  if (reporting) run();
} catch (const core::Failure& failure) {
  spdlog::error("the last flush of service {} was given up: {}", client_.name, failure.what());
}

// A clock that was set back makes a flush due, as one that has moved on does.
core::Duration Flusher::time_left() const {
  const std::lock_guard lock(state_);
  const core::Duration passed = client_.plane.now() - began_;
  return passed < core::Duration{} ? core::Duration{} : client_.config.flush_interval - passed;
}

bool Flusher::going() const {
  return last_until_ ? ipc::Deadline::clock::now() < *last_until_ : !stopping_.stop_requested();
}

void Flusher::pause(core::Duration time) {
  std::unique_lock lock(state_);
  stopped_.wait_for(lock, stopping_.get_token(), time, [] { return false; });
}

void Flusher::run_on_schedule() {
  ::pthread_setname_np(::pthread_self(), "weir-flush");
  while (!stopping_.stop_requested()) {
    try {
      flush_if_due();
    } catch (const core::Failure& failure) {
      spdlog::error("a flush of service {} was given up: {}", client_.name, failure.what());
      pause(std::chrono::seconds{1});
    }
    pause(time_left());
  }
}

void Flusher::flush_if_due() {
  const auto one_at_a_time = client_.plane.lock_unless_stuck(flushing_);
  if (time_left() <= core::Duration{} && !stopping_.stop_requested()) run();
}

FlushSummary Flusher::flush() {
  const auto one_at_a_time = client_.plane.lock_unless_stuck(flushing_);
  if (stopping_.stop_requested())
    throw core::unavailable("the upstream is being changed; try again");
  return run();
}

FlushSummary Flusher::run() {
  summary_ = {client_.plane.now()};
  std::unique_lock lock(state_);
  began_ = summary_.time;
  lock.unlock();
  std::exception_ptr failure;
  try {
    exchange();
  } catch (const core::Failure& refusal) {
    summary_.error = refusal.what();
    failure = std::current_exception();
  }
  close_receipts();
  client_.plane.count(core::Metric::quota_reported, static_cast<std::uint64_t>(summary_.reported));
  lock.lock();
  latest_ = summary_;
  if (failure) std::rethrow_exception(failure);
  return summary_;
}

void Flusher::exchange() {
  client_.plane.publish_accepted();
  inquirer_.begin_flush();
  ReportSender sender(client_, inquirer_, receipts_, summary_);
  if (!settled_) sender.settle_unanswered();
  settled_ = false;
  const bool reported = sender.report();
  settled_ = true;
  if (last_until_) {
    await_receipts();
    return;
  }
  if (reported) pause(client_.config.flush_pause);
  refresh();
  await_receipts();
  client_.post();
}

// False once the upstream has stopped answering.
bool Flusher::fetch_again(std::span<Inquiry> inquiries) {
  if (inquiries.empty()) return true;
  const bool answering = inquirer_.fetch_each(inquiries);
  for (const Inquiry& inquiry : inquiries) {
    const Fetched& fetched = inquiry.fetched;
    receipts_.see(inquiry, client_.plane.now());
    if (!fetched.answered() && !fetched.error.empty()) summary_.error = fetched.error;
  }
  client_.in_books([&](Exchange& books) { books.refresh(inquiries); });
  return answering;
}

void Flusher::refresh() {
  const core::Instant now = client_.plane.now();
  // Nothing is evicted during an outage, when it could not be fetched again.
  const bool evicting = client_.trouble().empty() && summary_.error.empty();
  std::map<core::AppId, core::Instant> last_active;
  const auto idle = [&](core::AppId id, bool active) {
    const auto known = last_active_.find(id);
    const bool recent = active || known == last_active_.end() || known->second > now;
    return (last_active[id] = recent ? now : known->second) + client_.config.evict_after < now &&
           evicting;
  };
  bool answering = true;
  core::AppId after{};
  do {
    std::vector<Inquiry> cached =
        client_.in_books([&](Exchange& books) { return books.cached(after, idle); });
    std::erase_if(cached, [&](const Inquiry& inquiry) {
      return !client_.upstream->has_news(inquiry.wanted.app);
    });
    answering = answering && fetch_again(cached);
    for (const Inquiry& inquiry : cached) {
      ++(inquiry.fetched.answered() ? summary_.fetched : summary_.unfetched);
    }
  } while (after != core::AppId{});
  last_active_ = std::move(last_active);
}

// The upstream counts a report some time after it takes it, so a counter that is too low gets as
// long to rise as a request gets to be answered.
void Flusher::await_receipts() {
  const ipc::Deadline deadline = ipc::deadline_after(client_.config.timeout);
  core::Duration wait{};
  while (going() && client_.trouble().empty()) {
    std::vector<Inquiry> awaited = receipts_.awaited(client_.plane.now());
    const auto left = std::chrono::ceil<core::Duration>(deadline - ipc::Deadline::clock::now());
    if (awaited.empty() || left <= core::Duration{}) return;
    last_until_ ? std::this_thread::sleep_for(std::min(wait, left)) : pause(std::min(wait, left));
    wait = (2 * wait) + std::chrono::milliseconds{50};
    bool answering = true;
    for_each_part(std::span(awaited), [&](std::span<Inquiry> part) {
      answering = answering && fetch_again(part);
      for (Inquiry& inquiry : part) {
        inquiry.fetched = {};
      }
    });
  }
}

void Flusher::close_receipts() {
  const std::vector<core::Receipts::Loss> losses = receipts_.close(client_.plane.now());
  std::map<std::string, core::Units> by_trouble;
  for (const core::Receipts::Loss& loss : losses) {
    summary_.reported -= std::min(loss.fresh, summary_.reported);
    summary_.in_doubt = core::sum_of(summary_.in_doubt, loss.units);
    by_trouble[loss.trouble] = core::sum_of(by_trouble[loss.trouble], loss.units);
  }
  for (const auto& [trouble, units] : by_trouble) {
    summary_.error = trouble;
    spdlog::error("service {}: {} units of usage are in doubt, and are not sent again: {}",
                  client_.name, units, trouble);
  }
  for_each_part(std::span(losses), [&](std::span<const core::Receipts::Loss> part) {
    client_.finish_in_books([&](Exchange& books) {
      for (const core::Receipts::Loss& loss : part) {
        books.note_loss(loss.id, loss.units, loss.trouble);
      }
    });
  });
}

}  // namespace weir::quota
