#include "tools/systems/quota/exchange.h"

#include "core/base/text.h"
#include "core/quota/fetch_rules.h"

namespace weir::quota {
namespace {

using core::Application;
using core::Author;
using core::FlushOutcome;
using core::Metric;
using ipc::MissAnswer;

// Fewer than max_unverified_metrics, which they count towards until their places are free.
constexpr std::size_t metrics_withdrawn_at_once = 128;

core::QuotaService& service_with(Books& books, core::ServiceId id) {
  const auto found = books.services().find(id);
  if (found == books.services().end()) throw core::not_found("the service has been removed");
  return found->second;
}

Inquiry inquiry_about(const Application& application) {
  const auto& keys = application.terms.keys;
  return {application.id,
          {application.name, keys.empty() ? "" : keys.front(), {}},
          application.vouched};
}

}  // namespace

Exchange::Exchange(Books& books, Counters& counters, core::ServiceId service, core::Instant now)
    : books_(books), counters_(counters), service_(service_with(books, service)), now_(now) {}

void Exchange::visit_applications(core::AppId& after,
                                  const std::function<void(Application&)>& visit) {
  books_.visit_slice(service_.id, after, [&](Application& application) {
    if (application.has_upstream()) visit(application);
  });
}

// False if the service has no room for one of them.
bool Exchange::learn_metrics(const Wanted& wanted, const Fetched& fetched) {
  const auto learn = [&] {
    return core::learn_metrics(service_, wanted, fetched, core::minute_of(now_));
  };
  core::LearnedMetrics learned = learn();
  if (!learned.fit && !service_.shared) {
    core::withdraw_idle_metrics(
        service_, books_.limited_metrics(service_.id),
        metrics_withdrawn_at_once + fetched.counters.size() + fetched.parents.size());
    learned = {.changed = true, .fit = learn().fit};
    counters_.remove_metrics(service_);
  }
  if (learned.changed) {
    books_.save(service_);
    counters_.show_services();
  }
  return learned.fit;
}

// True if a counter changed.
bool Exchange::take_figures(Application& application, const Fetched& fetched) {
  bool changed = false;
  for (const Fetched::Counter& counter : fetched.counters) {
    const auto value =
        core::counter_after_fetch(application, service_, fetched, counter, core::minute_of(now_));
    if (!value) continue;
    const core::MetricId metric = service_.find_metric(counter.metric).value_or(core::MetricId{});
    changed |= books_.adjust(application, metric, counter.period, *value, now_);
  }
  return changed;
}

void Exchange::set_trouble(Application& application, std::string_view trouble) {
  if (application.trouble == trouble) return;
  application.trouble = trouble;
  books_.save(application);
}

// Usage under an id that the upstream has never known would pile up for ever.
void Exchange::disown(Application& application, std::string_view trouble) {
  set_trouble(application, trouble);
  if (application.vouched || !application.sent.empty()) {
    counters_.forget(application);
  } else {
    books_.remove(application, now_);
  }
}

MissAnswer Exchange::adopt(const Wanted& wanted, const Fetched& fetched, bool after_report) {
  ++books_.counts()[Metric::quota_fetches];
  if (!fetched.answered()) ++books_.counts()[Metric::quota_fetch_failures];
  Application* application = books_.find(service_.id, true, wanted.app);
  switch (fetched.outcome) {
    case Fetched::Outcome::unreachable:
      return MissAnswer::unreachable;
    case Fetched::Outcome::unusable:
      return MissAnswer::busy;
    case Fetched::Outcome::wrong_token:
      return MissAnswer::wrong_token;
    case Fetched::Outcome::unknown_metric:
      return fetched.key_refused && !wanted.app_key.empty() ? MissAnswer::wrong_key
                                                            : MissAnswer::unknown_metric;
    case Fetched::Outcome::unknown_application:
      if (application != nullptr) disown(*application, fetched.error);
      return MissAnswer::unknown_application;
    case Fetched::Outcome::found:
      break;
  }
  const bool cached = application != nullptr && application->cell != 0;
  if (fetched.key_refused) {
    if (cached && after_report) counters_.forget(*application);
    return MissAnswer::wrong_key;
  }
  const ipc::GrowthStep widening =
      service_.upstream && fetched.counters.size() <= counters_.caps().limits
          ? counters_.widen(fetched.counters.size())
          : ipc::GrowthStep::refused;
  if (widening == ipc::GrowthStep::more) return MissAnswer::busy;
  if (widening == ipc::GrowthStep::refused || !learn_metrics(wanted, fetched) ||
      (!cached && !counters_.make_room())) {
    if (cached) counters_.forget(*application);
    return MissAnswer::table_full;
  }
  application = books_.find(service_.id, true, wanted.app);  // making room takes in records
  if (application == nullptr)
    application = &books_.enrol(service_.id, wanted.app, Author::unverified, now_);
  cache(*application, fetched, after_report);
  const auto known = [&](const std::string& metric) { return service_.offers(metric); };
  return std::ranges::all_of(wanted.metrics, known) ? MissAnswer::none : MissAnswer::busy;
}

void Exchange::cache(Application& application, const Fetched& fetched, bool after_report) {
  const bool cached = application.cell != 0;
  const core::AppTerms terms = cached && !after_report
                                   ? core::with_proven_keys(fetched.terms, application.terms.keys)
                                   : fetched.terms;
  application.vouched = true;
  bool changed = books_.set_fetched_plan(application, core::plan_in(service_, fetched));
  if (!cached || after_report || changed) changed |= take_figures(application, fetched);
  changed |= books_.define(application, Author::upstream, terms, now_);
  if (changed || !cached) counters_.show(application);
}

void Exchange::free_unverified_metrics() {
  if (service_.shared || service_.unverified_metrics() < core::max_unverified_metrics) return;
  counters_.remove_metrics(service_);
}

std::vector<Inquiry> Exchange::with_backlog(core::AppId& after) {
  std::vector<Inquiry> inquiries;
  visit_applications(after, [&](const Application& application) {
    if (application.pending.empty()) return;
    Inquiry& inquiry = inquiries.emplace_back(inquiry_about(application));
    // Until the upstream says otherwise, one that it has disowned would sink a report.
    inquiry.skipped = !application.vouched ||
                      (application.author == Author::unverified && !application.trouble.empty());
    std::set<core::MetricId> metrics;
    for (const core::Unreported& item : application.pending.all()) {
      if (!metrics.insert(item.metric).second) continue;
      inquiry.wanted.metrics.push_back(service_.metric_name(item.metric));
      if (!service_.metrics[core::raw(item.metric)].offered) {
        inquiry.doubtful.insert(service_.metric_name(item.metric));
      }
    }
  });
  return inquiries;
}

void Exchange::enter_checks(std::span<const Inquiry> inquiries) {
  for (const Inquiry& inquiry : inquiries) {
    Application* const application = books_.find(inquiry.id);
    const Fetched& fetched = inquiry.fetched;
    if (application == nullptr || !fetched.answered()) continue;
    ++books_.counts()[Metric::quota_fetches];
    if (fetched.outcome == Fetched::Outcome::unknown_application) {
      disown(*application, fetched.error);
      continue;
    }
    if (!std::exchange(application->vouched, true)) books_.save(*application);
    if (fetched.outcome == Fetched::Outcome::found) learn_metrics(inquiry.wanted, fetched);
    for (const std::string& name : inquiry.doubtful) {
      if (!fetched.metrics_known) {
        if (service_.offers(name)) continue;
        set_trouble(*application,
                    "the upstream refuses the application, so it cannot be asked about "
                    "the metric " +
                        core::quote(name));
        continue;
      }
      set_trouble(*application, "the upstream does not know the metric " + core::quote(name));
      const core::MetricId metric = service_.find_metric(name).value_or(core::MetricId{});
      if (!std::exchange(service_.metrics[core::raw(metric)].offered, false)) continue;
      books_.save(service_);
      counters_.show_services();
    }
  }
}

Exchange::Report Exchange::begin_report(std::span<const Inquiry> inquiries, bool flat,
                                        Upstream::Limits limits) {
  Report report;
  std::size_t room = limits.items;
  for (const Inquiry& inquiry : inquiries) {
    Application* const application =
        inquiry.skipped && !limits.local ? nullptr : books_.find(inquiry.id);
    if (application != nullptr) {
      // A metric first used since the check waits for the next flush, unless it is known.
      application->sent = application->pending.take(room, [&](const core::Unreported& item) {
        const core::QuotaService::Metric& metric = service_.metrics[core::raw(item.metric)];
        return item.flat == flat &&
               (limits.local || (metric.offered && !inquiry.doubtful.contains(metric.name)));
      });
      room -= application->sent.all().size();
    }
    if (application != nullptr && !application->sent.empty()) {
      books_.save(*application);
      AppUsage& usage =
          report.usage.emplace_back(AppUsage{application->id, application->name, flat, {}});
      for (const core::Unreported& item : application->sent.all()) {
        usage.items.push_back(
            {core::start_of(item.minute), service_.metric_name(item.metric), item.units});
      }
    }
    if (room == 0) break;
    ++report.emptied;
  }
  return report;
}

std::vector<core::Units> Exchange::end_report(std::span<const Delivery> deliveries) {
  const auto failed = [](const Delivery& delivery) {
    return delivery.outcome != FlushOutcome::reported;
  };
  if (std::ranges::any_of(deliveries, failed)) ++books_.counts()[Metric::quota_report_failures];
  std::vector<core::Units> units(deliveries.size());
  // Failures go last, so that an application keeps its trouble when its other metrics are taken.
  for (const bool failures : {false, true}) {
    for (std::size_t i = 0; i < deliveries.size(); ++i) {
      if (failed(deliveries[i]) == failures) units[i] = settle(deliveries[i]);
    }
  }
  return units;
}

core::Units Exchange::settle(const Delivery& delivery) {
  Application* const application = books_.find(delivery.id);
  if (application == nullptr) return 0;
  const core::Backlog sent = application->sent.take(SIZE_MAX, [&](const core::Unreported& item) {
    return !delivery.metric || *delivery.metric == service_.metric_name(item.metric);
  });
  for (const core::Unreported& item : sent.all()) {
    if (!core::is_final(delivery.outcome)) application->pending.add(item, core::minute_of(now_));
  }
  if (delivery.outcome >= FlushOutcome::resent_in_doubt) {
    books_.counts()[Metric::quota_in_doubt] += static_cast<std::uint64_t>(sent.units());
  }
  const bool holds_back = std::ranges::any_of(application->pending.all(), [&](const auto& item) {
    return !service_.metrics[core::raw(item.metric)].offered;
  });
  if (!delivery.trouble.empty() || !holds_back) application->trouble = delivery.trouble;
  books_.note_flush(*application, delivery.outcome, sent.units(), now_);
  if (application->author == Author::unverified) counters_.forget(*application);
  return sent.units();
}

void Exchange::note_loss(core::AppId id, core::Units units, std::string_view trouble) {
  books_.counts()[Metric::quota_in_doubt] += static_cast<std::uint64_t>(units);
  Application* const application = books_.find(id);
  if (application == nullptr) return;
  if (application->trouble.empty()) application->trouble = trouble;
  books_.note_loss(*application, units, now_);
}

std::vector<core::AppId> Exchange::unanswered(core::AppId& after) {
  std::vector<core::AppId> ids;
  visit_applications(after, [&](const Application& application) {
    if (!application.sent.empty()) ids.push_back(application.id);
  });
  return ids;
}

std::vector<Inquiry> Exchange::cached(core::AppId& after,
                                      const std::function<bool(core::AppId, bool)>& idle) {
  std::vector<Inquiry> inquiries;
  visit_applications(after, [&](Application& application) {
    if (application.cell == 0 ||
        (!service_.shared && idle(application.id, counters_.take_activity(application)))) {
      counters_.forget(application);
    } else {
      inquiries.push_back(inquiry_about(application));
    }
  });
  return inquiries;
}

void Exchange::refresh(std::span<const Inquiry> inquiries) {
  for (const Inquiry& inquiry : inquiries) {
    const Application* const application = books_.find(inquiry.id);
    const bool asked = inquiry.fetched.answered() || !inquiry.fetched.error.empty();
    if (asked && application != nullptr && application->cell != 0)
      adopt(inquiry.wanted, inquiry.fetched, true);
  }
}

}  // namespace weir::quota
