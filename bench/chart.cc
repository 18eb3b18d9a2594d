#include "bench/chart.h"

#include <fmt/core.h>

#include <cmath>

namespace weir::bench {
namespace {

constexpr double left_edge = 370;
constexpr double decade = 150;
constexpr std::size_t row_height = 26;

double place_of(double ratio) {
  return left_edge + (decade * std::log10(std::max(ratio, 0.5) * 2));
}

std::string chart_row(const Outcome& outcome, std::size_t top) {
  return fmt::format(
      R"svg(<g transform="translate(0 {0})"><text x="8" y="14">{1}</text>
<text x="{2}" y="14" text-anchor="end" font-weight="bold">{3:.3g}x</text>
<rect x="{4}" y="2" width="{5:.0f}" height="16" fill="{6}"/>
<path d="M{7:.0f} 6v8m0 -4H{8:.0f}m0 -4v8" stroke="#222" fill="none"/>
<path d="M{9:.0f} -1v22" stroke="#c22" stroke-width="2"/></g>
)svg",
      top, outcome.ratio.label, left_edge - 8, outcome.median, left_edge,
      place_of(outcome.median) - left_edge, outcome.ratio.at_most ? "#e6b566" : "#7fb2dd",
      place_of(outcome.least), place_of(outcome.most), place_of(outcome.ratio.goal));
}

}  // namespace

std::string chart_of(std::vector<Outcome> outcomes) {
  std::erase_if(outcomes, [](const Outcome& outcome) { return outcome.ratio.goal == 0; });
  if (outcomes.empty()) return {};
  std::string rows;
  std::size_t top = 0;
  for (const bool times : {false, true}) {
    rows += fmt::format("<text x=\"8\" y=\"{}\" font-weight=\"bold\">{}</text>\n", top + 20,
                        times ? "Times: less is better" : "Rates: more is better");
    top += row_height;
    for (const Outcome& outcome : outcomes) {
      if (outcome.ratio.at_most == times)
        rows += chart_row(outcome, std::exchange(top, top + row_height));
    }
  }
  std::string grid;
  for (const double ratio : {1, 3, 10, 30, 100}) {
    grid += fmt::format(
        R"(<path d="M{0:.0f} 8V{1}" stroke="#ddd"/><text x="{0:.0f}" y="{2}" text-anchor="middle">{3}x</text>
)",
        place_of(ratio), top, top + 14, ratio);
  }
  return fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" width="780" height="{}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="#fff"/>
{}{}<text x="8" y="{}" fill="#555">Bar: the median. Whiskers: the range. Red mark: the goal. The scale is logarithmic.</text>
</svg>
)",
      top + 46, grid, rows, top + 36);
}

}  // namespace weir::bench
