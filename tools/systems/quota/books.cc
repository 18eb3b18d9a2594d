#include "tools/systems/quota/books.h"

#include "core/base/check.h"
#include "core/base/text.h"

namespace weir::quota {
namespace {

using core::Application;
using core::Author;
using core::QuotaKind;
using core::QuotaService;
using core::raw;

constexpr std::size_t applications_per_slice = 1024;

std::uint64_t unsigned_units(core::Units units) { return static_cast<std::uint64_t>(units); }

void count_holder(auto& holders, const auto& key, bool holding) {
  if (holding) {
    ++holders[key];
  } else if (--holders[key] == 0) {
    holders.erase(key);
  }
}

std::vector<core::PlanId> plans_named_by(const QuotaService& service) {
  std::vector<core::PlanId> ids;
  ids.reserve(service.plans.size());
  for (const auto& [name, plan] : service.plans) {
    ids.push_back(plan.id);
  }
  return ids;
}

}  // namespace

void Books::recover() {
  services_ = persist::load_services(draft_.snapshot());
  plans_.recover();
  former_names_.recover();
  applications_ = persist::recover_applications(draft_.snapshot());
  last_ids_ = persist::load_last_quota_ids(draft_);
  for (const auto& [id, service] : services_) {
    hold_named_plans(id, plans_named_by(service));
  }
  for (const auto& [id, application] : applications_) {
    if (!plans_.has(application.fetched_plan)) {
      throw core::damaged("the plan of application " + core::quote(application.label()) +
                          " is missing");
    }
    holdings_[application.service].applications.insert(id);
    hold_fetched_plan(application, true);
    hold_tallies(application, 0, true);
    add_names(application);
    unreported_ += unsigned_units(application.unreported_units());
    if (application.dirty) dirty_.push_back(id);
  }
}

QuotaService* Books::find_service(std::string_view name) {
  const auto found =
      std::ranges::find_if(services_, [&](const auto& entry) { return entry.second.name == name; });
  return found == services_.end() ? nullptr : &found->second;
}

QuotaService& Books::service_named(std::string_view name) {
  QuotaService* const service = find_service(name);
  if (service != nullptr && service->author != Author::retired) return *service;
  throw core::not_found("there is no service " + core::quote(name) +
                        "; `weir quota services` lists those that there are");
}

Application* Books::find(core::AppId id) {
  const auto found = applications_.find(id);
  return found == applications_.end() ? nullptr : &found->second;
}

Application* Books::find(core::ServiceId service, bool upstream, const core::AppName& name) {
  const auto found = names_.find({service, upstream, name});
  return found == names_.end() ? nullptr : find(found->second);
}

Application& Books::app_named(std::string_view service_name, std::string_view name) {
  if (const QuotaService* service = find_service(service_name)) {
    for (const bool upstream : {service->upstream, !service->upstream}) {
      if (auto* found = find(service->id, upstream, {false, std::string(name)})) return *found;
    }
    const auto number = core::parse_integer(name.substr(name.rfind('-') + 1));
    Application* const application = find(static_cast<core::AppId>(number.value_or(0)));
    if (application != nullptr && application->service == service->id &&
        application->label() == name) {
      return *application;
    }
  }
  throw core::not_found(core::concat("service ", service_named(service_name).name,
                                     " has no application ", core::quote(name)));
}

void Books::visit_slice(core::ServiceId service, core::AppId& after,
                        const std::function<void(Application&)>& visit) {
  const auto following = [&] {
    if (service == core::ServiceId{}) {
      const auto next = applications_.upper_bound(after);
      return next == applications_.end() ? core::AppId{} : next->first;
    }
    const auto holdings = holdings_.find(service);
    if (holdings == holdings_.end()) return core::AppId{};
    const auto next = holdings->second.applications.upper_bound(after);
    return next == holdings->second.applications.end() ? core::AppId{} : *next;
  };
  for (std::size_t left = slice; left > 0; --left) {
    after = following();
    if (after == core::AppId{}) return;
    visit(applications_.at(after));
  }
}

core::MetricIds Books::limited_metrics(core::ServiceId service) const {
  const Holdings& holdings = holdings_.at(service);
  core::MetricIds used;
  for (const auto& [metric, holders] : holdings.fetched_limits) {
    used.insert(metric);
  }
  for (const core::PlanId id : holdings.named_plans) {
    for (const core::QuotaLimit& limit : plan(id).limits) {
      used.insert(limit.metric);
    }
  }
  return used;
}

void Books::hold_named_plans(core::ServiceId service, std::vector<core::PlanId> plans) {
  for (const core::PlanId id : plans) {
    plans_.hold(id);
  }
  for (const core::PlanId id : std::exchange(holdings_[service].named_plans, std::move(plans))) {
    plans_.release(id);
  }
}

void Books::hold_fetched_plan(const Application& application, bool holding) {
  for (const core::QuotaLimit& limit : plan(application.fetched_plan).limits) {
    count_holder(holdings_[application.service].fetched_limits, limit.metric, holding);
  }
  holding ? plans_.hold(application.fetched_plan) : plans_.release(application.fetched_plan);
}

void Books::hold_tallies(const Application& application, std::size_t first, bool holding) {
  for (const core::Tallies::Tally& tally : application.tallies.all().subspan(first)) {
    count_holder(holdings_[application.service].tallies, tally.metric, holding);
  }
}

QuotaService& Books::add_service(std::string_view name) {
  last_ids_.service = core::next(last_ids_.service);
  persist::save_last_quota_ids(draft_, last_ids_);
  holdings_.try_emplace(last_ids_.service);
  return services_[last_ids_.service] = {last_ids_.service, std::string(name)};
}

void Books::remove_service(core::ServiceId id) {
  WEIR_CHECK(holdings_[id].applications.empty(), "a service is removed after its applications");
  persist::erase_service(draft_, id);
  hold_named_plans(id, {});
  holdings_.erase(id);
  services_.erase(id);
}

void Books::save(QuotaService& service) {
  core::keep_offered(service);
  hold_named_plans(service.id, plans_named_by(service));
  persist::save_service(draft_, service);
}

void Books::clear_leavers(Application& application, std::uint64_t review, core::Instant now) {
  const auto& metrics = services_.at(application.service).metrics;
  std::vector<core::Tallies::Tally> leavers;
  for (const core::Tallies::Tally& tally : application.tallies.all()) {
    if (raw(tally.metric) < metrics.size() && metrics[raw(tally.metric)].leaving == review &&
        !application.pending.has(tally.metric) && !application.sent.has(tally.metric)) {
      leavers.push_back(tally);
    }
  }
  for (const core::Tallies::Tally& tally : leavers) {
    application.tallies.erase(tally.metric);
    std::erase_if(application.lapsed,
                  [&](const core::LapsedCount& count) { return count.metric == tally.metric; });
    count_holder(holdings_[application.service].tallies, tally.metric, false);
    append(application, QuotaKind::clear, now,
           {raw(tally.metric), unsigned_units(tally.values[raw(core::Period::eternity)])});
  }
}

// Unreported usage always has a tally beside it.
void Books::free_leavers(QuotaService& service, std::uint64_t review) {
  core::MetricIds held = limited_metrics(service.id);
  for (const auto& [metric, holders] : holdings_.at(service.id).tallies) {
    held.insert(metric);
  }
  for (const core::MetricId metric : core::take_leavers(service, std::move(held), review)) {
    former_names_.add(service.id, metric, service.metric_name(metric));
    service.metrics[raw(metric)] = {};
  }
  save(service);
}

void Books::prune() {
  plans_.prune();
  former_names_.prune();
}

bool Books::set_fetched_plan(Application& application, const core::QuotaPlan& plan) {
  const core::PlanId id = plans_.intern(plan);
  if (id == application.fetched_plan) return false;
  hold_fetched_plan(application, false);
  application.fetched_plan = id;
  hold_fetched_plan(application, true);
  return true;
}

core::PlanId Books::plan_of(const Application& application) const {
  if (application.has_upstream()) return application.fetched_plan;
  const auto& plans = services_.at(application.service).plans;
  const auto found = plans.find(application.terms.plan);
  return found == plans.end() ? core::PlanId{} : found->second.id;
}

bool Books::visible(const Application& application) const {
  const QuotaService& service = services_.at(application.service);
  return service.author != Author::retired &&
         (service.upstream ? application.author == Author::upstream
                           : application.author < Author::retired);
}

void Books::add_names(const Application& application) {
  names_[{application.service, application.has_upstream(), application.name}] = application.id;
  if (!application.terms.user_key.empty()) {
    names_[{application.service, false, {true, application.terms.user_key}}] = application.id;
  }
  if (application.author == Author::command) {
    count_holder(holdings_[application.service].commanded_plans, application.terms.plan, true);
  }
  unverified_ += application.author == Author::unverified ? 1 : 0;
}

void Books::remove_names(const Application& application) {
  names_.erase({application.service, application.has_upstream(), application.name});
  const auto key = names_.find({application.service, false, {true, application.terms.user_key}});
  if (key != names_.end() && key->second == application.id) names_.erase(key);
  if (application.author == Author::command) {
    count_holder(holdings_[application.service].commanded_plans, application.terms.plan, false);
  }
  unverified_ -= application.author == Author::unverified ? 1 : 0;
}

void Books::append(Application& application, QuotaKind kind, core::Instant now,
                   std::initializer_list<std::uint64_t> numbers) {
  application.last = journal_.append(raw(kind), now, [&](core::ByteWriter& out) {
    out.number(raw(application.id));
    for (const std::uint64_t number : numbers) {
      out.number(number);
    }
  });
  save(application);
}

Application& Books::enrol(core::ServiceId service, core::AppName name, Author author,
                          core::Instant now) {
  last_ids_.app = core::next(last_ids_.app);
  persist::save_last_quota_ids(draft_, last_ids_);
  Application& application = applications_[last_ids_.app] = {
      .id = last_ids_.app, .author = author, .service = service, .name = std::move(name)};
  add_names(application);
  holdings_[service].applications.insert(application.id);
  hold_fetched_plan(application, true);
  persist::save_app_label(
      draft_, application.id,
      {.service = service, .service_name = services_.at(service).name, .app = application.label()});
  append(application, QuotaKind::enrol, now);
  return application;
}

bool Books::define(Application& application, Author author, const core::AppTerms& terms,
                   core::Instant now) {
  if (application.author == author && application.terms == terms) return false;
  remove_names(application);
  application.author = author;
  application.terms = terms;
  add_names(application);
  append(application, QuotaKind::define, now);
  return true;
}

bool Books::adjust(Application& application, core::MetricId metric, core::Period period,
                   core::Units value, core::Instant now) {
  if (application.tallies.value(metric, period, core::minute_of(now)) == value) return false;
  const std::size_t tallies = application.tallies.all().size();
  application.tallies.set(metric, period, value, core::minute_of(now));
  hold_tallies(application, tallies, true);
  append(application, QuotaKind::adjust, now, {raw(metric), raw(period), unsigned_units(value)});
  return true;
}

void Books::remove(Application& application, core::Instant now) {
  WEIR_CHECK(application.cell == 0, "an application leaves shared memory before the books");
  const std::uint64_t dropped = unsigned_units(application.unreported_units());
  append(application, QuotaKind::remove, now, {dropped});
  journal_.note_closure();
  counts_[core::Metric::quota_dropped] += dropped;
  unreported_ -= std::min(unreported_, dropped);
  remove_names(application);
  holdings_[application.service].applications.erase(application.id);
  hold_fetched_plan(application, false);
  hold_tallies(application, 0, false);
  persist::erase_application(draft_, application.id);
  applications_.erase(core::AppId{application.id});
}

void Books::note_flush(Application& application, core::FlushOutcome outcome, core::Units units,
                       core::Instant now) {
  append(application, QuotaKind::flush, now, {raw(outcome), unsigned_units(units)});
  if (core::is_final(outcome)) unreported_ -= std::min(unreported_, unsigned_units(units));
}

void Books::note_loss(Application& application, core::Units units, core::Instant now) {
  append(application, QuotaKind::flush, now,
         {raw(core::FlushOutcome::left_in_doubt), unsigned_units(units)});
}

void Books::rewind(Application& application, core::Instant now) {
  const core::Minute minute = core::minute_of(now);
  for (const core::LapsedCount& count : application.lapsed) {
    adjust(application, count.metric, count.period,
           application.rewound_value(count.metric, count.period, minute), now);
  }
  std::erase_if(application.lapsed, [&](const core::LapsedCount& count) {
    return application.tallies.is_ahead(count.metric, minute);
  });
  bool moved = application.tallies.rewind(minute);
  moved |= application.pending.rewind(minute);
  moved |= application.sent.rewind(minute);
  if (moved) append(application, QuotaKind::rewind, now);
}

void Books::mend(Application& application, std::uint64_t version, core::Instant now) {
  application.version = version;
  append(application, QuotaKind::mend, now);
}

void Books::count(Application& application, QuotaKind kind, const core::QuotaUse& use,
                  std::string_view bytes, core::Instant time) {
  const core::Sequence sequence = journal_.append(raw(kind), time, [&](core::ByteWriter& out) {
    out.number(raw(application.id));
    out.bytes(bytes);
  });
  const std::size_t tallies = application.tallies.all().size();
  application.count(use, time);
  if (application.tallies.all().size() != tallies) [[unlikely]] {
    hold_tallies(application, tallies, true);
  }
  ++counts_[core::Metric::quota_calls];
  if (application.has_upstream()) {
    for (const core::MetricCharge& charge : use.charges()) {
      unreported_ += unsigned_units(charge.own);
    }
  }
  if (kind == QuotaKind::unchecked) {  // no link in the chain, so a replay must not meet it
    application.last = sequence;
    ++counts_[core::Metric::quota_unchecked];
    save(application);
    return;
  }
  application.advance(sequence);
  if (!std::exchange(application.dirty, true)) dirty_.push_back(application.id);
}

void Books::write(core::AppId id) {
  if (const Application* application = find(id)) {
    persist::save_application(draft_, *application);
  }
}

void Books::cut() {
  for (const core::AppId id : std::exchange(urgent_, {})) {
    write(id);
  }
}

void Books::begin_round(core::Sequence /*covers*/) {
  round_ = std::exchange(dirty_, {});
  std::ranges::make_heap(round_, std::greater{});
}

bool Books::write_slice() {
  for (std::size_t left = applications_per_slice; left > 0 && !round_.empty(); --left) {
    std::ranges::pop_heap(round_, std::greater{});
    write(round_.back());
    if (Application* application = find(round_.back())) application->dirty = false;
    round_.pop_back();
  }
  return round_.empty();
}

}  // namespace weir::quota
