#include "bench/meter.h"

namespace weir::bench {
namespace {

Figures record_events() {
  MeterBench bench;
  const auto start = Clock::now();
  bench.record_until(start + sustained_time());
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
