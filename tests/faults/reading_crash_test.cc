// Kills the daemon within an acknowledgement that also peeks, and stalls a reader of the cache.

#include "tests/faults/crash_points.h"

namespace weir::test {
namespace {

MailEvent lone_event(std::string_view recipient, std::string_view payload) {
  return {
      .recipient = recipient, .domain = "d", .type = "t", .payload = payload, .bundleable = false};
}

// The payload of a bundle that has one event.
std::string payload_in(std::optional<Bundle>& bundle) {
  return bundle && bundle->size() == 1 ? std::string(bundle->next(hung_after)->payload) : "";
}

TEST(CrashPointsOfReading, AnAcknowledgementAndItsNextBundleArePublishedTogetherAndOnce) {
  CrashTrap& trap = set_up_trap();
  harness::ScratchPlane plane("");
  restart_with_crash_points(plane);
  const Mail mail = attach(plane.name()).mail();
  // The first three come before the commit, and the others after it.
  for (const std::string point : {"cache.reserved", "cache.written", "cache.bundle_uncommitted",
                                  "commit.synced", "publish.unanswered"}) {
    SCOPED_TRACE(point);
    mail.save(std::array{lone_event(point, "1"), lone_event(point, "2"), lone_event(point, "3")});
    const std::optional<Bundle> peeked = mail.peek(point);
    if (!peeked) FAIL() << "there is no bundle";
    const std::uint64_t first = peeked->id();
    plane.run({"bucket", "list"});  // a checkpoint, so that the next commit is the consumer's
    trap.arm(point, Side::daemon, SIGKILL);
    harness::Child consumer([&] {
      auto next = mail.ack_and_peek(point, first, {}, {}, hung_after);
      return payload_in(next) == "2" && next->id() == first + 2 ? 0 : 1;
    });
    ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL);
    // With new segments, a stored answer names the old ones.
    if (point == "publish.unanswered") fs::remove_all(plane.name());
    plane.start();
    EXPECT_EQ(consumer.wait(), 0);
    auto last = mail.ack_and_peek(point, first + 2);
    EXPECT_EQ(payload_in(last), "3");
  }
  EXPECT_EQ(plane.run({"check"}).status, 0);
}

TEST(CrashPointsOfReading, AReaderThatStallsWhileTheRingComesRoundGetsItsOwnEvents) {
  CrashTrap& trap = set_up_trap();
  const harness::ScratchPlane plane("");
  const Mail mail = attach(plane.name()).mail();
  mail.save(lone_event("slow", "mine"));
  trap.arm("reader.found", Side::client, SIGSTOP);
  harness::Child reader([&] {
    auto bundle = mail.peek("slow", {}, {}, hung_after);
    return payload_in(bundle) == "mine" ? 0 : 1;
  });
  siginfo_t stopped{};
  ASSERT_EQ(::waitid(P_PID, static_cast<id_t>(reader.pid()), &stopped, WSTOPPED), 0);
  const std::string filler(60'000, 'f');
  mail.save(std::vector(12, lone_event("fast", filler)));
  for (auto bundle = mail.peek("fast"); bundle; bundle = mail.ack_and_peek("fast", bundle->id())) {
    EXPECT_TRUE(payload_in(bundle) == filler);
  }
  reader.signal(SIGCONT);
  EXPECT_EQ(reader.wait(), 0);
}

}  // namespace
}  // namespace weir::test
