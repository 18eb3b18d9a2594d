// AuthRep on two metrics and three periods, over 10,000 applications.

#include "bench/quota.h"

#include <fmt/core.h>

#include <array>

#include "bench/bucket.h"
#include "bench/load.h"
#include "bench/redis.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

constexpr std::size_t usual_applications = 10'000;
constexpr std::size_t calls_per_batch = 256;
constexpr std::int64_t quota_limit = 1'000'000'000'000;
constexpr std::int64_t bytes_per_call = 512;
constexpr std::array call_usage{Usage{"hits", 1}, Usage{"bytes", bytes_per_call}};

// Written for speed: an application is one packed string, the caller supplies the windows, the
// limits are compiled in, no credential is checked, and all applications share one stream.
constexpr std::string_view authrep_script = R"(
local m, h, d = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local hits, bytes = tonumber(ARGV[4]), tonumber(ARGV[5])
local allowed = 0
for _, key in ipairs(KEYS) do
  local wm, wh, wd, hm, hh, hd, bm, bh, bd = struct.unpack('ddddddddd', redis.call('GET', key))
  if wm ~= m then hm, bm = 0, 0 end
  if wh ~= h then hh, bh = 0, 0 end
  if wd ~= d then hd, bd = 0, 0 end
  hm, hh, hd, bm, bh, bd = hm + hits, hh + hits, hd + hits, bm + bytes, bh + bytes, bd + bytes
  if hm <= {0} and hh <= {0} and hd <= {0} and bm <= {0} and bh <= {0} and bd <= {0} then
    redis.call('SET', key, struct.pack('ddddddddd', m, h, d, hm, hh, hd, bm, bh, bd))
    redis.call('XADD', 'ledger', '*', 'app', key, 'hits', ARGV[4], 'bytes', ARGV[5])
    allowed = allowed + 1
  end
end
return allowed
)";

std::string quota_config(std::size_t applications) {
  std::string config =
      "[service.bench]\ntoken = \"a-service-token\"\n"
      "metrics = [\"hits\", \"bytes\"]\nplan.p.limits = [\n";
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

class QuotaLoad : public Load {
 public:
  QuotaLoad(const std::string& config, std::size_t applications, Calls calls = Calls::in_batches)
      : Load(config + quota_config(applications)),
        traffic_(applications),
        batched_(calls == Calls::in_batches) {
    calls_.fill({.caller = {{}, "an-app-key", {}, "a-service-token"}, .usage = call_usage});
  }

 private:
  void run_one() final {
    Caller& caller = calls_.front().caller;
    caller.app_id = traffic_.at(records_++);
    if (!quotas_.authrep(caller, call_usage, patience).allowed())
      throw std::runtime_error("a call was refused");
  }

  void run_batch() override {
    for (QuotaCall& call : calls_) {
      if (batched_) {
        call.caller.app_id = traffic_.at(records_++);
      } else {
        run_one();
      }
    }
    if (batched_ && quotas_.decide_each(calls_, decisions_, patience) != calls_.size())
      throw std::runtime_error("a call was refused");
  }

  [[nodiscard]] bool agrees_with(const harness::Ran& /*check*/) const override {
    std::int64_t units = 0;
    for (const boost::json::value& app : scratch_.run({"quota", "list"}).rows()) {
      for (const boost::json::value& metric : app.at("counted").as_array()) {
        units += metric.at("eternity").as_int64();
      }
    }
    return std::cmp_equal(units, records_ * (1 + bytes_per_call));
  }

  Traffic traffic_;
  bool batched_;
  Quotas quotas_ = plane_.quotas("bench");
  std::array<QuotaCall, calls_per_batch> calls_;
  std::array<Decision, calls_per_batch> decisions_;
};

Figures authrep_in_batches() {
  return QuotaLoad(brief_retention().append(large_lanes), usual_applications)
      .sustained(sustained_time());
}

}  // namespace

Figures weir_authrep(Clock::duration time) {
  return QuotaLoad("", usual_applications, Calls::one_by_one).sustained(time);
}

Figures redis_authrep(std::size_t per_script, Clock::duration time) {
  const Traffic traffic(usual_applications);
  Redis redis;
  const std::string digest =
      redis.call({"SCRIPT", "LOAD", fmt::format(authrep_script, quota_limit)})->str;
  for (std::size_t i = 0; i < usual_applications; ++i) {
    redis.call({"SET", Traffic::name(i), std::string(9 * sizeof(double), '\0')});
  }
  const std::string bytes = std::to_string(bytes_per_call);
  const std::string count = std::to_string(per_script);
  std::vector<std::string_view> words;
  std::int64_t asked = 0;
  std::int64_t allowed = 0;
  const auto queue_one = [&] {
    const std::time_t minute = std::time(nullptr) / 60;
    const std::array windows{std::to_string(minute), std::to_string(minute / 60),
                             std::to_string(minute / 1440)};
    const auto applications = traffic.run(static_cast<std::size_t>(asked), per_script);
    words.assign({"EVALSHA", digest, count});
    words.insert(words.end(), applications.begin(), applications.end());
    words.insert(words.end(), {windows[0], windows[1], windows[2], "1", bytes});
    redis.queue(words);
    asked += std::ssize(applications);
  };
  const Figures figures = redis.at_best_depth(
      {64, 256, 1024, 4096}, time, queue_one,
      [&](const redisReply& reply) { allowed += reply.integer; }, per_script);
  if (allowed != asked || redis.call({"XLEN", "ledger"})->integer != asked) {
    throw std::runtime_error(fmt::format("{} calls, {} allowed", asked, allowed));
  }
  return figures;
}

void add_quota_cases() {
  const std::string redis = "quota/sustained/redis";
  const std::string batch = "quota/sustained/batch";
  const std::string scripts = "quota/sustained/64_a_redis_script";
  add_in_turns({{redis, [] { return redis_authrep(1, side_time()); }},
                {batch, authrep_in_batches},
                {scripts, [] { return redis_authrep(64, side_time()); }}});
  add_surveys("quota/survey", 3'000'000, Returns::accepted, [](std::size_t scale) {
    return std::make_unique<QuotaLoad>(std::string(large_lanes), scale * usual_applications);
  });
  ratios().push_back({.label = "AuthRep on large lanes; Lua with 64 calls a script",
                      .part = Part::batches,
                      .weir = batch,
                      .peers = {scripts}});
  ratios().push_back({.label = "AuthRep on large lanes; Lua with 1 call a script",
                      .weir = batch,
                      .peers = {redis},
                      .floor = 20,
                      .goal = 60});
}

}  // namespace weir::bench
