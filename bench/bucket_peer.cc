// The same bucket and ledger entry in Redis, and a bare counter.

#include <fmt/core.h>

#include <array>

#include "bench/bucket.h"
#include "bench/redis.h"

namespace weir::bench {
namespace {

// Written for speed: the state is one packed string, the caller supplies the time, the limit is
// compiled in, and all entities share one stream, so Redis keeps no index by entity.
constexpr std::string_view script = R"(
local now = tonumber(ARGV[1])
local allowed = 0
for _, key in ipairs(KEYS) do
  local tokens = {0}
  local state = redis.call('GET', key)
  if state then
    local before, at = struct.unpack('dd', state)
    tokens = math.min({0}, before + (now - at) * {1} / 1000)
  end
  if tokens >= 1 then
    state = struct.pack('dd', tokens - 1, now)
    redis.call('SET', key, state)
    redis.call('XADD', 'ledger', '*', 'entity', key, 'change', '-1', 'after', state)
    allowed = allowed + 1
  end
end
return allowed
)";

class RedisBuckets {
 public:
  RedisBuckets()
      : digest_(redis_
                    .call({"SCRIPT", "LOAD",
                           fmt::format(script, bucket_capacity, bucket_refill_per_second)})
                    ->str) {}

  void queue(std::span<const std::string_view> entities) {
    const std::string count = std::to_string(entities.size());
    const std::string now = std::to_string(Clock::now().time_since_epoch().count() / 1'000'000);
    words_.assign({"EVALSHA", digest_, count});
    words_.insert(words_.end(), entities.begin(), entities.end());
    words_.push_back(now);
    redis_.queue(words_);
    asked_ += entities.size();
  }

  void receive() { allowed_ += static_cast<std::uint64_t>(redis_.receive()->integer); }

  Figures sustained(const Traffic& traffic, std::size_t per_script, Clock::duration time) {
    return redis_.at_best_depth(
        {64, 256, 1024, 4096}, time, [&] { queue(traffic.run(asked_, per_script)); },
        [&](const redisReply& reply) { allowed_ += static_cast<std::uint64_t>(reply.integer); },
        per_script);
  }

  Figures from_python(std::size_t entities) {
    const harness::Ran ran = takes_in_python({"redis", redis_.socket(), digest_}, entities);
    asked_ = allowed_ = static_cast<std::uint64_t>(ran.number("takes"));
    return {
        {"per_s", static_cast<double>(asked_) * 1000 / static_cast<double>(ran.number("millis"))}};
  }

  void verify() {
    const auto entries = static_cast<std::uint64_t>(redis_.call({"XLEN", "ledger"})->integer);
    if (allowed_ != asked_ || entries != asked_) {
      throw std::runtime_error(
          fmt::format("{} takes, {} allowed, {} in the ledger", asked_, allowed_, entries));
    }
  }

 private:
  Redis redis_;
  std::string digest_;
  std::vector<std::string_view> words_;
  std::uint64_t asked_ = 0;
  std::uint64_t allowed_ = 0;
};

class RedisCounters {
 public:
  explicit RedisCounters(Popularity popularity) : traffic_(usual_entities, popularity) {}

  void queue() { redis.queue(std::array<std::string_view, 2>{"INCR", traffic_.at(asked_++)}); }

  Figures verified(Figures figures) {
    constexpr std::string_view sum =
        "local n = 0 for _, key in ipairs(redis.call('KEYS', '*')) do "
        "n = n + redis.call('GET', key) end return n";
    if (std::cmp_not_equal(redis.call({"EVAL", sum, "0"})->integer, asked_))
      throw std::runtime_error("the counters do not add up");
    return figures;
  }

  Redis redis;

 private:
  Traffic traffic_;
  std::uint64_t asked_ = 0;
};

}  // namespace

Figures redis_takes(std::size_t per_script, Clock::duration time) {
  RedisBuckets redis;
  const Figures figures = redis.sustained(Traffic(usual_entities), per_script, time);
  redis.verify();
  return figures;
}

Figures redis_py_takes(std::size_t entities) {
  RedisBuckets redis;
  const Figures figures = redis.from_python(entities);
  redis.verify();
  return figures;
}

Figures redis_latency(const Traffic& traffic) {
  RedisBuckets redis;
  const Figures figures = latency([&](std::size_t index) {
    redis.queue(traffic.run(index, 1));
    redis.receive();
  });
  redis.verify();
  return figures;
}

Figures redis_increments(Popularity popularity, Clock::duration time) {
  RedisCounters counters(popularity);
  return counters.verified(counters.redis.at_best_depth(
      {256, 512, 1024, 4096}, time, [&] { counters.queue(); }, [](const redisReply&) {}));
}

Figures redis_increments_at(std::uint64_t rate, Clock::duration time) {
  RedisCounters counters(Popularity::even);
  return counters.verified(latency_at(rate, time, [&] {
    counters.queue();
    counters.redis.receive();
  }));
}

}  // namespace weir::bench
