// Kills and stops a real process at every WEIR_CRASH_POINT in the source, under the workload.
//
// Each point has a *round* of work that must pass it. The test waits for the round to end, however
// long a busy machine takes, so a point is missed only if the work is done without reaching it.

#include "ipc/client/with_lane.h"
#include "ipc/shm/segments.h"
#include "tests/faults/crash_points.h"
#include "tests/support/storm.h"

namespace weir::test {
namespace {

using Point = std::pair<std::string, Side>;

constexpr std::chrono::seconds retention{8};
// The callers choose their calls at random, so one round of theirs may lack the rarest.
constexpr int most_rounds = 20;

// A point that only the daemon or only clients reach is named by its family; those of the counters,
// lanes and wake-ups are struck on both sides.
std::vector<Point> points_to_strike() {
  const std::set<std::string> daemons{"claim.bell_moved",     "claim.offered",   "claim.entered",
                                      "command.limit_stored", "lane.taken_back", "lane.reclaimed"};
  const std::set<std::string> both{"counter.intent_begun", "counter.intent_written",
                                   "counter.swapped", "lane.head_moved", "wake.word_moved"};
  std::vector<Point> points;
  for (const std::string& point : points_in_the_source()) {
    if (is_of(point, {"quota_room"})) continue;     // CrashPointsOfQuotaRoom strikes these
    if (is_of(point, {"grow", "split"})) continue;  // and CrashPointsOfGrowth these
    if (is_of(point, {"parking"})) continue;        // and CrashPointsOfPosts these
    const bool clients =
        !daemons.contains(point) &&
        is_of(point, {"attach", "channel", "claim", "command", "counter", "group", "key", "lane",
                      "meter", "node", "posting", "quota", "reader", "wake"});
    if (clients) points.emplace_back(point, Side::client);
    if ((!clients && !is_of(point, {"cabinets", "loan", "first"})) || both.contains(point))
      points.emplace_back(point, Side::daemon);
  }
  return points;
}

void expect_attach_to_give_up(const harness::ScratchPlane& plane) {
  const auto start = std::chrono::steady_clock::now();
  EXPECT_THROW(attach(plane.name(), 20ms), Error);
  EXPECT_LT(std::chrono::steady_clock::now() - start, 3s) << "the default is 5 s";
}

// Twice as many as the table has cells, so the daemon has to evict some.
int take_for_new_keys(const std::string& plane) {
  const Buckets brief = attach(plane, hung_after).buckets("brief");
  for (int key = 0; key < 800; ++key) {
    if (!brief.take("new " + std::to_string(key), 1, hung_after).allowed()) return 1;
  }
  return 0;
}

// As a process does that is killed in the middle of a call.
int die_with_a_lane(const std::string& plane) {
  const auto client =
      ipc::Client::attach(ipc::PlaneDirectory(plane), ipc::deadline_after(hung_after));
  std::ignore = ipc::with_lane(*client, hung_after, [](ipc::HeldLane&) {
    std::ignore = std::raise(SIGKILL);
    return Decision();
  });
  return 1;
}

bool is_napping(const harness::ScratchPlane& plane) {
  const auto segments =
      ipc::Segments::open(ipc::PlaneDirectory(plane.name()), ipc::Segments::Access::client);
  return segments && segments->board().nap.load() != 0;
}

class CrashPoints : public testing::Test {
 protected:
  CrashPoints() {
    restart_with_crash_points(storm.plane());
    storm.revive();
  }

  // It returns early if the trap springs.
  void await(std::string_view what, const std::function<bool()>& condition) {
    const auto over = [&] {
      if (trap.sprung()) return true;
      if (!quiet_) storm.revive();
      return condition();
    };
    if (!harness::eventually(over, hung_after)) {
      throw std::runtime_error("it never came about that " + std::string(what) + "\n" +
                               storm.plane().log());
    }
  }

  void await_serving() {
    ASSERT_TRUE(harness::eventually(
        [&] {
          if (!quiet_) storm.revive();
          return storm.plane().run({"status"}).status == 0;
        },
        hung_after))
        << storm.plane().log();
  }

