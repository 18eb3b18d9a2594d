// Kills and stops a real process at every WEIR_CRASH_POINT in the source, under the workload.
//
// Each point has a *round* of work that must pass it. The test waits for the round to end, however
// long a busy machine takes, so a point is missed only if the work is done without reaching it.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/wait.h>

#include <csignal>
#include <set>
#include <thread>

#include "ipc/client/with_lane.h"
#include "ipc/shm/segments.h"
#include "tests/faults/crash_trap.h"
#include "tests/support/storm.h"
#include "weir/weir.h"

namespace weir::test {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;
using Side = CrashTrap::Side;
using Point = std::pair<std::string, Side>;

constexpr std::chrono::seconds retention{8};
constexpr std::chrono::seconds hung_after{120};
// The callers choose their calls at random, so one round of theirs may lack the rarest.
constexpr int most_rounds = 20;

std::set<std::string> points_in_the_source() {
  constexpr std::string_view mark = "WEIR_CRASH_POINT(\"";
  std::set<std::string> points;
  for (const char* folder : {"ipc", "persist", "tools"}) {
    for (const auto& file : fs::recursive_directory_iterator(fs::path(WEIR_SOURCE) / folder)) {
      const std::string text = file.is_regular_file() ? harness::read_file(file) : "";
      for (std::size_t at = text.find(mark); at != std::string::npos; at = text.find(mark, at)) {
        at += mark.size();
        points.insert(text.substr(at, text.find('"', at) - at));
      }
    }
  }
  return points;
}

bool is_of(const std::string& point, std::initializer_list<std::string_view> families) {
  return std::ranges::count(families, point.substr(0, point.find('.'))) != 0;
}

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
    const bool clients = !daemons.contains(point) &&
                         is_of(point, {"attach", "channel", "claim", "command", "counter", "group",
                                       "key", "lane", "meter", "node", "quota", "wake"});
    if (clients) points.emplace_back(point, Side::client);
    if ((!clients && !is_of(point, {"cabinets", "loan", "first"})) || both.contains(point))
      points.emplace_back(point, Side::daemon);
  }
  return points;
}

CrashTrap& set_up_trap() {
  static const harness::ScratchDirectory files("/dev/shm");
  // NOLINTNEXTLINE(concurrency-mt-unsafe)
  ::setenv("WEIR_CRASH_TRAP", (files.path() / "trap").c_str(), 0);
  return *CrashTrap::mapped();
}

void restart_with_crash_points(harness::ScratchPlane& plane) {
  plane.set_daemon_program({harness::weir_program().replace_filename("weir_crashing")});
  plane.crash();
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
    } else if (is_of(point, {"checkpoint"})) {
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

TEST(CrashPointsOfARequeue, EachOfThreeClaimsIsPutBackOnce) {
  CrashTrap& trap = set_up_trap();
  for (const char* point : {"commit.cut", "commit.written", "commit.synced", "publish.done"}) {
    SCOPED_TRACE(point);
    harness::ScratchPlane plane("pipeline.p.steps = [{ type = 'work', time_limit = '1h' }]");
    restart_with_crash_points(plane);
    const Transactions transactions = attach(plane.name()).transactions();
    const auto work = [&] {
      Worker worker(transactions, "main");
      worker.add("work", [](const Step& step) {
        if (step.attempt() == 1) std::this_thread::sleep_for(1h);
        return StepResult::succeed(std::to_string(step.attempt()));
      });
      worker.run(3);
      return 0;
    };
    harness::Child doomed(work);
    const std::vector<Started> started = transactions.start(std::vector(3, Start{"p"}));
    ASSERT_TRUE(harness::eventually([&] { return plane.run({"status"})["tx_running"] == 3; }));
    plane.run({"bucket", "list"});  // a checkpoint, so that the next commit is the requeue
    trap.arm(point, Side::daemon, SIGKILL);
    doomed.kill();
    ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL);
    plane.start();
    const harness::Child heir(work);
    for (const Started& one : started) {
      EXPECT_EQ(transactions.await_end(one.id, 30s).value_or(Transaction{}).data, "2");
    }
  }
}

