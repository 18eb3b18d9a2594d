#include "bench/ratio.h"

#include <gtest/gtest.h>

namespace weir::bench {
namespace {

std::vector<Figures> rates(std::initializer_list<double> values) {
  std::vector<Figures> rounds;
  for (const double value : values) {
    rounds.push_back({{"per_s", value}});
  }
  return rounds;
}

// Round by round, Weir's figure is 3, 1 and 2 times the slow peer's.
std::vector<Outcome> judged(Ratio ratio) {
  ratio.weir = "weir";
  if (ratio.peers.empty()) ratio.peers = {"slow"};
  return outcomes_of({ratio}, {{"weir", rates({3000, 2000, 8000})},
                               {"slow", rates({1000, 2000, 4000})},
                               {"fast", rates({6000, 1000, 16'000})}});
}

TEST(BenchRatio, AMissedFloorFailsTheRunAndAMissedGoalDoesNot) {
  EXPECT_EQ(exit_status(judged({.floor = 2, .goal = 5}), false), 0);
  EXPECT_EQ(exit_status(judged({.floor = 2.1}), false), 1);
  EXPECT_EQ(exit_status(judged({.floor = 2}), true), 1);
}

TEST(BenchRatio, TheFloorOfACostIsTheMostThatItMayBe) {
  EXPECT_EQ(exit_status(judged({.kind = Kind::cost, .floor = 2}), false), 0);
  EXPECT_EQ(exit_status(judged({.kind = Kind::cost, .floor = 1.9}), false), 1);
  EXPECT_EQ(exit_status(judged({.kind = Kind::cost}), false), 0);
}

TEST(BenchRatio, TheBestPeerOfEachRoundCounts) {
  const Outcome rate = judged({.peers = {"slow", "fast"}}).at(0);
  EXPECT_DOUBLE_EQ(rate.median, 0.5);
  EXPECT_DOUBLE_EQ(rate.most, 1);
  const Outcome time = judged({.kind = Kind::speedup, .peers = {"slow", "fast"}}).at(0);
  EXPECT_DOUBLE_EQ(time.least, 1.0 / 3);
  EXPECT_DOUBLE_EQ(time.most, 0.5);
}

TEST(BenchRatio, ARatioIsLeftOutUnlessAllItsCasesRan) {
  EXPECT_TRUE(judged({.peers = {"slow", "filtered out"}, .floor = 100}).empty());
}

TEST(BenchRatio, TheTableGivesBothSidesTheRangeAndTheVerdicts) {
  std::string table = table_of(judged({.label = "Saves", .floor = 2.5, .goal = 1.5}));
  std::erase(table, ' ');
  EXPECT_TRUE(table.ends_with("|Saves|3.00k/s|2.00k/s|2.00x|1.00to3.00|2.5x,MISSED|1.5x,met|\n"))
      << table;
}

}  // namespace
}  // namespace weir::bench
