#pragma once

#include <hiredis/hiredis.h>

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "bench/measure.h"
#include "tools/harness/scratch_plane.h"

namespace weir::bench {

// A private redis-server on a Unix socket, and one connection to it. Unless it is `synced` it keeps
// nothing on disk, which is its fastest setting.
class Redis {
 public:
  using Reply = std::unique_ptr<redisReply, void (*)(void*)>;

  enum class Disk : std::uint8_t { none, synced };

  explicit Redis(Disk disk = Disk::none);

  [[nodiscard]] std::string socket() const { return directory_.path() / "socket"; }

  // Commands go out at the next `flush` or `receive`.
  void queue(std::span<const std::string_view> words);
  void flush();
  // Throws on an error reply.
  Reply receive();
  Reply call(std::initializer_list<std::string_view> words);

  // Calls `queue_one` and `on_reply` for `time`, and returns the replies a second. Two pipelines of
  // `depth` are in flight, so the server never waits for the client.
  double pipeline(std::size_t depth, Clock::duration time, const std::function<void()>& queue_one,
                  const std::function<void(const redisReply&)>& on_reply);

  // Tries each depth briefly, and then runs the best for `time`. Redis slows as it grows, so
  // `per_s` is its best trial if that was faster than `sustained_per_s`. A reply counts `per_reply`
  // times.
  Figures at_best_depth(std::initializer_list<std::size_t> depths, Clock::duration time,
                        const std::function<void()>& queue_one,
                        const std::function<void(const redisReply&)>& on_reply,
                        std::size_t per_reply = 1);

 private:
  harness::ScratchDirectory directory_{"/dev/shm"};
  harness::ScratchDirectory data_{harness::scratch_disk()};
  harness::Child server_;
  std::unique_ptr<redisContext, void (*)(redisContext*)> connection_{nullptr, redisFree};
  std::string command_;
};

}  // namespace weir::bench
