#include "bench/redis.h"

#include <fmt/compile.h>

namespace weir::bench {

Redis::Redis()
    : server_({"redis-server", "--port", "0", "--unixsocket", directory_.path() / "socket", "--dir",
               directory_.path(), "--save", "", "--appendonly", "no", "--latency-tracking", "no",
               "--slowlog-log-slower-than", "-1"},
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

}  // namespace weir::bench
