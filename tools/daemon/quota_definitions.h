#pragma once

// Changes to services, plans and applications, from the configuration or from commands. A call that
// throws has changed nothing.
//
// Commands cannot change what the configuration defines. What the configuration stops naming is
// retired and not removed, so a slip in the file costs no application its counters.

#include "tools/daemon/config.h"
#include "tools/daemon/quota_keeper.h"

namespace weir::tools {

class QuotaDefinitions {
 public:
  QuotaDefinitions(QuotaBooks& books, QuotaKeeper& keeper, core::Instant now)
      : books_(books), keeper_(keeper), now_(now) {}

  void check(const ServiceConfigs& services) const;
  // After `check`. Returns the names of the services that changed.
  std::vector<std::string> configure(const ServiceConfigs& services);

  void define_service(std::string_view name, const ServiceInput& input);
  void define_plan(std::string_view service_name, std::string_view name, const PlanInput& input);
  void define_app(std::string_view service_name, std::string_view name, const AppInput& input);

  void remove_service(std::string_view name);
  void remove_plan(std::string_view service_name, std::string_view name);
  // `name` is the id, or the label of an application that has only a user key.
  void remove_app(std::string_view service_name, std::string_view name);

  // Throws `not_found`.
  core::QuotaAccount& app_named(std::string_view service_name, std::string_view name);

 private:
  [[nodiscard]] core::QuotaService configured(const std::string& name,
                                              const ServiceConfig& config) const;
  void check_size(const core::QuotaPlan& plan) const;
  void check_room(std::size_t slots, std::size_t bytes) const;
  bool configure(const std::string& name, const ServiceConfig& config, core::Author author);
  bool configure_apps(const core::QuotaService& service, const ServiceConfig& config);
  void replace(core::QuotaService& service, const core::QuotaService& wanted);
  core::QuotaService& own_service(std::string_view name);
  std::vector<core::AppId> apps_of(core::ServiceId service);
  [[nodiscard]] bool in_use(const core::QuotaService& service, std::string_view plan) const;

  QuotaBooks& books_;
  QuotaKeeper& keeper_;
  core::Instant now_;
};

}  // namespace weir::tools
