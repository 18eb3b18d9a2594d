// Kills and stops at the steps by which the catalog, the quotas' tables and the key table grow.

#include "ipc/shm/bucket_board.h"
#include "ipc/shm/key_table.h"
#include "tests/faults/crash_points.h"

namespace weir::test {
namespace {

// Sends one event for each of the recipients `from` to `to`.
Saving save_for_each(const Mail& mail, std::size_t from, std::size_t to) {
  harness::Words names(to - from);
  std::vector<MailEvent> events;
  for (std::string& name : names) {
    name = std::to_string(from++);
    events.push_back({name, "d", "A"});
  }
  return mail.save_async(events, hung_after);
}

void expect_exact_catalog(const Mail& mail, const std::vector<Saved>& saved) {
  for (std::size_t i = 0; i < saved.size(); ++i) {
    ASSERT_EQ(mail.waiting(std::to_string(i)).sequence, saved[i].sequence) << i;
    ASSERT_FALSE(mail.waiting("-" + std::to_string(i))) << i;
  }
}

// The workload has too few cabinets to make the catalog grow.
TEST(CrashPointsOfTheCatalog, ItStaysExactThroughAStopAndAKillAtEachStepOfItsGrowth) {
  CrashTrap& trap = set_up_trap();
  harness::ScratchPlane plane("");
  restart_with_crash_points(plane);
  const Mail mail = attach(plane.name()).mail();
  std::vector<Saved> saved = save_for_each(mail, 0, 3000).wait(hung_after);
  for (const std::string& point : points_in_the_source()) {
    if (!is_of(point, {"cabinets"}) && point != "grow.reserved") continue;
    SCOPED_TRACE(point);
    trap.arm(point, Side::daemon, SIGSTOP);
    const Saving saving = save_for_each(mail, saved.size(), saved.size() * 3 / 2);
    siginfo_t stopped{};
    ASSERT_TRUE(harness::eventually([&] { return trap.sprung(); }, hung_after));
    ASSERT_EQ(::waitid(P_PID, static_cast<id_t>(plane.daemon().pid()), &stopped, WSTOPPED), 0);
    expect_exact_catalog(mail, saved);
    plane.daemon().kill();
    expect_exact_catalog(mail, saved);
    plane.start();
    std::ranges::copy(saving.wait(hung_after), std::back_inserter(saved));
    expect_exact_catalog(mail, saved);
    plane.crash();  // a start finishes the splits, so the next point is reached by the next save
  }
  EXPECT_GT(saved.size(), 15'000);
  EXPECT_EQ(plane.run({"check"}).status, 0);
}

// A service with the applications 0, 1 and so on, and with `hits` and so many other metrics, whose
// names start with `prefix`. The plan limits the first few of those, and then `hits`.
std::string quota_config(int applications, const std::string& prefix, int metrics, int limits) {
  std::string config = "plane.limits = 99\n[service.shop]\nmetrics = ['hits'";
  std::string plan = "]\nplan.p.limits = [";
  for (int i = 0; i < metrics; ++i) {
    const std::string name = "'" + prefix + std::to_string(i) + "'";
    config += "," + name;
    if (i < limits) plan += "{ metric = " + name + ", period = 'day', max = 5 },";
  }
  config += plan + "{ metric = 'hits', period = 'eternity', max = 1000000000 }]\n";
  for (int i = 0; i < applications; ++i) {
    config += "app." + std::to_string(i) + ".plan = 'p'\n";
  }
  return config;
}

class CrashPointsOfQuotaRoom : public testing::Test {
 protected:
  static constexpr int known = 600;  // too few for the daemon to grow ahead of the reload
  struct Shared {
    std::atomic<int> rounds;
    std::atomic<bool> over;
  };

  // Counts one hit in each round, and looks for every application. It returns 1 if it misses one.
  static int call_on_all(const Quotas& shop, Shared& shared) {
    for (; !shared.over; ++shared.rounds) {
      if (!shop.authrep({"0"}, {{"hits", 1}}, hung_after).allowed()) return 1;
      for (int app = 0; app < known; ++app) {
        if (!shop.authorize({std::to_string(app)}, {}, hung_after).allowed()) return 1;
      }
      std::this_thread::sleep_for(1ms);  // paces the load
    }
    return 0;
  }

  // The reload adds cells, replaces the index, widens the blocks and removes metrics.
  void strike_a_reload(const std::string& point, int signal) {
    harness::ScratchPlane plane(quota_config(known, "a", 1100, 0));
    plane.configure(quota_config(known, "a", 0, 0));
    restart_with_crash_points(plane);
    const Quotas shop = attach(plane.name()).quotas("shop");
    const auto shared = harness::shared_with_children<Shared>();
    harness::Child caller([&] { return call_on_all(shop, *shared); });
    const auto goes_on = [&] {
      return harness::eventually(
          [&, enough = shared->rounds + 3] { return shared->rounds > enough; });
    };
    ASSERT_TRUE(goes_on());
    trap.arm(point, Side::daemon, signal);
    plane.configure(quota_config(1100, "b", 1100, 40));
    harness::Child reload(plane.command({"reload"}), harness::Child::Streams{});
    ASSERT_TRUE(harness::eventually([&] { return trap.sprung(); }, hung_after)) << plane.log();
    ASSERT_TRUE(goes_on());
    signal == SIGKILL ? plane.crash() : plane.daemon().signal(SIGCONT);
    reload.wait();
    ASSERT_EQ(plane.run({"reload"}).status, 0) << plane.log();
    shared->over = true;
    ASSERT_EQ(caller.wait(), 0);
    EXPECT_EQ(shop.standing({QuotaCall::Verb::authorize, {"0"}}).counters.at(40).current,
              shared->rounds);
    for (int app = 0; app < 1100; ++app) {
      ASSERT_TRUE(shop.authrep({std::to_string(app)}, {{"b39", 5}}, hung_after).allowed()) << app;
      ASSERT_TRUE(shop.authrep({std::to_string(app)}, {{"b39", 1}}, hung_after).denied()) << app;
    }
    EXPECT_EQ(plane.run({"check"}).status, 0) << plane.log();
  }

  CrashTrap& trap = set_up_trap();
};

TEST_F(CrashPointsOfQuotaRoom, NoCallerMissesAnApplicationWhereverTheDaemonIsKilledOrStopped) {
  for (const std::string& point : points_in_the_source()) {
    if (!is_of(point, {"quota_room"})) continue;
    SCOPED_TRACE(point);
    for (const int signal : {SIGKILL, SIGSTOP}) {
      ASSERT_NO_FATAL_FAILURE(strike_a_reload(point, signal));
    }
  }
}

TEST_F(CrashPointsOfQuotaRoom, AStalledCallIsNotCountedForTheMetricThatTookItsMetricsPlace) {
  for (const std::string point : {"quota.intent_written", "quota.swapped"}) {
    SCOPED_TRACE(point);
    const harness::ScratchPlane plane(quota_config(1, "a", 1100, 0));
    const Quotas shop = attach(plane.name()).quotas("shop");
    trap.arm(point, Side::client, SIGSTOP);
    harness::Child stalled([&] { return shop.authrep({"0"}, {{"a0", 3}}).allowed() ? 0 : 1; });
    siginfo_t stopped{};
    ASSERT_EQ(::waitid(P_PID, static_cast<id_t>(stalled.pid()), &stopped, WSTOPPED), 0);
    for (const char* prefix : {"b", "c", "d"}) {
      plane.configure(quota_config(1, prefix, 1100, 0));
      ASSERT_EQ(plane.run({"reload"}).status, 0);
    }
    stalled.signal(SIGCONT);
    EXPECT_EQ(stalled.wait(), point == "quota.swapped" ? 0 : 1);
    EXPECT_EQ(plane.run({"quota", "get", "shop", "0"})["counted"].as_array().size(), 0);
    EXPECT_EQ(plane.run({"check"}).status, 0);
  }
}

// A plane whose table starts with 64 cells, and a caller that keeps taking from its first keys.
class CrashPointsOfGrowth : public testing::Test {
 protected:
  static constexpr int watched = 48;
  static constexpr int keys = 2500;
  static constexpr std::int64_t capacity = 1'000'000'000;
  struct Shared {
    std::atomic<std::int64_t> rounds;
    std::atomic<bool> over;
  };

  static std::string config(std::string_view caps) {
    return core::concat("plane = { lane_size = '4KiB', ", caps,
                        " }\nbucket.b = { capacity = ", capacity, ", refill = 0, period = '1h' }");
  }

  // A key that it failed to find would get a second bucket, which would be full.
  static int watch(const Buckets& buckets, Shared& shared) {
    for (; !shared.over; ++shared.rounds) {
      for (int key = 0; key < watched; ++key) {
        const Decision decision = buckets.take(core::concat("watched ", key), 1, hung_after);
        if (decision.tokens() != capacity - 1 - shared.rounds) return 1;
      }
      std::this_thread::sleep_for(1ms);  // paces the load
    }
    return 0;
  }

  // It can be repeated after a kill, and leaves each key short of one token.
  static int add_keys(const Buckets& buckets) {
    for (int key = 0; key < keys; ++key) {
      const std::string name = core::concat("key ", key);
      if (buckets.peek(name).value_or(Balance{}).tokens == capacity - 1) continue;
      if (buckets.take(name, 1, hung_after).tokens() != capacity - 1) return 1;
    }
    return 0;
  }

  void strike(const std::string& point, int signal) {
    const Side side = point == "grow.intended" || point == "grow.reserved_by_client" ? Side::client
                                                                                     : Side::daemon;
    harness::ScratchPlane plane(config("buckets = 64, lanes = 3"));
    plane.shut_down();
    restart_with_crash_points(plane);
    const Buckets buckets = attach(plane.name()).buckets("b");
    const auto shared = harness::shared_with_children<Shared>();
    harness::Child watcher([&] { return watch(buckets, *shared); });
    const auto goes_on = [&] {
      return harness::eventually(
          [&, enough = shared->rounds + 2] { return shared->rounds > enough; });
    };
    ASSERT_TRUE(goes_on());
    plane.configure(config("buckets = 99999"));
    ASSERT_EQ(plane.run({"reload"}).status, 0);
    if (side == Side::client) {
      watcher.stop();
      plane.daemon().stop();
    }
    trap.arm(point, side, signal);
    harness::Child adder([&] { return add_keys(buckets); });
    ASSERT_TRUE(harness::eventually([&] { return trap.sprung(); }, hung_after)) << plane.log();
    if (side == Side::client) watcher.signal(SIGCONT);
    ASSERT_TRUE(goes_on());
    if (side == Side::daemon && signal == SIGKILL) plane.crash();
    plane.daemon().signal(SIGCONT);
    adder.signal(SIGCONT);
    ASSERT_EQ(adder.wait(), side == Side::client && signal == SIGKILL ? 128 + SIGKILL : 0);
    ASSERT_EQ(add_keys(buckets), 0);
    ASSERT_TRUE(goes_on());
    shared->over = true;
    ASSERT_EQ(watcher.wait(), 0);
    EXPECT_EQ(plane.run({"check"}).status, 0) << plane.log();
    EXPECT_EQ(plane.run({"status"}).number("buckets"), watched + keys);
  }

  CrashTrap& trap = set_up_trap();
};

TEST_F(CrashPointsOfGrowth, NoKeyIsMissedOrDoubledWhereverAProcessIsKilledOrStopped) {
  for (const std::string& point : points_in_the_source()) {
    if (!is_of(point, {"grow", "split"}) && point != "evict.passed_over") continue;
    SCOPED_TRACE(point);
    for (const int signal : {SIGKILL, SIGSTOP}) {
      ASSERT_NO_FATAL_FAILURE(strike(point, signal));
    }
  }
}

// The test plays a sweeper that has yet to share out the room that it freed.
TEST_F(CrashPointsOfGrowth, ANewKeyKeepsItsPlaceWhenItsCellIsSweptBeforeItsFirstUse) {
  for (const char* point : {"counter.read", "counter.intent_written", "group.described"}) {
    SCOPED_TRACE(point);
    harness::ScratchPlane plane(
        "plane.buckets = 100\nbucket.b = { capacity = 9, refill = 0, period = '1h' }");
    const Buckets buckets = attach(plane.name()).buckets("b");
    plane.daemon().kill();
    trap.arm(point, Side::client, SIGSTOP);
    harness::Child stalled([&] {
      const std::array charges{Charge{&buckets, "new"}, Charge{&buckets, "other"}};
      return (is_of(point, {"group"}) ? take_all(charges) : buckets.take("new")).allowed() ? 0 : 1;
    });
    siginfo_t stopped{};
    ASSERT_EQ(::waitid(P_PID, static_cast<id_t>(stalled.pid()), &stopped, WSTOPPED), 0);
    for (int key = 0; buckets.take(std::to_string(key)).allowed();) {
      ++key;
    }
    const auto segments =
        ipc::Segments::open(ipc::PlaneDirectory(plane.name()), ipc::Segments::Access::client);
    const ipc::KeyTable table(*segments);
    const auto policy = ipc::find_policy(segments->board(), "b").value_or(ipc::PolicyHandle{});
    const auto [cell, seen] = table.find(table.key(ipc::place_of(policy), "new"));
    ASSERT_EQ(seen.mode(), core::Mode::claimed);
    ASSERT_TRUE(table.counter(cell).swap(seen, seen.then(0, {}, core::Mode::evicted)));
    table.release(cell);
    stalled.signal(SIGCONT);
    EXPECT_EQ(stalled.wait(), 0);
    plane.start();
    EXPECT_EQ(plane.run({"bucket", "take", "new", "--policy", "b"}).number("tokens"), 7);
    EXPECT_EQ(plane.run({"check"}).status, 0);
  }
}

TEST_F(CrashPointsOfGrowth, ABucketThatADeadDaemonBeganToForgetHasItsLedgerEntry) {
  harness::ScratchPlane plane(
      "plane.buckets = 1\nbucket.b = { capacity = 9, refill = 0, period = '1h', when_full = "
      "'forget' }");
  restart_with_crash_points(plane);
  const Buckets buckets = attach(plane.name()).buckets("b");
  trap.arm("evict.swapped", Side::daemon, SIGKILL);
  ASSERT_TRUE(buckets.take("a", 4).allowed());
  ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL);
  plane.start();
  const harness::Ran ledger = plane.run({"bucket", "ledger", "a", "--policy", "b"});
  EXPECT_EQ(ledger["kind"], "Forget");
  EXPECT_EQ(ledger.number("tokens"), 4);
  EXPECT_EQ(buckets.take("b", 1, hung_after).tokens(), 8);
  EXPECT_EQ(plane.run({"check"}).status, 0);
}

}  // namespace
}  // namespace weir::test
