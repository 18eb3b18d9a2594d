#include "tools/systems/bucket/json.h"

#include <boost/json/value.hpp>

#include "tools/systems/bucket/service.h"

namespace weir::bucket {

namespace json = boost::json;
using core::raw;

json::object to_json(const persist::BucketSummary& bucket, std::string_view policy) {
  return {{"entity", bucket.entity},
          {"tokens", bucket.tokens},
          {"severity", core::name_of(bucket.severity)},
          {"policy", policy},
          {"capacity", bucket.limit.capacity()},
          {"refill", bucket.limit.refill()},
          {"period", core::format_duration(bucket.limit.period())},
          {"smooth", bucket.limit.smooth()},
          {"own_limit", bucket.own_limit},
          {"evicted", bucket.evicted},
          {"created", core::format_instant(bucket.created)}};
}

json::object to_document(const persist::BucketSummary& bucket, std::string_view policy) {
  const std::string id = "Bucket_" + bucket.entity;
  return {{"entity", bucket.entity},
          {"tokens", bucket.tokens},
          {"tokenCountSeverity", raw(bucket.severity)},
          {"uniqueKey", id},
          {"id", id},
          {"createdTimeUtc", core::format_instant(bucket.created)},
          {"policy", policy}};
}

json::object to_json(const persist::LedgerLine& line, std::string_view entity) {
  const std::optional<persist::LedgerNotice>& notice = line.notice;
  return {{"sequence", raw(line.sequence)},
          {"time", core::format_instant(line.time)},
          {"kind", line.kind},
          {"tokens", line.change},
          {"balance", line.balance},
          {"entity", entity},
          {"bank", core::name_of(notice ? notice->bank : core::Bank::none)},
          {"status", notice ? json::value(core::name_of(notice->status)) : nullptr},
          {"transaction_id", notice ? json::value(notice->transaction_id) : nullptr},
          {"derived", line.derived}};
}

json::object to_json(const persist::Alert& alert) {
  return {{"sequence", raw(alert.sequence)},
          {"time", core::format_instant(alert.time)},
          {"policy", alert.policy},
          {"entity", alert.entity},
          {"severity", core::name_of(alert.to)},
          {"previous", core::name_of(alert.from)},
          {"tokens", alert.tokens}};
}

json::object to_json(const PolicyRow& policy) {
  return {
      {"policy", policy.name},           {"configured", policy.configured},
      {"buckets", policy.buckets},       {"capacity", policy.limit.capacity()},
      {"refill", policy.limit.refill()}, {"period", core::format_duration(policy.limit.period())},
      {"smooth", policy.limit.smooth()}};
}

json::object removal_result(std::string_view policy, std::uint64_t buckets) {
  return {{"removed", policy}, {"buckets", buckets}};
}

json::value retry_after_ms(const Decision& decision) {
  if (decision.allowed()) return 0;
  return decision.waiting_helps() ? json::value(decision.retry_after().count()) : nullptr;
}

json::object take_result(std::string_view entity, const Decision& decision) {
  json::object result{{"entity", entity},
                      {"allowed", decision.allowed()},
                      {"tokens", decision.tokens()},
                      {"retry_after_ms", retry_after_ms(decision)}};
  if (decision.denied()) result["reason"] = decision.reason();
  return result;
}

json::object give_result(std::string_view entity, const Decision& decision) {
  return {{"entity", entity}, {"tokens", decision.tokens()}};
}

}  // namespace weir::bucket
