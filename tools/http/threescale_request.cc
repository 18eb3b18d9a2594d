#include "tools/http/threescale_request.h"

#include "core/text.h"
#include "tools/http/form.h"
#include "tools/upstream/threescale.h"

namespace weir::http {
namespace {

constexpr std::size_t most_parameters = 4096;

// Removes "[key]" from the front. Empty if that is not there.
std::optional<std::string_view> take_bracketed(std::string_view& name) {
  if (!name.starts_with('[') || name.find(']') == std::string_view::npos) return std::nullopt;
  return core::take_until(name, ']').substr(1);
}

// `rest` is what follows the parameter's name. Others, such as `referrer` and `log`, are ignored.
void set_parameter(ThreeScaleCall& call, std::string_view name, std::string_view rest,
                   std::string value) {
  using Call = ThreeScaleCall;
  static const std::map<std::string_view, std::string Call::*> members{
      {"service_id", &Call::service_id},     {"service_token", &Call::service_token},
      {"provider_key", &Call::provider_key}, {"app_id", &Call::app_id},
      {"app_key", &Call::app_key},           {"user_key", &Call::user_key},
      {"timestamp", &Call::timestamp}};
  const auto member = members.find(name);
  if (member == members.end() && name != "usage") return;
  const auto metric = name == "usage" ? take_bracketed(rest) : std::nullopt;
  if (!rest.empty() || (name == "usage" && !metric)) {
    throw ThreeScaleError(400, "bad_request", core::concat(name, " has the wrong brackets"));
  }
  if (!metric) {
    call.*member->second = std::move(value);
    return;
  }
  // As with any other parameter, the last one counts.
  std::erase_if(call.usage, [&](const auto& usage) { return usage.first == *metric; });
  call.usage.emplace_back(*metric, std::move(value));
}

Fields parameters_in(const Request& request) {
  std::string_view type = request.header("Content-Type").value_or("");
  type = core::trim(core::take_until(type, ';'));
  if (!request.body.empty() && !type.empty() &&
      !core::equal_ignoring_case(type, "application/x-www-form-urlencoded")) {
    throw ThreeScaleError(400, "content_type_invalid", "the body must be a URL-encoded form");
  }
  std::string_view query = request.target;
  core::take_until(query, '?');
  try {
    Fields fields;
    read_form(query, most_parameters, fields);
    read_form(request.body, most_parameters, fields);
    return fields;
  } catch (const Refusal&) {
    throw ThreeScaleError(400, "bad_request", "there are over 4096 parameters, or a stray %");
  }
}

Usage to_usage(const std::string& metric, std::string_view amount) {
  const bool set = amount.starts_with('#');
  amount.remove_prefix(set ? 1 : 0);
  const auto number = amount.starts_with('-') ? std::nullopt : core::parse_integer(amount);
  if (number && *number <= max_usage) return {metric, *number, set};
  throw ThreeScaleError(403, "usage_value_invalid",
                        "usage value for metric " + core::quote(metric) + " is invalid");
}

}  // namespace

ThreeScaleOptions ThreeScaleOptions::of(const Request& request) {
  ThreeScaleOptions options;
  for (std::string_view rest = request.header("3scale-options").value_or(""); !rest.empty();) {
    const std::string_view option = core::trim(core::take_until(rest, '&'));
    options.no_body |= option == "no_body=1";
    options.rejection_reason_header |= option == "rejection_reason_header=1";
    options.limit_headers |= option == "limit_headers=1";
    options.hierarchy |= option == "hierarchy=1";
    options.flat_usage |= option == "flat_usage=1";
    options.list_app_keys |= option == "list_app_keys=1";
  }
  return options;
}

QuotaCall ThreeScaleCall::to_call(QuotaCall::Verb verb, bool flat,
                                  std::vector<Usage>& storage) const {
  if (!app_id.empty() && !user_key.empty()) {
    throw ThreeScaleError(403, "authentication_error",
                          "either app_id or user_key is allowed, not both");
  }
  storage.clear();
  for (const auto& [metric, amount] : usage) {
    storage.push_back(to_usage(metric, core::trim(amount)));
  }
  QuotaCall call{verb, {app_id, app_key, user_key}, storage, flat};
  if (verb != QuotaCall::Verb::report || timestamp.empty()) return call;
  call.time = tools::parse_threescale_time(timestamp);
  if (!call.time)
    throw ThreeScaleError(400, "transaction_timestamp_invalid", "timestamp is invalid");
  return call;
}

ThreeScaleRequest::ThreeScaleRequest(const Request& request) {
  std::map<std::string, std::size_t, std::less<>> places;
  for (auto& [whole_name, value] : parameters_in(request)) {
    if (!core::is_utf8(whole_name) || !core::is_utf8(value)) {
      throw ThreeScaleError(422, "not_valid_data", "all data must be valid UTF8");
    }
    const std::string_view name = std::string_view(whole_name).substr(0, whole_name.find('['));
    std::string_view rest = std::string_view(whole_name).substr(name.size());
    if (name != "transactions") {
      set_parameter(*this, name, rest, std::move(value));
      continue;
    }
    if (rest.empty() && value.empty()) continue;
    const auto index = take_bracketed(rest);
    const auto inner = take_bracketed(rest);
    if (!index || index->empty() || !inner) {
      throw ThreeScaleError(400, "transactions_format_invalid", "transactions format is invalid");
    }
    const auto [place, added] = places.emplace(*index, transactions.size());
    if (added) transactions.emplace_back();
    set_parameter(transactions[place->second], *inner, rest, std::move(value));
  }
}

}  // namespace weir::http
