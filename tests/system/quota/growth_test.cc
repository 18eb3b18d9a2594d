// Applications, limits and metrics come and go under running clients.

#include <fmt/core.h>
#include <sys/resource.h>

#include <atomic>
#include <fstream>

#include "persist/quota/tables.h"
#include "tests/support/give_way.h"
#include "tests/support/quota_fixture.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

// Each application has an id and a user key, and may have three hits.
std::string shop_with_apps(int count) {
  std::string config =
      "[service.shop]\nplan.p.limits = [{ metric = 'hits', period = 'eternity', max = 3 }]\n";
  for (int i = 0; i < count; ++i) {
    config += fmt::format("app.a{0} = {{ plan = 'p', user_key = 'key-{0}' }}\n", i);
  }
  return config;
}

// The plan allows N + 1 of metric N, for each of the first `limits`.
std::string shop_with_metrics(std::string_view prefix, int count, int limits = 0) {
  std::string metrics;
  std::string plan;
  for (int i = 0; i < count; ++i) {
    metrics += fmt::format("'{}{}',", prefix, i);
    if (i >= limits) continue;
    plan += fmt::format("{{ metric = '{}{}', period = 'day', max = {} }},", prefix, i, i + 1);
  }
  return fmt::format(
      "[service.shop]\nmetrics = [{}]\nplan.p.limits = [{}]\napp.a.plan = 'p'\napp.b.plan = 'p'",
      metrics, plan);
}

Ran reload_with(const TestPlane& served, std::string_view rest, std::string_view plane_keys) {
  served.configure(config_of(rest, fmt::format("{}\n{}", small_plane, plane_keys)));
  return served.run({"reload"});
}

void expect_a_hit_for_each(const Quotas& quotas, int apps) {
  for (int i = 0; i < apps; ++i) {
    const std::string key = fmt::format("key-{}", i);
    ASSERT_EQ(quotas.authrep({.user_key = key}, {{"hits", 1}}, patience).outcome(),
              QuotaOutcome::allowed)
        << i;
  }
}

