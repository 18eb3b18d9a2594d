#include "bench/redis.h"

#include <fmt/compile.h>

#include <array>
#include <cstdlib>

namespace weir::bench {

struct Redis::Server {
  explicit Server(Disk disk)
      : synced(disk == Disk::synced), process(command(disk), {.out = log(), .err = log()}) {}

  [[nodiscard]] std::string socket() const { return memory.path() / "socket"; }
  [[nodiscard]] std::string log() const { return memory.path() / "log"; }

  // It spends no time on snapshots, on rewriting its file, or on timing its own commands.
  [[nodiscard]] harness::Words command(Disk disk) const {
    const char* chosen = std::getenv("WEIR_BENCH_REDIS");  // NOLINT(concurrency-mt-unsafe)
    harness::Words words{chosen != nullptr ? chosen : "redis-server"};
    for (const auto& [option, value] : std::map<std::string, std::string>{
             {"--port", "0"},
             {"--unixsocket", socket()},
             {"--dir", data.path()},
             {"--save", ""},
             {"--appendonly", disk == Disk::none ? "no" : "yes"},
             {"--appendfsync", disk == Disk::synced ? "always" : "everysec"},
             {"--auto-aof-rewrite-percentage", "0"},
             {"--enable-debug-command", "yes"},
             {"--latency-tracking", "no"},
             {"--slowlog-log-slower-than", "-1"}}) {
      words.insert(words.end(), {option, value});
    }
    return words;
  }

  bool synced;
  harness::ScratchDirectory memory{"/dev/shm"};
  harness::ScratchDirectory data{harness::scratch_disk()};
  harness::Child process;
};

Redis::Redis(Disk disk) : Redis(std::make_shared<Server>(disk)) {}

Redis::Redis(std::shared_ptr<Server> server) : server_(std::move(server)) {
  harness::eventually([&] {
    connection_.reset(redisConnectUnix(socket().c_str()));
    return connection_->err == 0 || server_->process.poll();
  });
  if (connection_->err != 0)
    throw std::runtime_error("Redis did not start: " + harness::read_file(server_->log()));
  call({"PING"});
}

std::vector<Redis> Redis::connect(std::size_t count) const {
  std::vector<Redis> connections;
  while (connections.size() < count) {
    connections.push_back(Redis(server_));
  }
  return connections;
}

std::string Redis::socket() const { return server_->socket(); }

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

// A synced server syncs once for each 16 KiB that it reads, but only once for a whole transaction.
void Redis::send_pipeline(std::size_t depth, const std::function<void()>& queue_one) {
  if (server_->synced) queue(std::array<std::string_view, 1>{"MULTI"});
  for (std::size_t i = 0; i < depth; ++i) {
    queue_one();
  }
  if (server_->synced) queue(std::array<std::string_view, 1>{"EXEC"});
  flush();
}

void Redis::receive_pipeline(std::size_t depth,
                             const std::function<void(const redisReply&)>& on_reply) {
  for (std::size_t i = 0; i < depth; ++i) {
    const Reply reply = receive();
    if (!server_->synced) on_reply(*reply);
  }
  if (!server_->synced) return;
  receive();  // with MULTI, one more command has been answered than `depth`
  const Reply replies = receive();
  for (const redisReply* reply : std::span(replies->element, replies->elements)) {
    on_reply(*reply);
  }
}

double Redis::pipeline(std::size_t depth, Clock::duration time,
                       const std::function<void()>& queue_one,
                       const std::function<void(const redisReply&)>& on_reply) {
  const auto start = Clock::now();
  std::uint64_t replies = 0;
  send_pipeline(depth, queue_one);
  for (bool more = true; more; replies += depth) {
    more = Clock::now() < start + time;
    if (more) send_pipeline(depth, queue_one);
    receive_pipeline(depth, on_reply);
  }
  return per_second(replies, start);
}

Figures Redis::at_best_depth(std::initializer_list<std::size_t> depths, Clock::duration time,
                             const std::function<void()>& queue_one,
                             const std::function<void(const redisReply&)>& on_reply,
                             std::size_t per_reply) {
  const auto rate_with = [&](std::size_t depth, Clock::duration length) {
    return pipeline(depth / per_reply, length, queue_one, on_reply) *
           static_cast<double>(per_reply);
  };
  rate_with(*depths.begin(), time / 10);  // creates the keys
  return at_best(depths, time, rate_with);
}

}  // namespace weir::bench
