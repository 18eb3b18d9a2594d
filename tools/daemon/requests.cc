#include "tools/daemon/requests.h"

#include <boost/json/value.hpp>

namespace weir::tools {
namespace {

namespace json = boost::json;
using core::raw;

std::string_view text_in(const json::object& request, std::string_view key) {
  const json::value* value = request.if_contains(key);
  return value != nullptr && value->is_string() ? std::string_view(value->get_string()) : "";
}

std::int64_t number_in(const json::object& request, std::string_view key) {
  const json::value* value = request.if_contains(key);
  return value != nullptr && value->is_int64() ? std::max<std::int64_t>(value->get_int64(), 0) : 0;
}

json::array to_json(const std::vector<std::string>& texts) {
  json::array array(texts.begin(), texts.end());
  return array;
}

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

json::object to_json(const persist::LedgerLine& line, std::string_view entity) {
  const core::Notice* notice = line.notice;
  return {{"sequence", raw(line.sequence)},
          {"time", core::format_instant(line.time)},
          {"kind", line.kind},
          {"tokens", line.change},
          {"balance", line.balance},
          {"entity", entity},
          {"bank", core::name_of(notice != nullptr ? notice->bank : core::Bank::none)},
          {"status", notice != nullptr ? json::value(core::name_of(notice->status)) : nullptr},
          {"transaction_id", notice != nullptr ? json::value(notice->transaction_id) : nullptr},
          {"derived", line.derived}};
}

json::object to_json(const persist::Alert& alert, std::string_view policy) {
  return {{"sequence", raw(alert.sequence)},
          {"time", core::format_instant(alert.time)},
          {"policy", policy},
          {"entity", alert.entity},
          {"severity", core::name_of(alert.to)},
          {"previous", core::name_of(alert.from)},
          {"tokens", alert.tokens}};
}

json::object to_json(const persist::Audit& audit) {
  return {{"ok", audit.problem_count == 0},
          {"problems", to_json(audit.problems)},
          {"problem_count", audit.problem_count},
          {"entries", audit.entries},
          {"buckets", audit.accounts}};
}

}  // namespace

void answer(Daemon& daemon, const std::function<Daemon::Reload()>& reload,
            const json::object& request, Reply& reply) {
  const std::string_view action = text_in(request, "action");
  const std::string_view policy = text_in(request, "policy");
  const std::string_view entity = text_in(request, "entity");
  const persist::Heartbeat heartbeat = [&](std::uint64_t done) { reply.progress(done); };

  if (action == "check") {
    reply.row(to_json(daemon.check(heartbeat)));
  } else if (action == "reload") {
    const Daemon::Reload result = reload();
    reply.row({{"changed", to_json(result.changed)}, {"warnings", to_json(result.warnings)}});
  } else if (action == "clock.advance") {
    const core::Duration step = std::min(core::Duration{number_in(request, "millis")},
                                         core::end_of_time.time_since_epoch());
    reply.row({{"now", core::format_instant(daemon.advance(step, heartbeat))}});
  } else if (action == "bucket.get") {
    reply.row(to_json(daemon.bucket(policy, entity), policy));
  } else if (action == "bucket.list") {
    daemon.buckets(policy, [&](const auto& bucket) { reply.row(to_json(bucket, policy)); });
  } else if (action == "bucket.ledger") {
    daemon.ledger(
        policy, entity, [&](const auto& line) { reply.row(to_json(line, entity)); }, heartbeat);
  } else if (action == "bucket.alerts") {
    daemon.alerts(policy, static_cast<core::Sequence>(number_in(request, "after")),
                  [&](const auto& alert, std::string_view of) { reply.row(to_json(alert, of)); });
  } else {
    throw core::bad_input("the daemon does not know the request " + core::quote(action) +
                          "; use the same release of Weir for both");
  }
}

}  // namespace weir::tools