// Each group's pipeline has its name, and so has the output of its worker's step.
void define_group(const Transactions& transactions, const std::string& group) {
  transactions.define(group, R"({"steps":[{"type":"sign"}],"group":")" + group + "\"}", hung_after);
}

harness::Child signing_worker(const Transactions& transactions, const std::string& group) {
  return harness::Child([&] {
    Worker worker(transactions, group);
    worker.add("sign", [&](const Step&) { return StepResult::succeed('"' + group + '"'); });
    worker.run();
    return 0;
  });
}

void expect_signed(const Transactions& transactions, std::uint64_t id, const std::string& group) {
  EXPECT_EQ(transactions.await_end(id, 30s).value_or(Transaction{}).data, '"' + group + '"');
}

void run_in_new_group(const Transactions& transactions, const std::string& group) {
  const harness::Child worker = signing_worker(transactions, group);
  define_group(transactions, group);
  expect_signed(transactions, transactions.start({group}, hung_after).id, group);
}

TEST(CrashPointsOfALoan, AKillAtEachLeavesEveryGroupItsOwnJobs) {
  CrashTrap& trap = set_up_trap();
  harness::ScratchPlane plane("");
  restart_with_crash_points(plane);
  const Transactions transactions = attach(plane.name()).transactions();
  for (int group = 0; group < 8; ++group) {  // from then on, a new group takes an idle one's loan
    run_in_new_group(transactions, "g" + std::to_string(group));
  }
  for (const std::string& point : points_in_the_source()) {
    if (!is_of(point, {"loan"})) continue;
    SCOPED_TRACE(point);
    trap.arm(point, Side::daemon, SIGKILL);
    harness::Child client([&] {
      run_in_new_group(transactions, point);
      return testing::Test::HasFailure() ? 1 : 0;
    });
    ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL);
    plane.start();
    EXPECT_EQ(client.wait(), 0);
  }
  EXPECT_EQ(plane.run({"check"}).status, 0);
}

