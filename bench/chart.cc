#include "bench/chart.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace weir::bench {
namespace {

constexpr double left_edge = 480;
constexpr double decade = 95;
constexpr std::size_t row_height = 24;

// The scale runs from 0.1 to 1,000.
double place_of(double ratio) {
  return left_edge + (decade * std::log10(std::clamp(ratio, 0.1, 1000.0) * 10));
}

std::string mark_at(double target, std::string_view colour) {
  if (target == 0) return {};
  return fmt::format(R"(<path d="M{:.0f} -1v22" stroke="{}" stroke-width="2"/>)", place_of(target),
                     colour);
}

// A bar starts at 1x, so a loss points to the left.
std::string chart_row(const Outcome& outcome, std::size_t top) {
  const Ratio& ratio = outcome.ratio;
  const auto [from, to] = std::ranges::minmax({place_of(1), place_of(outcome.median)});
  return fmt::format(
      R"svg(<g transform="translate(0 {0})"><text x="8" y="14">{1}</text>
<text x="{2}" y="14" text-anchor="end" font-weight="bold">{3:.{4}f}x</text>
<rect x="{5:.0f}" y="2" width="{6:.0f}" height="16" fill="{7}"/>
<path d="M{8:.0f} 6v8m0 -4H{9:.0f}m0 -4v8" stroke="#222" fill="none"/>
{10}{11}</g>
)svg",
      top, ratio.label, left_edge - 8, outcome.median, outcome.median < 10 ? 2 : 0, from, to - from,
      ratio.kind == Kind::cost ? "#e6b566" : "#7fb2dd", place_of(outcome.least),
      place_of(outcome.most), mark_at(ratio.floor, "#c22"), mark_at(ratio.goal, "#282"));
}

}  // namespace

std::string chart_of(std::vector<Outcome> outcomes) {
  std::erase_if(outcomes, [](const Outcome& outcome) { return outcome.ratio.part == Part::rest; });
  if (outcomes.empty()) return {};
  std::string rows;
  std::size_t top = 0;
  Part part = Part::rest;
  for (const Outcome& outcome : outcomes) {
    if (std::exchange(part, outcome.ratio.part) != outcome.ratio.part) {
      rows += fmt::format("<text x=\"8\" y=\"{}\" font-weight=\"bold\">{}</text>\n", top + 20,
                          title_of(part));
      top += row_height + 4;
    }
    rows += chart_row(outcome, top);
    top += row_height;
  }
  std::string grid;
  for (const double ratio : {0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0}) {
    grid += fmt::format(
        R"(<path d="M{0:.0f} 8V{1}" stroke="#ddd"/><text x="{0:.0f}" y="{2}" text-anchor="middle">{3}x</text>
)",
        place_of(ratio), top, top + 14, ratio);
  }
  return fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" width="870" height="{}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="#fff"/>
{}{}<text x="8" y="{}" fill="#555">Bar: the median, on a logarithmic scale; more is better, except in orange. Whiskers: the range. Red: the floor. Green: the goal.</text>
</svg>
)",
      top + 46, grid, rows, top + 36);
}

}  // namespace weir::bench
