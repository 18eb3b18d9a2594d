#include "tools/systems/quota/definitions.h"

#include <fmt/core.h>

#include "core/base/text.h"

namespace weir::quota {
namespace {

using core::Application;
using core::Author;
using core::QuotaService;

void check_not_configured(Author author, std::string_view what, std::string_view name) {
  if (author != Author::configuration) return;
  throw core::bad_input(
      fmt::format("{} {} is in the configuration; change it there and run `weir reload`", what,
                  core::quote(name)));
}

void check_service_count(std::size_t count) {
  if (count <= core::max_services) return;
  throw core::bad_input(core::concat("a plane has at most ", core::max_services, " services"));
}

std::size_t bytes_for_app(std::string_view name, const core::AppTerms& terms) {
  return ipc::ArenaAllocator::bytes_for(ipc::app_entry({}, {false, std::string(name)}, terms, {}));
}

void check_size(const core::QuotaPlan& plan, const ipc::Caps& caps) {
  if (plan.limits.size() <= caps.limits) return;
  throw core::bad_input(fmt::format("plan {} has {} limits, and plane.limits is {}; raise it",
                                    core::quote(plan.name), plan.limits.size(), caps.limits));
}

}  // namespace

QuotaService Definitions::configured(const std::string& name, const ServiceConfig& config) const {
  const QuotaService* const present = books_.find_service(name);
  QuotaService service = present != nullptr ? *present : QuotaService{.name = name};
  service.upstream = config.upstream.has_value();
  service.lets_through = config.upstream && config.upstream->lets_through;
  service.shared = config.shared();
  apply(config.service, service);
  return service;
}

core::Failure Definitions::no_room_for(std::string_view what) const {
  counters_.count_refusal();
  return core::unavailable(core::concat("shared memory has no room for ", what));
}

void Definitions::check_room(std::size_t bytes) const {
  if (!counters_.make_room_for(bytes)) throw no_room_for("that; raise plane.max_memory");
}

void Definitions::check_service(const NamedService& service, Needs& needs) const {
  const QuotaService wanted = configured(service.first, service.second);
  needs.bytes += ipc::service_entry(wanted).size();
  for (const auto& [name, input] : service.second.plans) {
    const core::QuotaPlan plan = make_plan(name, input, wanted);
    check_size(plan, needs.caps);
    needs.limits = std::max(needs.limits, plan.limits.size());
    needs.bytes += ipc::ArenaAllocator::bytes_for(ipc::plan_entry({}, plan));
  }
}

void Definitions::check_apps(const NamedService& service, Apps apps, Needs& needs) const {
  const QuotaService* const present = books_.find_service(service.first);
  for (const auto& [app, terms] : apps) {
    const Application* const other =
        present == nullptr ? nullptr : books_.find(present->id, false, {true, terms.user_key});
    if (other != nullptr && other->author == Author::command &&
        !service.second.apps.contains(other->name.text)) {
      throw core::bad_input(fmt::format("applications {} and {} of service {} share a user_key",
                                        core::quote(app), core::quote(other->name.text),
                                        service.first));
    }
    ++needs.cells;
    needs.bytes += bytes_for_app(app, terms);
  }
}

bool Definitions::is_in(const ServiceConfigs& services, const Application& application) const {
  const auto config = services.find(books_.services().at(application.service).name);
  return config != services.end() && config->second.apps.contains(application.name.text);
}

void Definitions::count_commanded(const ServiceConfigs& services, core::AppId& after,
                                  Needs& needs) const {
  books_.visit_slice({}, after, [&](const Application& application) {
    if (application.author != Author::command || is_in(services, application)) return;
    ++needs.cells;
    needs.bytes += bytes_for_app(application.name.text, application.terms);
  });
}

void Definitions::check_needs(const ServiceConfigs& services, const Needs& needs) const {
  if (needs.cells > needs.caps.applications) {
    throw core::bad_input(
        fmt::format("there are {} applications: shared memory has no room for more than {}; raise "
                    "plane.applications",
                    needs.cells, needs.caps.applications));
  }
  check_service_count(services.size() + static_cast<std::size_t>(std::ranges::count_if(
                                            books_.services(), [&](const auto& entry) {
                                              return entry.second.author == Author::command &&
                                                     !services.contains(entry.second.name);
                                            })));
}

bool Definitions::prepare(const Needs& needs) const {
  const ipc::GrowthStep step = counters_.prepare(needs, needs.caps.memory);
  if (step != ipc::GrowthStep::refused) return step == ipc::GrowthStep::done;
  counters_.count_refusal();
  throw core::bad_input(
      fmt::format("shared memory has no room for {} applications with up to {} limits each; raise "
                  "plane.max_memory, or enlarge the file system",
                  needs.cells, needs.limits));
}

void Definitions::replace(QuotaService& service, const QuotaService& wanted) {
  const QuotaService before = std::exchange(service, QuotaService(wanted));
  books_.save(service);
  trim_metrics(service, before);
  counters_.show_services();
  counters_.review_applications();
}

// Old metrics go only when new names need their room, and then only those that an earlier change
// took out. So undoing the latest change always brings back the counters.
void Definitions::trim_metrics(QuotaService& service, const QuotaService& before) {
  const std::size_t names = core::named_metrics(service);
  if (names <= core::max_metrics || names == core::named_metrics(before)) return;
  core::MetricIds earlier;
  core::MetricIds added;
  for (core::MetricId id{}; core::raw(id) < service.metrics.size(); id = core::next(id)) {
    const bool was = core::raw(id) < before.metrics.size() && before.metrics[core::raw(id)].offered;
    (was ? earlier : added).insert(id);
  }
  // Those that it has learned from an upstream stay offered through a change, so they give way.
  if (const std::size_t offered = service.offered_metrics(); offered > core::max_metrics) {
    added.merge(books_.limited_metrics(service.id));
    core::withdraw_idle_metrics(service, std::move(added), offered - core::max_metrics);
    books_.save(service);
  }
  counters_.remove_metrics(service, std::move(earlier));
}

void Definitions::retire_apps(const ServiceConfigs& services, core::AppId& after,
                              Changed& changed) {
  books_.visit_slice({}, after, [&](Application& application) {
    if (application.author != Author::configuration || is_in(services, application)) return;
    books_.define(application, Author::retired, {}, now_);
    counters_.show(application);
    changed.insert(books_.services().at(application.service).name);
  });
}

bool Definitions::configure_service(const std::string& name, const ServiceConfig& config) {
  if (books_.find_service(name) == nullptr) books_.add_service(name);
  QuotaService& service = *books_.find_service(name);
  QuotaService wanted = configured(name, config);
  wanted.author = Author::configuration;
  for (const auto& [plan, input] : config.plans) {
    wanted.plans[plan] = {books_.intern(make_plan(plan, input, wanted)), Author::configuration};
  }
  const bool differs = wanted.encode() != service.encode();
  if (differs) replace(service, wanted);
  return differs;
}

void Definitions::configure_services(const ServiceConfigs& services, Changed& changed) {
  for (auto& [id, service] : books_.services()) {
    if (service.author != Author::configuration || services.contains(service.name)) continue;
    service.author = Author::retired;
    replace(service, service);
    changed.insert(service.name);
  }
  for (const auto& [name, config] : services) {
    if (configure_service(name, config)) changed.insert(name);
  }
}

void Definitions::configure_apps(const std::string& service_name, Apps apps, Changed& changed) {
  const core::ServiceId service = books_.service_named(service_name).id;
  for (const auto& [name, terms] : apps) {
    Application* application = books_.find(service, false, {false, name});
    if (application == nullptr)
      application = &books_.enrol(service, {false, name}, Author::retired, now_);
    if (!books_.define(*application, Author::configuration, terms, now_) && application->cell != 0)
      continue;
    counters_.show(*application);
    changed.insert(service_name);
  }
}

// A plan that a command's application still has stays, as if a command had defined it.
void Definitions::drop_plans(const ServiceConfigs& services, Changed& changed) {
  for (auto& [id, service] : books_.services()) {
    const auto config = services.find(service.name);
    bool dropped = false;
    for (auto plan = service.plans.begin(); plan != service.plans.end();) {
      const bool gone = plan->second.author == Author::configuration &&
                        (config == services.end() || !config->second.plans.contains(plan->first));
      if (gone) plan->second.author = Author::command;
      dropped |= gone;
      plan = gone && !books_.plan_in_use(id, plan->first) ? service.plans.erase(plan)
                                                          : std::next(plan);
    }
    if (!dropped) continue;
    books_.save(service);
    counters_.remove_surplus_metrics(service);
    changed.insert(service.name);
  }
}

void Definitions::define_service(std::string_view name, const ServiceInput& input) {
  core::check_name("a service", name);
  QuotaService* service = books_.find_service(name);
  QuotaService wanted = service != nullptr ? *service : QuotaService{.name = std::string(name)};
  if (service != nullptr) check_not_configured(service->author, "service", name);
  if (service == nullptr || service->author == Author::retired) {
    check_service_count(1 + static_cast<std::size_t>(
                                std::ranges::count_if(books_.services(), [](const auto& entry) {
                                  return entry.second.author != Author::retired;
                                })));
  }
  wanted.author = Author::command;
  wanted.upstream = wanted.lets_through = wanted.shared = false;
  if (service == nullptr && !input.metrics)
    wanted.metrics.push_back({"hits", core::MetricId::none, true});
  apply(input, wanted);
  check_room(ipc::service_entry(wanted).size());
  if (service == nullptr) service = &books_.add_service(name);
  wanted.id = service->id;
  replace(*service, wanted);
}

QuotaService& Definitions::own_service(std::string_view name) {
  QuotaService& service = books_.service_named(name);
  if (!service.upstream) return service;
  throw core::bad_input(
      fmt::format("the plans and applications of service {} come from {}", name,
                  service.shared ? "the configuration, since it is shared" : "its upstream"));
}

core::QuotaPlan Definitions::commanded_plan(std::string_view service_name, std::string_view name,
                                            const PlanInput& input) {
  const QuotaService& service = own_service(service_name);
  if (const auto present = service.plans.find(name); present != service.plans.end()) {
    check_not_configured(present->second.author, "plan", name);
  }
  core::QuotaPlan plan = make_plan(name, input, service);
  check_size(plan, counters_.caps());
  return plan;
}

bool Definitions::prepare_plan(std::string_view service_name, std::string_view name,
                               const PlanInput& input) {
  if (input.size() < ipc::part_words) return true;
  const ipc::GrowthStep step =
      counters_.widen(commanded_plan(service_name, name, input).limits.size());
  if (step != ipc::GrowthStep::refused) return step == ipc::GrowthStep::done;
  throw no_room_for(core::concat("plans of ", input.size(), " limits; raise plane.max_memory"));
}

void Definitions::define_plan(std::string_view service_name, std::string_view name,
                              const PlanInput& input) {
  const core::QuotaPlan plan = commanded_plan(service_name, name, input);
  QuotaService& service = own_service(service_name);
  QuotaService wanted = service;
  wanted.plans[std::string(name)] = {books_.intern(plan), Author::command};
  replace(service, wanted);
}

void Definitions::define_app(std::string_view service_name, std::string_view name,
                             const AppInput& input) {
  const QuotaService& service = own_service(service_name);
  const core::AppName id{false, std::string(name)};
  Application* application = books_.find(service.id, false, id);
  if (application != nullptr) check_not_configured(application->author, "application", name);
  const core::AppTerms terms =
      input.applied_to(application != nullptr ? application->terms : core::AppTerms{});
  if (!terms.plan.empty() && !service.plans.contains(terms.plan)) {
    throw core::bad_input(
        fmt::format("service {} has no plan {}", service.name, core::quote(terms.plan)));
  }
  const Application* const other = books_.find(service.id, false, {true, terms.user_key});
  if (other != nullptr && other != application) {
    throw core::bad_input("that user_key is application " + core::quote(other->label()) + "'s");
  }
  // Suspending an application, or taking a key away, must work in a plane that is full.
  const bool placed = application != nullptr && application->cell != 0;
  if (placed && bytes_for_app(name, terms) > bytes_for_app(name, application->terms)) {
    check_room(bytes_for_app(name, terms));
  }
  if (!placed && !counters_.make_room()) {
    throw no_room_for(
        "that many applications and keys; raise plane.applications or plane.max_memory");
  }
  if (application == nullptr) application = &books_.enrol(service.id, id, Author::retired, now_);
  books_.define(*application, Author::command, terms, now_);
  counters_.show(*application);
}

void Definitions::remove_app(std::string_view service_name, std::string_view name) {
  Application& application = books_.app_named(service_name, name);
  check_not_configured(books_.is_pinned(application) ? Author::configuration : application.author,
                       "application", name);
  counters_.withdraw(application);
  books_.remove(application, now_);
}

void Definitions::remove_plan(std::string_view service_name, std::string_view name) {
  QuotaService& service = books_.service_named(service_name);
  const auto plan = service.plans.find(name);
  if (plan == service.plans.end()) {
    throw core::not_found(
        fmt::format("service {} has no plan {}", service.name, core::quote(name)));
  }
  check_not_configured(plan->second.author, "plan", name);
  if (books_.plan_in_use(service.id, name)) {
    throw core::bad_input("plan " + core::quote(name) + " has applications; move or remove them");
  }
  service.plans.erase(plan);
  books_.save(service);
  counters_.remove_surplus_metrics(service);
}

core::ServiceId Definitions::retire_service(std::string_view name) {
  QuotaService* const found = books_.find_service(name);
  QuotaService& service = found != nullptr ? *found : books_.service_named(name);
  check_not_configured(service.author, "service", name);
  service.author = Author::retired;
  replace(service, service);
  return service.id;
}

bool Definitions::clear_service(core::ServiceId id) {
  const auto service = books_.services().find(id);
  // Another request may have removed it meanwhile, or defined it again.
  if (service == books_.services().end() || service->second.author != Author::retired) return true;
  core::AppId after{};
  books_.visit_slice(id, after, [&](Application& application) {
    counters_.withdraw(application);
    books_.remove(application, now_);
  });
  if (after != core::AppId{}) return false;
  books_.remove_service(id);
  counters_.show_services();
  return true;
}

}  // namespace weir::quota
