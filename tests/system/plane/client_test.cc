// Threads, forks, and a daemon that comes and goes.
//
// Labels of this file: threads

#include <unistd.h>

#include <atomic>
#include <csignal>
#include <thread>

#include "core/base/bytes.h"
#include "ipc/client/channel.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

using Outcome = Decision::Outcome;

bool has_clients(const TestPlane& served, std::int64_t count) {
  return eventually([&] { return served.run({"status"}).number("clients") == count; });
}

TEST(Client, KeepsDecidingWhileTheDaemonIsDownAndCarriesOnAfter) {
  TestPlane served;
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  served.daemon().kill();
  std::int64_t accepted = 0;
  while (fixed.take("a").allowed()) {
    ++accepted;
  }
  // The ten open lanes, and on a slow machine one of the two that are kept.
  EXPECT_THAT(accepted, testing::AnyOf(10 * 65536 / 32, 11 * 65536 / 32));
  Decision last;
  while ((last = fixed.take("a", 1, 20ms)).allowed()) {
    ++accepted;
  }
  EXPECT_EQ(last.outcome(), Outcome::lane_full);
  EXPECT_EQ(plane.sync(20ms), Sync::timed_out);
  EXPECT_EQ(plane.published(), 0);
  served.start();
  EXPECT_TRUE(fixed.take("a", 1, patience).allowed());
  EXPECT_EQ(served.spent("a"), accepted + 1);
}

TEST(Client, WhatWasAcceptedOutlivesBothClientAndDaemon) {
  TestPlane served;
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  const Buckets once = plane.buckets("once");
  served.daemon().kill();
  Child child([&] {
    const Notification twice{.entity = "a", .transaction_id = "t"};
    const bool accepted = fixed.take("a", 7).allowed() && once.notify(twice).allowed() &&
                          once.notify(twice).allowed();
    return accepted ? std::raise(SIGKILL) : 1;
  });
  ASSERT_EQ(child.wait(), 128 + SIGKILL);
  served.start();
  EXPECT_EQ(served.spent("a"), 7);
  EXPECT_EQ(served.tokens("once", "a"), fixed_capacity - 2);
}

TEST(Client, FindsNewSegmentsAndReportsWhatWasLostWithTheOld) {
  TestPlane served;
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  ASSERT_TRUE(fixed.take("a", 1).allowed());
  ASSERT_EQ(plane.sync(), Sync::published);
  served.daemon().kill();
  ASSERT_TRUE(fixed.take("a", 10).allowed());
  served.reboot();
  EXPECT_EQ(plane.sync(), Sync::lost);
  EXPECT_TRUE(fixed.take("a", 100).allowed());
  EXPECT_EQ(plane.sync(), Sync::published);
  EXPECT_EQ(served.spent("a"), 101);
}

TEST(Client, RemovingThePlanesFilesLosesNothingWhileItsDaemonRuns) {
  TestPlane served;
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  std::filesystem::remove_all(served.name());
  ASSERT_TRUE(fixed.take("a").allowed());
  EXPECT_EQ(plane.sync(), Sync::published);
  EXPECT_TRUE(eventually([&] { return served.log().find("were removed") != std::string::npos; }));
  served.crash();
  EXPECT_EQ(served.spent("a"), 1);
}

// The parent attaches and forks. One of the two is killed, and the other must go on alone.
void outlive(bool parent_dies) {
  const TestPlane served;
  struct Shared {
    std::atomic<pid_t> child;
    std::atomic<int> takes;
    std::atomic<bool> go;
  };
  const auto shared = harness::shared_with_children<Shared>();
  const Child parent([&] {
    const Buckets fixed = served.attach().buckets("fixed");
    shared->takes += fixed.take("a").allowed() ? 1 : 0;
    if (::fork() == 0) shared->child = ::getpid();
    shared->takes += fixed.take("a").allowed() ? 1 : 0;
    eventually([&] { return shared->go.load(); });
    return fixed.take("a").allowed() ? 0 : 1;
  });
  ASSERT_TRUE(eventually([&] { return shared->takes == 3; }));
  EXPECT_TRUE(has_clients(served, 2));
  ::kill(parent_dies ? parent.pid() : shared->child.load(), SIGKILL);
  EXPECT_TRUE(has_clients(served, 1));
  shared->go = true;
  EXPECT_TRUE(has_clients(served, 0));
  EXPECT_EQ(served.spent("a"), 4);
}

