#include <gtest/gtest.h>

#include <map>
#include <set>

#include "core/tx/group_rules.h"
#include "core/tx/rank.h"
#include "core/tx/turns.h"

namespace weir::core::inline tx {
namespace {

// A fair queue, whose owners are letters.
class FairQueue {
 public:
  void add(char owner, int count, std::uint64_t weight = 1) {
    for (; count > 0; --count) {
      jobs_.insert({rounds_.enter(owners_[owner], weight, true), ++last_, owner});
    }
  }
  std::string serve(int count) { return take(count, true); }
  void cancel_first(int count) { take(count, false); }

 private:
  std::string take(int count, bool served) {
    std::string owners;
    for (; count > 0; --count) {
      const auto [turn, id, owner] = jobs_.extract(jobs_.begin()).value();
      if (served) rounds_.serve(turn);
      rounds_.leave(owners_[owner]);
      if (owners_[owner].queued == 0) owners_.erase(owner);
      owners += owner;
    }
    return owners;
  }

  Rounds rounds_;
  std::map<char, OwnerTurns> owners_;
  std::set<std::tuple<std::uint64_t, int, char>> jobs_;
  int last_ = 0;
};

TEST(TxTurns, ANewcomerGoesFirstAndThenTakesTurnsByWeight) {
  FairQueue queue;
  queue.add('a', 800);
  EXPECT_EQ(queue.serve(3), "aaa");
  queue.add('b', 7, 3);
  EXPECT_EQ(queue.serve(11), "babbbabbbaa");
}

TEST(TxTurns, AStreamOfNewcomersGetsAboutHalf) {
  FairQueue queue;
  queue.add('a', 5000);
  std::string served;
  for (int i = 0; i < 4000; ++i) {
    queue.add('b', 1);
    served += queue.serve(1);
  }
  EXPECT_GE(std::ranges::count(served, 'a'), (4000 - Rounds::most_credits) / 2);
}

TEST(TxTurns, AnOwnerDoesNotWaitForTheRoundsOfJobsThatWereCancelled) {
  FairQueue queue;
  queue.add('a', 1000);
  queue.cancel_first(999);
  queue.add('b', 100);
  queue.add('a', 1);
  EXPECT_NE(queue.serve(6).find('a'), std::string::npos);
}

TEST(TxTurns, AmongManyOwnersEachHasALargerShareOfARoundAndANewcomerAllOfItsAtOnce) {
  Rounds rounds{.present = 10, .queued = 9999, .owners = 2 * Rounds::owners_per_share};
  OwnerTurns owner;
  std::vector<std::uint64_t> turns;
  while (turns.size() < 7) {
    turns.push_back(rounds.enter(owner, 1, true));
  }
  EXPECT_EQ(turns,
            (std::vector<std::uint64_t>{front_turn, front_turn, front_turn, 11, 11, 11, 12}));
}

TEST(TxRank, GoesByPriorityThenStageThenTurnOrRun) {
  const auto rank = [](int priority, Stage stage, std::uint64_t run, std::uint64_t turn = 0) {
    return Rank::of(
        {.id = TxId{1}, .run = Sequence{run}, .stage = stage, .priority = priority, .turn = turn});
  };
  const std::vector order{rank(1000, Stage::fresh, 99), rank(1, Stage::begun, 98),
                          rank(1, Stage::fresh, 5),     rank(1, Stage::fresh, 6),
                          rank(0, Stage::begun, 97),    rank(0, Stage::fresh, 96, front_turn),
                          rank(0, Stage::fresh, 4),     rank(0, Stage::begun, 3, 50),
                          rank(-1, Stage::begun, 9),    rank(-1, Stage::fresh, 3),
                          rank(-1000, Stage::begun, 2)};
  EXPECT_EQ(std::ranges::adjacent_find(order, std::greater_equal()), order.end());
}

TEST(TxGroupRules, WhatTheConfigurationStopsGivingGoesBackAndTheRestStays) {
  GroupRules rules =
      GroupRules{}.after({.fair = true, .weights = Weights{{"a", 2}, {"b", 3}}}, true);
  rules = rules.after({.per_key = 4, .weights = Weights{{"a", 1}, {"c", 5}}}, false);
  EXPECT_EQ(rules.weights, (Weights{{"b", 3}, {"c", 5}}));
  EXPECT_EQ(GroupRules::decode(rules.encode()), rules);
  EXPECT_EQ(rules.after({}, true), GroupRules{.per_key = 4});
}

}  // namespace
}  // namespace weir::core::inline tx
