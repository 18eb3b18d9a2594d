// When the sequencer waits for callers to come back, in process.

#include "tools/engine/gathering.h"

#include "tests/support/fixture.h"

namespace weir::test {
namespace {

constexpr ipc::Deadline answered_at{1h};

TEST(Gathering, HoldsABatchUntilAllWhoWereAnsweredAreBack) {
  engine::Gathering gathering;
  gathering.begin(40, 10, answered_at, 500us);
  EXPECT_TRUE(gathering.holds(49, answered_at + 100us));
  EXPECT_FALSE(gathering.holds(50, answered_at + 100us));
}

TEST(Gathering, NeverHoldsALoneCallerOrABatchWithoutCallers) {
  engine::Gathering gathering;
  gathering.begin(1, 0, answered_at, 500us);
  EXPECT_FALSE(gathering.holds(0, answered_at));
  EXPECT_FALSE(gathering.holds(1, answered_at));
}

TEST(Gathering, WaitsNoLongerThanACommitNorThanTwoMilliseconds) {
  for (const auto& [commit, longest] : {std::pair{500us, 500us}, {40'000us, 2000us}}) {
    engine::Gathering gathering;
    gathering.begin(40, 0, answered_at, commit);
    EXPECT_TRUE(gathering.holds(1, answered_at + longest - 1us));
    EXPECT_FALSE(gathering.holds(1, answered_at + longest));
  }
}

TEST(Gathering, SeldomWaitsForCallersThatDoNotComeBack) {
  engine::Gathering gathering;
  int waits = 0;
  for (int commit = 0; commit < 1000; ++commit) {
    gathering.begin(40, 0, answered_at, 500us);
    waits += gathering.holds(1, answered_at) ? 1 : 0;
    ASSERT_FALSE(gathering.holds(1, answered_at + 1ms));
  }
  EXPECT_THAT(waits, AllOf(testing::Gt(3), testing::Lt(12)));
}

}  // namespace
}  // namespace weir::test
