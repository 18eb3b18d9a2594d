#include <fmt/core.h>

#include "bench/chart.h"
#include "bench/measure.h"

namespace weir::bench {
namespace {

// Prints as usual, and keeps the figures for the ratios.
class Recorder : public benchmark::ConsoleReporter {
 public:
  Recorder() : ConsoleReporter(OO_None) {}

  void ReportRuns(const std::vector<Run>& runs) override {
    ConsoleReporter::ReportRuns(runs);
    for (const Run& run : runs) {
      failed |= run.error_occurred;
      if (!run.error_occurred)
        rounds[run.run_name.function_name].emplace_back(run.counters.begin(), run.counters.end());
    }
  }

  Rounds rounds;
  bool failed = false;
};

void draw(const std::vector<Outcome>& outcomes) {
  const std::string chart = chart_of(outcomes);
  if (chart.empty()) return;
  const std::filesystem::path file =
      harness::weir_program().parent_path().parent_path() / "performance.svg";
  harness::write_file(file, chart);
  fmt::print("\nThe chart is in {}\n", file.native());
}

int report(const Recorder& recorder) {
  const std::vector<Outcome> outcomes = outcomes_of(ratios(), recorder.rounds);
  if (!outcomes.empty()) fmt::print("\n{}", table_of(outcomes));
  draw(outcomes);
  const int status = exit_status(outcomes, recorder.failed);
  if (status != 0)
    fmt::print("\n{}\n", recorder.failed ? "A case FAILED; see above." : "A floor was MISSED.");
  return status;
}

}  // namespace
}  // namespace weir::bench

int main(int count, char** words) {
  benchmark::Initialize(&count, words);
  if (benchmark::ReportUnrecognizedArguments(count, words)) return 2;
  weir::bench::add_everyday_cases();
  weir::bench::add_bad_day_cases();
  weir::bench::add_bucket_cases();
  weir::bench::add_fleet_cases();
  weir::bench::add_http_cases();
  weir::bench::add_idle_cases();
  weir::bench::add_mail_cases();
  weir::bench::add_meter_cases();
  weir::bench::add_quota_cases();
  weir::bench::add_scale_cases();
  weir::bench::add_tx_cases();
  weir::bench::add_tx_backlog_cases();
  weir::bench::Recorder recorder;
  if (benchmark::RunSpecifiedBenchmarks(&recorder) == 0) return 2;
  return weir::bench::report(recorder);
}