TEST(Client, AForkedChildOutlivesItsParent) { outlive(true); }
TEST(Client, AParentOutlivesItsForkedChild) { outlive(false); }

TEST(Client, AChildThatNeverCallsDoesNotHideItsParentsDeath) {
  const TestPlane served;
  const auto over = harness::shared_with_children<std::atomic<bool>>();
  Child parent([&] {
    const Plane plane = served.attach();
    if (::fork() == 0) eventually([&] { return over->load(); }, 60s);
    return std::raise(SIGKILL);
  });
  ASSERT_EQ(parent.wait(), 128 + SIGKILL);
  EXPECT_TRUE(has_clients(served, 0));
  *over = true;
}

TEST(Client, LanesAreReusedAfterThreadsEndAndProcessesDie) {
  const TestPlane served(usual_policies, "buckets = 10\nlanes = 2");
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  for (int i = 0; i < 20; ++i) {
    Child child([&] { return fixed.take("a", 1, patience).allowed() ? std::raise(SIGKILL) : 1; });
    EXPECT_EQ(child.wait(), 128 + SIGKILL);
    std::thread([&] { EXPECT_TRUE(fixed.take("a", 1, patience).allowed()); }).join();
  }
  EXPECT_EQ(plane.sync(), Sync::published);
  EXPECT_EQ(plane.published(), 1 + 40);
}

TEST(Client, AKilledWaiterDoesNotKeepOthersAsleep) {
  TestPlane served;
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  const auto waiting = harness::shared_with_children<std::atomic<int>>();
  const auto wait = [&] {
    *waiting += fixed.take("a").allowed() ? 1 : 0;
    return plane.sync(patience) == Sync::published ? 0 : 1;
  };
  served.daemon().stop();
  Child doomed(wait);
  Child survivor(wait);
  ASSERT_TRUE(eventually([&] { return *waiting == 2; }));
  doomed.kill();
  served.daemon().signal(SIGCONT);
  EXPECT_EQ(survivor.wait(), 0);
  EXPECT_EQ(served.spent("a"), 2);
}

TEST(Client, StopsDecidingOnRemovedFilesOnceTheirDaemonHasGone) {
  TestPlane served;
  const Buckets web = served.attach().buckets("web");
  ASSERT_TRUE(web.take("a").allowed());
  std::filesystem::remove_all(served.name());
  ASSERT_EQ(served.shut_down(), 0);
  served.start();
  ASSERT_EQ(served.run({"bucket", "take", "a", "19", "--policy", "web"}).status, 0);
  EXPECT_TRUE(web.take("a").denied());
}

TEST(Client, ARequestSentAgainAfterAnHourIsAnsweredAsInDoubt) {
  TestPlane served;
  const ipc::PlaneDirectory directory(served.name());
  ipc::Channel channel(directory);
  served.daemon().stop();
  const auto call =
      channel.send(ipc::Verb::tx_define, core::packed("q", R"({"steps":[{"type":"x"}]})"),
                   ipc::deadline_after(patience));
  call->header.first_sent -= 3'700'000;
  served.crash();
  channel.await_answer(*call, ipc::deadline_after(patience));
  EXPECT_THAT([&] { channel.await(*call, ipc::deadline_after(0s)); },
              testing::ThrowsMessage<core::Failure>(HasSubstr("over an hour ago")));
}

}  // namespace
}  // namespace weir::test
