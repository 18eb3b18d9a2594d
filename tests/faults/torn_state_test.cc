// Each test builds in shared memory the state that a writer leaves when it stops between two steps.

#include <csignal>
#include <map>

#include "ipc/shm/bucket_board.h"
#include "ipc/shm/counter_group.h"
#include "ipc/shm/key_table.h"
#include "ipc/shm/lane_writer.h"
#include "ipc/shm/plane_clock.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

using core::LaneId;
using core::Mode;

// A client of policy `fixed` that takes one step at a time. Destroying it is its death.
class Stepper {
 public:
  Stepper(const TestPlane& served, int lane)
      : segments(
            ipc::Segments::open(ipc::PlaneDirectory(served.name()), ipc::Segments::Access::client)),
        id(static_cast<LaneId>(lane)),
        table(*segments),
        writer(*segments, id) {
    segments->control(id).owner = segments->enrol().value_or(ipc::Owner::nobody);
  }

  [[nodiscard]] ipc::Key key(std::string_view entity) const {
    return table.key(
        ipc::place_of(ipc::find_policy(segments->board(), "fixed").value_or(ipc::PolicyHandle{})),
        entity);
  }

  void propose(const Words& entities, std::int64_t tokens) {
    swaps.clear();
    for (const std::string& entity : entities) {
      bool has_place = false;
      const auto [cell, before] = table.find_or_insert(key(entity), id, has_place);
      record.slots[swaps.size()] = ipc::make_leg(cell, before, Mode::live, tokens);
      swaps.push_back(
          {cell, before,
           before.then(before.value() + static_cast<unsigned>(tokens), id, Mode::live)});
    }
    record.seal(ipc::RecordKind::take, swaps.size(), 0, writer.now());
    writer.propose(record);
  }

  [[nodiscard]] bool swap() const {
    return table.counter(swaps[0].cell).swap(swaps[0].before, swaps[0].after);
  }

  void mark_all(ipc::GroupState state) const {
    const std::uint64_t serial = ipc::describe_group(segments->control(id), swaps);
    for (const ipc::Swap& swap : swaps) {
      EXPECT_TRUE(ipc::place_mark(*segments, id, serial, swap));
    }
    segments->control(id).group_status = ipc::group_status(serial, state);
  }

  void accept() { writer.accept(record.size()); }

  std::unique_ptr<ipc::Segments> segments;
  LaneId id;
  ipc::KeyTable table;
  ipc::LaneWriter writer;
  ipc::Record record;
  std::vector<ipc::Swap> swaps;
};

class TornState : public testing::Test {
 protected:
  // The daemon looks at stalled and dead writers as part of this.
  void tend() const { served.advance("0s"); }
  void TearDown() override { EXPECT_EQ(served.balances(), sound) << served.run({"check"}).out; }

  TestPlane served;
  Plane plane = served.attach();
  Buckets fixed = plane.buckets("fixed");
  bool sound = true;
};

TEST_F(TornState, ADeadWritersIntentCountsIfItsSwapHappened) {
  {
    Stepper before_swap(served, 5);
    Stepper after_swap(served, 6);
    before_swap.propose({"a"}, 1);
    after_swap.propose({"a"}, 10);
    ASSERT_TRUE(after_swap.swap());
  }
  EXPECT_TRUE(eventually([&] { return plane.published() == 2; })) << "found without being asked";
  EXPECT_THAT(served.ledger("fixed", "a"), ElementsAre("Take -10 999999990"));
}

TEST_F(TornState, AChainOfStalledWritersDelaysNobodyAndLandsOnce) {
  served.daemon().stop();
  Stepper first(served, 5);
  Stepper second(served, 6);
  first.propose({"a"}, 1);
  ASSERT_TRUE(first.swap());
  second.propose({"a"}, 10);
  ASSERT_TRUE(second.swap());
  served.daemon().signal(SIGCONT);
  for (int i = 0; i < 10'000; ++i) {  // several laps of a lane
    ASSERT_TRUE(fixed.take("a", 100, patience).allowed());
  }
  served.crash();
  first.accept();
  second.accept();
  first.propose({"a"}, 1);
  ASSERT_TRUE(first.swap());
  first.accept();
  EXPECT_EQ(served.spent("a"), 1'000'012);
}

