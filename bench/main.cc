#include <fmt/core.h>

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
      failed_ |= run.error_occurred;
      if (!run.error_occurred) figures_[run.run_name.function_name] = run.counters;
    }
  }

  void print_ratios() const {
    fmt::print("\n");
    for (const Ratio& ratio : ratios()) {
      if (!figures_.contains(ratio.numerator) || !figures_.contains(ratio.denominator)) continue;
      const double value =
          figures_.at(ratio.numerator).at(ratio.figure) /
          figures_.at(ratio.denominator)
              .at(ratio.denominator_figure.empty() ? ratio.figure : ratio.denominator_figure);
      const bool met = ratio.at_most ? value <= ratio.target : value >= ratio.target;
      const std::string verdict =
          fmt::format("  (target {}{}x: {})", ratio.at_most ? "at most " : "", ratio.target,
                      met ? "met" : "MISSED");
      fmt::print("{:<66}{:8.2f}x{}\n", ratio.label, value, ratio.target > 0 ? verdict : "");
    }
  }

  [[nodiscard]] bool failed() const { return failed_; }

 private:
  std::map<std::string, benchmark::UserCounters> figures_;
  bool failed_ = false;
};

}  // namespace
}  // namespace weir::bench

int main(int count, char** words) {
  benchmark::Initialize(&count, words);
  if (benchmark::ReportUnrecognizedArguments(count, words)) return 2;
  weir::bench::add_bucket_cases();
  weir::bench::add_fleet_cases();
  weir::bench::add_http_cases();
  weir::bench::add_mail_cases();
  weir::bench::add_meter_cases();
  weir::bench::add_quota_cases();
  weir::bench::add_tx_cases();
  weir::bench::Recorder recorder;
  if (benchmark::RunSpecifiedBenchmarks(&recorder) == 0) return 2;
  recorder.print_ratios();
  return recorder.failed() ? 1 : 0;
}
