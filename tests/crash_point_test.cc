// Kills and stops a real process at every WEIR_CRASH_POINT in the source, under the workload.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <csignal>
#include <set>
#include <thread>

#include "tests/crash_trap.h"
#include "tests/storm.h"
#include "weir/weir.h"

namespace weir::test {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;
using Side = CrashTrap::Side;
using Point = std::pair<std::string, Side>;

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
  const std::set<std::string> daemons{"claim.offered", "claim.entered", "command.limit_stored",
                                      "lane.taken_back", "lane.reclaimed"};
  const std::set<std::string> both{"counter.intent_begun", "counter.intent_written",
                                   "counter.swapped", "lane.head_moved", "wake.word_moved"};
  std::vector<Point> points;
  for (const std::string& point : points_in_the_source()) {
    const bool clients = !daemons.contains(point) &&
                         is_of(point, {"attach", "channel", "claim", "command", "counter", "group",
                                       "key", "lane", "meter", "node", "quota", "wake"});
    if (clients) points.emplace_back(point, Side::client);
    if ((!clients && !is_of(point, {"first"})) || both.contains(point))
      points.emplace_back(point, Side::daemon);
  }
  return points;
}

class CrashPoints : public testing::Test {
 protected:
  CrashPoints() {
    storm.plane().set_daemon_program({harness::weir_program().replace_filename("weir_crashing")});
    storm.plane().crash();
    storm.revive();
  }

  static CrashTrap& set_up_trap() {
    static const harness::ScratchDirectory files("/dev/shm");
    // NOLINTNEXTLINE(concurrency-mt-unsafe)
    ::setenv("WEIR_CRASH_TRAP", (files.path() / "trap").c_str(), 0);
    return *CrashTrap::mapped();
  }

  bool sprung_within(std::chrono::milliseconds time) {
    for (const auto end = std::chrono::steady_clock::now() + time;
         !trap.sprung() && std::chrono::steady_clock::now() < end;) {
      std::this_thread::sleep_for(500us);
    }
    return trap.sprung();
  }

  void await_serving() {
    ASSERT_TRUE(harness::eventually([&] {
      if (!quiet_) storm.revive();
      return storm.plane().run({"status"}).status == 0;
    })) << storm.plane().log();
  }

  // Does what leads to the point, unless the workload does so by itself.
  void provoke(const std::string& point) {
    harness::ScratchPlane& plane = storm.plane();
    if (is_of(point, {"stop"})) {
      plane.daemon().signal(SIGTERM);
    } else if (is_of(point, {"start", "create"})) {
      plane.daemon().kill();
      if (is_of(point, {"create"})) fs::remove_all(plane.name());
      plane.launch();
    } else if (is_of(point, {"policy", "post", "checkpoint"})) {
      const harness::Words words = is_of(point, {"checkpoint"}) ? harness::Words{"bucket", "list"}
                                                                : harness::Words{"reload"};
      storm.write_new_terms();
      helper_.emplace(plane.command(words), harness::Child::Streams{});
    } else if (point == "group.helped") {
      storm.hurry(true);
      storm.kill_client();
    } else if (is_of(point, {"attach", "lane", "node"})) {
      storm.kill_client();
    } else if (is_of(point, {"idle"})) {
      helper_.emplace(plane.command({"bucket", "take", "bell"}), harness::Child::Streams{});
    }
  }

  // Returns the process that was struck.
  harness::Child& spring(const Point& point, int signal) {
    trap.arm(point.first, point.second, signal);
    const auto deadline = std::chrono::steady_clock::now() + 60s;
    const bool restarts = is_of(point.first, {"start", "create", "stop"});
    const std::chrono::milliseconds under_load = point.first == "group.helped" ? 2ms : 250ms;
    do {
      provoke(point.first);
      if (!quiet_ && !restarts && !trap.sprung()) storm.revive();
    } while (!sprung_within(restarts ? 20s : under_load) &&
             std::chrono::steady_clock::now() < deadline);
    const int victim = trap.disarm();
    storm.hurry(false);
    if (victim == 0)
      throw std::runtime_error("no process reached " + point.first + "\n" + storm.plane().log());
    return storm.process(victim);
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
    EXPECT_EQ(spring(point, SIGKILL).wait(), 128 + SIGKILL);
    if (during_recovery) {
      SCOPED_TRACE("and then at " + during_recovery->first);
      EXPECT_EQ(spring(*during_recovery, SIGKILL).wait(), 128 + SIGKILL);
    }
    quiet_ = false;
  }

  // The others must go on beside a stopped client, for long enough that their lanes wrap.
  void stop_at(const Point& point) {
    SCOPED_TRACE("stopped at " + point.first);
    prepare_for(point.first);
    harness::Child& victim = spring(point, SIGSTOP);
    victim.stop();
    if (point.second == Side::client) {
      const std::uint64_t enough = storm.records().next_record + 8000;
      EXPECT_TRUE(harness::eventually([&] {
        storm.revive();
        storm.hurry(true);
        return storm.records().next_record > enough;
      }));
      storm.hurry(false);
    } else {
      std::this_thread::sleep_for(30ms);  // clients meet whatever it has left half done
    }
    victim.signal(SIGCONT);
    if (is_of(point.first, {"stop"})) {
      EXPECT_EQ(victim.wait(), 0);
    }
    quiet_ = false;
  }

  CrashTrap& trap = set_up_trap();
  Storm storm{1, "8s"};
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

TEST_F(CrashPoints, AFirstStartThatIsKilledAnywhereNeedsNoCleanUp) {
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
    EXPECT_THROW(attach(plane.name(), 20ms), Error) << point;
    plane.start();
    EXPECT_EQ(plane.run({"bucket", "take", "a"}).number("tokens"), 1999) << point;
    EXPECT_EQ(plane.run({"check"}).status, 0) << point;
  }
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