TEST_F(TornState, AWriterStalledAcrossAPolicyChangeOrAnEvictionLooksAgain) {
  Stepper on_new_key(served, 5);
  Stepper on_old_key(served, 6);
  ASSERT_TRUE(fixed.take("old").allowed());
  on_new_key.propose({"new"}, 1);
  on_old_key.propose({"old"}, 1);
  served.reload(R"(bucket.fixed = { capacity = 5, refill = 1, period = "1s" })");
  EXPECT_FALSE(on_new_key.swap());
  EXPECT_FALSE(on_old_key.swap());
  on_old_key.propose({"old"}, 1);
  served.advance("1h");
  ASSERT_EQ(fixed.take("old").tokens(), 4);
  EXPECT_FALSE(on_old_key.swap());
}

TEST_F(TornState, AnUndecidedGroupKeepsNoTokensAndLeavesNoEntry) {
  Stepper stalled(served, 5);
  stalled.propose({"a", "b"}, 1000);
  stalled.mark_all(ipc::GroupState::undecided);
  EXPECT_EQ(fixed.take("a").tokens(), fixed_capacity - 1);
  EXPECT_EQ(fixed.take("b").tokens(), fixed_capacity - 1);
  EXPECT_THAT(served.ledger("fixed", "b"), ElementsAre("Take -1 999999999"));
}

TEST_F(TornState, AnAcceptedGroupIsFinishedAfterItsOwnersDeath) {
  served.daemon().kill();
  {
    Stepper dying(served, 5);
    dying.propose({"a", "b", "c"}, 1000);
    dying.mark_all(ipc::GroupState::accepted);
  }
  EXPECT_EQ(fixed.take("b").tokens(), fixed_capacity - 1001);
  served.start();
  EXPECT_EQ(served.spent("a"), 1000);
  EXPECT_EQ(served.spent("c"), 1000);
}

TEST_F(TornState, AClaimedCellIsKeptForAStalledInserterAndGatheredFromADeadOne) {
  const Stepper watcher(served, 6);
  ipc::SharedCounter& counter = watcher.table.counter(core::CellId{7});
  {
    const Stepper inserter(served, 5);
    inserter.segments->control(inserter.id).inserting = 7 + 1;
    ASSERT_TRUE(counter.swap({}, {0, 1, inserter.id, Mode::claimed}));
    tend();
    EXPECT_EQ(counter.load().mode(), Mode::claimed);
  }
  tend();
  EXPECT_EQ(counter.load().mode(), Mode::free);
}

TEST_F(TornState, AnEvictionCutShortIsJournalledBeforeTheKeysNextUse) {
  ASSERT_TRUE(fixed.give("a", 1).allowed());
  ASSERT_EQ(plane.sync(), Sync::published);
  served.daemon().kill();
  const Stepper daemon(served, 5);
  const auto [cell, seen] = daemon.table.find(daemon.key("a"));
  ASSERT_TRUE(daemon.table.counter(cell).swap(seen, seen.then(0, {}, Mode::evicted)));
  ASSERT_TRUE(fixed.take("a").allowed());
  served.start();
  EXPECT_THAT(served.ledger("fixed", "a"), ElementsAre("Give 0 1000000000", "Take -1 999999999"));
  EXPECT_EQ(served.run({"check"}).number("buckets"), 1);
}

TEST_F(TornState, GarbageClosesItsLaneAndTheChainIsRepaired) {
  served.daemon().stop();
  Stepper vandal(served, 5);
  vandal.propose({"a"}, 50);
  ASSERT_TRUE(vandal.swap());
  vandal.writer.slot(0).header = ~0ULL;
  vandal.accept();
  ASSERT_TRUE(fixed.take("a").allowed());
  served.daemon().signal(SIGCONT);
  EXPECT_EQ(plane.sync(), Sync::published);
  EXPECT_THAT(served.ledger("fixed", "a"),
              ElementsAre("Repair -50 999999950", "Take -1 999999949"));
  EXPECT_THAT(served.run({"check"}).out,
              AllOf(HasSubstr("was repaired"), HasSubstr("lane 5 held garbage")));
  sound = false;
}

