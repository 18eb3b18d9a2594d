#include "tools/daemon/quota_definitions.h"

#include <fmt/core.h>

#include "core/text.h"

namespace weir::tools {
namespace {

using core::Author;
using core::QuotaAccount;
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
  return ipc::ArenaKeeper::bytes_for(ipc::app_entry({}, {false, std::string(name)}, terms, {}));
}

core::Failure no_room_for_apps() {
  return core::unavailable(
      "shared memory has no room for that many applications and keys; raise plane.applications");
}

}  // namespace

QuotaService QuotaDefinitions::configured(const std::string& name,
                                          const ServiceConfig& config) const {
  const QuotaService* const present = books_.find_service(name);
  QuotaService service = present != nullptr ? *present : QuotaService{.name = name};
  service.upstream = config.upstream.has_value();
  service.lets_through = config.upstream && config.upstream->lets_through;
  service.shared = config.shared();
  apply(config.service, service);
  return service;
}

void QuotaDefinitions::check_size(const core::QuotaPlan& plan) const {
  if (plan.limits.size() <= keeper_.geometry().limits) return;
  throw core::bad_input(fmt::format("plan {} has {} limits, and plane.limits is {}; raise it",
                                    core::quote(plan.name), plan.limits.size(),
                                    keeper_.geometry().limits));
}

// It leaves the same eighth of the arena as QuotaKeeper::make_room.
void QuotaDefinitions::check_room(std::size_t slots, std::size_t bytes) const {
  const ipc::Geometry geometry = keeper_.geometry();
  if (slots > geometry.applications || bytes > geometry.arena_size() / 8 * 7) {
    throw no_room_for_apps();
  }
}

void QuotaDefinitions::check(const ServiceConfigs& services) const {
  std::size_t slots = 0;
  std::size_t bytes = 0;
  for (const auto& [name, config] : services) {
    const QuotaService service = configured(name, config);
    bytes += ipc::service_entry(service).size();
    for (const auto& [plan_name, input] : config.plans) {
      const core::QuotaPlan plan = make_plan(plan_name, input, service);
      check_size(plan);
      bytes += ipc::ArenaKeeper::bytes_for(ipc::plan_entry({}, plan));
    }
    for (const auto& [app, terms] : config.apps) {
      const QuotaAccount* const other = books_.find(service.id, false, {true, terms.user_key});
      if (other != nullptr && other->author == Author::command &&
          !config.apps.contains(other->name.text)) {
        throw core::bad_input(fmt::format("applications {} and {} of service {} share a user_key",
                                          core::quote(app), core::quote(other->name.text), name));
      }
      ++slots;
      bytes += bytes_for_app(app, terms);
    }
  }
  for (const auto& [id, account] : books_.accounts()) {
    if (account.author != Author::command) continue;
    const auto config = services.find(books_.services().at(account.service).name);
    if (config != services.end() && config->second.apps.contains(account.name.text)) continue;
    ++slots;
    bytes += bytes_for_app(account.name.text, account.terms);
  }
  try {
    check_room(slots, bytes);
  } catch (const core::Failure& failure) {
    throw core::bad_input(fmt::format("there are {} applications: {}", slots, failure.what()));
  }
  check_service_count(services.size() + static_cast<std::size_t>(std::ranges::count_if(
                                            books_.services(), [&](const auto& entry) {
                                              return entry.second.author == Author::command &&
                                                     !services.contains(entry.second.name);
                                            })));
}

std::vector<core::AppId> QuotaDefinitions::apps_of(core::ServiceId service) {
  std::vector<core::AppId> ids;
  for (const auto& [id, account] : books_.accounts()) {
    if (account.service == service) ids.push_back(id);
  }
  return ids;
}

bool QuotaDefinitions::in_use(const QuotaService& service, std::string_view plan) const {
  return std::ranges::any_of(books_.accounts(), [&](const auto& entry) {
    const QuotaAccount& account = entry.second;
    return account.service == service.id && account.author == Author::command &&
           account.terms.plan == plan;
  });
}