  void await_helper() {
    await("the helper ended", [&] { return helper_->poll().has_value(); });
  }

  void run_command(const harness::Words& words) {
    helper_.emplace(storm.plane().command(words), harness::Child::Streams{});
    await_helper();
  }

  // Each kind of call is accepted anew, a transaction ends, and a bundle is acknowledged.
  void run_workload() {
    const Records& records = storm.records();
    const auto counts = [&] {
      std::vector<std::int64_t> all{records.ended_transactions,
                                    static_cast<std::int64_t>(records.acknowledged)};
      for (std::size_t call = 0; call < call_names.size(); ++call) {
        all.push_back(storm.accepted(static_cast<Call>(call)));
      }
      return all;
    };
    await("the workload went on",
          [&, before = counts()] { return std::ranges::equal(counts(), before, std::greater{}); });
  }

  void restart_daemon(bool with_new_segments) {
    harness::ScratchPlane& plane = storm.plane();
    plane.daemon().kill();
    if (with_new_segments) fs::remove_all(plane.name());
    plane.launch();
    await("the daemon served", [&] { return plane.run({"status"}).status == 0; });
  }

  void stop_daemon() {
    harness::ScratchPlane& plane = storm.plane();
    if (plane.daemon().poll()) plane.start();
    plane.daemon().signal(SIGTERM);
    await("the daemon stopped", [&] { return plane.daemon().poll().has_value(); });
  }

  void use_and_remove_a_policy() {
    const harness::ScratchPlane& plane = storm.plane();
    harness::write_file(plane.file("next.toml"),
                        harness::read_file(plane.file("weir.toml")) +
                            "\n[bucket.passing]\ncapacity = 9\nrefill = 0\nperiod = '1h'\n");
    fs::rename(plane.file("next.toml"), plane.file("weir.toml"));
    run_command({"reload"});
    run_command({"bucket", "take", "a", "--policy", "passing"});
    storm.write_new_terms();
    run_command({"reload"});
    run_command({"bucket", "remove", "--policy", "passing"});
  }

  // What the workload does not do by itself, or only now and then.
  void provoke(const std::string& point) {
    if (is_of(point, {"policy", "post"})) {
      storm.write_new_terms();
      run_command({"reload"});
    } else if (is_of(point, {"removal"})) {
      use_and_remove_a_policy();
    } else if (is_of(point, {"checkpoint"}) || point == "log.emptied") {
      run_command({"bucket", "list"});
    } else if (point == "commit.expired") {
      run_command({"bucket", "list"});  // nothing expires before its checkpoint
      const auto due = std::chrono::steady_clock::now() + retention;
      await("the retention passed", [&] { return std::chrono::steady_clock::now() > due; });
    } else if (is_of(point, {"evict"})) {
      helper_.emplace([&] { return take_for_new_keys(storm.plane().name()); });
      await_helper();
    } else if (point == "group.helped") {
      trap.linger_at("group.marked");
    } else if (point == "lane.taken_back" || point == "lane.reclaimed") {
      helper_.emplace([&] { return die_with_a_lane(storm.plane().name()); });
      await_helper();
      run_command({"check"});  // it has the daemon look for the dead
    } else if (is_of(point, {"attach", "node"}) || point == "lane.claimed") {
      storm.kill_all_clients();
    }
  }

  void run_round(const std::string& point) {
    if (is_of(point, {"stop"})) {
      stop_daemon();
    } else if (is_of(point, {"start", "create"})) {
      restart_daemon(is_of(point, {"create"}));
    } else if (is_of(point, {"idle"})) {
      run_command({"bucket", "take", "bell"});
      await("the daemon slept", [&] { return is_napping(storm.plane()); });
    } else {
      provoke(point);
      run_workload();
    }
  }

  // Returns the process that was struck; or null if the storm has replaced it already.
  harness::Child* spring(const Point& point, int signal) {
    trap.arm(point.first, point.second, signal);
    for (int round = 0; round < most_rounds && !trap.sprung(); ++round) {
      run_round(point.first);
    }
    const int victim = trap.disarm();
    if (victim == 0)
      throw std::runtime_error("no process reached " + point.first + "\n" + storm.plane().log());
    return storm.process(victim);
  }