TEST_F(TornState, WhatFollowedGarbageIsReportedAsLostThoughItsLaneIsInUseAgain) {
  ASSERT_TRUE(fixed.take("a").allowed());
  ASSERT_EQ(plane.sync(), Sync::published);
  served.daemon().stop();
  const auto segments = Stepper(served, 5).segments;
  ASSERT_TRUE(plane.meters().record({.tenant = "lost"}).allowed());
  std::fill_n(segments->ring(LaneId{1}) + sizeof(ipc::Slot), 8, '\xff');
  served.daemon().signal(SIGCONT);
  ASSERT_TRUE(eventually([&] { return segments->receipt(LaneId{1}).closures.load() == 1; }));
  ASSERT_EQ(served.run({"bucket", "take", "-"}, repeated("b\n", 20)).status, 0);
  ASSERT_GT(segments->receipt(LaneId{1}).released.load(), 20 * sizeof(ipc::Slot));
  EXPECT_EQ(plane.sync(), Sync::lost);
  EXPECT_TRUE(fixed.take("a").allowed());
  EXPECT_EQ(plane.sync(), Sync::published);
  sound = false;
}

TEST(TornQuotaCall, AMetricThatItsServiceLacksIsGarbageAndIsNotCounted) {
  harness::ScratchPlane served(R"(
    service.shop.plan.all.limits = [{ metric = "hits", period = "eternity", max = 1000 }]
    service.shop.app.a.plan = "all")");
  const Plane plane = attach(served.name());
  served.daemon().stop();
  ASSERT_TRUE(plane.quotas("shop").authrep({"a"}, {{"hits", 77}}).allowed());
  const auto segments =
      ipc::Segments::open(ipc::PlaneDirectory(served.name()), ipc::Segments::Access::client);
  const std::span<char> record(segments->ring(LaneId{1}), 2 * sizeof(ipc::Slot));
  const auto charges = std::ranges::search(record, core::packed(1, 0, 77));  // count, metric, units
  ASSERT_FALSE(charges.empty());
  charges[1] = 1U << 2U;
  served.daemon().signal(SIGCONT);
  EXPECT_EQ(plane.sync(patience), Sync::lost);
  const Ran shown = served.run({"quota", "get", "shop", "a"});
  EXPECT_EQ(shown.status, 0) << served.log();
  EXPECT_THAT(served.run({"check"}).out, HasSubstr("lane 1 held garbage"));
}

// The daemon sees the first take as an intent when it begins to read, and as accepted by the time
// that it meets the second, which follows it.
TEST_F(TornState, AWriterThatMovesItsHeadLateUpsetsNobodysOrder) {
  constexpr int rounds = 40;
  const std::map<int, std::string> named{{1500, "hot"}, {1501, "first"}, {4199, "second"}};
  for (int round = 0; round < rounds; ++round) {
    served.daemon().stop();
    Stepper slow(served, 12);
    slow.propose({"hot"}, 1);
    ASSERT_TRUE(slow.swap());
    for (int i = 0; i < 4200; ++i) {
      ASSERT_TRUE(fixed.take(named.contains(i) ? named.at(i) : "filler").allowed());
    }
    served.daemon().signal(SIGCONT);
    for (const auto end = std::chrono::steady_clock::now() + (round * 10us);
         std::chrono::steady_clock::now() < end;) {
    }
    slow.accept();
    ASSERT_EQ(plane.sync(), Sync::published);
    tend();
  }
  const auto sequences = [&](const std::string& entity) {
    return served.run({"bucket", "ledger", entity, "--policy", "fixed"}).rows();
  };
  const auto firsts = sequences("first");
  const auto seconds = sequences("second");
  for (std::size_t round = 0; round < rounds; ++round) {
    EXPECT_LT(firsts.at(round).at("sequence").as_int64(),
              seconds.at(round).at("sequence").as_int64());
  }
}

TEST_F(TornState, CheckCatchesACounterChangedWithoutARecord) {
  ASSERT_TRUE(fixed.take("a", 9).allowed());
  const Stepper vandal(served, 5);
  const auto [cell, seen] = vandal.table.find(vandal.key("a"));
  ASSERT_TRUE(vandal.table.counter(cell).swap(seen, {0, seen.version(), {}, seen.mode()}));
  EXPECT_THAT(served.run({"check"}).out, HasSubstr("a change of 9 tokens had no sound record"));
  sound = false;
}

}  // namespace
}  // namespace weir::test
