#include "bench/redis.h"

#include <fmt/compile.h>

namespace weir::bench {

Redis::Redis(Disk disk)
    : server_({"redis-server",
               "--port",
               "0",
               "--unixsocket",
               directory_.path() / "socket",
               "--dir",
               data_.path(),
               "--save",
               "",
               "--appendonly",
               disk == Disk::synced ? "yes" : "no",
               "--appendfsync",
               "always",
               "--auto-aof-rewrite-percentage",
               "0",
               "--enable-debug-command",
               "yes",
               "--latency-tracking",
               "no",
               "--slowlog-log-slower-than",
               "-1"},
              {.out = directory_.path() / "log", .err = directory_.path() / "log"}) {
  harness::eventually([&] {
    connection_.reset(redisConnectUnix((directory_.path() / "socket").c_str()));
    return connection_->err == 0 || server_.poll();
  });
  if (connection_->err != 0) {
    throw std::runtime_error("redis-server did not start: " +
                             harness::read_file(directory_.path() / "log"));
  }
}

void Redis::queue(std::span<const std::string_view> words) {
  command_.clear();
  fmt::format_to(std::back_inserter(command_), FMT_COMPILE("*{}\r\n"), words.size());
  for (const std::string_view word : words) {
    fmt::format_to(std::back_inserter(command_), FMT_COMPILE("${}\r\n{}\r\n"), word.size(), word);
  }
  redisAppendFormattedCommand(connection_.get(), command_.data(), command_.size());
}

void Redis::flush() {
  for (int done = 0; done == 0;) {
    if (redisBufferWrite(connection_.get(), &done) != REDIS_OK) {
      throw std::runtime_error(connection_->errstr);
    }
  }
}

Redis::Reply Redis::receive() {
  void* received = nullptr;
  if (redisGetReply(connection_.get(), &received) != REDIS_OK) {
    throw std::runtime_error(connection_->errstr);
  }
  Reply reply(static_cast<redisReply*>(received), freeReplyObject);
  if (reply->type == REDIS_REPLY_ERROR) throw std::runtime_error(reply->str);
  return reply;
}

Redis::Reply Redis::call(std::initializer_list<std::string_view> words) {
  queue(words);
  return receive();
}

double Redis::pipeline(std::size_t depth, Clock::duration time,
                       const std::function<void()>& queue_one,
                       const std::function<void(const redisReply&)>& on_reply) {
  const auto send = [&] {
    for (std::size_t i = 0; i < depth; ++i) {
      queue_one();
    }
    flush();
  };
  const auto start = Clock::now();
  std::uint64_t replies = 0;
  send();
  for (bool more = true; more; replies += depth) {
    more = Clock::now() < start + time;
    if (more) send();
    for (std::size_t i = 0; i < depth; ++i) {
      on_reply(*receive());
    }
  }
  return per_second(replies, start);
}

Figures Redis::at_best_depth(std::initializer_list<std::size_t> depths, Clock::duration time,
                             const std::function<void()>& queue_one,
                             const std::function<void(const redisReply&)>& on_reply,
                             std::size_t per_reply) {
  pipeline(*depths.begin(), time / 30, queue_one, on_reply);  // creates the keys
  std::pair<double, std::size_t> best;
  for (const std::size_t depth : depths) {
    best = std::max(best, {pipeline(depth, time / 30, queue_one, on_reply), depth});
  }
  const double sustained = pipeline(best.second, time, queue_one, on_reply);
  const auto times = static_cast<double>(per_reply);
  return {{"per_s", std::max(sustained, best.first) * times},
          {"sustained_per_s", sustained * times},
          {"depth", best.second}};
}

}  // namespace weir::bench
