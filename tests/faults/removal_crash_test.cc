// Kills and stops at the steps of removing a bucket policy.

#include "tests/faults/crash_points.h"

namespace weir::test {
namespace {

// Returns the outcome of a call that passes the point.
int call_through(const std::string& point, const Plane& plane) {
  const Buckets old = plane.buckets("old");
  const Buckets pix = plane.buckets();
  const std::array charges{Charge{&old, "a", 2}, Charge{&pix, "a"}};
  const auto call = [&] {
    if (is_of(point, {"command"})) return old.set_limit("a", Limit{1, 1, 1h});
    return is_of(point, {"group"}) ? take_all(charges) : old.take("a", 2);
  };
  const Decision decision = call();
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

}  // namespace
}  // namespace weir::test
