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

// Requests for entities chosen uniformly at random. Their names lie one after another, as they
// would in a server's receive buffer.
class Traffic {
 public:
  explicit Traffic(std::size_t entities);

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

// Tries several pipeline depths briefly, and measures the best.
Figures redis_sustained(const Traffic& traffic, std::size_t takes_per_script, Clock::duration time);
Figures redis_latency(const Traffic& traffic);

// Takes one by one in Python, among so many entities. `words` are python_take.py's.
harness::Ran takes_in_python(const harness::Words& words, std::size_t entities);
Figures redis_py_takes(std::size_t entities);

}  // namespace weir::bench
