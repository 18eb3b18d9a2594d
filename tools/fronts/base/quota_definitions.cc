#include "tools/fronts/base/quota_definitions.h"

#include "core/base/json_keys.h"
#include "tools/formats/json_text.h"
#include "tools/systems/quota/input.h"
#include "tools/systems/quota/service.h"

namespace weir::fronts {
namespace {

void check_syntax_and_store(const Services& services, std::string_view json) {
  if (const std::string fault = formats::json_fault(json); !fault.empty())
    throw core::bad_input(fault);
  services.plane.check_writable();
}

}  // namespace

quota::ServiceRow define_service(const Services& services, std::string_view name,
                                 std::string_view json) {
  check_syntax_and_store(services, json);
  core::JsonKeys keys(json);
  const quota::ServiceInput input = quota::read_service(keys);
  keys.finish();
  return services.quotas.define_service(name, input);
}

quota::PlanRow define_plan(const Services& services, std::string_view service,
                           std::string_view name, std::string_view json) {
  check_syntax_and_store(services, json);
  return services.quotas.define_plan(service, name, quota::read_plan(name, json));
}

quota::AppRow define_app(const Services& services, std::string_view service, std::string_view name,
                         std::string_view json) {
  check_syntax_and_store(services, json);
  return services.quotas.define_app(service, name, quota::read_app(name, json));
}

}  // namespace weir::fronts
