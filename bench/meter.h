#pragma once

#include <fmt/core.h>

#include "bench/bucket.h"
#include "bench/load.h"
#include "weir/weir.h"

namespace weir::bench {

inline constexpr std::size_t metered_tenants = 10'000;

// Publishes what Weir records of each event. Its `setting` is the most messages in flight.
Figures jetstream_events(std::size_t per_message, Clock::duration time);

inline constexpr std::string_view bytes_meter =
    "meter.bytes = { aggregate = 'sum', field = 'bytes', price = '0.000001' }\n";

using EventTime = std::optional<std::chrono::sys_time<std::chrono::milliseconds>>;

class MeterLoad : public Load {
 public:
  // The configuration has the meter between `sizes` and `more`.
  explicit MeterLoad(std::string_view sizes, std::string_view more = {},
                     std::size_t tenants = metered_tenants)
      : Load(fmt::format("{}{}{}", sizes, bytes_meter, more)), traffic_(tenants) {}

  // Each event has a new trace id, and an attribute to sum.
  void record(EventTime time = {}) {
    const TraceId trace = TraceId::make(traffic_.at(records_));
    const std::uint64_t bytes = records_++ % 4096;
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

  void settle() override { report(); }

 private:
  void run_one() override { record(); }
  void run_batch() override {
    for (int i = 0; i < 1024; ++i) {
      record();
    }
  }
  [[nodiscard]] bool agrees_with(const harness::Ran& check) const override {
    return std::cmp_equal(check.number("calls"), records_);
  }

  Traffic traffic_;
  Meters meters_ = plane_.meters();
  std::uint64_t bytes_ = 0;
};

}  // namespace weir::bench
