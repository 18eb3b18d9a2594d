#include "tools/fronts/cli/quota_commands.h"

#include <fmt/core.h>

#include <boost/json/value.hpp>

#include "core/base/period.h"
#include "core/base/text.h"
#include "core/base/whole_number.h"
#include "tools/formats/json_writer.h"
#include "tools/systems/bucket/json.h"

namespace weir::cli {
namespace {

namespace json = boost::json;

// At its last `separator`. `form` is how the word should look.
std::pair<std::string_view, std::string_view> split_word(std::string_view word, char separator,
                                                         std::string_view form) {
  const std::size_t at = word.rfind(separator);
  if (at == std::string_view::npos) {
    throw core::bad_input(core::concat(core::quote(word), " is not ", form));
  }
  return {word.substr(0, at), word.substr(at + 1)};
}

Usage parse_usage(std::string_view word) {
  auto [metric, amount] = split_word(word, '=', "METRIC=N");
  const bool set = amount.starts_with('#');
  const auto number = core::parse_integer(core::plain_whole(amount.substr(set ? 1 : 0)));
  if (number && *number >= 0 && *number <= max_usage) return {metric, *number, set};
  throw core::bad_input(
      core::concat(core::quote(word), ": the usage must be a whole number from 0 to ", max_usage));
}

// Its arrays of objects follow as tables.
void print_with_tables(bool as_json, json::object row) {
  std::vector<std::string> lines;
  const auto table = [&](std::string_view name, std::vector<std::string_view> columns) {
    if (as_json || !row.contains(name)) return;
    if (!row.at(name).as_array().empty()) lines.emplace_back();
    std::ranges::copy(tabulate(std::move(columns), row.at(name).as_array()),
                      std::back_inserter(lines));
    row.erase(name);
  };
  table("usage", {"metric", "period", "current", "max"});
  table("counted", {"metric", "minute", "hour", "day", "week", "month", "year", "eternity"});
  table("limits", {"metric", "period", "max"});
  table("plans", {"plan", "source", "limits"});
  print_object(as_json, row);
  std::ranges::for_each(lines, print_line);
}

json::object quota_request(std::string_view action, const QuotaArguments& arguments,
                           const json::object& definition = {}) {
  return {{"action", core::concat("quota.", action)},
          {"service", arguments.service},
          {"name", arguments.name},
          {"definition", formats::json_text(definition)}};
}

Exit send_definition(const Context& context, std::string_view action,
                     const QuotaArguments& arguments, json::object definition) {
  if (arguments.suspended) definition["suspended"] = *arguments.suspended;
  print_with_tables(context.json, context.ask(quota_request(action, arguments, definition)));
  return Exit::yes;
}

void set_list(json::object& definition, std::string_view key,
              const std::vector<std::string>& words) {
  if (words.empty()) return;
  const bool none = words.size() == 1 && words[0].empty();
  definition[key] = none ? json::array() : json::array(words.begin(), words.end());
}

// The most used of the limits, for a column.
std::string tightest_limit(const json::array& usage) {
  const auto share = [](const json::value& limit) {
    return (limit.at("current").to_number<double>() + 1) /
           (limit.at("max").to_number<double>() + 1);
  };
  if (usage.empty()) return "none";
  const json::value& limit = *std::ranges::max_element(usage, {}, share);
  return fmt::format("{}/{}: {} of {}", display(limit.at("metric")), display(limit.at("period")),
                     display(limit.at("current")), display(limit.at("max")));
}

}  // namespace

Exit decide_quota(const Context& context, const QuotaArguments& arguments, QuotaCall::Verb verb) {
  std::vector<Usage> usage;
  std::ranges::transform(arguments.words, std::back_inserter(usage), parse_usage);
  QuotaCall call{
      verb, {.app_key = arguments.key, .service_token = arguments.token}, usage, arguments.flat};
  (arguments.by_user_key ? call.caller.user_key : call.caller.app_id) = arguments.name;
  if (arguments.time) call.time = or_bad_input(core::parse_instant(*arguments.time));
  const Plane plane = context.attach();
  const QuotaStanding standing = plane.quotas(arguments.service).standing(call, context.timeout);
  const Decision decision = standing.decision;
  if (decision.unavailable()) throw core::unavailable(decision.reason());
  if (decision.outcome() == Decision::Outcome::invalid_usage) {
    throw core::bad_input(decision.reason());
  }
  context.publish(plane);

  json::array counters;
  for (const QuotaStanding::Counter& counter : standing.counters) {
    counters.push_back(json::object{{"metric", counter.metric},
                                    {"period", core::period_names.at(core::raw(counter.period))},
                                    {"current", counter.current},
                                    {"max", counter.max}});
  }
  print_with_tables(context.json,
                    {{"authorized", decision.allowed()},
                     {"reason", decision.allowed() ? nullptr : json::value(decision.reason())},
                     {"retry_after_ms", bucket::retry_after_ms(decision)},
                     {"plan", standing.plan.empty() ? nullptr : json::value(standing.plan)},
                     {"usage", std::move(counters)}});
  return decision.allowed() ? Exit::yes : Exit::no;
}

Exit flush_quotas(const Context& context, const QuotaArguments& arguments) {
  Listing table(context.json, {"service", "ok", "reported", "kept", "in_doubt", "held_back",
                               "fetched", "unfetched", "error"});
  bool ok = true;
  context.ask(quota_request("flush", arguments), [&](const json::object& row) {
    ok &= row.at("ok").as_bool();
    table.add(row);
  });
  table.flush();
  return ok ? Exit::yes : Exit::no;
}

Exit define_quota_service(const Context& context, const QuotaArguments& arguments) {
  json::object definition;
  if (arguments.token) definition["token"] = *arguments.token;
  set_list(definition, "metrics", arguments.metrics);
  for (const std::string& word : arguments.parents) {
    json::object& parents =
        definition.emplace("parents", json::object()).first->value().as_object();
    if (word.empty()) continue;
    const auto [child, parent] = split_word(word, '=', "CHILD=PARENT");
    parents[child] = parent;
  }
  return send_definition(context, "service", arguments, definition);
}

Exit define_quota_plan(const Context& context, const QuotaArguments& arguments) {
  json::array limits;
  for (const std::string& word : arguments.words) {
    const auto [counter, max] = split_word(word, '=', "METRIC/PERIOD=MAX");
    const auto [metric, period] = split_word(counter, '/', "METRIC/PERIOD");
    const auto number = core::parse_integer(max);
    if (!number) throw core::bad_input(core::quote(word) + ": the limit must be a whole number");
    limits.push_back(json::object{{"metric", metric}, {"period", period}, {"max", *number}});
  }
  return send_definition(context, "plan", arguments, {{"limits", limits}});
}

Exit define_quota_app(const Context& context, const QuotaArguments& arguments) {
  json::object definition;
  if (arguments.plan) definition["plan"] = *arguments.plan;
  if (arguments.user_key) definition["user_key"] = *arguments.user_key;
  set_list(definition, "keys", arguments.keys);
  return send_definition(context, "app", arguments, definition);
}

Exit remove_from_quotas(const Context& context, const QuotaArguments& arguments) {
  if (arguments.plan && arguments.app) throw core::bad_input("give --plan or --app, not both");
  QuotaArguments named = arguments;
  named.name = arguments.app.value_or(arguments.plan.value_or(""));
  const char* const whole = arguments.plan ? "remove_plan" : "remove_service";
  print_object(context.json,
               context.ask(quota_request(arguments.app ? "remove_app" : whole, named)));
  return Exit::yes;
}

Exit show_quota_app(const Context& context, const QuotaArguments& arguments) {
  print_with_tables(context.json, context.ask(quota_request("get", arguments)));
  return Exit::yes;
}

Exit list_quota_apps(const Context& context, const QuotaArguments& arguments) {
  Listing table(context.json,
                {"service", "app", "plan", "state", "source", "unreported", "tightest", "trouble"});
  context.ask(quota_request("list", arguments), [&](json::object row) {
    if (!context.json) row["tightest"] = tightest_limit(row.at("usage").as_array());
    table.add(row);
  });
  table.flush();
  return Exit::yes;
}

Exit list_quota_services(const Context& context, const QuotaArguments& arguments) {
  context.ask(quota_request("services", arguments),
              Listing(context.json, {"service", "source", "suspended", "applications", "unreported",
                                     "upstream", "metrics", "trouble"}));
  return Exit::yes;
}

}  // namespace weir::cli
