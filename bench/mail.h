#pragma once

// The mail workload, which both sides run.

#include <array>
#include <string>

#include "bench/bucket.h"
#include "bench/redis.h"

namespace weir::bench {

inline constexpr std::size_t mail_recipients = 1000;
inline constexpr std::size_t ids_already_seen = 10'000'000;
inline constexpr std::size_t full_bundle = 51'200;
inline constexpr std::size_t bundle_rounds = 21;
inline constexpr std::string_view mail_payload =
    "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

// 32 hexadecimal digits that look random, and differ for each number.
using EventId = std::array<char, 32>;
inline std::string_view make_id(std::uint64_t number, EventId& id) {
  for (std::size_t i = 0; i < id.size(); ++i) {
    if (i % 16 == 0) number = (number ^ (number >> 29U) ^ 1U) * 0x9e3779b97f4a7c15ULL;
    id[i] = "0123456789abcdef"[(number >> (i % 16 * 4)) & 15U];
  }
  return {id.data(), id.size()};
}

// The recipient of a thread's next event. Each thread starts at its own place in the traffic.
inline std::string_view recipient_for(const Traffic& traffic, std::size_t thread,
                                      std::uint64_t made) {
  return traffic.at((thread * 10'007) + made);
}

// One event at a time, with default sizes: at full speed, and from one thread at a fixed rate.
Figures weir_posts(Clock::duration time);
Figures weir_saves(std::size_t threads, Clock::duration time);
Figures redis_adds(Disk disk, std::size_t threads, Clock::duration time);
Figures weir_posts_at(std::uint64_t rate, Clock::duration time);
Figures weir_saves_at(std::uint64_t rate, Clock::duration time);
Figures redis_adds_at(Disk disk, std::uint64_t rate, Clock::duration time);

// Each thread has a recipient of its own, for which it saves, reads and acknowledges one event
// after another.
enum class Acking : std::uint8_t { alone, with_next_read };
Figures weir_consumers(Acking acking, std::size_t threads, Clock::duration time);
Figures redis_consumers(Acking acking, std::size_t threads, Clock::duration time);

Figures redis_saves(bool with_ids);
Figures redis_bundles();

}  // namespace weir::bench
