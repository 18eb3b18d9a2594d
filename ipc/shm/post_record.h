#pragma once

// A *post* is a request that goes through a lane, and so has no answer. Its record has no legs.
//
//   first slot:  the verb, the body's size, the poster's session, and the serial that it follows
//   body:        if it follows a request, the poster's Owner; then the request
//
// A process's posts and its requests on the channel keep one order: see tools/engine/posts.h.

#include "ipc/shm/record.h"

namespace weir::ipc::inline shm {

struct PostHead {
  static PostHead of(const Slot& first) {
    return {.verb = static_cast<std::uint16_t>(first.target),
            .size = first.amount,
            .session = first.before.low(),
            .follows = first.before.high()};
  }

  [[nodiscard]] Slot slot(core::Instant time) const {
    const bool is_long = size > Record::max_body_size;
    const std::uint64_t header = Record::header(RecordKind::post, 0, is_long ? 0 : size, time);
    return {is_long ? header & ~0xff00ULL : header, verb, size,
            Counter::from_halves(session, follows)};
  }

  std::uint16_t verb = 0;
  std::uint32_t size = 0;
  std::uint64_t session = 0;
  std::uint64_t follows = 0;  // a request of the session that may be unanswered, or 0
};

// A client keeps this in its entry in the roster while it has the answers to all the requests that
// its posts can have named. A daemon that never met those requests thus knows that they are done.
constexpr std::uint32_t session_mark(std::uint64_t session) {
  return static_cast<std::uint32_t>(session) | 1U;
}

}  // namespace weir::ipc::inline shm