TEST(CrashPointsOfALoan, AWorkerThatStallsInAClaimNeverGetsTheNextBorrowersJob) {
  CrashTrap& trap = set_up_trap();
  for (const char* point : {"claim.woken", "claim.read", "claim.checked"}) {
    SCOPED_TRACE(point);
    const harness::ScratchPlane plane("");
    const Transactions transactions = attach(plane.name()).transactions();
    define_group(transactions, "old");
    trap.arm(point, Side::client, SIGSTOP);
    const harness::Child stalled = signing_worker(transactions, "old");
    ASSERT_TRUE(harness::eventually([&] { return plane.run({"status"})["workers"] == 1; }));
    const std::uint64_t first = transactions.start({"old"}).id;
    siginfo_t stopped{};
    ASSERT_EQ(::waitid(P_PID, static_cast<id_t>(stalled.pid()), &stopped, WSTOPPED), 0);
    {
      const harness::Child other = signing_worker(transactions, "old");
      expect_signed(transactions, first, "old");
      expect_signed(transactions, transactions.start({"old"}).id, "old");
    }
    std::vector<std::uint64_t> ids;
    while (ids.size() < 8) {  // the last of them gets the old group's queues
      define_group(transactions, "g" + std::to_string(ids.size()));
      ids.push_back(transactions.start({"g" + std::to_string(ids.size())}).id);
    }
    stalled.signal(SIGCONT);
    expect_signed(transactions, transactions.start({"old"}).id, "old");
    for (const std::uint64_t id : ids) {
      EXPECT_EQ(transactions.status(id).value_or(Transaction{}).revision, id) << "it was claimed";
    }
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

// Returns the outcome of a call that passes the point.
int call_through(const std::string& point, const Plane& plane) {
  const Buckets old = plane.buckets("old");
  const Buckets pix = plane.buckets();
  const std::array charges{Charge{&old, "a", 2}, Charge{&pix, "a"}};
  const Decision decision = is_of(point, {"command"}) ? old.set_limit("a", Limit{1, 1, 1h})
                            : is_of(point, {"group"}) ? take_all(charges)
                                                      : old.take("a", 2);
  return plane.sync(hung_after) == Sync::published ? static_cast<int>(decision.outcome()) : 100;
}

// The client stalls while its policy is removed. With a known key it stalls on until the place has
// gone to `heir`. With a new one it does not, since that reload would fail its CAS in any case.
void stall_through_a_removal(const std::string& point, bool known_key, Decision::Outcome outcome) {
  SCOPED_TRACE(point + (known_key ? " with a known key" : " with a new key"));
  constexpr const char* terms = " = { capacity = 9, refill = 0, period = '1h' }";
  harness::ScratchPlane plane(std::string("bucket.old") + terms);
  if (known_key) plane.run({"bucket", "take", "a", "--policy", "old"});
  set_up_trap().arm(point, Side::client, SIGSTOP);
  harness::Child stalled([&] { return call_through(point, attach(plane.name())); });
  siginfo_t stopped{};
  ASSERT_EQ(::waitid(P_PID, static_cast<id_t>(stalled.pid()), &stopped, WSTOPPED), 0);
  plane.configure("");
  ASSERT_EQ(plane.run({"reload"}).status, 0);
  ASSERT_EQ(plane.run({"bucket", "remove", "--policy", "old"}).status, 0);
  const auto resume = [&] {
    stalled.signal(SIGCONT);
    EXPECT_EQ(stalled.wait(), static_cast<int>(outcome));
  };
  if (!known_key) resume();
  plane.configure(std::string("bucket.heir") + terms);
  ASSERT_EQ(plane.run({"reload"}).status, 0);
  plane.run({"bucket", "give", "a", "1", "--policy", "heir"});
  if (known_key) resume();
  EXPECT_EQ(plane.run({"bucket", "take", "a", "--policy", "heir"}).number("tokens"), 8);
  EXPECT_EQ(plane.run({"check"}).status, 0);
}

TEST(CrashPointsOfARemoval, AStalledCallNeverReachesThePolicyThatTakesItsPlace) {
  using enum Decision::Outcome;
  for (const char* point : {"key.claimed", "key.linked", "counter.located"}) {
    stall_through_a_removal(point, false, no_plane);
  }
  for (const bool known_key : {false, true}) {
    for (const char* point : {"counter.read", "counter.intent_written", "group.marked"}) {
      stall_through_a_removal(point, known_key, no_plane);
    }
    // These calls count as made before the removal.
    for (const char* point : {"counter.swapped", "group.decided", "command.announced"}) {
      stall_through_a_removal(point, known_key, allowed);
    }
  }
}

TEST(CrashPointsOfARemoval, AReloadThatNeedsAPlaceIsFinishedByTheNextDaemon) {
  const auto policies = [](const std::string& last) {
    std::string all;
    for (int i = 0; i <= 1022; ++i) {
      all += "bucket." + (i < 1022 ? "p" + std::to_string(i) : last) +
             " = { capacity = 9, refill = 9, period = '1ms' }\n";
    }
    return all;
  };
  CrashTrap& trap = set_up_trap();
  std::string last = "first";
  harness::ScratchPlane plane(policies(last));
  restart_with_crash_points(plane);
  const Plane client = attach(plane.name());
  for (const char* point : {"policy.stored", "policy.terms_posted", "policy.posted",
                            "removal.begun", "removal.bucket_closed", "removal.finished"}) {
    SCOPED_TRACE(point);
    const Buckets leaving = client.buckets(std::exchange(last, std::string(point).erase(0, 8)));
    ASSERT_TRUE(leaving.give("a", 1).allowed());
    plane.configure(policies(last));
    trap.arm(point, Side::daemon, SIGKILL);
    plane.run({"--timeout", "50ms", "reload"});
    ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL);
    plane.start();
    EXPECT_EQ(leaving.take("a").outcome(), Decision::Outcome::no_plane);
    EXPECT_EQ(plane.run({"bucket", "list", "--policy", last}).rows().size(), 0);
    EXPECT_EQ(plane.run({"check"}).status, 0);
  }
}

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
