// The same events in Redis Streams, synced on every write.

#include <fmt/core.h>

#include "bench/mail.h"
#include "bench/redis.h"

namespace weir::bench {
namespace {

// Written for speed: the id has no expiry, and its content is not compared.
constexpr std::string_view save_once = R"(
if redis.call('SET', KEYS[1], '1', 'NX') then
  return redis.call('XADD', KEYS[2], '*', 'p', ARGV[1])
end
)";

void expect_added(const redisReply& reply) {
  if (reply.type != REDIS_REPLY_STRING) throw std::runtime_error("an event was not added");
}

}  // namespace

Figures redis_saves(bool with_ids) {
  const Traffic traffic(mail_recipients);
  Redis redis(Redis::Disk::synced);
  const std::string digest = redis.call({"SCRIPT", "LOAD", save_once})->str;
  if (with_ids) redis.call({"DEBUG", "POPULATE", std::to_string(ids_already_seen), "seen", "1"});
  std::uint64_t number = 0;
  const auto queue_one = [&] {
    using Words = std::initializer_list<std::string_view>;
    EventId id;
    const std::string_view stream = traffic.at(++number);
    if (with_ids) {
      redis.queue(Words{"EVALSHA", digest, "2", make_id(number, id), stream, mail_payload});
    } else {
      redis.queue(Words{"XADD", stream, "*", "p", mail_payload});
    }
  };
  return redis.at_best_depth({256, 1024, 4096, 16384}, sustained_time(), queue_one, expect_added);
}

Figures redis_bundles() {
  Redis redis(Redis::Disk::synced);
  redis.call({"XGROUP", "CREATE", "box", "g", "0", "MKSTREAM"});
  std::vector<double> times;
  for (std::size_t round = 0; round < bundle_rounds; ++round) {
    redis.call({"EVAL", "for i = 1, ARGV[1] do redis.call('XADD', 'box', '*', 'p', ARGV[2]) end",
                "0", std::to_string(full_bundle), mail_payload});
    const auto start = Clock::now();
    const Redis::Reply read = redis.call({"XREADGROUP", "GROUP", "g", "c", "COUNT",
                                          std::to_string(full_bundle), "STREAMS", "box", ">"});
    const redisReply& entries = *read->element[0]->element[1];
    std::vector<std::string_view> words{"XACK", "box", "g"};
    for (const redisReply* entry : std::span(entries.element, entries.elements)) {
      words.emplace_back(entry->element[0]->str, entry->element[0]->len);
    }
    redis.queue(words);
    if (std::cmp_not_equal(redis.receive()->integer, full_bundle))
      throw std::runtime_error("not all were acknowledged");
    times.push_back(millis_since(start));
  }
  return {{"round_ms", median(times)}};
}

}  // namespace weir::bench