// Shows again each application whose plan or visibility that changes.
void QuotaDefinitions::replace(QuotaService& service, const QuotaService& wanted) {
  std::vector<std::pair<core::AppId, core::PlanId>> before;
  for (const core::AppId id : apps_of(service.id)) {
    before.emplace_back(id, books_.plan_of(*books_.find(id)));
  }
  service = wanted;
  books_.save(service);
  keeper_.show_services();
  for (const auto& [id, plan] : before) {
    QuotaAccount* const account = books_.find(id);  // an earlier one may have evicted it
    if (account != nullptr &&
        (books_.plan_of(*account) != plan || books_.visible(*account) != (account->slot != 0))) {
      keeper_.show(*account);
    }
  }
}

bool QuotaDefinitions::configure(const std::string& name, const ServiceConfig& config,
                                 Author author) {
  if (books_.find_service(name) == nullptr) books_.add_service(name);
  QuotaService& service = *books_.find_service(name);
  QuotaService wanted = author == Author::retired ? service : configured(name, config);
  wanted.author = author;
  for (auto plan = wanted.plans.begin(); plan != wanted.plans.end();) {
    const bool dropped =
        plan->second.author == Author::configuration && !config.plans.contains(plan->first);
    if (dropped) plan->second.author = Author::command;
    plan = dropped && !in_use(service, plan->first) ? wanted.plans.erase(plan) : std::next(plan);
  }
  for (const auto& [plan, input] : config.plans) {
    wanted.plans[plan] = {books_.intern(make_plan(plan, input, wanted)), Author::configuration};
  }
  const bool differs = wanted.encode() != service.encode();
  if (differs) replace(service, wanted);
  return differs;
}

bool QuotaDefinitions::configure_apps(const QuotaService& service, const ServiceConfig& config) {
  bool changed = false;
  if (config.shared()) return changed;  // they come by way of its upstream
  for (const auto& [name, terms] : config.apps) {
    QuotaAccount* account = books_.find(service.id, false, {false, name});
    if (account == nullptr)
      account = &books_.enrol(service.id, {false, name}, Author::retired, now_);
    if (!books_.define(*account, Author::configuration, terms, now_) && account->slot != 0)
      continue;
    keeper_.show(*account);
    changed = true;
  }
  return changed;
}

std::vector<std::string> QuotaDefinitions::configure(const ServiceConfigs& services) {
  // What goes comes first, to make room.
  std::set<std::string> changed;
  for (auto& [id, account] : books_.accounts()) {
    const std::string& service = books_.services().at(account.service).name;
    if (account.author != Author::configuration ||
        (services.contains(service) && services.at(service).apps.contains(account.name.text))) {
      continue;
    }
    books_.define(account, Author::retired, {}, now_);
    keeper_.show(account);
    changed.insert(service);
  }
  for (const auto& [id, service] : books_.services()) {
    if (service.author != Author::configuration || services.contains(service.name)) continue;
    configure(service.name, {}, Author::retired);
    changed.insert(service.name);
  }
  for (const auto& [name, config] : services) {
    if (configure(name, config, Author::configuration)) changed.insert(name);
    if (configure_apps(*books_.find_service(name), config)) changed.insert(name);
  }
  return {changed.begin(), changed.end()};
}

void QuotaDefinitions::define_service(std::string_view name, const ServiceInput& input) {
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
  check_room(0, keeper_.geometry().arena_size() - keeper_.free_bytes() +
                    ipc::service_entry(wanted).size());
  if (service == nullptr) service = &books_.add_service(name);
  wanted.id = service->id;
  replace(*service, wanted);
}

QuotaService& QuotaDefinitions::own_service(std::string_view name) {
  QuotaService& service = books_.service_named(name);
  if (!service.upstream) return service;
  throw core::bad_input(
      fmt::format("the plans and applications of service {} come from {}", name,
                  service.shared ? "the configuration, since it is shared" : "its upstream"));
}

