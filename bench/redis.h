#pragma once

#include <hiredis/hiredis.h>

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "bench/measure.h"
#include "tools/harness/scratch_plane.h"

namespace weir::bench {

// When Redis syncs its append-only file. With `none` it keeps nothing on disk, which is fastest.
enum class Disk : std::uint8_t { none, each_second, synced };

// A connection to a private server on a Unix socket. That is redis-server, or $WEIR_BENCH_REDIS.
class Redis {
 public:
  using Reply = std::unique_ptr<redisReply, void (*)(void*)>;

  explicit Redis(Disk disk = Disk::none);

  // More connections to the same server.
  [[nodiscard]] std::vector<Redis> connect(std::size_t count) const;
  [[nodiscard]] std::string socket() const;

  // Commands go out at the next `flush` or `receive`.
  void queue(std::span<const std::string_view> words);
  void flush();
  // Throws on an error reply.
  Reply receive();
  Reply call(std::initializer_list<std::string_view> words);

  // Calls `queue_one` and `on_reply`, in pipelines of the depth that is fastest. A reply stands for
  // `per_reply` records, and the depths are counted in records.
  Figures at_best_depth(std::initializer_list<std::size_t> depths, Clock::duration time,
                        const std::function<void()>& queue_one,
                        const std::function<void(const redisReply&)>& on_reply,
                        std::size_t per_reply = 1);

 private:
  struct Server;

  explicit Redis(std::shared_ptr<Server> server);

  void send_pipeline(std::size_t depth, const std::function<void()>& queue_one);
  void receive_pipeline(std::size_t depth, const std::function<void(const redisReply&)>& on_reply);
  // Returns the replies a second. Two pipelines of `depth` are in flight, so the server never waits
  // for the client.
  double pipeline(std::size_t depth, Clock::duration time, const std::function<void()>& queue_one,
                  const std::function<void(const redisReply&)>& on_reply);

  std::shared_ptr<Server> server_;
  std::unique_ptr<redisContext, void (*)(redisContext*)> connection_{nullptr, redisFree};
  std::string command_;
};

}  // namespace weir::bench
