#include "tools/fronts/cli/bucket_commands.h"

#include <fmt/core.h>

#include <boost/json/value.hpp>
#include <deque>

#include "core/base/text.h"
#include "core/bucket/policy.h"
#include "tools/systems/bucket/input.h"
#include "tools/systems/bucket/json.h"

namespace weir::cli {
namespace {

std::string_view checked_entity(std::string_view entity) {
  const std::string fault = bucket::entity_fault(entity);
  if (!fault.empty()) throw core::bad_input(fault);
  return entity;
}

Decision available(Decision decision) {
  if (decision.unavailable()) throw core::unavailable(decision.reason());
  if (decision.outcome() == Decision::Outcome::invalid) throw core::bad_input(decision.reason());
  return decision;
}

boost::json::object about_entity(std::string_view action, const BucketArguments& arguments) {
  return {{"action", action},
          {"policy", core::printable(arguments.policy_or_default())},
          {"entity", checked_entity(arguments.entity)}};
}

template <typename Value>
Value value_of(std::string_view flag, const tl::expected<Value, std::string>& parsed) {
  if (!parsed) throw core::bad_input(fmt::format("{}: {}", flag, parsed.error()));
  return *parsed;
}

// What is not given stays as it is.
Limit limit_from(const BucketArguments& arguments, Limit limit) {
  if (!arguments.capacity.empty()) {
    limit.capacity =
        value_of("--capacity", bucket::parse_tokens(arguments.capacity, 1, max_tokens));
  }
  if (!arguments.refill.empty()) {
    limit.refill = value_of("--refill", bucket::parse_tokens(arguments.refill, 0, max_tokens));
  }
  if (!arguments.period.empty()) {
    limit.period = value_of("--period", core::parse_duration(arguments.period));
  }
  if (!core::Limit::allows(limit.capacity, limit.refill, limit.period)) {
    throw core::bad_input(fmt::format("the period is {}, and must be from 1ms to {}",
                                      arguments.period, core::format_duration(core::max_period)));
  }
  limit.smooth = arguments.smooth.value_or(limit.smooth);
  return limit;
}

}  // namespace

std::string_view BucketArguments::policy_or_default() const {
  return policy.empty() ? core::default_policy_name : std::string_view(policy);
}

Exit take_tokens(const Context& context, const BucketArguments& arguments) {
  if (arguments.entity == "-") return take_for_lines(context, arguments);
  if (arguments.summary) throw core::bad_input("--summary goes with `take -`");
  const std::string_view entity = checked_entity(arguments.entity);
  const std::int64_t tokens =
      arguments.tokens.empty() ? 1
                               : or_bad_input(bucket::parse_tokens(arguments.tokens, 1, INT64_MAX));
  if (arguments.also.size() >= max_charges) {
    throw core::bad_input(fmt::format("one take can charge at most {} buckets", max_charges));
  }

  const Plane plane = context.attach();
  std::deque<Buckets> policies{plane.buckets(arguments.policy_or_default())};
  std::vector<Charge> charges{{&policies.back(), entity, tokens}};
  for (const std::string_view other : arguments.also) {
    const std::size_t colon = other.find(':');
    if (colon == std::string_view::npos) {
      throw core::bad_input(fmt::format("--also {} must be POLICY:ENTITY", core::quote(other)));
    }
    charges.push_back({&policies.emplace_back(plane.buckets(other.substr(0, colon))),
                       checked_entity(other.substr(colon + 1)), tokens});
  }
  const Decision decision = available(take_all(charges, context.timeout));
  context.publish(plane);
  print_object(context.json, bucket::take_result(entity, decision));
  return decision.allowed() ? Exit::yes : Exit::no;
}

Exit give_tokens(const Context& context, const BucketArguments& arguments) {
  const std::string_view entity = checked_entity(arguments.entity);
  const std::int64_t tokens = or_bad_input(bucket::parse_tokens(arguments.tokens, 1, max_tokens));
  const Plane plane = context.attach();
  const Decision decision =
      available(plane.buckets(arguments.policy_or_default()).give(entity, tokens, context.timeout));
  context.publish(plane);
  print_object(context.json, bucket::give_result(entity, decision));
  return Exit::yes;
}

Exit set_limit(const Context& context, const BucketArguments& arguments) {
  const std::string_view entity = checked_entity(arguments.entity);
  const bool sets = !arguments.capacity.empty() || !arguments.refill.empty() ||
                    !arguments.period.empty() || arguments.smooth;
  if (sets == arguments.clear) {
    throw core::bad_input("give --capacity, --refill, --period, --smooth or --stepped; or --clear");
  }
  const Plane plane = context.attach();
  const Buckets buckets = plane.buckets(arguments.policy_or_default());
  std::optional<Limit> limit;
  if (sets) {
    const auto current = buckets.peek(entity);
    if (!current) throw core::unavailable(Decision(Decision::Outcome::no_lane).reason());
    limit = limit_from(arguments, current->limit);
  }
  std::ignore = available(buckets.set_limit(entity, limit, context.timeout));
  context.publish(plane);
  return show_bucket(context, arguments);
}

Exit show_bucket(const Context& context, const BucketArguments& arguments) {
  print_object(context.json, context.ask(about_entity("bucket.get", arguments)));
  return Exit::yes;
}

Exit list_buckets(const Context& context, const BucketArguments& arguments) {
  context.ask(
      {{"action", "bucket.list"}, {"policy", core::printable(arguments.policy_or_default())}},
      Listing(context.json, {"entity", "tokens", "capacity", "severity"}));
  return Exit::yes;
}

Exit show_ledger(const Context& context, const BucketArguments& arguments) {
  context.ask(about_entity("bucket.ledger", arguments),
              Listing(context.json, {"sequence", "time", "kind", "tokens", "balance", "status",
                                     "bank", "transaction_id"}));
  return Exit::yes;
}

Exit list_alerts(const Context& context, const BucketArguments& arguments) {
  context.ask({{"action", "bucket.alerts"},
               {"policy", core::printable(arguments.policy)},
               {"after", std::min<std::uint64_t>(arguments.after, INT64_MAX)}},
              Listing(context.json,
                      {"sequence", "time", "policy", "entity", "previous", "severity", "tokens"}));
  return Exit::yes;
}

Exit list_policies(const Context& context, const BucketArguments& /*arguments*/) {
  context.ask(
      {{"action", "bucket.policies"}},
      Listing(context.json, {"policy", "configured", "buckets", "capacity", "refill", "period"}));
  return Exit::yes;
}

Exit remove_policy(const Context& context, const BucketArguments& arguments) {
  if (arguments.policy.empty()) throw core::bad_input("name the policy to remove with --policy");
  print_object(context.json, context.ask({{"action", "bucket.remove_policy"},
                                          {"policy", core::printable(arguments.policy)}}));
  return Exit::yes;
}

}  // namespace weir::cli