  void spring_to_kill(const Point& point) {
    if (harness::Child* const victim = spring(point, SIGKILL)) {
      EXPECT_EQ(victim->wait(), 128 + SIGKILL);
    }
  }

  // Clients would lose what is unpublished with the segments, and keep them from being removed.
  void prepare_for(const std::string& point) {
    await_serving();
    quiet_ = is_of(point, {"create", "stop", "idle"});
    if (quiet_) storm.settle();
  }

  void kill_at(const Point& point, const std::optional<Point>& during_recovery) {
    SCOPED_TRACE("killed at " + point.first);
    prepare_for(point.first);
    spring_to_kill(point);
    if (during_recovery) {
      SCOPED_TRACE("and then at " + during_recovery->first);
      spring_to_kill(*during_recovery);
    }
    quiet_ = false;
  }

  // For long enough that their lanes wrap; and then mail and transactions must move too.
  void expect_the_others_to_go_on() {
    Records& records = storm.records();
    const auto rises = [&](std::int64_t by, bool hurried, const auto& count) {
      const std::int64_t enough = count() + by;
      return harness::eventually(
          [&] {
            storm.revive();
            storm.hurry(hurried);
            return count() >= enough;
          },
          hung_after);
    };
    EXPECT_TRUE(rises(8000, true, [&] { return static_cast<std::int64_t>(records.next_record); }));
    EXPECT_TRUE(rises(2, false, [&] { return storm.accepted(Call::save); }));
    EXPECT_TRUE(rises(2, false, [&] { return records.ended_transactions.load(); }));
  }

  void expect_admission_to_go_on() {
    harness::Child newcomer([&] {
      return attach(storm.plane().name()).buckets("once").take("bank").allowed() ? 0 : 1;
    });
    EXPECT_EQ(newcomer.wait(), 0);
  }

  void stop_at(const Point& point) {
    SCOPED_TRACE("stopped at " + point.first);
    prepare_for(point.first);
    harness::Child* struck = nullptr;
    while (struck == nullptr) {
      struck = spring(point, SIGSTOP);
    }
    harness::Child& victim = *struck;
    // It stops itself. A stop sent from here could come first, and leave its own for after SIGCONT.
    siginfo_t stopped{};
    ASSERT_EQ(::waitid(P_PID, static_cast<id_t>(victim.pid()), &stopped, WSTOPPED), 0);
    if (point.second == Side::client) {
      expect_the_others_to_go_on();
    } else {
      std::this_thread::sleep_for(30ms);  // clients meet whatever it has left half done
      if (!is_of(point.first, {"start", "create", "stop"})) expect_admission_to_go_on();
    }
    victim.signal(SIGCONT);
    if (is_of(point.first, {"stop"})) {
      EXPECT_TRUE(harness::eventually([&] { return victim.poll() == 0; }, hung_after))
          << storm.plane().log();
    }
    quiet_ = false;
  }

  CrashTrap& trap = set_up_trap();
  Storm storm{1, std::to_string(retention.count()) + "s"};
  const std::vector<Point> points = points_to_strike();

