#pragma once

#include <hiredis/hiredis.h>

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "tools/harness/scratch_plane.h"

namespace weir::bench {

// A private redis-server on a Unix socket, and one connection to it. It keeps nothing on disk,
// which is its fastest setting.
class Redis {
 public:
  using Reply = std::unique_ptr<redisReply, void (*)(void*)>;

  Redis();

  // Commands go out at the next `flush` or `receive`.
  void queue(std::span<const std::string_view> words);
  void flush();
  // Throws on an error reply.
  Reply receive();
  Reply call(std::initializer_list<std::string_view> words);

 private:
  harness::ScratchDirectory directory_{"/dev/shm"};
  harness::Child server_;
  std::unique_ptr<redisContext, void (*)(redisContext*)> connection_{nullptr, redisFree};
  std::string command_;
};

}  // namespace weir::bench
