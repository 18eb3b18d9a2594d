#include "tools/systems/quota/service.h"

#include <algorithm>
#include <iterator>

#include "ipc/shm/quota_finder.h"
#include "tools/systems/quota/definitions.h"
#include "tools/systems/quota/listing.h"
#include "tools/systems/quota/posting.h"
#include "tools/systems/quota/published_books.h"
#include "tools/systems/quota/reload.h"
#include "tools/systems/quota/system.h"
#include "tools/systems/quota/upstreams.h"

namespace weir::quota {
namespace {

Definitions definitions_in(System& system) {
  return {system.books(), system.counters(), system.now()};
}

}  // namespace

Service::Service(engine::Service& plane, engine::Tasks<System> tasks, UpstreamFactory make_upstream)
    : plane_(plane),
      tasks_(tasks),
      published_(std::make_unique<PublishedBooks>()),
      upstreams_(std::make_unique<Upstreams>(plane, tasks, std::move(make_upstream))) {}

Service::~Service() = default;

// Runs `work` on the books once all that is accepted is published, or on what the store has if it
// is not committing. So `work` may run twice.
template <typename Work>
auto Service::read_books(const Work& work) {
  if (auto result = tasks_.read([&](System& system) { return work(system.books()); })) {
    published_->forget();
    return *std::move(result);
  }
  return published_->read(plane_.store(), plane_.segments().board().published_at.load(), work);
}

void Service::add_totals(ServiceRow& row) {
  ServiceTotals totals;
  do {
    totals = read_books([&](Books& books) { return add_slice(books, row.name, totals); });
  } while (totals.after != core::AppId{});
  row.applications = totals.applications;
  row.unreported = totals.unreported;
}

ServiceRow Service::define_service(std::string_view name, const ServiceInput& input) {
  ServiceRow row = tasks_.between_reloads([&](System& system) {
    definitions_in(system).define_service(name, input);
    return service_row(system.books(), system.books().service_named(name));
  });
  post();
  add_totals(row);
  return row;
}

PlanRow Service::define_plan(std::string_view service, std::string_view name,
                             const PlanInput& input) {
  while (!tasks_.look(
      [&](System& system) { return definitions_in(system).prepare_plan(service, name, input); })) {
  }
  PlanRow row = tasks_.between_reloads([&](System& system) {
    definitions_in(system).define_plan(service, name, input);
    return plan_row(system.books(), system.books().service_named(service), std::string(name));
  });
  post();
  return row;
}

AppRow Service::define_app(std::string_view service, std::string_view name, const AppInput& input) {
  AppRow row = tasks_.between_reloads([&](System& system) {
    definitions_in(system).define_app(service, name, input);
    return app_row(system.books(), system.books().app_named(service, name), system.now());
  });
  post();
  return row;
}

void Service::remove_service(std::string_view name) {
  const core::ServiceId id =
      tasks_.upkeep([&](System& system) { return definitions_in(system).retire_service(name); });
  tasks_.repeat_until([&](System& system) { return definitions_in(system).clear_service(id); });
  post();
}

void Service::remove_plan(std::string_view service, std::string_view name) {
  tasks_.upkeep([&](System& system) { definitions_in(system).remove_plan(service, name); });
  post();
}

void Service::remove_app(std::string_view service, std::string_view name) {
  tasks_.upkeep([&](System& system) { definitions_in(system).remove_app(service, name); });
  post();
}

std::vector<ServiceRow> Service::services() {
  std::vector<ServiceRow> rows = read_books([](Books& books) {
    std::vector<ServiceRow> all;
    for (const auto& [id, service] : books.services()) {
      all.push_back(service_row(books, service));
    }
    return all;
  });
  for (ServiceRow& row : rows) {
    add_totals(row);
    row.upstream = upstreams_->status_of(row.name);
  }
  return rows;
}

AppRow Service::app(std::string_view service, std::string_view name) {
  return read_books(
      [&](Books& books) { return app_row(books, books.app_named(service, name), plane_.now()); });
}

engine::Page<AppRow, core::AppId> Service::apps(const AppQuery& query, core::AppId after,
                                                std::size_t limit) {
  engine::Page<AppRow, core::AppId> page;
  bool full = false;
  do {
    AppSlice slice = read_books([&](Books& books) {
      return slice_of_apps(books, query.service, query.prefix, after, limit - page.rows.size(),
                           plane_.now());
    });
    std::ranges::move(slice.rows, std::back_inserter(page.rows));
    after = slice.after;
    full = slice.full;
  } while (!full && after != core::AppId{});
  if (after != core::AppId{}) page.next = after;
  return page;
}

std::optional<std::string> Service::service_with_token(std::string_view token,
                                                       std::string_view name) const {
  std::string found;
  const auto has_token = [&](const ipc::ServiceView& view) {
    if (!name.empty() && view.name() != name) return false;
    if (!ipc::same_credential(token, view.token())) return false;
    found = view.name();
    return true;
  };
  if (!ipc::find_service_if(plane_.segments(), has_token)) return std::nullopt;
  return found;
}

std::optional<ServiceOutline> Service::outline(std::string_view service) const {
  ServiceOutline found;
  const auto copy_if_named = [&](const ipc::ServiceView& view) {
    if (view.name() != service) return false;
    found = {.id = view.head().id};
    for (const auto& [child, parent] : view.parents()) {
      found.parents.emplace_back(child, parent);
    }
    return true;
  };
  if (!ipc::find_service_if(plane_.segments(), copy_if_named)) return std::nullopt;
  return found;
}

std::optional<AppKeys> Service::app_keys(core::ServiceId service, const Caller& caller) const {
  const ipc::Segments& segments = plane_.segments();
  while (true) {
    const ipc::QuotaTables tables(segments);
    const auto cell = ipc::AppFinder(tables).find(service, caller);
    const ipc::AppView view(
        tables.arena(), cell ? ipc::QuotaCellValue::of(cell->counter).terms : ipc::ArenaPlace{});
    std::optional<AppKeys> found;
    if (view.head().all_keys != 0) {
      AppKeys& copy = found.emplace(AppKeys{.app = std::string(view.name(false))});
      view.visit_keys([&](std::string_view key) { copy.keys.emplace_back(key); });
    }
    // If the cell changed meanwhile, the copy may be torn, so it is made again.
    const bool whole = !cell || segments.quota_counters()[cell->number].still(cell->counter);
    if (whole && (tables.still() || tables.outgrown())) return found;
  }
}

ipc::ChangeWatch Service::watch_news() const {
  return ipc::ChangeWatch(plane_.segments().board().quota.news);
}

void Service::check(const Config& config, const ipc::Caps& caps) {
  check_services(tasks_, config.services, caps);
}

engine::Reconfiguration Service::reconfiguration(const Config& config,
                                                 std::vector<std::string>& changed) {
  return {.apply = tasks_.in_reload(
              [&config, &changed](System& system) { system.note_upstreams(config, changed); })};
}

void Service::configure(const Config& config, std::vector<std::string>& changed) {
  for (const std::string& service : apply_services(tasks_, config.services)) {
    if (std::ranges::count(changed, service) == 0) changed.push_back(service);
  }
}

void Service::post() { await_posting(tasks_); }

std::vector<std::string> Service::configure_upstreams(const Config& config) {
  return upstreams_->configure(config);
}

std::vector<FlushRow> Service::flush(std::string_view service,
                                     const persist::Heartbeat& heartbeat) {
  return upstreams_->flush(service, heartbeat);
}

void Service::flush_shared() { upstreams_->flush_shared(); }

void Service::save_shared_totals(const persist::RowsToPut& rows) {
  tasks_.upkeep([&](System& system) { rows.save(system.books().draft()); });
}

void Service::flush_due(const persist::Heartbeat& heartbeat) { upstreams_->flush_due(heartbeat); }

void Service::shut_down(bool reporting) { upstreams_->shut_down(reporting); }

}  // namespace weir::quota
