#include "tools/daemon/quota_requests.h"

#include <boost/json/value.hpp>

#include "tools/daemon/json_values.h"
#include "tools/daemon/quota_definitions.h"

namespace weir::tools {
namespace {

namespace json = boost::json;
using core::raw;

json::object plan_row(const QuotaBooks& books, const core::QuotaService& service,
                      const std::string& name) {
  const core::QuotaService::NamedPlan& plan = service.plans.at(name);
  json::array limits;
  for (const core::QuotaLimit& limit : books.plan(plan.id).limits) {
    limits.push_back(json::object{{"metric", service.metrics.at(raw(limit.metric)).name},
                                  {"period", core::name_of(limit.period)},
                                  {"max", limit.max}});
  }
  return {{"plan", name}, {"source", core::name_of(plan.author)}, {"limits", std::move(limits)}};
}

json::object service_row(QuotaBooks& books, const core::QuotaService& service) {
  json::array metrics;
  json::object parents;
  for (const core::QuotaService::Metric& metric : service.metrics) {
    if (!metric.offered) continue;
    metrics.emplace_back(metric.name);
    if (metric.parent == core::MetricId::none) continue;
    parents[metric.name] = service.metrics.at(raw(metric.parent)).name;
  }
  json::array plans;
  for (const auto& [name, plan] : service.plans) {
    plans.push_back(plan_row(books, service, name));
  }
  std::uint64_t apps = 0;
  core::Units unreported = 0;
  for (const auto& [id, account] : books.accounts()) {
    if (account.service != service.id) continue;
    apps += account.slot != 0 ? 1 : 0;
    unreported = std::min(unreported + account.unreported_units(), core::max_counted);
  }
  return {{"service", service.name},
          {"source", core::name_of(service.author)},
          {"suspended", service.suspended},
          {"has_token", !service.token.empty()},
          {"applications", apps},
          {"unreported", unreported},
          {"metrics", std::move(metrics)},
          {"parents", std::move(parents)},
          {"plans", std::move(plans)},
          {"upstream", nullptr},
          {"trouble", nullptr},
          {"last_flush", nullptr}};
}

json::object app_row(QuotaBooks& books, const core::QuotaAccount& account, core::Instant now) {
  constexpr std::array states{"active", "suspended", "service suspended", "needs a referrer"};
  const core::QuotaService& service = books.services().at(account.service);
  const core::QuotaPlan& plan = books.plan(books.plan_of(account));
  const auto value = [&](core::MetricId metric, core::Period period) {
    return account.tallies.value(metric, period, core::minute_of(now));
  };
  json::array usage;
  for (const core::QuotaLimit& limit : plan.limits) {
    usage.push_back(json::object{{"metric", service.metrics.at(raw(limit.metric)).name},
                                 {"period", core::name_of(limit.period)},
                                 {"current", value(limit.metric, limit.period)},
                                 {"max", limit.max}});
  }
  json::array counted;
  for (const core::Tallies::Tally& tally : account.tallies.all()) {
    json::object row{{"metric", service.metrics.at(raw(tally.metric)).name}};
    for (std::size_t i = 0; i < core::period_names.size(); ++i) {
      row[core::period_names.at(i)] = value(tally.metric, static_cast<core::Period>(i));
    }
    counted.push_back(std::move(row));
  }
  return {{"service", service.name},
          {"app", account.label()},
          {"plan", text_or_null(account.terms.plan)},
          {"state", states.at(raw(account.terms.state))},
          {"source", core::name_of(account.author)},
          {"keys", account.terms.keys.size()},
          {"unreported", account.unreported_units()},
          {"trouble", text_or_null(account.trouble)},
          {"usage", std::move(usage)},
          {"counted", std::move(counted)}};
}

QuotaDefinitions definitions_in(Engine& engine) {
  return {engine.quota_books, engine.quotas, engine.clock.now()};
}

}  // namespace

json::object define_quota(Daemon& daemon, const QuotaThing& thing, std::string_view json) {
  if (const std::string fault = json_fault(json); !fault.empty()) throw core::bad_input(fault);
  json::object row = daemon.in_sequence([&](Engine& engine) {
    QuotaDefinitions definitions = definitions_in(engine);
    QuotaBooks& books = engine.quota_books;
    if (thing.kind == QuotaThing::Kind::app) {
      definitions.define_app(thing.service, thing.name, read_app(thing.name, json));
      return app_row(books, definitions.app_named(thing.service, thing.name), engine.clock.now());
    }
    if (thing.kind == QuotaThing::Kind::plan) {
      definitions.define_plan(thing.service, thing.name, read_plan(thing.name, json));
      return plan_row(books, books.service_named(thing.service), std::string(thing.name));
    }
    JsonKeys keys(json);
    const ServiceInput input = read_service(keys);
    keys.finish();
    definitions.define_service(thing.service, input);
    return service_row(books, books.service_named(thing.service));
  });
  daemon.post_quotas();
  return row;
}

json::object remove_quota(Daemon& daemon, const QuotaThing& thing) {
  daemon.in_sequence([&](Engine& engine) {
    QuotaDefinitions definitions = definitions_in(engine);
    if (thing.kind == QuotaThing::Kind::app) definitions.remove_app(thing.service, thing.name);
    if (thing.kind == QuotaThing::Kind::plan) definitions.remove_plan(thing.service, thing.name);
    if (thing.kind == QuotaThing::Kind::service) definitions.remove_service(thing.service);
  });
  daemon.post_quotas();
  return {{"removed", thing.kind == QuotaThing::Kind::service ? thing.service : thing.name}};
}

json::array list_services(Daemon& daemon) {
  json::array rows = daemon.in_sequence([](Engine& engine) {
    json::array all;
    for (const auto& [id, service] : engine.quota_books.services()) {
      all.push_back(service_row(engine.quota_books, service));
    }
    return all;
  });
  for (json::value& row : rows) {
    daemon.upstreams().describe(std::string(row.at("service").as_string()), row.as_object());
  }
  return rows;
}

json::object show_app(Daemon& daemon, std::string_view service, std::string_view app) {
  return daemon.in_sequence([&](Engine& engine) {
    return app_row(engine.quota_books, definitions_in(engine).app_named(service, app),
                   engine.clock.now());
  });
}

core::AppId list_apps(Daemon& daemon, const AppQuery& query, json::array& rows) {
  return daemon.in_sequence([&](Engine& engine) {
    QuotaBooks& books = engine.quota_books;
    const core::QuotaService* only = books.find_service(query.service);
    if (only == nullptr && !query.service.empty()) only = &books.service_named(query.service);
    core::AppId last{};
    for (auto at = books.accounts().upper_bound(query.after); at != books.accounts().end(); ++at) {
      const core::QuotaAccount& account = at->second;
      if (only != nullptr && account.service != only->id) continue;
      if (!account.label().starts_with(query.prefix)) continue;
      if (rows.size() == query.limit) return last;
      rows.push_back(app_row(books, account, engine.clock.now()));
      last = account.id;
    }
    return core::AppId{};
  });
}

}  // namespace weir::tools
