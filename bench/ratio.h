#pragma once

// How Weir's figures are set against those of its peers, and judged.

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace weir::bench {

// A case's figures, by name. A name ends with its unit, as in `per_s`, `p99_ns` or `heap_mb`.
using Figures = std::map<std::string, double>;
// The figures of each round, by the name of the case.
using Rounds = std::map<std::string, std::vector<Figures>>;

// The parts of the table, in their order. The chart leaves out the rest.
enum class Part : std::uint8_t { everyday, more_everyday, batches, rest };
std::string_view title_of(Part part);

enum class Kind : std::uint8_t {
  rate,     // Weir's rate over the peer's
  speedup,  // the peer's time over Weir's
  cost,     // Weir's time or size over the peer's; the only kind for which less is better
};

struct Ratio {
  std::string label{};
  Part part = Part::rest;
  Kind kind = Kind::rate;
  std::string figure = "per_s";
  std::string weir{};                // the name of a case
  std::vector<std::string> peers{};  // in each round, the best of these cases counts
  std::string peer_figure{};         // if it is not `figure`
  double floor = 0;                  // what it must reach; 0: none
  double goal = 0;                   // what it aims for; 0: none
};

// A ratio over all the rounds.
struct Outcome {
  // Every outcome meets a target of 0.
  [[nodiscard]] bool meets(double target) const;

  Ratio ratio;
  double weir = 0;  // each side's own median
  double peer = 0;
  double median = 0;
  double least = 0;
  double most = 0;
};

double median(std::vector<double> samples);

// Of the ratios whose cases all ran, part by part.
std::vector<Outcome> outcomes_of(const std::vector<Ratio>& ratios, const Rounds& rounds);

// In Markdown, with its columns lined up.
std::string table_of(const std::vector<Outcome>& outcomes);

// 1 if a case failed or a floor was missed, and otherwise 0.
int exit_status(const std::vector<Outcome>& outcomes, bool a_case_failed);

}  // namespace weir::bench
