// Kills the daemon while it parks posts, takes them out again, and keeps those that fail.

#include "tests/faults/crash_points.h"

namespace weir::test {
namespace {

// The requests are lost with the daemon, so the next one must park the posts that follow them.
void write_in_both_ways(const Mail& mail, std::string_view recipient) {
  const auto event = [&](std::string_view payload) {
    return MailEvent{recipient, "d", "t", {}, payload};
  };
  ASSERT_TRUE(mail.post(event("1")).allowed());
  std::ignore = mail.save_async(std::array{event("2")});
  ASSERT_TRUE(mail.post(event("3" + std::string(9000, ' '))).allowed());
  ASSERT_TRUE(mail.post_ack(recipient, 1).allowed());  // there is no such bundle
  std::ignore = mail.save_async(std::array{event("4")});
  ASSERT_TRUE(mail.post(event("5")).allowed());
}

TEST(CrashPointsOfPosts, AKillAtEachLosesRepeatsAndReordersNothing) {
  CrashTrap& trap = set_up_trap();
  harness::ScratchPlane plane("");
  restart_with_crash_points(plane);
  const Plane client = attach(plane.name());
  const Mail mail = client.mail();
  std::size_t failed = 0;
  for (const std::string& point : points_in_the_source()) {
    if (!is_of(point, {"parking"}) && point != "commit.synced" && point != "publish.released")
      continue;
    SCOPED_TRACE(point);
    plane.daemon().stop();
    write_in_both_ways(mail, point);
    plane.daemon().kill();
    trap.arm(point, Side::daemon, SIGKILL);
    plane.launch();
    ASSERT_TRUE(harness::eventually(
        [&] {
          std::ignore = client.sync(10ms);
          return trap.sprung();
        },
        hung_after));
    ASSERT_EQ(plane.daemon().wait(), 128 + SIGKILL);
    plane.start();
    ASSERT_EQ(client.sync(hung_after), Sync::published);
    std::string order;
    std::optional<Bundle> bundle = mail.peek(point);
    if (!bundle) FAIL() << "there is no mail";
    while (const BundledEvent* event = bundle->next()) {
      order += event->payload.front();
    }
    EXPECT_EQ(order, "12345");
    EXPECT_EQ(plane.run({"post", "list"}).rows().size(), ++failed);
  }
  EXPECT_EQ(failed, 5);
  EXPECT_EQ(plane.run({"check"}).status, 0);
}

}  // namespace
}  // namespace weir::test
