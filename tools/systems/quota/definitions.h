#pragma once

// Changes to services, plans and applications, from the configuration or from commands. A call that
// throws has changed nothing.
//
// Commands cannot change what the configuration defines. What the configuration stops naming is
// retired and not removed, so a slip in the file costs no application its counters.

#include <ranges>
#include <set>

#include "tools/systems/quota/config.h"
#include "tools/systems/quota/counters.h"

namespace weir::quota {

class Definitions {
 public:
  Definitions(Books& books, Counters& counters, core::Instant now)
      : books_(books), counters_(counters), now_(now) {}

  // ---- The steps of a reload, in order; see reload.cc. Each is bounded, and one that takes
  // `after` works as Books::visit_slice does. ----

  using NamedService = ServiceConfigs::value_type;
  using Apps = std::ranges::subrange<std::map<std::string, core::AppTerms>::const_iterator>;
  using Changed = std::set<std::string>;  // services
  // Of shared memory, and the caps that the reload brings.
  struct Needs : ipc::QuotaNeeds {
    ipc::Caps caps;
  };

  void check_service(const NamedService& service, Needs& needs) const;
  void check_apps(const NamedService& service, Apps apps, Needs& needs) const;
  void count_commanded(const ServiceConfigs& services, core::AppId& after, Needs& needs) const;
  void check_needs(const ServiceConfigs& services, const Needs& needs) const;
  // Grows shared memory by a step. True once it has room for them.
  [[nodiscard]] bool prepare(const Needs& needs) const;

  void retire_apps(const ServiceConfigs& services, core::AppId& after, Changed& changed);
  void configure_services(const ServiceConfigs& services, Changed& changed);
  void configure_apps(const std::string& service_name, Apps apps, Changed& changed);
  void drop_plans(const ServiceConfigs& services, Changed& changed);

  // ---- Commands ----

  void define_service(std::string_view name, const ServiceInput& input);
  // Grows shared memory by a step. True once it has room for the plan, which can then be defined.
  [[nodiscard]] bool prepare_plan(std::string_view service_name, std::string_view name,
                                  const PlanInput& input);
  void define_plan(std::string_view service_name, std::string_view name, const PlanInput& input);
  void define_app(std::string_view service_name, std::string_view name, const AppInput& input);

  // A service is removed by retiring it, and then calling `clear_service` until that returns true.
  core::ServiceId retire_service(std::string_view name);
  bool clear_service(core::ServiceId id);
  void remove_plan(std::string_view service_name, std::string_view name);
  // `name` is the id, or the label of an application that has only a user key.
  void remove_app(std::string_view service_name, std::string_view name);

 private:
  [[nodiscard]] core::QuotaService configured(const std::string& name,
                                              const ServiceConfig& config) const;
  [[nodiscard]] bool is_in(const ServiceConfigs& services,
                           const core::Application& application) const;
  [[nodiscard]] core::QuotaPlan commanded_plan(std::string_view service_name, std::string_view name,
                                               const PlanInput& input);
  [[nodiscard]] core::Failure no_room_for(std::string_view what) const;
  void check_room(std::size_t bytes) const;
  void trim_metrics(core::QuotaService& service, const core::QuotaService& before);
  bool configure_service(const std::string& name, const ServiceConfig& config);
  void replace(core::QuotaService& service, const core::QuotaService& wanted);
  core::QuotaService& own_service(std::string_view name);

  Books& books_;
  Counters& counters_;
  core::Instant now_;
};

}  // namespace weir::quota
