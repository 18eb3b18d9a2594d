// AuthRep on two metrics and three periods, over 10,000 applications.

#include <fmt/core.h>

#include <array>

#include "bench/bucket.h"
#include "bench/redis.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

constexpr std::size_t applications = 10'000;
constexpr std::size_t calls_per_batch = 256;
constexpr std::int64_t quota_limit = 1'000'000'000'000;
constexpr std::int64_t bytes_per_call = 512;
constexpr std::array call_usage{Usage{"hits", 1}, Usage{"bytes", bytes_per_call}};

// Written for speed: an application is one packed string, the caller supplies the windows, the
// limits are compiled in, no credential is checked, and all applications share one stream.
constexpr std::string_view authrep_script = R"(
local m, h, d = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local hits, bytes = tonumber(ARGV[4]), tonumber(ARGV[5])
local state = redis.call('GET', KEYS[1])
if not state then return 0 end
local wm, wh, wd, hm, hh, hd, bm, bh, bd = struct.unpack('ddddddddd', state)
if wm ~= m then hm, bm = 0, 0 end
if wh ~= h then hh, bh = 0, 0 end
if wd ~= d then hd, bd = 0, 0 end
hm, hh, hd, bm, bh, bd = hm + hits, hh + hits, hd + hits, bm + bytes, bh + bytes, bd + bytes
if hm > {0} or hh > {0} or hd > {0} or bm > {0} or bh > {0} or bd > {0} then return 0 end
redis.call('SET', KEYS[1], struct.pack('ddddddddd', m, h, d, hm, hh, hd, bm, bh, bd))
redis.call('XADD', 'ledger', '*', 'app', KEYS[1], 'hits', ARGV[4], 'bytes', ARGV[5])
return 1
)";

Figures redis_authrep() {
  const Traffic traffic(applications);
  Redis redis;
  const std::string digest =
      redis.call({"SCRIPT", "LOAD", fmt::format(authrep_script, quota_limit)})->str;
  for (std::size_t i = 0; i < applications; ++i) {
    redis.call({"SET", Traffic::name(i), std::string(9 * sizeof(double), '\0')});
  }
  const std::string bytes = std::to_string(bytes_per_call);
  std::int64_t asked = 0;
  std::int64_t allowed = 0;
  const auto queue_one = [&] {
    const std::time_t minute = std::time(nullptr) / 60;
    const std::array windows{std::to_string(minute), std::to_string(minute / 60),
                             std::to_string(minute / 1440)};
    redis.queue(std::array<std::string_view, 9>{"EVALSHA", digest, "1",
                                                traffic.at(static_cast<std::size_t>(asked++)),
                                                windows[0], windows[1], windows[2], "1", bytes});
  };
  const Figures figures =
      redis.at_best_depth({16, 64, 256, 1024}, sustained_time(), queue_one,
                          [&](const redisReply& reply) { allowed += reply.integer; });
  if (allowed != asked || redis.call({"XLEN", "ledger"})->integer != asked) {
    throw std::runtime_error(fmt::format("{} calls, {} allowed", asked, allowed));
  }
  return figures;
}

std::string quota_config() {
  std::string config = fmt::format(
      "[plane]\n{}\n[service.bench]\ntoken = \"a-service-token\"\n"
      "metrics = [\"hits\", \"bytes\"]\nplan.p.limits = [\n",
      large_lanes);
  for (const Usage& usage : call_usage) {
    for (const char* period : {"minute", "hour", "day"}) {
      config += fmt::format("{{ metric = \"{}\", period = \"{}\", max = {} }},\n", usage.metric,
                            period, quota_limit);
    }
  }
  config += "]\n";
  for (std::size_t i = 0; i < applications; ++i) {
    config +=
        fmt::format("app.{} = {{ plan = \"p\", keys = [\"an-app-key\"] }}\n", Traffic::name(i));
  }
  return config;
}

void verify_quotas(const harness::ScratchPlane& scratch, std::uint64_t calls) {
  std::int64_t units = 0;
  for (const boost::json::value& app : scratch.run({"quota", "list"}).rows()) {
    for (const boost::json::value& metric : app.at("counted").as_array()) {
      units += metric.at("eternity").as_int64();
    }
  }
  const harness::Ran check = scratch.run({"check"});
  if (check.status != 0 || std::cmp_not_equal(units, calls * (1 + bytes_per_call))) {
    throw std::runtime_error(
        fmt::format("{} calls, {} units: {}{}", calls, units, check.out, check.err));
  }
}

Figures weir_authrep(bool batched) {
  const Traffic traffic(applications);
  const harness::ScratchPlane scratch(quota_config());
  const Plane plane = attach(scratch.name());
  const Quotas quotas = plane.quotas("bench");
  std::vector<QuotaCall> batch(
      calls_per_batch, {.caller = {{}, "an-app-key", {}, "a-service-token"}, .usage = call_usage});
  std::vector<Decision> decisions(batch.size());
  std::uint64_t calls = 0;
  std::uint64_t allowed = 0;
  const auto start = Clock::now();
  for (const auto end = start + sustained_time(); Clock::now() < end;) {
    for (QuotaCall& call : batch) {
      call.caller.app_id = traffic.at(calls++);
      if (!batched)
        allowed += quotas.authrep(call.caller, call.usage, patience).allowed() ? 1U : 0U;
    }
    if (batched) allowed += quotas.decide_each(batch, decisions, patience);
  }
  await_indexes(scratch, plane);
  const double rate = per_second(calls, start);
  if (allowed != calls) throw std::runtime_error("a call was refused");
  verify_quotas(scratch, calls);
  return {{"per_s", rate}, {"bytes_per_call", stored_bytes_each(scratch, calls)}};
}

}  // namespace

void add_quota_cases() {
  add_case("quota/redis", redis_authrep);
  add_case("quota/batch", [] { return weir_authrep(true); });
  add_case("quota/single", [] { return weir_authrep(false); });
  ratios().push_back(
      {"Batch AuthRep over pipelined Redis", "per_s", "quota/batch", "quota/redis", 20});
  ratios().push_back(
      {"Single AuthRep over pipelined Redis", "per_s", "quota/single", "quota/redis"});
}

}  // namespace weir::bench