TEST(QuotaGrowth, ApplicationsGrowThroughCrashesAndNoCallerMissesOne) {
  TestPlane served(shop_with_apps(500));
  const Plane plane = served.attach();
  const Quotas quotas = plane.quotas("shop");
  const auto known = harness::shared_with_children<std::atomic<int>>();
  *known = 500;
  Child caller([&] {
    give_way();
    for (int i = 0, count = *known; count != 0; i += 7, count = *known) {
      if (!quotas.authorize({fmt::format("a{}", i % count)}, {}, patience).allowed()) return 1;
    }
    return 0;
  });
  expect_a_hit_for_each(quotas, 500);
  for (const int count : {1500, 5000, 13'000}) {
    served.reload(shop_with_apps(count));
    *known = count;
    if (count == 1500) served.crash();
  }
  expect_a_hit_for_each(quotas, 13'000);
  *known = 0;
  EXPECT_EQ(caller.wait(), 0);
  ASSERT_EQ(plane.sync(patience), Sync::published);
  EXPECT_EQ(served.run({"status"}).number("applications"), 13'000);
  EXPECT_TRUE(served.balances());
  served.reboot();
  const Quotas again = served.attach().quotas("shop");
  EXPECT_THAT(standing_of(again, "a499"), ElementsAre("2/3"));
  EXPECT_THAT(standing_of(again, "a12999"), ElementsAre("1/3"));
}

TEST(QuotaGrowth, ACapRefusesAndCountsThatUntilAReloadRaisesIt) {
  const TestPlane served(shop_with_apps(2), fmt::format("{}\napplications = 2", small_plane));
  const Quotas quotas = served.attach().quotas("shop");
  EXPECT_EQ(served.run({"status"}).number("applications_max"), 2);
  EXPECT_EQ(served.run({"quota", "app", "shop", "late"}).status, 3);
  EXPECT_THAT(reload_with(served, shop_with_apps(3), "applications = 2").err,
              HasSubstr("raise plane.applications"));
  EXPECT_EQ(reload_with(served, shop_with_apps(3), "applications = 4").status, 0);
  quota(served, {"app", "shop", "late"});
  EXPECT_TRUE(quotas.authrep({"late"}, {{"hits", 1}}).allowed());
  expect_a_hit_for_each(quotas, 3);
  EXPECT_EQ(served.run({"status"}).number("applications_max"), 4);
  EXPECT_TRUE(eventually([&] { return total(served, "refused_applications") == 1; }));
}

TEST(QuotaGrowth, TheMemoryCeilingRefusesAReloadWholeUnlessThatRaisesIt) {
  const TestPlane served(shop_with_metrics("m", 2000, 2));
  const Quotas quotas = served.attach().quotas("shop");
  const std::string wide = shop_with_metrics("m", 2000, 1000);
  EXPECT_THAT(reload_with(served, wide, "limits = 1000\nmax_memory = '32MiB'").err,
              HasSubstr("raise plane.max_memory"));
  EXPECT_EQ(reload_with(served, shop_with_metrics("m", 2000, 2), "max_memory = '32MiB'").status, 0);
  EXPECT_THAT(standing_of(quotas, "a"), ElementsAre("0/1", "0/2"));
  EXPECT_EQ(reload_with(served, wide, "limits = 1000\nmax_memory = '96MiB'").err, "");
  EXPECT_EQ(standing_of(quotas, "a").size(), 1000);
}

TEST(QuotaGrowth, TheHeapCountsAgainstTheCeilingButTwelveThousandAlwaysMayFit) {
  const std::string apps = shop_with_apps(12'000);
  const TestPlane served(apps, "max_memory = '64MiB'");
  const auto most = [&] { return served.run({"status"}).number("applications_max"); };
  EXPECT_GE(most(), 12'000);
  EXPECT_LT(most(), 20'000) << "shared memory alone would hold over 30,000";
  ASSERT_EQ(reload_with(served, apps, "max_memory = '16MiB'").status, 0);
  EXPECT_EQ(most(), 12'000);
  EXPECT_EQ(served.run({"quota", "app", "shop", "late"}).status, 3) << "though cells are free";
  ASSERT_EQ(reload_with(served, apps, "max_memory = '128MiB'").status, 0);
  EXPECT_EQ(served.run({"quota", "app", "shop", "late"}).status, 0);
}

void expect_room_for_unverified(std::string_view plane_keys, int most) {
  ThreeScaleStandIn origin;
  origin.set([](const PlainRequest&) { return 503U; });
  const TestPlane front(origin.config(R"(, failure_policy = "allow")"), plane_keys);
  const Plane plane = front.attach();
  const Quotas quotas = plane.quotas("shop");
  const auto hit = [&](int app) { return quotas.authrep({std::to_string(app)}, {{"hits", 1}}); };
  for (int app = 0; app < most; ++app) {
    if (app == most - 1) {
      ASSERT_EQ(plane.sync(patience), Sync::published);
    }
    ASSERT_TRUE(eventually([&] { return hit(app).allowed(); })) << app;
  }
  ASSERT_EQ(plane.sync(patience), Sync::published);
  EXPECT_TRUE(eventually([&] { return hit(0).outcome() == QuotaOutcome::table_full; }));
}

TEST(QuotaGrowth, ApplicationsThatNoUpstreamHasConfirmedAreBounded) {
  expect_room_for_unverified("", 12'000);
  expect_room_for_unverified("applications = 5", 5);
}

TEST(QuotaGrowth, AnApplicationThatFoundNoRoomIsShownWhenAnotherIsRemoved) {
  const TestPlane served(shop_with_apps(0), "");
  // A reload does not reckon with a command's service, and this one takes much of the arena.
  Words filler{"service", "filler"};
  for (int i = 0; i < 2000; ++i) {
    filler.insert(filler.end(), {"--metric", fmt::format("m{:059}", i)});
  }
  quota(served, filler);
  Words old{"app", "shop", "old"};
  std::string keys;
  for (int i = 0; i < 250; ++i) {
    old.insert(old.end(), {"--key", fmt::format("{:0250}", i)});
    keys += fmt::format("'{}',", old.back());
  }
  quota(served, old);
  const Words names{"new0", "new1", "new2"};
  std::string config = shop_with_apps(0);
  for (const std::string& name : names) {
    config += fmt::format("app.{}.keys = [{}]\n", name, keys);
  }
  ASSERT_EQ(reload_with(served, config, "max_memory = '16MiB'").status, 0);
  const Quotas quotas = served.attach().quotas("shop");
  const auto shown = [&] {
    return std::ranges::count_if(names, [&](const std::string& name) {
      return quotas.authorize({name, old.back()}).allowed();
    });
  };
  const auto before = shown();
  ASSERT_LT(before, 3);
  quota(served, {"remove", "shop", "--app", "old"});
  EXPECT_TRUE(eventually([&] { return shown() == before + 1; }));
  EXPECT_TRUE(served.balances());
}

TEST(QuotaGrowth, AReloadRaisesTheLimitsInAPlanUnderARunningClient) {
  TestPlane served(shop_with_metrics("m", 100, 31));
  const Quotas quotas = served.attach().quotas("shop");
  const auto use = [&](const char* app, int metric, std::int64_t amount) {
    return quotas.authrep({app}, {{fmt::format("m{}", metric), amount}}, patience).outcome();
  };
  ASSERT_EQ(use("a", 99, 7), QuotaOutcome::allowed);
  EXPECT_THAT(reload_with(served, shop_with_metrics("m", 100, 32), "").err,
              HasSubstr("plane.limits is 31"));
  ASSERT_EQ(reload_with(served, shop_with_metrics("m", 100, 100), "limits = 100").err, "");
  EXPECT_EQ(standing_of(quotas, "a").back(), "7/100");
  for (int metric = 0; metric < 99; ++metric) {
    for (const char* app : {"a", "b"}) {
      ASSERT_EQ(use(app, metric, metric + 1), QuotaOutcome::allowed) << metric;
    }
    if (metric == 50) served.crash();
  }
  for (int metric = 0; metric < 99; ++metric) {
    ASSERT_EQ(use("a", metric, 1), QuotaOutcome::over_quota) << metric;
  }
  EXPECT_EQ(standing_of(quotas, "b").back(), "0/100");
  EXPECT_TRUE(served.balances());
}

TEST(QuotaGrowth, AClientWithLittleAddressSpaceFollowsTheGrowthAndDecidesNothingWrong) {
  const TestPlane served(shop_with_metrics("m", 1000, 1));
  const auto stage = harness::shared_with_children<std::atomic<int>>();
  Child cramped([&] {
    std::size_t pages = 0;
    std::ifstream("/proc/self/statm") >> pages;
    const rlimit limit{(pages * 4096 * 2) + (400U << 20U), RLIM_INFINITY};
    ::setrlimit(RLIMIT_AS, &limit);
    const Quotas quotas = served.attach().quotas("shop");
    if (!quotas.authrep({"a"}, {{"m999", 600}}).allowed()) return 1;
    *stage = 1;
    if (!eventually([&] { return *stage == 2; })) return 2;
    if (quotas.authrep({"a"}, {{"m999", 401}}).outcome() != QuotaOutcome::over_quota) return 3;
    return quotas.authrep({"a"}, {{"m999", 400}}).allowed() ? 0 : 4;
  });
  ASSERT_TRUE(eventually([&] { return *stage == 1; }));
  ASSERT_EQ(reload_with(served, shop_with_metrics("m", 1000, 1000), "limits = 1000").err, "");
  *stage = 2;
  EXPECT_EQ(cramped.wait(), 0);
  EXPECT_EQ(counted(served, "a", "m999"), 1000);
  EXPECT_TRUE(served.balances());
}

TEST(QuotaGrowth, AnUpstreamsApplicationsGrowTheTableAndItsPlansWidenTheBlocks) {
  ThreeScaleStandIn origin;
  origin.edit([&](ThreeScaleStandIn::Service& service) {
    for (int i = 0; i < 1100; ++i) {
      service.apps[std::to_string(i)] = {{{"hits", core::Period::eternity, 1}}};
    }
    for (int i = 0; i < 40; ++i) {
      service.metrics[fmt::format("m{}", i)];
      service.apps["wide"].limits.push_back({fmt::format("m{}", i), core::Period::day, 2});
    }
  });
  const TestPlane front(origin.config(), fmt::format("{}\nlimits = 40", small_plane));
  const Quotas quotas = front.attach().quotas("shop");
  for (int i = 0; i < 1100; ++i) {  // so that the fetches overlap
    std::ignore = quotas.authorize({std::to_string(i)});
  }
  for (int i = 0; i < 1100; ++i) {
    ASSERT_TRUE(quotas.authrep({std::to_string(i)}, {{"hits", 1}}, patience).allowed()) << i;
  }
  EXPECT_TRUE(quotas.authrep({"wide"}, {{"m39", 2}}, patience).allowed());
  EXPECT_EQ(quotas.authrep({"wide"}, {{"m39", 1}}).outcome(), QuotaOutcome::over_quota);
  for (int i = 0; i < 1100; ++i) {
    ASSERT_EQ(quotas.authrep({std::to_string(i)}, {{"hits", 1}}).outcome(),
              QuotaOutcome::over_quota)
        << i << " was evicted";
  }
  EXPECT_TRUE(front.balances());
}

TEST(QuotaMetrics, NamesCountOnlyWhileInUseAndANewOneInheritsNothing) {
  TestPlane served(shop_with_metrics("a", 2048, 1));
  const Plane plane = served.attach();
  const Quotas quotas = plane.quotas("shop");
  Words used;
  for (const std::string prefix : {"a", "b", "c", "d", "e", "f"}) {
    served.reload(shop_with_metrics(prefix, 2048, 1));
    ASSERT_TRUE(quotas.authrep({"a"}, {{prefix + "0", 1}}, patience).allowed()) << prefix;
    EXPECT_EQ(counted(served, "a", prefix + "0"), 1);
    used.push_back("usage." + prefix + "0");
    if (prefix == "d") served.crash();
  }
  EXPECT_EQ(quotas.authrep({"a"}, {{"e0", 1}}).outcome(), QuotaOutcome::unknown_metric);
  EXPECT_EQ(quota(served, {"get", "shop", "a"})["counted"].as_array().size(), 2);
  const auto calls = served.run({"tail", "--from", "1", "--kind", "AuthRep"}).rows();
  ASSERT_EQ(calls.size(), used.size());
  for (std::size_t i = 0; i < used.size(); ++i) {
    EXPECT_TRUE(calls[i].as_object().contains(used[i])) << calls[i];
  }
  EXPECT_THAT(columns(served.run({"tail", "--from", "1", "--kind", "Clear"}), {"metric", "units"}),
              ElementsAre("a0 1", "b0 1", "c0 1", "d0 1"));
  EXPECT_TRUE(served.balances());

  served.reload(shop_with_metrics("e", 2048, 1));
  EXPECT_THAT(standing_of(quotas, "a"), ElementsAre("1/1")) << "the latest change can be undone";
  EXPECT_THAT(reload_with(served, shop_with_metrics("e", 2049), "").err,
              HasSubstr("at most 2048 metrics"));
}

TEST(QuotaMetrics, TheNameOfARemovedMetricLeavesTheStoreWithItsLastEntry) {
  TestPlane served(shop_with_metrics("a", 1100));
  ASSERT_TRUE(served.attach().quotas("shop").authrep({"a"}, {{"a0", 1}}).allowed());
  for (const char* prefix : {"b", "c"}) {
    served.reload(shop_with_metrics(prefix, 1100));
  }
  const auto names = [&] {
    const persist::Store store(served.data(), persist::Store::Access::inspect);
    return persist::load_former_metrics(persist::Snapshot(store)).size();
  };
  EXPECT_EQ(names(), 1100);
  served.crash();
  served.advance("31d");
  EXPECT_TRUE(eventually([&] {
    served.advance("1s");
    return names() == 0;
  }));
  EXPECT_TRUE(served.balances());
}

TEST(QuotaMetrics, AnUpstreamMayHaveAnyNumberOverTimeAndGetsAllTheirUsage) {
  constexpr int per_call = 20;
  constexpr int calls = 120;
  ThreeScaleStandIn origin;
  const auto name = [](int i) { return fmt::format("m{}", i); };
  origin.edit([&](ThreeScaleStandIn::Service& service) {
    for (int i = 0; i < calls * per_call; ++i) {
      service.metrics[name(i)];
    }
  });
  const TestPlane front(origin.config());
  const Quotas quotas = front.attach().quotas("shop");
  for (int call = 0; call < calls; ++call) {
    std::array<std::string, per_call> names;
    std::vector<Usage> usage;
    usage.reserve(per_call);
    for (int i = call * per_call; std::string & metric : names) {
      usage.push_back({metric = name(i++), 1});
    }
    ASSERT_TRUE(quotas.decide({QuotaCall::Verb::authorize, {"mobile"}, usage}, patience).allowed());
    ASSERT_TRUE(quotas.authrep({"mobile"}, {{names[0], call + 1}}, patience).allowed());
  }
  EXPECT_TRUE(eventually([&] {
    front.run({"quota", "flush"});
    return front.run({"status"}).number("unreported") == 0;
  }));
  for (int call = 0; call < calls; ++call) {
    ASSERT_EQ(origin.counted("mobile", name(call * per_call)), call + 1);
    ASSERT_EQ(origin.counted("mobile", name((call * per_call) + 1)), 0);
  }
  EXPECT_TRUE(front.balances());
}

TEST(QuotaServices, OnlyThoseInUseCount) {
  const auto services = [](std::string_view prefix) {
    std::string config;
    for (int i = 0; i < 256; ++i) {
      config += fmt::format("service.{}{}.app.a = {{}}\n", prefix, i);
    }
    return config;
  };
  const TestPlane served(services("a"));
  const Plane plane = served.attach();
  served.reload(services("b"));
  EXPECT_TRUE(plane.quotas("b255").authrep({"a"}, {{"hits", 1}}).allowed());
}

}  // namespace
}  // namespace weir::test
