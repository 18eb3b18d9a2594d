#include "bench/meter.h"

namespace weir::bench {
namespace {

// The events are spread evenly over one month. Each figure is the median of seven commands.
Figures monthly_report(std::int64_t events) {
  using namespace std::chrono;
  MeterLoad bench(large_lanes);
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
  const std::string jetstream = "meter/sustained/jetstream";
  const std::string packed = "meter/sustained/64_a_jetstream_message";
  const std::string weir = "meter/sustained/weir";
  const std::string small = "meter/report/1_million";
  const std::string large = "meter/report/10_million";
  add_in_turns(
      {{jetstream, [] { return jetstream_events(1, side_time()); }},
       {weir, [] { return MeterLoad(large_lanes, brief_retention()).sustained(sustained_time()); }},
       {packed, [] { return jetstream_events(64, side_time()); }}});
  add_case(small, [] { return monthly_report(1'000'000); });
  add_case(large, [] { return monthly_report(10'000'000); });
  add_surveys("meter/survey", 3'000'000, Returns::accepted, [](std::size_t scale) {
    return std::make_unique<MeterLoad>(large_lanes, "", scale * metered_tenants);
  });
  ratios().insert(ratios().end(),
                  {{.label = "Metering on large lanes; JetStream, 64 events a message",
                    .part = Part::batches,
                    .weir = weir,
                    .peers = {packed}},
                   {.label = "Metering on large lanes; JetStream, 1 event a message",
                    .weir = weir,
                    .peers = {jetstream},
                    .floor = 20,
                    .goal = 50},
                   {.label = "A month's report, 10 million events; 1 million",
                    .kind = Kind::cost,
                    .figure = "utc_ms",
                    .weir = large,
                    .peers = {small},
                    .floor = 2},
                   {.label = "The same in Berlin's time zone",
                    .kind = Kind::cost,
                    .figure = "berlin_ms",
                    .weir = large,
                    .peers = {small},
                    .floor = 2}});
}

}  // namespace weir::bench
