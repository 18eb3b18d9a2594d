// Runs all five systems under random kills and stops, and spells of trouble with the disk, the
// clock and readers, while the plane's caps rise and its tables grow. Then it checks the books
// against the clients' records. One daemon lives
// through the middle third, so that a leak in it would show.

#include <fmt/core.h>

#include <cmath>
#include <iostream>
#include <thread>

#include "tests/faults/bad_day.h"

namespace weir::test {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr auto strike_interval = 60ms;
constexpr double seconds_between_spells = 5;  // at most
// Retention needs this long to level off, and the windows of ids to fill.
constexpr double minutes_to_judge_growth = 10;

struct Sizes {
  double heap = 0;  // all in MiB
  double segments = 0;
  double store = 0;
};

Sizes measure(Storm& storm) {
  storm.resume_all();
  harness::ScratchPlane& plane = storm.plane();
  if (!harness::eventually([&] { return plane.run({"status"}).status == 0; }))
    throw std::runtime_error("the daemon is not serving");
  Sizes sizes{harness::heap_megabytes(plane.daemon().pid()), 0,
              static_cast<double>(std::filesystem::file_size(plane.data() / "data.mdb")) / 0x1p20};
  for (const auto& file : std::filesystem::directory_iterator(plane.name())) {
    if (file.is_regular_file()) sizes.segments += static_cast<double>(file.file_size()) / 0x1p20;
  }
  return sizes;
}

void require_flat(std::string_view what, double early, double late, double slack) {
  if (late > (early * 1.1) + slack)
    throw std::runtime_error(fmt::format("{} grew from {:.1f} to {:.1f} MiB", what, early, late));
}

void soak(double minutes, unsigned seed) {
  fmt::print("seed {}\n{:>7} {:>13} {:>13} {:>9} {:>13} {:>10}\n", seed, "minute", "client kills",
             "daemon kills", "heap MiB", "segments MiB", "store MiB");
  Storm storm(seed, "30s", true);
  BadDay day(storm);
  storm.revive();
  const std::int64_t first_cap = storm.plane().run({"status"}).number("buckets_max");
  const auto start = Clock::now();
  auto next = start;
  std::vector<Sizes> sizes;
  const int rounds = static_cast<int>(std::ceil(minutes * 5 / seconds_between_spells));
  const std::chrono::duration<double> round(minutes * 5 / rounds);
  for (int twelfth = 1; twelfth <= 12; ++twelfth) {
    const auto strike_until = [&](auto end) {
      for (; Clock::now() < end; next = std::max(next + strike_interval, Clock::now() - 1s)) {
        std::this_thread::sleep_until(next);
        storm.strike(twelfth > 4 && twelfth <= 8);
      }
    };
    while (day.spells() < twelfth * rounds) {
      day.begin_spell();
      strike_until(Clock::now() + (round / 3));
      day.end_spell();
      strike_until(start + (round * day.spells()));
    }
    const Sizes now = sizes.emplace_back(measure(storm));
    storm.write_new_terms();
    storm.plane().run({"--timeout", "1s", "reload"});
    fmt::print("{:7.1f} {:13} {:13} {:9.1f} {:13.1f} {:10.1f}\n", minutes * twelfth / 12,
               storm.client_kills, storm.daemon_kills, now.heap, now.segments, now.store);
    std::ignore = std::fflush(stdout);
  }
  const std::int64_t accepted = storm.verify();
  const std::int64_t buckets = storm.plane().run({"status"}).number("buckets");
  if (buckets <= first_cap) throw std::runtime_error("the table of buckets did not grow");
  fmt::print("the table grew from {} cells to hold {} buckets\n", first_cap, buckets);
  if (accepted < 1000) throw std::runtime_error("hardly any calls were accepted");
  fmt::print("{} calls were accepted through {} spells of trouble, and none is lost or repeated\n",
             accepted, day.spells());
  if (minutes < minutes_to_judge_growth) return;
  if (static_cast<double>(storm.client_kills) < minutes * 500 ||
      static_cast<double>(storm.daemon_kills) < minutes * 10)
    throw std::runtime_error("a minute must have 500 kills of clients and 10 of the daemon");
  require_flat("the segments", sizes.at(5).segments, sizes.back().segments, 0);
  require_flat("the daemon's heap", sizes.at(5).heap, sizes.at(7).heap, 2);
  require_flat("the store", sizes.at(7).store, sizes.back().store, 0);
  fmt::print("memory, segments and the store are flat\n");
}

}  // namespace
}  // namespace weir::test

int main(int count, char** words) try {
  const std::vector<std::string> given(words + 1, words + count);
  const auto is_number = [](const std::string& word) {
    return !word.empty() && word.size() < 10 &&
           word.find_first_not_of("0123456789.") == std::string::npos && word != ".";
  };
  if (given.empty() || given.size() > 2 || !std::ranges::all_of(given, is_number) ||
      std::stod(given[0]) <= 0 || std::stod(given[0]) > 240) {
    std::cerr << "usage: ./dev soak MINUTES [SEED], with up to 240 minutes\n";
    return 2;
  }
  weir::test::soak(std::stod(given[0]),
                   given.size() > 1 ? static_cast<unsigned>(std::stod(given[1])) : 1);
  return 0;
} catch (const std::exception& error) {
  std::cerr << "soak: " << error.what() << '\n';
  return 1;
}
