#include "bench/meter.h"

#include <fmt/core.h>

#include "weir/weir.h"

namespace weir::bench {
namespace {

using EventTime = std::optional<std::chrono::sys_time<std::chrono::milliseconds>>;

class MeterBench {
 public:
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
  // An event fills three times as much of a lane as a take.
  harness::ScratchPlane scratch_{R"(
    plane = { lanes = 3, lane_size = "8MiB" }
    meter.bytes = { aggregate = "sum", field = "bytes", price = "0.000001" })"};
  Meters meters_ = attach(scratch_.name()).meters();
  std::uint64_t events_ = 0;
  std::uint64_t bytes_ = 0;
};

Figures record_events() {
  MeterBench bench;
  const auto start = Clock::now();
  for (const auto end = start + sustained_time(); Clock::now() < end;) {
    for (int i = 0; i < 1024; ++i) {
      bench.record();
    }
  }
  return bench.finish(start);
}

// The events are spread evenly over one month. Each figure is the median of seven commands.
Figures monthly_report(std::int64_t events) {
  using namespace std::chrono;
  MeterBench bench;
  for (std::int64_t i = 0; i < events; ++i) {
    bench.record(sys_days{2026y / 1 / 1} + (milliseconds{days{31}} * i / events));
  }
  bench.report();
  const auto timed = [&](const std::string& zone) {
    std::vector<double> samples;
    while (samples.size() < 7) {
      const auto start = Clock::now();
      bench.report({"--by", "tenant,month", "--time-zone", zone});
      samples.push_back(millis_since(start));
    }
    return median(samples);
  };
  return {{"utc_ms", timed("UTC")}, {"berlin_ms", timed("Europe/Berlin")}};
}

}  // namespace

void add_meter_cases() {
  add_case("meter/record/jetstream", [] { return jetstream_sustained(Traffic(metered_tenants)); });
  add_case("meter/record/weir", record_events);
  add_case("meter/report/1_million", [] { return monthly_report(1'000'000); });
  add_case("meter/report/10_million", [] { return monthly_report(10'000'000); });
  ratios().push_back({"Metered events over JetStream", "per_s", "meter/record/weir",
                      "meter/record/jetstream", 20});
  ratios().push_back({"A month's report, 10 million events over 1 million", "utc_ms",
                      "meter/report/10_million", "meter/report/1_million", 2, true});
  ratios().push_back({"The same in Berlin's time zone", "berlin_ms", "meter/report/10_million",
                      "meter/report/1_million", 2, true});
}

}  // namespace weir::bench
