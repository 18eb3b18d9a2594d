#pragma once

// A request from the channel, as the system that owns its verb sees it.

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "core/base/failure.h"
#include "ipc/wire/channel.h"

namespace weir::engine {

// What a verb does to the store. That decides when it runs, and whether its answer is stored.
enum class Effect : std::uint8_t {
  // It changes nothing. It does not wait for its session's changes, unless
  // System::reads_in_order says so, and it is dropped if its caller goes.
  reads,
  // It may change something, but doing it twice does no harm. So its answer is not stored, and a
  // refusal is sent at once.
  repeatable,
  // It needs little room, or frees some, so a full disk does not refuse it.
  changes,
  // A full disk refuses it, unless it has begun.
  adds_data,
  // It brings the results of work that is done already, so it is never refused. On a full disk it
  // waits until there is room for it, and its session's other changes go past it.
  settles,
};

struct VerbRule {
  ipc::Verb verb{};
  Effect effect{};
  // A full disk holds up posts, and most requests then go past those of their own session. One that
  // could change what those posts come to is refused instead.
  bool never_passes_posts = false;
};

// What a system made of a post.
struct Posted {
  enum class State : std::uint8_t {
    applied,
    duplicate,
    must_wait,  // nothing has changed, and the post comes again in a later turn
  };

  State state = State::applied;
  std::uint32_t work = 0;  // beyond what its size suggests, in the slots of a lane
};

struct Request {
  const ipc::RequestHeader& header;  // `reply_key(header)` names it, also when it is sent again
  std::string_view body;
  std::size_t done = 0;    // from the last `Outcome::part` for this request, in this daemon's life
  bool disk_full = false;  // no commit may come for a long time, so show only what is published
  bool passes_posts = false;  // a full disk holds up posts that its caller made before it
};

struct Outcome {
  enum class State : std::uint8_t { answered, refused, unfinished };

  // The answer is sent once the batch that is being built is published.
  static Outcome after_commit(std::string result) { return {.bytes = std::move(result)}; }

  // For a verb that reads or is repeatable: the answer is sent at once if all that it shows is
  // `published`.
  static Outcome showing(std::string result, bool published) {
    return {.bytes = std::move(result), .published = published};
  }

  // A refusal that comes with a write, such as the removal of a staged batch. Any other is thrown.
  static Outcome refusal(const core::Failure& failure) {
    return {.state = State::refused, .bytes = failure.encode()};
  }

  // Only a part is done, or none. The same request comes again in a later turn, with `done`.
  static Outcome part(std::size_t done = 0) { return {.state = State::unfinished, .done = done}; }

  State state = State::answered;
  std::string bytes{};
  bool published = false;
  std::size_t done = 0;
};

}  // namespace weir::engine
