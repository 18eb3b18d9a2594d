#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

#define WEIR_API [[gnu::visibility("default")]]

namespace weir {

// How long a call may wait. Zero means not at all.
using Timeout = std::chrono::milliseconds;
inline constexpr Timeout default_timeout = std::chrono::seconds{10};

// The most bytes that the texts of one post may have together. On a plane whose lanes are smaller
// than 256 KiB, it is a quarter of a lane.
inline constexpr std::size_t max_post_size = 64U << 10U;

// The answer to a post, or a call that changes a counter. Exactly one of allowed(), denied() and
// unavailable() is true, and only an allowed call has changed anything.
class [[nodiscard]] WEIR_API Decision {
 public:
  enum class Outcome : std::uint8_t {
    allowed = 0,
    // Denied:
    over_limit = 1,
    invalid = 2,  // an argument is outside its stated range
    // Unavailable:
    lane_full = 3,   // the daemon is down, or is behind its callers
    table_full = 4,  // a new key found no free cell
    no_lane = 5,     // every lane is held by a call that has stalled
    no_plane = 6,    // the plane was removed, or no longer has this policy or service
    fetching = 7,    // the upstream has yet to describe the application or a metric
    // Denied by a quota:
    over_quota = 32,
    invalid_usage = 33,
    wrong_token = 34,
    unknown_application = 35,
    unknown_metric = 36,
    wrong_key = 37,
    needs_referrer = 38,  // the upstream filters by referrer, which Weir does not
    suspended = 39,
    service_suspended = 40,
    unreachable = 41,  // the upstream or the fleet is, and the failure policy says no; buckets too
    // Denied by a meter:
    invalid_event = 64,
  };

  constexpr Decision() : Decision(Outcome::no_plane) {}
  constexpr explicit Decision(Outcome outcome, std::int64_t tokens = 0,
                              std::chrono::milliseconds retry_after = {})
      : tokens_(tokens), verdict_((retry_after.count() * 256) + static_cast<int>(outcome)) {}

  [[nodiscard]] constexpr Outcome outcome() const { return static_cast<Outcome>(verdict_ & 255); }
  [[nodiscard]] constexpr bool allowed() const { return outcome() == Outcome::allowed; }
  [[nodiscard]] constexpr bool denied() const { return !allowed() && !unavailable(); }
  [[nodiscard]] constexpr bool unavailable() const {
    return outcome() >= Outcome::lane_full && outcome() < Outcome::over_quota;
  }

  // A bucket's balance after the call. After an invalid one it is 0. A post gives it no meaning.
  [[nodiscard]] constexpr std::int64_t tokens() const { return tokens_; }

  // After a denial, the shortest wait that lets the same call pass if nobody else takes first.
  [[nodiscard]] constexpr std::chrono::milliseconds retry_after() const {
    return std::chrono::milliseconds{verdict_ >> 8};
  }
  // The same, rounded up, as a Retry-After header wants it.
  [[nodiscard]] constexpr std::chrono::seconds retry_after_seconds() const {
    return std::chrono::ceil<std::chrono::seconds>(retry_after());
  }
  // False when no wait will help; retry_after() is then `forever`.
  [[nodiscard]] constexpr bool waiting_helps() const { return retry_after() != forever; }
  static constexpr std::chrono::milliseconds forever = std::chrono::years{1000};

  // The outcome in words, with what to do about it. For an invalid call it names the argument at
  // fault, if the thread that made the call asks before it makes another invalid one.
  [[nodiscard]] const char* reason() const noexcept;

 private:
  // Two words, so that it is returned in registers.
  std::int64_t tokens_;
  std::int64_t verdict_;  // the wait in milliseconds, above eight bits for the outcome
};

}  // namespace weir