 private:
  bool quiet_ = false;
  std::optional<harness::Child> helper_;
};

std::vector<Point> of_recovery(std::vector<Point> points) {
  std::erase_if(points, [](const Point& point) { return !is_of(point.first, {"start"}); });
  return points;
}

TEST_F(CrashPoints, AKillAtEachAndAnotherDuringRecoveryLoseAndRepeatNothing) {
  ASSERT_GT(points.size(), 80);
  const std::vector<Point> recovery = of_recovery(points);
  for (std::size_t i = 0; i < points.size() && !HasFailure(); ++i) {
    kill_at(points[i], std::nullopt);
    kill_at(points[i], recovery[i % recovery.size()]);
    if (points[i].second == Side::client)
      kill_at(points[i], Point{i % 2 == 0 ? "lane.taken_back" : "lane.reclaimed", Side::daemon});
  }
  EXPECT_GT(storm.verify(), 10'000);
}

TEST_F(CrashPoints, AStopAtEachHoldsNobodyElseUpAndLosesNothing) {
  for (std::size_t i = 0; i < points.size() && !HasFailure(); ++i) {
    stop_at(points[i]);
  }
  EXPECT_GT(storm.verify(), 10'000);
}

using SlowCrashPoints = CrashPoints;

TEST_F(SlowCrashPoints, NorDoesAnyKillFollowedByOneAtAnyStepOfRecovery) {
  for (const Point& second : of_recovery(points)) {
    for (std::size_t i = 0; i < points.size() && !HasFailure(); ++i) {
      kill_at(points[i], second);
    }
    EXPECT_GT(storm.verify(), 10'000) << second.first;
  }
}

TEST_F(CrashPoints, AFirstStartThatIsKilledOrStoppedAnywhereNeedsNoCleanUp) {
  storm.settle();
  harness::ScratchPlane& plane = storm.plane();
  for (const std::string& point : points_in_the_source()) {
    if (!is_of(point, {"first", "create", "start"})) continue;
    plane.daemon().kill();
    fs::remove_all(plane.name());
    fs::remove_all(plane.data());
    trap.arm(point, Side::daemon, SIGKILL);
    plane.launch();
    ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL) << point;
    expect_attach_to_give_up(plane);
    trap.arm(point, Side::daemon, SIGSTOP);
    fs::remove_all(plane.name());
    fs::remove_all(plane.data());
    plane.launch();
    ASSERT_TRUE(harness::eventually([&] { return trap.sprung(); }, hung_after)) << point;
    expect_attach_to_give_up(plane);
    plane.daemon().kill();
    plane.start();
    EXPECT_EQ(plane.run({"bucket", "take", "a"}).number("tokens"), 1999) << point;
    EXPECT_EQ(plane.run({"check"}).status, 0) << point;
  }
}

TEST(CrashPointsOfPublication, WhatIsPublishedIsInTheMetricsAlready) {
  CrashTrap& trap = set_up_trap();
  harness::ScratchPlane plane("bucket.default = { capacity = 9, refill = 1, period = '1h' }");
  restart_with_crash_points(plane);
  plane.run({"bucket", "list"});  // a checkpoint, so that the next commit is the take
  trap.arm("publish.number_moved", Side::daemon, SIGKILL);
  const Plane client = attach(plane.name());
  ASSERT_TRUE(client.buckets("default").take("a").allowed());
  ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL);
  plane.start();
  std::int64_t takes = 0;
  for (const auto& slot : plane.run({"metrics", "--slot", "100s"}).rows()) {
    takes += slot.at("bucket_takes").as_int64();
  }
  EXPECT_EQ(takes, 1);
}

TEST(CrashPointsOfOrder, ADeferredCallStaysBehindEarlierCallsThroughAKill) {
  CrashTrap& trap = set_up_trap();
  harness::ScratchPlane plane("");
  restart_with_crash_points(plane);
  const Plane client = attach(plane.name());
  const Buckets pix = client.buckets("pix");
  ASSERT_TRUE(pix.take("b").allowed());
  ASSERT_EQ(client.sync(hung_after), Sync::published);
  plane.daemon().stop();
  ASSERT_TRUE(pix.take("a").allowed());
  ASSERT_TRUE(pix.set_limit("b", Limit{5000, 5, 1h}).allowed());
  trap.arm("lane.head_moved", Side::daemon, SIGKILL);
  plane.daemon().signal(SIGCONT);
  ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL);
  plane.start();
  EXPECT_EQ(plane.run({"tail", "--kind", "Take", "--kind", "LimitChange"})["kind"], "LimitChange");
}

TEST(ReleaseBuild, CarriesNoCrashPoint) {
  const fs::path program = harness::weir_program();
  const std::string instrumented =
      harness::read_file(fs::path(program).replace_filename("weir_crashing"));
  const std::string released =
      harness::read_file(program) +
      harness::read_file(program.parent_path().replace_filename("lib") / "libweir.so");
  for (const std::string& point : points_in_the_source()) {
    EXPECT_NE(instrumented.find(point + '\0'), std::string::npos) << point;
    EXPECT_EQ(released.find(point + '\0'), std::string::npos) << point;
  }
}

}  // namespace
}  // namespace weir::test
