#include "tools/fronts/control/action.h"
#include "tools/systems/bucket/json.h"
#include "tools/systems/bucket/service.h"

namespace weir::control {
namespace {

constexpr std::size_t latest_alerts_shown = 10;

void get_bucket(const Call& call) {
  const std::string_view policy = call.text("policy");
  call.reply.row(
      bucket::to_json(call.services.buckets.summary(policy, call.text("entity")), policy));
}

void list_buckets(const Call& call) {
  const std::string_view policy = call.text("policy");
  persist::BucketRange range = call.services.buckets.bucket_range(policy);
  engine::for_each_row(
      [&](const std::string& after, std::size_t limit) {
        range.after = after;
        return call.services.buckets.buckets(range, limit);
      },
      [&](const persist::BucketSummary& row) { call.reply.row(bucket::to_json(row, policy)); });
}

void list_ledger(const Call& call) {
  const std::string_view entity = call.text("entity");
  call.services.buckets.ledger(
      call.text("policy"), entity,
      [&](const persist::LedgerLine& line) { call.reply.row(bucket::to_json(line, entity)); },
      call.heartbeat);
}

void list_alerts(const Call& call) {
  const bucket::AlertRange range = call.services.buckets.alert_range(call.text("policy"));
  engine::for_each_row(
      [&](core::Sequence after, std::size_t limit) {
        return call.services.buckets.alerts(range, after, limit);
      },
      [&](const persist::Alert& alert) { call.reply.row(bucket::to_json(alert)); },
      static_cast<core::Sequence>(call.number("after")));
}

void list_latest_alerts(const Call& call) {
  const bucket::AlertPage page = call.services.buckets.latest_alerts({}, {}, latest_alerts_shown);
  for (const persist::Alert& alert : page.rows) {
    call.reply.row(bucket::to_json(alert));
  }
}

void list_policies(const Call& call) {
  for (const bucket::PolicyRow& policy : call.services.buckets.policies()) {
    call.reply.row(bucket::to_json(policy));
  }
}

void remove_policy(const Call& call) {
  const std::string_view policy = call.text("policy");
  call.reply.row(bucket::removal_result(
      policy, call.services.operations.remove_policy(policy, call.heartbeat)));
}

}  // namespace

void add_bucket_actions(Actions& actions) {
  actions.by_name.insert({{"bucket.get", {RequestKind::quick, get_bucket}},
                          {"bucket.list", {RequestKind::listing, list_buckets}},
                          {"bucket.ledger", {RequestKind::listing, list_ledger}},
                          {"bucket.alerts", {RequestKind::listing, list_alerts}},
                          {"bucket.policies", {RequestKind::quick, list_policies}},
                          {"bucket.remove_policy", {RequestKind::change, remove_policy}},
                          {"bucket.latest_alerts", {RequestKind::quick, list_latest_alerts}}});
}

}  // namespace weir::control