void QuotaDefinitions::define_plan(std::string_view service_name, std::string_view name,
                                   const PlanInput& input) {
  QuotaService& service = own_service(service_name);
  if (const auto present = service.plans.find(name); present != service.plans.end()) {
    check_not_configured(present->second.author, "plan", name);
  }
  const core::QuotaPlan plan = make_plan(name, input, service);
  check_size(plan);
  QuotaService wanted = service;
  wanted.plans[std::string(name)] = {books_.intern(plan), Author::command};
  replace(service, wanted);
}

void QuotaDefinitions::define_app(std::string_view service_name, std::string_view name,
                                  const AppInput& input) {
  const QuotaService& service = own_service(service_name);
  const core::AppName id{false, std::string(name)};
  QuotaAccount* account = books_.find(service.id, false, id);
  if (account != nullptr) check_not_configured(account->author, "application", name);
  const core::AppTerms terms =
      input.applied_to(account != nullptr ? account->terms : core::AppTerms{});
  if (!terms.plan.empty() && !service.plans.contains(terms.plan)) {
    throw core::bad_input(
        fmt::format("service {} has no plan {}", service.name, core::quote(terms.plan)));
  }
  const QuotaAccount* const other = books_.find(service.id, false, {true, terms.user_key});
  if (other != nullptr && other != account) {
    throw core::bad_input("that user_key is application " + core::quote(other->label()) + "'s");
  }
  // Suspending an application, or taking a key away, must work in a plane that is full.
  const bool placed = account != nullptr && account->slot != 0;
  if (placed && bytes_for_app(name, terms) > bytes_for_app(name, account->terms)) {
    check_room(0,
               keeper_.geometry().arena_size() - keeper_.free_bytes() + bytes_for_app(name, terms));
  }
  if (!placed && !keeper_.make_room()) throw no_room_for_apps();
  if (account == nullptr) account = &books_.enrol(service.id, id, Author::retired, now_);
  books_.define(*account, Author::command, terms, now_);
  keeper_.show(*account);
}

QuotaAccount& QuotaDefinitions::app_named(std::string_view service_name, std::string_view name) {
  if (const QuotaService* service = books_.find_service(service_name)) {
    for (const bool upstream : {service->upstream, !service->upstream}) {
      if (auto* found = books_.find(service->id, upstream, {false, std::string(name)}))
        return *found;
    }
    const auto number = core::parse_integer(name.substr(name.rfind('-') + 1));
    QuotaAccount* const account = books_.find(static_cast<core::AppId>(number.value_or(0)));
    if (account != nullptr && account->service == service->id && account->label() == name) {
      return *account;
    }
  }
  throw core::not_found(fmt::format("service {} has no application {}",
                                    books_.service_named(service_name).name, core::quote(name)));
}

void QuotaDefinitions::remove_app(std::string_view service_name, std::string_view name) {
  QuotaAccount& account = app_named(service_name, name);
  check_not_configured(books_.is_pinned(account) ? Author::configuration : account.author,
                       "application", name);
  keeper_.withdraw(account);
  books_.remove(account, now_);
}

void QuotaDefinitions::remove_plan(std::string_view service_name, std::string_view name) {
  QuotaService& service = books_.service_named(service_name);
  const auto plan = service.plans.find(name);
  if (plan == service.plans.end()) {
    throw core::not_found(
        fmt::format("service {} has no plan {}", service.name, core::quote(name)));
  }
  check_not_configured(plan->second.author, "plan", name);
  if (in_use(service, name)) {
    throw core::bad_input("plan " + core::quote(name) + " has applications; move or remove them");
  }
  service.plans.erase(plan);
  books_.save(service);
}

void QuotaDefinitions::remove_service(std::string_view name) {
  const QuotaService* const found = books_.find_service(name);
  const QuotaService& service = found != nullptr ? *found : books_.service_named(name);
  check_not_configured(service.author, "service", name);
  // Withdrawing one may take in records that enrol another.
  for (auto ids = apps_of(service.id); !ids.empty(); ids = apps_of(service.id)) {
    for (const core::AppId id : ids) {
      keeper_.withdraw(*books_.find(id));
      books_.remove(*books_.find(id), now_);
    }
  }
  books_.remove_service(service.id);
  keeper_.show_services();
}

}  // namespace weir::tools
