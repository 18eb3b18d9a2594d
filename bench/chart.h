#pragma once

#include "bench/measure.h"

namespace weir::bench {

// A ratio over all the rounds.
struct Outcome {
  [[nodiscard]] bool meets(double target) const {
    return ratio.at_most ? median <= target : median >= target;
  }

  Ratio ratio;
  double median = 0;
  double least = 0;
  double most = 0;
};

// An SVG of those that have a goal; empty if none has.
std::string chart_of(std::vector<Outcome> outcomes);

}  // namespace weir::bench
