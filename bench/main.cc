#include <fmt/core.h>

#include "bench/chart.h"

namespace weir::bench {
namespace {

// Prints as usual, and keeps the figures for the ratios.
class Recorder : public benchmark::ConsoleReporter {
 public:
  Recorder() : ConsoleReporter(OO_None) {}

  void ReportRuns(const std::vector<Run>& runs) override {
    ConsoleReporter::ReportRuns(runs);
    for (const Run& run : runs) {
      failed_ |= run.error_occurred;
      if (!run.error_occurred) rounds_[run.run_name.function_name].push_back(run.counters);
    }
  }

  [[nodiscard]] std::vector<Outcome> outcomes() const {
    std::vector<Outcome> all;
    for (const Ratio& ratio : ratios()) {
      if (!rounds_.contains(ratio.numerator) || !rounds_.contains(ratio.denominator)) continue;
      const Rounds& above = rounds_.at(ratio.numerator);
      const Rounds& below = rounds_.at(ratio.denominator);
      const std::string& below_figure =
          ratio.denominator_figure.empty() ? ratio.figure : ratio.denominator_figure;
      std::vector<double> values;
      for (std::size_t i = 0; i < std::min(above.size(), below.size()); ++i) {
        values.push_back(above[i].at(ratio.figure) / below[i].at(below_figure));
      }
      all.push_back({ratio, median(values), std::ranges::min(values), std::ranges::max(values)});
    }
    return all;
  }

  [[nodiscard]] bool failed() const { return failed_; }

 private:
  using Rounds = std::vector<benchmark::UserCounters>;

  std::map<std::string, Rounds> rounds_;
  bool failed_ = false;
};

void print(const Outcome& outcome) {
  const Ratio& ratio = outcome.ratio;
  fmt::print("{:<72}{:8.2f}x", ratio.label, outcome.median);
  if (outcome.least != outcome.most) fmt::print("  {:.2f} to {:.2f}", outcome.least, outcome.most);
  for (const auto& [name, target] : {std::pair{"floor", ratio.floor}, {"goal", ratio.goal}}) {
    if (target == 0) continue;
    fmt::print("  ({} {}{}x: {})", name, ratio.at_most ? "at most " : "", target,
               outcome.meets(target) ? "met" : "MISSED");
  }
  fmt::print("\n");
}

void report(const std::vector<Outcome>& outcomes) {
  fmt::print("\n");
  std::ranges::for_each(outcomes, print);
  const std::string chart = chart_of(outcomes);
  if (chart.empty()) return;
  const std::filesystem::path file =
      harness::weir_program().parent_path().parent_path() / "performance.svg";
  harness::write_file(file, chart);
  fmt::print("\nThe chart is in {}\n", file.native());
}

}  // namespace
}  // namespace weir::bench

int main(int count, char** words) {
  benchmark::Initialize(&count, words);
  if (benchmark::ReportUnrecognizedArguments(count, words)) return 2;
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
  weir::bench::Recorder recorder;
  if (benchmark::RunSpecifiedBenchmarks(&recorder) == 0) return 2;
  weir::bench::report(recorder.outcomes());
  return recorder.failed() ? 1 : 0;
}
