#include "tests/support/fixture.h"

namespace weir::test {
namespace {

TEST(Eviction, AnEvictedEntityKeepsItsPlaceInListsAndItsLedger) {
  const TestPlane served;
  served.run({"bucket", "take", "a", "7", "--policy", "web"});
  served.advance("1m");
  const Words ledger{"bucket", "ledger", "a", "--policy", "web"};
  const std::string before = served.run(ledger).out;
  served.advance("1h");
  EXPECT_EQ(served.run({"check"}).number("buckets"), 0);
  EXPECT_EQ(served.run(ledger).out, before);
  EXPECT_THAT(columns(served.run({"bucket", "list", "--policy", "web"}),
                      {"entity", "tokens", "severity", "evicted"}),
              ElementsAre("a 20 Healthy yes"));
  served.reload(R"(bucket.web = { capacity = 30, refill = 5, period = "1s" })");
  EXPECT_EQ(served.tokens("web", "a"), 30);
  served.run({"bucket", "take", "a", "--policy", "web"});
  EXPECT_THAT(served.ledger("web", "a"),
              ElementsAre("Take -7 13", "BasicIncome 7 20", "PolicyChange 10 30", "Take -1 29"));
}

TEST(Eviction, AnEndlessStreamOfNewKeysFitsASmallTable) {
  const TestPlane served(R"(bucket.brief = { capacity = 5, refill = 5, period = "1ms" })",
                         "buckets = 500\nlanes = 2", {});
  const Buckets brief = served.attach().buckets("brief");
  for (int i = 0; i < 30'000; ++i) {
    ASSERT_TRUE(brief.take(std::to_string(i), 1, patience).allowed()) << i;
  }
  EXPECT_EQ(served.run({"bucket", "list", "--policy", "brief"}).rows().size(), 30'000);
  EXPECT_TRUE(served.balances());
}

TEST(Eviction, WithNothingToEvictNewKeysAreUnavailableAndOldOnesWork) {
  const TestPlane served(usual_policies, "buckets = 3\nlanes = 2");
  const Buckets web = served.attach().buckets("web");
  const std::array<std::string_view, 5> entities{"a", "b", "c", "d", "a"};
  std::array<Decision, 5> decisions;
  EXPECT_EQ(web.take_each(entities, decisions), 4);
  EXPECT_EQ(decisions[3].outcome(), Decision::Outcome::table_full);
  EXPECT_FALSE(decisions[3].denied());
  const Ran refused = served.run({"bucket", "take", "d", "--timeout", "50ms"});
  EXPECT_EQ(refused.status, 3);
  EXPECT_THAT(refused.err, HasSubstr("plane.buckets"));
  served.advance("1s");
  EXPECT_TRUE(web.take("d", 1, patience).allowed());
}

TEST(SlowEviction, AMillionLiveBucketsFitAndSurviveAReboot) {
  TestPlane served(usual_policies, "");
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  for (int i = 0; i < 1'000'000; ++i) {
    ASSERT_TRUE(fixed.take(std::to_string(i), 1 + (i % 9), patience).allowed()) << i;
  }
  ASSERT_EQ(plane.sync(patience), Sync::published);
  served.reboot();
  EXPECT_EQ(served.run({"check"}).number("buckets"), 1'000'000);
  EXPECT_EQ(served.spent("999998"), 9);
  EXPECT_TRUE(served.balances());
}

TEST(Retention, ExpiredEntriesGoAndTheRestStillAddUp) {
  TestPlane served(std::string(usual_policies) + "mail.alerts_to = ''");
  served.run({"bucket", "take", "gone", "600"});
  served.run({"bucket", "take", "a", "5", "--policy", "fixed"});
  served.advance("20d");
  served.run({"bucket", "take", "a", "7", "--policy", "fixed"});
  served.advance("9d23h59m59s");
  EXPECT_EQ(served.ledger("fixed", "a").size(), 2);
  served.advance("1d");
  EXPECT_THAT(served.ledger("fixed", "a"), ElementsAre("Take -7 999999988"));
  EXPECT_EQ(served.run({"bucket", "get", "gone"}).status, 1);
  EXPECT_EQ(served.run({"bucket", "alerts"}).out, "");
  EXPECT_TRUE(served.balances());
  served.advance("30d");
  served.reboot();
  EXPECT_THAT(served.ledger("fixed", "a"), IsEmpty());
  EXPECT_EQ(served.spent("a"), 12);
  EXPECT_TRUE(served.balances());
}

TEST(Retention, TheFileStopsGrowing) {
  const TestPlane served(std::string(usual_policies) + "store.retention = \"1h\"");
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  const Buckets web = plane.buckets("web");
  std::vector<std::uintmax_t> sizes;
  for (int round = 0; round < 12; ++round) {
    for (int i = 0; i < 200'000; ++i) {
      ASSERT_TRUE(fixed.take("a", 1, patience).allowed());
      if (i % 500 != 0) continue;
      ASSERT_TRUE(web.take(std::to_string((round * 200'000) + i), 1, patience).allowed());
    }
    served.advance("2h");
    sizes.push_back(std::filesystem::file_size(served.data() / "data.mdb"));
  }
  EXPECT_LT(sizes.back(), sizes[2] * 5 / 4);
  EXPECT_TRUE(served.balances());
}

TEST(Eviction, AnAcceptedCommandKeepsItsCell) {
  const TestPlane served(usual_policies, "buckets = 3000\nlanes = 8\nlane_size = \"64KiB\"");
  const auto accepted = harness::shared_with_children<std::atomic<int>>();
  std::vector<Child> producers;
  producers.reserve(4);
  for (int producer = 0; producer < 4; ++producer) {
    producers.emplace_back([&] {
      const Plane plane = served.attach();
      const Buckets once = plane.buckets("once");
      for (int i = 0; i < 1500; ++i) {
        const std::string entity = std::to_string((producer * 1500) + i);
        const Notification notice{.entity = entity, .transaction_id = "t"};
        Decision decision = once.notify(notice);
        if (decision.outcome() == Decision::Outcome::lane_full)
          decision = once.notify(notice, 200ms);
        *accepted += decision.allowed() ? 1 : 0;
      }
      return plane.sync() == Sync::published ? 0 : 1;
    });
  }
  for (Child& producer : producers) {
    EXPECT_EQ(producer.wait(), 0);
  }
  // 450 cells are kept for the other policies, and calls with no timeout may miss the last few.
  EXPECT_THAT(accepted->load(), AllOf(testing::Ge(2300), testing::Le(2550)));
  EXPECT_TRUE(served.balances());
}

}  // namespace
}  // namespace weir::test
