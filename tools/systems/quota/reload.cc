#include "tools/systems/quota/reload.h"

#include <ranges>

#include "tools/systems/quota/definitions.h"
#include "tools/systems/quota/system.h"

namespace weir::quota {
namespace {

using ConfiguredApps = Definitions::Apps;

auto with_definitions(const auto& work) {
  return [&work](System& system) {
    Definitions definitions(system.books(), system.counters(), system.now());
    return work(definitions);
  };
}

void for_each_slice_of(const ServiceConfig& config, const auto& work) {
  for (auto first = config.apps.begin(); first != config.apps.end();) {
    const auto end = std::ranges::next(first, Books::slice, config.apps.end());
    work(ConfiguredApps(std::exchange(first, end), end));
  }
}

}  // namespace

void check_services(const engine::Tasks<System>& tasks, const ServiceConfigs& services,
                    const ipc::Caps& caps) {
  const auto look = [&](const auto& work) { return tasks.look(with_definitions(work)); };
  Definitions::Needs needs{{}, caps};
  for (const auto& service : services) {
    look([&](Definitions& quotas) { quotas.check_service(service, needs); });
    for_each_slice_of(service.second, [&](ConfiguredApps apps) {
      look([&](Definitions& quotas) { quotas.check_apps(service, apps, needs); });
    });
  }
  core::AppId after{};
  do {
    look([&](Definitions& quotas) { quotas.count_commanded(services, after, needs); });
  } while (after != core::AppId{});
  look([&](Definitions& quotas) { quotas.check_needs(services, needs); });
  while (!look([&](Definitions& quotas) { return quotas.prepare(needs); })) {
  }
}

// What goes comes first, to make room. A plan goes only once its applications have moved, so none
// of them is without limits in between.
std::set<std::string> apply_services(const engine::Tasks<System>& tasks,
                                     const ServiceConfigs& services) {
  const auto step = [&](const auto& work) { tasks.follow_through(with_definitions(work)); };
  Definitions::Changed changed;
  core::AppId after{};
  do {
    step([&](Definitions& quotas) { quotas.retire_apps(services, after, changed); });
  } while (after != core::AppId{});
  step([&](Definitions& quotas) { quotas.configure_services(services, changed); });
  for (const auto& service : services) {
    if (service.second.shared()) continue;  // its applications come by way of its upstream
    for_each_slice_of(service.second, [&](ConfiguredApps apps) {
      step([&](Definitions& quotas) { quotas.configure_apps(service.first, apps, changed); });
    });
  }
  step([&](Definitions& quotas) { quotas.drop_plans(services, changed); });
  tasks.look([](System& system) { system.counters().tick(); });  // the caps may be new
  return changed;
}

}  // namespace weir::quota
