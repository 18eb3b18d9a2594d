// The same events in Redis Streams.

#include <fmt/core.h>

#include "bench/mail.h"
#include "bench/redis.h"

namespace weir::bench {
namespace {

// Written for speed: the id has no expiry, and its content is not compared.
constexpr std::string_view save_once = R"(
local added = 0
for i = 1, #KEYS, 2 do
  if redis.call('SET', KEYS[i], '1', 'NX') then
    redis.call('XADD', KEYS[i + 1], '*', 'p', ARGV[1])
    added = added + 1
  end
end
return added
)";

constexpr std::size_t saves_per_script = 64;

using Command = std::initializer_list<std::string_view>;

void queue_add(Redis& redis, std::string_view stream) {
  redis.queue(Command{"XADD", stream, "*", "p", mail_payload});
}

void expect_added(const redisReply& reply) {
  if (reply.type != REDIS_REPLY_STRING) throw std::runtime_error("an event was not added");
}

void add_event(Redis& redis, std::string_view stream) {
  queue_add(redis, stream);
  expect_added(*redis.receive());
}

// Each thread's stream, connection and consumer group.
class StreamConsumer {
 public:
  StreamConsumer(Redis redis, std::string stream)
      : redis_(std::move(redis)), stream_(std::move(stream)) {
    redis_.call({"XGROUP", "CREATE", stream_, "g", "0", "MKSTREAM"});
  }

  void run_one(Acking acking) {
    add_event(redis_, stream_);
    if (!open_.empty()) queue_ack();
    redis_.queue(Command{"XREADGROUP", "GROUP", "g", "c", "STREAMS", stream_, ">"});
    if (!open_.empty()) expect_acked();
    open_ = only_id_in(*redis_.receive());
    if (acking == Acking::alone) finish();
  }

  void finish() {
    if (open_.empty()) return;
    queue_ack();
    expect_acked();
  }

 private:
  static std::string only_id_in(const redisReply& read) {
    if (read.elements != 1 || read.element[0]->element[1]->elements != 1)
      throw std::runtime_error("a read did not give one event");
    const redisReply& entry = *read.element[0]->element[1]->element[0];
    if (entry.element[1]->element[1]->str != mail_payload)
      throw std::runtime_error("a read gave another payload");
    return entry.element[0]->str;
  }

  void queue_ack() { redis_.queue(Command{"XACK", stream_, "g", open_}); }
  void expect_acked() {
    if (redis_.receive()->integer != 1) throw std::runtime_error("no acknowledgement");
    open_.clear();
  }

  Redis redis_;
  std::string stream_;
  std::string open_;  // the id of the event that is read and not yet acknowledged
};

Figures redis_saves_with_ids(Redis& redis, const Traffic& traffic) {
  const std::string digest = redis.call({"SCRIPT", "LOAD", save_once})->str;
  redis.call({"DEBUG", "POPULATE", std::to_string(ids_already_seen), "seen", "1"});
  const std::string keys = std::to_string(2 * saves_per_script);
  std::array<EventId, saves_per_script> ids{};
  std::vector<std::string_view> words;
  std::uint64_t number = 0;
  const auto queue_one = [&] {
    words.assign({"EVALSHA", digest, keys});
    for (EventId& id : ids) {
      words.push_back(make_id(++number, id));
      words.push_back(traffic.at(number));
    }
    words.push_back(mail_payload);
    redis.queue(words);
  };
  const auto expect_all = [](const redisReply& reply) {
    if (std::cmp_not_equal(reply.integer, saves_per_script))
      throw std::runtime_error("an event was not added");
  };
  return redis.at_best_depth({256, 1024, 4096, 16384}, sustained_time(), queue_one, expect_all,
                             saves_per_script);
}

}  // namespace

Figures redis_adds(Disk disk, std::size_t threads, Clock::duration time) {
  const Traffic traffic(mail_recipients);
  std::vector<Redis> connections = Redis(disk).connect(threads);
  const auto start = Clock::now();
  const std::uint64_t added =
      repeat_in_threads(threads, time, [&](std::size_t thread, std::uint64_t made) {
        add_event(connections[thread], recipient_for(traffic, thread, made));
      });
  return {{"per_s", per_second(added, start)}};
}

Figures redis_adds_at(Disk disk, std::uint64_t rate, Clock::duration time) {
  const Traffic traffic(mail_recipients);
  Redis redis(disk);
  std::uint64_t made = 0;
  return latency_at(rate, time, [&] { add_event(redis, traffic.at(made++)); });
}

Figures redis_consumers(Acking acking, std::size_t threads, Clock::duration time) {
  std::vector<StreamConsumer> consumers;
  consumers.reserve(threads);
  for (Redis& connection : Redis(Disk::synced).connect(threads)) {
    consumers.emplace_back(std::move(connection), Traffic::name(consumers.size()));
  }
  const auto start = Clock::now();
  const std::uint64_t events = repeat_in_threads(
      threads, time, [&](std::size_t thread, std::uint64_t) { consumers[thread].run_one(acking); });
  const double rate = per_second(events, start);
  std::ranges::for_each(consumers, &StreamConsumer::finish);
  return {{"per_s", rate}};
}

Figures redis_saves(bool with_ids) {
  const Traffic traffic(mail_recipients);
  Redis redis(Disk::synced);
  if (with_ids) return redis_saves_with_ids(redis, traffic);
  std::uint64_t number = 0;
  return redis.at_best_depth(
      {256, 1024, 4096, 16384}, sustained_time(), [&] { queue_add(redis, traffic.at(number++)); },
      expect_added);
}

Figures redis_bundles() {
  Redis redis(Disk::synced);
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
