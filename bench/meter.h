#pragma once

#include <fmt/core.h>

#include "bench/bucket.h"
#include "weir/weir.h"

namespace weir::bench {

inline constexpr std::size_t metered_tenants = 10'000;

// Publishes what Weir records of each event, and returns `per_s` and the best `window`.
Figures jetstream_sustained(const Traffic& traffic);

// An event fills three times as much of a lane as a take.
inline constexpr std::string_view metered_plane = R"(
  plane = { lanes = 3, lane_size = "8MiB" }
  meter.bytes = { aggregate = "sum", field = "bytes", price = "0.000001" }
)";

using EventTime = std::optional<std::chrono::sys_time<std::chrono::milliseconds>>;

class MeterBench {
 public:
  // `more` is added to the configuration.
  explicit MeterBench(const std::string& more = {}) : scratch_(std::string(metered_plane) + more) {}

  [[nodiscard]] const harness::ScratchPlane& scratch() const { return scratch_; }
  [[nodiscard]] std::uint64_t events() const { return events_; }

  void record_until(Clock::time_point end) {
    while (Clock::now() < end) {
      for (int i = 0; i < 1024; ++i) {
        record();
      }
    }
  }

  // Each event has a new trace id, and an attribute to sum.
  void record(EventTime time = {}) {
    const TraceId trace = TraceId::make(traffic_.at(events_));
    const std::uint64_t bytes = events_++ % 4096;
    bytes_ += bytes;
    const Decision decision =
        meters_.record({.trace = &trace, .attributes = {{"bytes", bytes}}, .time = time}, patience);
    if (!decision.allowed()) throw std::runtime_error(decision.reason());
  }

  // A report waits until all is published and rolled up. It must agree with what was recorded.
  void report(const harness::Words& flags = {}) const {
    harness::Words words{"meter", "report", "bytes"};
    words.insert(words.end(), flags.begin(), flags.end());
    const harness::Ran ran = scratch_.run(words);
    std::uint64_t bytes = 0;
    for (const boost::json::value& row : ran.rows()) {
      bytes += row.at("value").to_number<std::uint64_t>();
    }
    if (bytes != bytes_)
      throw std::runtime_error(fmt::format("{} bytes of {}: {}", bytes, bytes_, ran.err));
  }

  [[nodiscard]] Figures finish(Clock::time_point start) const {
    report();
    const double rate = per_second(events_, start);
    const harness::Ran check = scratch_.run({"check"});
    if (check.status != 0 || std::cmp_not_equal(check.number("calls"), events_))
      throw std::runtime_error(check.out + check.err);
    return {{"per_s", rate}, {"bytes_per_event", stored_bytes_each(scratch_, events_)}};
  }

 private:
  Traffic traffic_{metered_tenants};
  harness::ScratchPlane scratch_;
  Meters meters_ = attach(scratch_.name()).meters();
  std::uint64_t events_ = 0;
  std::uint64_t bytes_ = 0;
};

}  // namespace weir::bench
