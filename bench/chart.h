#pragma once

#include "bench/ratio.h"

namespace weir::bench {

// An SVG of all but `Part::rest`; empty if there is nothing else.
std::string chart_of(std::vector<Outcome> outcomes);

}  // namespace weir::bench
