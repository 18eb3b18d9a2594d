#include "bench/ratio.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <ranges>

namespace weir::bench {
namespace {

std::optional<Outcome> outcome_of(const Ratio& ratio, const Rounds& rounds) {
  const auto rounds_of = [&](const std::string& name) {
    return rounds.contains(name) ? rounds.at(name).size() : 0;
  };
  std::size_t count = rounds_of(ratio.weir);
  for (const std::string& peer : ratio.peers) {
    count = std::min(count, rounds_of(peer));
  }
  if (count == 0) return std::nullopt;

  const std::string& peer_figure = ratio.peer_figure.empty() ? ratio.figure : ratio.peer_figure;
  std::vector<double> ours(count);
  std::vector<double> theirs(count);
  std::vector<double> values(count);
  for (std::size_t i = 0; i < count; ++i) {
    std::vector<double> peers(ratio.peers.size());
    std::ranges::transform(ratio.peers, peers.begin(), [&](const std::string& peer) {
      return rounds.at(peer)[i].at(peer_figure);
    });
    ours[i] = rounds.at(ratio.weir)[i].at(ratio.figure);
    theirs[i] = ratio.kind == Kind::rate ? std::ranges::max(peers) : std::ranges::min(peers);
    values[i] = ratio.kind == Kind::speedup ? theirs[i] / ours[i] : ours[i] / theirs[i];
  }
  const auto [least, most] = std::ranges::minmax(values);
  return Outcome{ratio, median(ours), median(theirs), median(values), least, most};
}

// With three significant digits, or all that come before the point.
std::string digits_of(double value) {
  if (value >= 100) return fmt::format("{:.0f}", value);
  return value >= 10 ? fmt::format("{:.1f}", value) : fmt::format("{:.2f}", value);
}

std::string time_text(double nanoseconds) {
  if (nanoseconds >= 1e6) return digits_of(nanoseconds / 1e6) + " ms";
  return nanoseconds >= 1e3 ? digits_of(nanoseconds / 1e3) + " µs" : digits_of(nanoseconds) + " ns";
}

std::string figure_text(std::string_view figure, double value) {
  if (figure.ends_with("_ns")) return time_text(value);
  if (figure.ends_with("_us")) return time_text(value * 1e3);
  if (figure.ends_with("_ms")) return time_text(value * 1e6);
  if (figure.ends_with("_mb")) return digits_of(value) + " MiB";
  if (value >= 1e6) return digits_of(value / 1e6) + " M/s";
  return value >= 1e3 ? digits_of(value / 1e3) + " k/s" : digits_of(value) + "/s";
}

std::string target_text(const Outcome& outcome, double target, std::string_view if_missed) {
  if (target == 0) return {};
  return fmt::format("{}{}x, {}", outcome.ratio.kind == Kind::cost ? "≤ " : "", target,
                     outcome.meets(target) ? "met" : if_missed);
}

using Cells = std::array<std::string, 7>;

Cells cells_of(const Outcome& outcome) {
  const Ratio& ratio = outcome.ratio;
  return {ratio.label,
          figure_text(ratio.figure, outcome.weir),
          figure_text(ratio.figure, outcome.peer),
          digits_of(outcome.median) + "x",
          outcome.least == outcome.most
              ? ""
              : digits_of(outcome.least) + " to " + digits_of(outcome.most),
          target_text(outcome, ratio.floor, "MISSED"),
          target_text(outcome, ratio.goal, "missed")};
}

std::string line_of(const Cells& cells, char filler = ' ') {
  constexpr std::array<std::size_t, 7> widths{62, 8, 8, 6, 12, 14, 14};
  std::string line;
  for (std::size_t i = 0; i < cells.size(); ++i) {
    const std::size_t width = widths.at(i);
    line += filler == ' ' ? fmt::format("| {:<{}} ", cells.at(i), width)
                          : "|" + std::string(width + 2, filler);
  }
  return line + "|\n";
}

}  // namespace

std::string_view title_of(Part part) {
  constexpr std::array titles{"Everyday calls, with default sizes", "More everyday calls",
                              "Batches on both sides", "Other cases"};
  return titles.at(static_cast<std::size_t>(part));
}

bool Outcome::meets(double target) const {
  return target == 0 || (ratio.kind == Kind::cost ? median <= target : median >= target);
}

double median(std::vector<double> samples) {
  std::ranges::sort(samples);
  return samples.at(samples.size() / 2);
}

std::vector<Outcome> outcomes_of(const std::vector<Ratio>& ratios, const Rounds& rounds) {
  std::multimap<Part, Outcome> by_part;
  for (const Ratio& ratio : ratios) {
    if (const auto outcome = outcome_of(ratio, rounds)) by_part.emplace(ratio.part, *outcome);
  }
  const auto rows = std::views::values(by_part);
  return {rows.begin(), rows.end()};
}

std::string table_of(const std::vector<Outcome>& outcomes) {
  std::string table =
      line_of({"Case", "Weir", "Peer", "Ratio", "Range", "Floor", "Goal"}) + line_of({}, '-');
  std::optional<Part> part;
  for (const Outcome& outcome : outcomes) {
    if (part != outcome.ratio.part)
      table += line_of({fmt::format("**{}**", title_of(outcome.ratio.part))});
    part = outcome.ratio.part;
    table += line_of(cells_of(outcome));
  }
  return table;
}

int exit_status(const std::vector<Outcome>& outcomes, bool a_case_failed) {
  const bool floors_met = std::ranges::all_of(
      outcomes, [](const Outcome& outcome) { return outcome.meets(outcome.ratio.floor); });
  return floors_met && !a_case_failed ? 0 : 1;
}

}  // namespace weir::bench
