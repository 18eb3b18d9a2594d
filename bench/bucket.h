#pragma once

// The bucket workload, which both sides run.

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "bench/measure.h"

namespace weir::bench {

// Smooth refill, and enough tokens that every take is allowed.
inline constexpr std::int64_t bucket_capacity = 2'000'000'000;
inline constexpr std::int64_t bucket_refill_per_second = 10;

inline constexpr std::size_t usual_entities = 100'000;

// Skewed is Zipf's law: the entity of rank n is chosen 1/n as often as the first.
enum class Popularity : std::uint8_t { even, skewed };

// Requests for entities chosen at random. Their names lie one after another, as they would in a
// server's receive buffer.
class Traffic {
 public:
  explicit Traffic(std::size_t entities, Popularity popularity = Popularity::even);

  static std::string name(std::size_t entity);

  [[nodiscard]] std::string_view at(std::size_t index) const { return names_[index & mask_]; }
  // `count` must be a small power of two, and divide `start`.
  [[nodiscard]] std::span<const std::string_view> run(std::size_t start, std::size_t count) const {
    return std::span(names_).subspan(start & mask_, count);
  }

 private:
  std::size_t mask_;  // the requests repeat after one more than this
  std::string text_;
  std::vector<std::string_view> names_;
};

// With default sizes, and among the usual entities, whose buckets are opened first.
Figures weir_takes(Popularity popularity, Calls calls, Clock::duration time);
Figures weir_denials(Clock::duration time);
Figures weir_takes_at(std::uint64_t rate, Clock::duration time);

// Among 1,000 entities, and the least that a take has to do.
Figures weir_one_take(Clock::duration time);
Figures clock_and_cas(Clock::duration time);

// The same bucket and ledger entry, in Lua: pipelined, and one call at a time.
Figures redis_takes(std::size_t per_script, Clock::duration time);
Figures redis_latency(const Traffic& traffic);
// The cheapest limiter that Redis has, which is a bare counter: pipelined, and at a fixed rate.
Figures redis_increments(Popularity popularity, Clock::duration time);
Figures redis_increments_at(std::uint64_t rate, Clock::duration time);

// Takes one by one in Python, among so many entities. `words` are python_take.py's.
harness::Ran takes_in_python(const harness::Words& words, std::size_t entities);
Figures redis_py_takes(std::size_t entities);

}  // namespace weir::bench
