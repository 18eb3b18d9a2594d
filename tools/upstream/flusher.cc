#include "tools/upstream/flusher.h"

#include <pthread.h>
#include <spdlog/spdlog.h>

namespace weir::tools {
namespace {

constexpr std::size_t inquiries_per_commit = 1024;
// Of ids that only callers have named, so that a flood of them does not become one of requests.
constexpr std::size_t most_unknown_per_flush = 1000;

template <typename Item>
std::span<Item> front_of(std::span<Item> items, std::size_t most) {
  return items.first(std::min(items.size(), most));
}

}  // namespace

Flusher::Flusher(QuotaLink& link)
    : link_(link),
      due_(link.daemon.now() + link.config.flush_interval),
      thread_([this] { keep_schedule(); }) {}

void Flusher::cache_roster() {
  const std::vector<Wanted> roster = link_.upstream->roster();
  if (roster.empty() && !link_.upstream->limits().local) return;
  const std::lock_guard one_at_a_time(flushing_);
  refresh();  // those that have left make room
  for (std::span rest(roster); !rest.empty();) {
    const std::span part = front_of(rest, inquiries_per_commit);
    rest = rest.subspan(part.size());
    link_.in_books([&](QuotaExchange& books) {
      for (const Wanted& wanted : part) {
        if (books.adopt(wanted, link_.upstream->fetch(wanted), true) == ipc::MissAnswer::none)
          continue;
        spdlog::error("shared memory has no room for application {}; raise plane.applications",
                      core::quote(wanted.app.text));
      }
    });
  }
  link_.daemon.post_quotas();
}

void Flusher::retire(bool reporting) try {
  stopping_.request_stop();
  const std::lock_guard one_at_a_time(flushing_);
  if (reporting) run(true);
} catch (const core::Failure& failure) {
  spdlog::error("the last flush of service {} was given up: {}", link_.name, failure.what());
}

void Flusher::keep_schedule() {
  ::pthread_setname_np(::pthread_self(), "weir-flush");
  const std::stop_token stop = stopping_.get_token();
  while (!stop.stop_requested()) {
    try {
      flush_if_due();
    } catch (const core::Failure& failure) {
      spdlog::error("a flush of service {} was given up: {}", link_.name, failure.what());
    }
    std::unique_lock lock(state_);
    stopped_.wait_for(lock, stop, due_ - link_.daemon.now(), [] { return false; });
  }
}

void Flusher::flush_if_due() {
  const std::lock_guard one_at_a_time(flushing_);
  if (const std::lock_guard lock(state_); link_.daemon.now() < due_) return;
  if (!stopping_.stop_requested()) run(false);
}

FlushSummary Flusher::flush() {
  const std::lock_guard one_at_a_time(flushing_);
  if (stopping_.stop_requested())
    throw core::unavailable("the upstream is being changed; try again");
  return run(false);
}

FlushSummary Flusher::run(bool last) {
  summary_ = {link_.daemon.now()};
  last_ = last;
  unknown_ = 0;
  std::unique_lock lock(state_);
  due_ = summary_.time + link_.config.flush_interval;
  lock.unlock();

  link_.daemon.publish_accepted();
  const bool local = link_.upstream->limits().local;
  conclude(link_.in_books([](QuotaExchange& books) { return books.unanswered(); }),
           {local ? ReportResult::Outcome::failed : ReportResult::Outcome::in_doubt,
            "the daemon ended during a report"});
  const bool reported = report();
  if (!last) {
    lock.lock();
    stopped_.wait_for(lock, stopping_.get_token(),
                      reported ? link_.config.flush_pause : core::Duration{}, [] { return false; });
    lock.unlock();
    refresh();
  }
  lock.lock();
  latest_ = summary_;
  return summary_;
}

bool Flusher::ask_each(std::span<Inquiry> inquiries,
                       const std::function<void(Inquiry&)>& ask) const {
  std::atomic<std::size_t> next{0};
  std::atomic<std::size_t> failures{0};  // in a row
  const auto going = [&] {
    return failures < QuotaLink::width && (last_ || !stopping_.stop_requested());
  };
  const auto work = [&] {
    for (std::size_t i = next++; i < inquiries.size() && going(); i = next++) {
      ask(inquiries[i]);
      if (inquiries[i].fetched.answered()) failures = 0;
      if (!inquiries[i].fetched.answered() && !inquiries[i].fetched.error.empty()) ++failures;
    }
  };
  std::vector<std::jthread> helpers;
  while (helpers.size() + 1 < std::min(inquiries.size(), QuotaLink::width)) {
    helpers.emplace_back(work);
  }
  work();
  helpers.clear();
  return going();
}

// If the upstream does not answer, what it has known before is reported all the same.
void Flusher::check(Inquiry& inquiry) {
  using Outcome = Fetched::Outcome;
  if (!inquiry.vouched && unknown_ >= most_unknown_per_flush) return;
  inquiry.fetched = link_.fetch(inquiry.wanted);
  const Outcome outcome = inquiry.fetched.outcome;
  if (!inquiry.fetched.answered()) return;
  if (outcome == Outcome::unknown_application && !inquiry.vouched) ++unknown_;
  inquiry.skipped = outcome == Outcome::unknown_application;
  inquiry.doubtful.clear();
  if (outcome != Outcome::unknown_metric) return;
  for (const std::string& metric : std::exchange(inquiry.wanted.metrics, {})) {
    const Fetched fetched = link_.fetch({inquiry.wanted.app, inquiry.wanted.app_key, {metric}});
    const Outcome alone = fetched.outcome;
    if (alone == Outcome::found) inquiry.fetched = fetched;
    if (alone == Outcome::unknown_metric) inquiry.doubtful.insert(metric);
    if (alone == Outcome::found) inquiry.wanted.metrics.push_back(metric);
    inquiry.skipped |= alone != Outcome::unknown_metric && alone != Outcome::found;
  }
}

// Whether anything may have reached the upstream.
bool Flusher::report() {
  std::vector<Inquiry> debtors =
      link_.in_books([](QuotaExchange& books) { return books.debtors(); });
  if (link_.upstream->limits().local) return send_all(debtors, false) && send_all(debtors, true);
  bool answering = true;
  bool taking = true;
  for (std::span rest(debtors); !rest.empty();) {
    const std::span part = front_of(rest, inquiries_per_commit);
    rest = rest.subspan(part.size());
    answering = answering && ask_each(part, [&](Inquiry& inquiry) { check(inquiry); });
    if (!last_ && stopping_.stop_requested()) break;
    link_.in_books([&](QuotaExchange& books) { books.heed_checks(part); });
    for (Inquiry& inquiry : part) {
      summary_.held_back += inquiry.skipped || !inquiry.doubtful.empty() || !taking ? 1U : 0U;
      if (!inquiry.fetched.error.empty() && inquiry.skipped) summary_.error = inquiry.fetched.error;
      inquiry.fetched = {};
    }
    taking = taking && send_all(part, false) && send_all(part, true);
  }
  return summary_.reported + summary_.in_doubt > 0;
}

bool Flusher::send_all(std::span<const Inquiry> debtors, bool flat) {
  while (!debtors.empty()) {
    const QuotaExchange::Report batch = link_.in_books([&](QuotaExchange& books) {
      return books.begin_report(debtors, flat, link_.upstream->limits());
    });
    const core::Units kept = summary_.kept;
    if (!send(batch.usage)) return false;
    // What was refused is back among the rest, and would fill the next report too.
    debtors =
        debtors.subspan(std::min(batch.emptied + (summary_.kept > kept ? 1 : 0), debtors.size()));
  }
  return true;
}

// A report that is refused is halved until the fault is cornered. False if the upstream is failing.
bool Flusher::send(std::span<const AppUsage> usage) {
  using Outcome = ReportResult::Outcome;
  std::optional<ReportResult> failure;
  for (std::vector parts{usage}; !parts.empty() && !usage.empty();) {
    const std::span<const AppUsage> part = parts.back();
    parts.pop_back();
    const ReportResult result = failure ? *failure : link_.upstream->report(part);
    if (result.outcome == Outcome::refused && part.size() > 1) {
      parts.insert(parts.end(), {part.subspan(part.size() / 2), part.first(part.size() / 2)});
      continue;
    }
    if (result.outcome == Outcome::failed || result.outcome == Outcome::in_doubt) {
      failure = {Outcome::failed, result.error};
    }
    std::vector<core::AppId> ids;
    std::ranges::transform(part, std::back_inserter(ids), &AppUsage::id);
    conclude(ids, result);
  }
  return !failure;
}

void Flusher::conclude(std::span<const core::AppId> ids, const ReportResult& result) {
  using core::FlushOutcome;
  if (ids.empty()) return;
  auto outcome = static_cast<FlushOutcome>(result.outcome);
  static_assert(core::raw(ReportResult::Outcome::refused) == core::raw(FlushOutcome::refused) &&
                core::raw(ReportResult::Outcome::in_doubt) ==
                    core::raw(FlushOutcome::resent_in_doubt));
  const bool doubtful = outcome == FlushOutcome::resent_in_doubt;
  if (doubtful && !link_.config.resends) outcome = FlushOutcome::left_in_doubt;
  const core::Units units = link_.in_books([&](QuotaExchange& books) {
    if (outcome == FlushOutcome::reported) link_.upstream->keep(books.draft());
    return books.end_report(ids, outcome, result.error, link_.upstream->limits());
  });
  if (outcome == FlushOutcome::reported) {
    summary_.reported += units;
    if (result.error.empty()) return;
    summary_.error = result.error;
    spdlog::error("service {}: {}", link_.name, result.error);
    return;
  }
  (doubtful ? summary_.in_doubt : summary_.kept) += units;
  summary_.error = result.error;
  spdlog::warn("service {}: {} units of usage: {}: {}", link_.name, units,
               core::flush_outcome_names.at(core::raw(outcome)), result.error);
}

void Flusher::refresh() {
  const core::Instant now = link_.daemon.now();
  // Nothing is evicted during an outage, when it could not be fetched again.
  const bool evicting = link_.trouble().empty() && summary_.error.empty();
  std::map<core::AppId, core::Instant> last_active;
  std::vector<Inquiry> cached = link_.in_books([&](QuotaExchange& books) {
    return books.cached([&](core::AppId id, bool active) {
      const auto known = last_active_.find(id);
      const core::Instant time = active || known == last_active_.end() ? now : known->second;
      return (last_active[id] = time) + link_.config.evict_after < now && evicting;
    });
  });
  last_active_ = std::move(last_active);
  std::erase_if(cached, [&](const Inquiry& inquiry) {
    return !link_.upstream->has_news(inquiry.wanted.app);
  });
  summary_.unfetched = cached.size();
  bool answering = true;
  for (std::span rest(cached); !rest.empty() && answering;) {
    const std::span part = front_of(rest, inquiries_per_commit);
    rest = rest.subspan(part.size());
    answering =
        ask_each(part, [&](Inquiry& inquiry) { inquiry.fetched = link_.fetch(inquiry.wanted); });
    link_.in_books([&](QuotaExchange& books) { books.refresh(part); });
    for (Inquiry& inquiry : part) {
      const Fetched fetched = std::exchange(inquiry.fetched, {});
      summary_.fetched += fetched.answered() ? 1U : 0U;
      if (!fetched.answered() && !fetched.error.empty()) summary_.error = fetched.error;
    }
  }
  summary_.unfetched -= summary_.fetched;
  link_.daemon.post_quotas();
}

}  // namespace weir::tools
