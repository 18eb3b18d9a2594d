#include "tools/upstream/threescale_exchange.h"

#include <ranges>

#include "tools/upstream/threescale.h"

namespace weir::tools {
namespace {

std::optional<core::Units> units_in(pugi::xml_node node) {
  const auto number = core::parse_integer(core::trim(node.child_value()));
  if (!number) return std::nullopt;
  return std::clamp<core::Units>(*number, 0, core::max_counted - 1);
}

// Servers that do not name the rejection in a header still word it as 3scale does.
std::string rejection_in(const Exchange& reply, pugi::xml_node status) {
  if (core::trim(status.child_value("authorized")) == "true") return {};
  if (!reply.rejection.empty()) return reply.rejection;
  const std::string_view reason = core::trim(status.child_value("reason"));
  if (reason.starts_with("usage limits")) return "limits_exceeded";
  if (reason.starts_with("application key")) return "application_key_invalid";
  if (reason.starts_with("referrer")) return "referrer_not_allowed";
  return reason.starts_with("service") ? "service_not_active" : "application_not_active";
}

core::AppState state_for(std::string_view rejection) {
  if (rejection.empty() || rejection == "limits_exceeded") return core::AppState::active;
  if (rejection == "referrer_not_allowed") return core::AppState::needs_referrer;
  return rejection == "service_not_active" ? core::AppState::service_suspended
                                           : core::AppState::suspended;
}

// False if the reply cannot be trusted.
bool read_counters(pugi::xml_node status, Fetched& fetched) {
  for (const pugi::xml_node report : status.child("usage_reports").children("usage_report")) {
    const std::string metric = report.attribute("metric").value();
    const auto period = core::parse_period(report.attribute("period").value());
    const auto max = units_in(report.child("max_value"));
    const auto value = units_in(report.child("current_value"));
    if (!core::is_metric_name(metric) || !period || !max || !value) return false;
    fetched.counters.push_back(
        {metric, *period, *max, *value, parse_threescale_time(report.child_value("period_start"))});
  }
  for (const pugi::xml_node metric : status.child("hierarchy").children("metric")) {
    const std::string parent = metric.attribute("name").value();
    for (const auto part :
         std::views::split(std::string_view(metric.attribute("children").value()), ' ')) {
      const std::string child(part.begin(), part.end());
      if (core::is_metric_name(child) && core::is_metric_name(parent)) {
        fetched.parents.emplace_back(child, parent);
      }
    }
  }
  return true;
}

}  // namespace

Fetched read_fetched(const Exchange& reply, const Wanted& wanted) {
  using Outcome = Fetched::Outcome;
  const pugi::xml_node status = reply.xml.child("status");
  if ((reply.status != 200 && reply.status != 409) || status.child("authorized").empty()) {
    const std::string code = reply.code();
    if (code == "application_not_found" || code == "user_key_invalid") {
      return {Outcome::unknown_application, reply.error()};
    }
    // The second is another plane's answer to more metrics than a call can have.
    if (code == "metric_invalid" || code == "usage_value_invalid")
      return {Outcome::unknown_metric, reply.error()};
    return {reply.refuses_token() ? Outcome::wrong_token : Outcome::unreachable, reply.error()};
  }
  const std::string rejection = rejection_in(reply, status);
  Fetched fetched{Outcome::found, {}, rejection == "application_key_invalid"};
  if (!read_counters(status, fetched)) {
    return {Outcome::unreachable, "the upstream's reply has a usage report that cannot be read"};
  }
  fetched.terms.plan = core::printable(std::string_view(status.child_value("plan")).substr(0, 256));
  fetched.terms.state = state_for(rejection);
  if (wanted.app.by_user_key) return fetched;
  // An application that passes without a key has none.
  fetched.terms.all_keys =
      !status.child("app_keys").empty() || (wanted.app_key.empty() && !fetched.key_refused);
  for (const pugi::xml_node key : status.child("app_keys").children("key")) {
    const std::string_view text = key.attribute("id").value();
    if (core::is_credential(text) && fetched.terms.keys.size() < core::max_app_keys) {
      fetched.terms.keys.emplace_back(text);
    } else {
      fetched.terms.all_keys = false;
    }
  }
  if (fetched.terms.keys.size() == core::max_app_keys) fetched.terms.all_keys = false;
  if (!fetched.terms.all_keys && !fetched.key_refused) fetched.terms.keys = {wanted.app_key};
  std::ranges::sort(fetched.terms.keys);
  return fetched;
}

}  // namespace weir::tools
