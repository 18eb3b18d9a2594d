#include <fmt/core.h>

#include <atomic>
#include <thread>

#include "persist/bucket/tables.h"
#include "tests/support/meter_fixture.h"

namespace weir::test {
namespace {

using Outcome = Decision::Outcome;

// Its buckets hold ten tokens, and earn one in an hour.
std::string hourly(std::string_view name, std::string_view more = {}) {
  return fmt::format("bucket.{} = {{ capacity = 10, refill = 1, period = '1h'{} }}\n", name, more);
}

// The policies p`first` and so on.
std::string many_hourly(int first, int count) {
  std::string all;
  for (int i = first; i < first + count; ++i) {
    all += hourly(fmt::format("p{}", i));
  }
  return all;
}

Ran reload_uncapped(const TestPlane& served, std::string_view policies) {
  served.configure(config_of(policies, ""));
  return served.run({"reload"});
}

Words listed_policies(const TestPlane& served) {
  return columns(served.run({"bucket", "policies"}), {"policy", "configured", "buckets"});
}

Ran remove_policy(const TestPlane& served, const std::string& name) {
  return served.run({"bucket", "remove", "--policy", name});
}

TEST(PolicyRemoval, ClosesEachBucketWithAnEntryAndKeepsTheLedgers) {
  TestPlane served(hourly("old"));
  served.run({"bucket", "take", "a", "7", "--policy", "old"});
  served.run({"bucket", "limit", "b", "--capacity", "50", "--policy", "old"});
  served.run({"bucket", "take", "a"});
  served.reload("");
  EXPECT_THAT(listed_policies(served), ElementsAre("old no 2", "pix yes 1"));

  EXPECT_THAT(columns(remove_policy(served, "old"), {"removed", "buckets"}), ElementsAre("old 2"));
  for (int start = 0; start < 2; ++start) {
    EXPECT_THAT(listed_policies(served), ElementsAre("pix yes 1"));
    EXPECT_THAT(served.ledger("old", "a"), ElementsAre("Take -7 3", "Forget 7 10"));
    EXPECT_THAT(columns(served.run({"tail", "--kind", "Forget"}), {"policy", "entity"}),
                testing::UnorderedElementsAre("old a", "old b"));
    EXPECT_EQ(served.tokens("pix", "a"), 1999);
    EXPECT_TRUE(served.balances());
    served.reboot();
  }
}

TEST(PolicyRemoval, IsRefusedForAPolicyThatIsConfiguredOrUnknown) {
  const TestPlane served;
  served.run({"bucket", "take", "a", "--policy", "web"});
  const auto refusal = [&](const std::string& name) {
    const Ran ran = remove_policy(served, name);
    return fmt::format("{} {}", ran.status, ran.err);
  };
  EXPECT_THAT(refusal("web"), HasSubstr("2 weir: the bucket policy \"web\" is in the config"));
  EXPECT_THAT(refusal("pix"), HasSubstr("2 weir: the bucket policy \"pix\" is built in"));
  EXPECT_THAT(refusal("wbe"), HasSubstr("1 weir: there is no bucket policy \"wbe\""));
  EXPECT_THAT(served.run({"bucket", "remove"}).err, HasSubstr("with --policy"));
  EXPECT_EQ(served.tokens("web", "a"), 19);
  served.reload("");
  EXPECT_EQ(remove_policy(served, "web").status, 0);
  EXPECT_EQ(remove_policy(served, "web").status, 1);
}

TEST(PolicyRemoval, ARunningClientIsRefusedUntilTheNameReturns) {
  const TestPlane served(hourly("old"));
  const Plane plane = served.attach();
  const Buckets old = plane.buckets("old");
  const Buckets pix = plane.buckets();
  served.reload("");
  EXPECT_EQ(old.take("a", 4).tokens(), 6) << "it has only left the configuration";
  ASSERT_EQ(remove_policy(served, "old").status, 0);
  served.reload(hourly("heir"));
  ASSERT_EQ(plane.buckets("heir").take("a").tokens(), 9);

  const std::array<std::string_view, 2> entities{"a", "b"};
  std::array<Decision, 2> batch{Decision(Outcome::allowed), Decision(Outcome::allowed)};
  EXPECT_EQ(old.take_each(entities, batch), 0);
  const std::array charges{Charge{&pix, "a"}, Charge{&old, "a"}};
  for (const Decision decision : {old.take("a"), old.take("new"), old.give("a", 1), batch[0],
                                  batch[1], take_all(charges), old.set_limit("a", std::nullopt)}) {
    EXPECT_EQ(decision.outcome(), Outcome::no_plane);
  }
  EXPECT_FALSE(old.peek("a").has_value());
  EXPECT_THAT([&] { std::ignore = plane.buckets("old"); },
              throws(Error::Code::bad_input, "no bucket policy"));

  served.reload(hourly("heir") + hourly("old"));
  EXPECT_EQ(take_all(charges).tokens(), 9);
  EXPECT_EQ(old.take("a").tokens(), 8);
  ASSERT_EQ(plane.sync(), Sync::published);
  EXPECT_THAT(served.ledger("old", "a"),
              ElementsAre("Take -4 6", "Forget 4 10", "Take -1 9", "Take -1 8"));
  EXPECT_THAT(served.ledger("heir", "a"), ElementsAre("Take -1 9"));
  EXPECT_TRUE(served.balances());
}

TEST(PolicyRemoval, TheHeirToAPlaceGetsNoLedgersAlertsOrSeenIds) {
  constexpr std::string_view more = ", dedup = true, alerts = true";
  TestPlane served(hourly("old", more));
  const auto notify = [&](const std::string& policy, const std::string& entity) {
    return served.run({"bucket", "notify", "-", "--policy", policy},
                      notification(entity, "PixKeyValidation", "Invalid"));
  };
  notify("old", "a");
  notify("old", "b");
  served.reload("");
  ASSERT_EQ(remove_policy(served, "old").status, 0);
  served.reload(hourly("heir", more));
  EXPECT_EQ(notify("heir", "a").number("duplicates"), 0);
  served.crash();
  EXPECT_EQ(notify("heir", "a").number("duplicates"), 1);

  EXPECT_THAT(served.ledger("heir", "a"), ElementsAre("PixKeyValidation -10 0"));
  EXPECT_THAT(columns(served.run({"bucket", "list", "--policy", "heir"}), {"entity"}),
              ElementsAre("a"));
  EXPECT_THAT(columns(served.run({"bucket", "list", "--policy", "old"}), {"entity", "evicted"}),
              ElementsAre("a yes", "b yes"));
  EXPECT_THAT(columns(served.run({"bucket", "alerts", "--policy", "heir"}), {"entity"}),
              ElementsAre("a"));
  EXPECT_THAT(columns(served.run({"tail", "--kind", "PixKeyValidation"}), {"policy", "entity"}),
              ElementsAre("old a", "old b", "heir a"));
  served.reload(hourly("heir", more) + hourly("old", more));
  EXPECT_EQ(notify("old", "b").number("duplicates"), 1) << "its own ids are still remembered";
  EXPECT_TRUE(served.balances());
}

TEST(PolicyRemoval, ABusyClientNeverReachesTheHeir) {
  const TestPlane served(hourly("old"), "");
  const Plane plane = served.attach();
  const Buckets old = plane.buckets("old");
  std::atomic<int> allowed = 0;
  std::jthread caller([&](const std::stop_token& stop) {
    for (unsigned i = 0; !stop.stop_requested(); ++i) {
      const std::string entity = std::to_string(i % 3000);
      const Decision decision =
          i % 7 == 0 ? old.set_limit(entity, Limit{20, 1, 1h}) : old.give(entity, 1);
      allowed += decision.allowed() ? 1 : 0;
      // Each reload waits for the backlog, which a sanitized daemon takes long to read.
      if (i % 8192 == 0) std::ignore = plane.sync(patience);
    }
  });
  for (int round = 0; round < 2; ++round) {
    ASSERT_TRUE(eventually([&, before = allowed.load()] { return allowed > before + 1000; }));
    ASSERT_EQ(reload_uncapped(served, "").status, 0);
    ASSERT_EQ(remove_policy(served, "old").status, 0);
    ASSERT_EQ(reload_uncapped(served, hourly("heir")).status, 0);
    EXPECT_THAT(listed_policies(served), ElementsAre("heir yes 0", "pix yes 0"));
    ASSERT_EQ(reload_uncapped(served, "").status, 0);
    EXPECT_EQ(remove_policy(served, "heir").number("buckets"), 0);
    ASSERT_EQ(reload_uncapped(served, hourly("old")).status, 0);
  }
  caller = {};
  EXPECT_EQ(plane.sync(patience), Sync::published);
  EXPECT_TRUE(served.balances());
}

TEST(PolicyRemoval, HasRoutes) {
  const HttpPlane served(hourly("old"));
  EXPECT_EQ(served.ask("POST /api/v1/bucket/take?policy=old&entity=a&tokens=3")["tokens"], 7);
  EXPECT_TRUE(is_problem(served.ask("DELETE /api/v1/bucket/policies/old"), 400, "configuration"));
  served.reload("");
  EXPECT_EQ(served.ask("GET /api/v1/bucket/policies")["policies"].at(0),
            served.run({"bucket", "policies"}).rows().at(0));
  EXPECT_EQ(served.ask("DELETE /api/v1/bucket/policies/old")["buckets"], 1);
  EXPECT_TRUE(is_problem(served.ask("DELETE /api/v1/bucket/policies/old"), 404, "no bucket"));
  served.reload(hourly("heir"));
  EXPECT_EQ(served.ask("POST /api/v1/bucket/take?policy=heir&entity=a")["tokens"], 9);
  EXPECT_EQ(served.ask("POST /api/v1/bucket/take?policy=old&entity=a").status, 400);
  EXPECT_EQ(served.ask("GET /api/v1/bucket/alerts?policy=old").status, 200);
}

TEST(PolicyRemoval, EndsTheThrottlesOfItsBuckets) {
  TestPlane served(hourly("old") + R"(meter.calls.price = "1"
    throttle.budget = { policy = "old", meter = "calls", period = "day", max_cost = "1" })");
  ingest(served, cloudevent(1, "a") + cloudevent(2, "a"));
  served.advance("1s");
  ASSERT_EQ(served.run({"meter", "throttles"}).rows().size(), 1);
  served.reload("");
  ASSERT_EQ(remove_policy(served, "old").status, 0);
  served.reload(hourly("heir"));
  served.advance("1s");
  served.crash();
  served.advance("1s");
  EXPECT_THAT(served.run({"meter", "throttles"}).rows(), IsEmpty());
  EXPECT_THAT(listed_policies(served), ElementsAre("heir yes 0", "pix yes 0"));
  EXPECT_TRUE(served.balances());
}

TEST(PolicyRemoval, IsFinishedByTheNextDaemon) {
  constexpr int count = 30'000;
  TestPlane served(hourly("old"), "");
  const Plane plane = served.attach();
  const Buckets old = plane.buckets("old");
  for (int i = 0; i < count; ++i) {
    ASSERT_TRUE(old.take(std::to_string(i), 3, patience).allowed());
  }
  ASSERT_EQ(reload_uncapped(served, "").status, 0);
  ASSERT_EQ(plane.sync(), Sync::published);
  const std::uint64_t before = plane.published();
  const Child remover(served.command({"bucket", "remove", "--policy", "old"}), {});
  ASSERT_TRUE(eventually([&] { return plane.published() != before; }));
  served.crash();
  EXPECT_EQ(plane.published(), before + (2ULL * count)) << "a Forget and an Evict for each";
  EXPECT_THAT(listed_policies(served), ElementsAre("pix yes 0"));
  EXPECT_EQ(old.take("0").outcome(), Outcome::no_plane);
  EXPECT_TRUE(served.balances());
}

TEST(PolicyRoom, ThousandsOfUsedNamesPassThroughOneStore) {
  TestPlane served("", "");
  const Plane plane = served.attach();
  for (int first = 0; first < 5000; first += 1000) {
    const Ran reload = reload_uncapped(served, many_hourly(first, 1000));
    ASSERT_EQ(reload.status, 0) << reload.err;
    for (int i = first; i < first + 1000; ++i) {
      ASSERT_EQ(plane.buckets(fmt::format("p{}", i)).take("a", 1, patience).tokens(), 9);
    }
    served.advance("1h");
    if (first == 2000) served.crash();
  }
  served.reboot();
  EXPECT_EQ(listed_policies(served).size(), 1024);
  for (const char* policy : {"p0", "p2500", "p4999"}) {
    EXPECT_THAT(served.ledger(policy, "a"), ElementsAre("Take -1 9", "BasicIncome 1 10"));
  }
  const Words feed = columns(served.run({"tail", "--kind", "Take"}), {"policy"});
  ASSERT_EQ(feed.size(), 5000);
  EXPECT_EQ(feed.at(1234), "p1234");
  EXPECT_TRUE(served.balances());
}

TEST(PolicyRoom, AReloadTakesOnlyThePlacesOfPoliciesThatAreNotInUse) {
  const TestPlane served(hourly("spent") + hourly("limited") + hourly("refilled"), "");
  const Plane plane = served.attach();
  const Buckets refilled = plane.buckets("refilled");
  ASSERT_TRUE(plane.buckets("spent").take("a", 4).allowed());
  served.run({"bucket", "limit", "a", "--capacity", "50", "--policy", "limited"});
  ASSERT_TRUE(refilled.take("a").allowed() && refilled.give("a", 1).allowed());

  const Ran refused = reload_uncapped(served, many_hourly(0, 1022));
  EXPECT_EQ(refused.status, 2);
  EXPECT_THAT(refused.err, AllOf(HasSubstr("1025 bucket policies"), HasSubstr("counts 2 which"),
                                 HasSubstr("weir bucket remove --policy")));
  EXPECT_THAT(reload_uncapped(served, many_hourly(0, 1024)).err, HasSubstr("the most is 1024\n"));
  EXPECT_EQ(listed_policies(served).size(), 4);

  ASSERT_EQ(reload_uncapped(served, many_hourly(0, 1020)).status, 0);
  EXPECT_TRUE(refilled.peek("a").has_value()) << "its place is not needed yet";
  const Ran last = reload_uncapped(served, many_hourly(0, 1021));
  EXPECT_EQ(last["changed"], boost::json::array{"p1020"});
  EXPECT_EQ(refilled.take("a").outcome(), Outcome::no_plane);
  EXPECT_EQ(plane.buckets("p1020").take("a").tokens(), 9);
  ASSERT_EQ(reload_uncapped(served, hourly("spent")).status, 0);
  EXPECT_EQ(served.tokens("spent", "a"), 6);
  EXPECT_TRUE(served.balances());
}

std::size_t stored_policy_rows(TestPlane& served) {
  EXPECT_EQ(served.shut_down(), 0);
  const persist::Store store(served.data(), persist::Store::Access::inspect);
  return persist::Snapshot(store).rows(persist::Table::bucket_policies);
}

TEST(PolicyRoom, ARemovedPolicysRowGoesOnceItsLedgersHaveExpired) {
  const std::string retention = "store.retention = '1d'\n";
  TestPlane served(retention + hourly("old"));
  const auto add_and_remove = [&](const std::string& name) {
    served.reload(retention + hourly(name));
    served.reload(retention);
    EXPECT_EQ(remove_policy(served, name).status, 0);
  };
  served.run({"bucket", "take", "a", "--policy", "old"});
  add_and_remove("old");
  add_and_remove("x");
  EXPECT_THAT(served.ledger("old", "a"), ElementsAre("Take -1 9", "Forget 1 10"));
  served.advance("2d");
  add_and_remove("y");
  EXPECT_THAT(served.run({"bucket", "list", "--policy", "old"}).err, HasSubstr("no bucket policy"));
  EXPECT_TRUE(served.balances());
  EXPECT_EQ(stored_policy_rows(served), 2) << "pix, and the one with the highest number";
}

TEST(SlowPolicyRoom, NumbersPastSixteenBitsKeepTheirLedgersApart) {
  TestPlane served("", "");
  for (int first = 0; first < 66'000; first += 1000) {
    ASSERT_EQ(reload_uncapped(served, many_hourly(first, 1000)).status, 0);
  }
  const Plane plane = served.attach();
  for (int i = 65'000; i < 66'000; ++i) {
    ASSERT_TRUE(
        plane.buckets(fmt::format("p{}", i)).take(std::to_string(i), 1, patience).allowed());
  }
  for (int i = 65'530; i < 65'540; ++i) {
    const Ran list = served.run({"bucket", "list", "--policy", fmt::format("p{}", i)});
    EXPECT_THAT(columns(list, {"entity"}), ElementsAre(std::to_string(i)));
  }
  EXPECT_TRUE(served.balances());
  EXPECT_LE(stored_policy_rows(served), 1025);
}

TEST(SlowPolicyRoom, EachOfFiveThousandReloadsBringsANameThatIsUsed) {
  const TestPlane served("", "");
  const Plane plane = served.attach();
  for (int i = 0; i < 5000; ++i) {
    ASSERT_EQ(reload_uncapped(served, many_hourly(i, 1)).status, 0) << i;
    ASSERT_EQ(plane.buckets(fmt::format("p{}", i)).take("a", 1, patience).tokens(), 9);
    if (i % 500 == 0) served.advance("1h");
  }
  EXPECT_THAT(served.ledger("p7", "a"), ElementsAre("Take -1 9", "BasicIncome 1 10"));
  EXPECT_TRUE(served.balances());
}

}  // namespace
}  // namespace weir::test
