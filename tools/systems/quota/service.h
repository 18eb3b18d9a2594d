#pragma once

// All that the fronts, the fleet and the daemon ask of the quota system. Any thread may call it,
// except the sequencer's. It owns the threads that talk to the upstreams.
//
// Elsewhere in this folder, "service" means what 3scale calls one: an API with its own metrics,
// plans and applications.

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "ipc/shm/change_watch.h"
#include "ipc/shm/layout.h"
#include "tools/engine/page.h"
#include "tools/engine/service.h"
#include "tools/engine/tasks.h"
#include "tools/systems/quota/config.h"
#include "tools/systems/quota/input.h"
#include "tools/systems/quota/rows.h"
#include "tools/systems/quota/upstream.h"
#include "weir/quota.h"

namespace weir::quota {

class PublishedBooks;
class System;
class Upstreams;

struct AppQuery {
  std::string_view service;   // empty: all services
  std::string_view prefix{};  // of the applications' labels
};

// A service as callers see it in shared memory.
struct ServiceOutline {
  core::ServiceId id{};
  std::vector<std::pair<std::string, std::string>> parents{};  // a metric, and then its parent
};

struct AppKeys {
  std::string app;
  std::vector<std::string> keys{};
};

class Service {
 public:
  // It runs no task. Call `shut_down`, and then stop the sequencer, before it is destroyed.
  Service(engine::Service& plane, engine::Tasks<System> tasks, UpstreamFactory make_upstream);
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service();

  // --- Changes. Each returns once callers see it in shared memory. What an `input` leaves out
  // stays as it is.

  ServiceRow define_service(std::string_view name, const ServiceInput& input);
  PlanRow define_plan(std::string_view service, std::string_view name, const PlanInput& input);
  AppRow define_app(std::string_view service, std::string_view name, const AppInput& input);

  // This removes the service's plans and applications too.
  void remove_service(std::string_view name);
  void remove_plan(std::string_view service, std::string_view name);
  void remove_app(std::string_view service, std::string_view name);

  // --- Reads. While the store is not committing, they show what it last committed.

  std::vector<ServiceRow> services();
  AppRow app(std::string_view service, std::string_view name);
  // In the order in which the applications were enrolled.
  engine::Page<AppRow, core::AppId> apps(const AppQuery& query, core::AppId after,
                                         std::size_t limit);

  // --- Reads of what callers see in shared memory. They run no task, and never block.

  // The name of the first service that has this token. Unless `name` is empty, only the service
  // with that name is considered.
  [[nodiscard]] std::optional<std::string> service_with_token(std::string_view token,
                                                              std::string_view name = {}) const;
  [[nodiscard]] std::optional<ServiceOutline> outline(std::string_view service) const;
  // Empty if the application is not in shared memory, or if not all of its keys are known.
  [[nodiscard]] std::optional<AppKeys> app_keys(core::ServiceId service,
                                                const Caller& caller) const;
  // It changes when a call that had to wait, as for a fetch, is worth making again.
  [[nodiscard]] ipc::ChangeWatch watch_news() const;

  // --- The steps of a start or a reload, in their order.

  // Throws `bad_input` if the services cannot be applied under `caps`. It reserves the shared
  // memory that they need. It changes nothing else, and needs no commit.
  void check(const Config& config, const ipc::Caps& caps);
  // Adds to `changed` the services whose upstream is new or has other settings.
  engine::Reconfiguration reconfiguration(const Config& config, std::vector<std::string>& changed);
  // Brings the books in line with the configuration, and adds the services that this changes to
  // `changed`, unless they are there. After `check`, nothing refuses it.
  void configure(const Config& config, std::vector<std::string>& changed);
  // Returns once shared memory shows every change to the books so far.
  void post();
  // Starts, replaces and ends the threads of the upstreams. Nothing refuses it: it waits for a
  // store that is not committing. Returns warnings.
  std::vector<std::string> configure_upstreams(const Config& config);

  // --- Upstreams. A flush reports a service's usage, and fetches its applications again.

  // An empty `service` means all that have an upstream.
  std::vector<FlushRow> flush(std::string_view service, const persist::Heartbeat& heartbeat);
  // Flushes the services whose upstream is the fleet.
  void flush_shared();
  // Stores this host's totals of those services. A full disk does not refuse it. It throws
  // `unavailable` if the store is not committing.
  void save_shared_totals(const persist::RowsToPut& rows);
  // After a manual clock has moved: flushes the services whose interval has passed.
  void flush_due(const persist::Heartbeat& heartbeat);
  // Ends the threads. If `reporting`, each service reports once more first.
  void shut_down(bool reporting);

 private:
  template <typename Work>
  auto read_books(const Work& work);
  void add_totals(ServiceRow& row);

  engine::Service& plane_;
  engine::Tasks<System> tasks_;
  std::unique_ptr<PublishedBooks> published_;
  std::unique_ptr<Upstreams> upstreams_;
};

}  // namespace weir::quota
