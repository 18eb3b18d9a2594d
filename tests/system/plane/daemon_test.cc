// Starting, stopping, and refusing to start.

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <fstream>
#include <thread>

#include "ipc/shm/layout.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

namespace fs = std::filesystem;

TEST(Daemon, NeedsNoConfigurationAndFitsAContainer) {
  TestPlane served;
  ASSERT_EQ(served.shut_down(), 0);
  EXPECT_EQ(served.run({"status"}).status, 3);
  Words serve = served.command({"serve"});
  serve.insert(serve.begin(), {"env", "XDG_STATE_HOME=" + served.file("state").native()});
  const Child daemon(serve, {});
  ASSERT_TRUE(eventually([&] { return served.run({"status"}).status == 0; }));
  EXPECT_EQ(served.run({"bucket", "take", "a"}).number("tokens"), 1999);
  EXPECT_EQ(served.run({"clock", "advance", "1s"}).status, 2);
  std::int64_t reserved = 0;
  for (const auto& file : fs::directory_iterator(served.name())) {
    struct stat status{};
    ASSERT_EQ(::stat(file.path().c_str(), &status), 0);
    EXPECT_EQ(status.st_mode & 0777U, 0600U) << file;
    EXPECT_GE(status.st_blocks * 512, status.st_size) << file;
    reserved += status.st_size;
  }
  EXPECT_LT(reserved, 64'000'000);
}

TEST(Daemon, ASecondOneIsRefusedOnTheSamePlaneOrStore) {
  const TestPlane served;
  const Ran same_plane = served.run({"serve", "--data", served.file("other")});
  EXPECT_EQ(same_plane.status, 3);
  EXPECT_THAT(same_plane.err, HasSubstr("already serves plane"));
  Child same_store(
      {harness::weir_program(), "serve", "--plane", served.name() + "2", "--data", served.data()},
      {.err = served.file("err")});
  EXPECT_EQ(same_store.wait(), 3);
  EXPECT_THAT(harness::read_file(served.file("err")), HasSubstr("already uses the store"));
  EXPECT_EQ(served.run({"bucket", "take", "a"}).status, 0);
}

TEST(Daemon, SigtermPublishesWhatWasAcceptedAndKeepsSegmentsOnlyForClients) {
  TestPlane served;
  {
    const Plane plane = served.attach();
    served.daemon().stop();
    ASSERT_TRUE(plane.buckets("fixed").take("a").allowed());
    served.daemon().signal(SIGTERM);
    served.daemon().signal(SIGCONT);
    EXPECT_EQ(served.daemon().wait(), 0);
    EXPECT_EQ(plane.sync(0s), Sync::published);
    EXPECT_TRUE(plane.buckets("fixed").take("a").allowed());
  }
  served.start();
  EXPECT_EQ(served.shut_down(), 0);
  EXPECT_FALSE(fs::exists(served.name() + "/counters"));
  served.start();
  EXPECT_EQ(served.spent("a"), 2);
}

TEST(Daemon, KilledAtAnyMomentOfStartingItNeedsNoCleanUp) {
  TestPlane served;
  served.run({"bucket", "take", "a", "5", "--policy", "fixed"});
  for (int round = 0; round < 120; ++round) {
    served.daemon().kill();
    if (round % 3 == 0) fs::remove_all(served.name());
    served.launch();
    std::this_thread::sleep_for(round * 150us);  // picks the moment
    served.daemon().kill();
    EXPECT_THROW(attach(served.name(), 1ms), Error);
  }
  served.start();
  EXPECT_EQ(served.spent("a"), 5);
  EXPECT_TRUE(served.balances());
}

TEST(Daemon, OneThatKeepsDyingYoungStillCheckpointsWhatItReplayed) {
  TestPlane served;
  for (int life = 1; life <= 3; ++life) {
    served.run({"bucket", "take", "a", "5", "--policy", "fixed"});
    served.daemon().kill();
    served.start();
    served.daemon().kill();
    const Ran down = served.run({"status"});
    EXPECT_GT(down.number("stored_last"), life);
    EXPECT_EQ(down.number("stored_checkpoint"), down.number("stored_last"));
    served.start();
  }
  EXPECT_EQ(served.spent("a"), 15);
}

TEST(Daemon, ALowerCapHoldsForAttachedClientsAndInNewSegments) {
  TestPlane served;
  {
    const Buckets fixed = served.attach().buckets("fixed");
    const Buckets web = served.attach().buckets("web");
    for (int i = 0; i < 50; ++i) {
      ASSERT_TRUE(web.take(std::to_string(i)).allowed());
    }
    ASSERT_TRUE(fixed.take("a", 3).allowed());
    served.advance("1h");
    served.configure(config_of(usual_policies, "buckets = 2\nlanes = 1"));
    served.crash();
    EXPECT_EQ(served.run({"status"}).number("buckets_max"), 2);
    served.daemon().kill();
    ASSERT_TRUE(fixed.take("a", 4).allowed());
  }
  served.start();
  EXPECT_EQ(served.run({"bucket", "take", "b"}).status, 0);
  EXPECT_EQ(served.run({"bucket", "take", "c", "--timeout", "10ms"}).status, 3);
  served.crash();
  EXPECT_EQ(served.spent("a"), 7);
  EXPECT_TRUE(served.balances());
}

TEST(Daemon, AnotherStoreDoesNotDiscardAcceptedChanges) {
  TestPlane served;
  const Buckets fixed = served.attach().buckets("fixed");
  served.daemon().kill();
  ASSERT_TRUE(fixed.take("a").allowed());
  const Ran wrong = served.run({"serve", "--data", served.file("typo")});
  EXPECT_EQ(wrong.status, 2);
  EXPECT_THAT(wrong.err, HasSubstr(served.data().native()));
  served.start();
  EXPECT_EQ(served.spent("a"), 1);
}

TEST(Daemon, ATmpfsThatIsTooSmallIsReportedInBytes) {
  TestPlane served;
  served.shut_down();
  served.set_daemon_program(daemon_on_own_tmpfs(served.name(), "2m"));
  served.launch();
  EXPECT_EQ(served.daemon().wait(), 3);
  EXPECT_THAT(served.log(), testing::ContainsRegex("needs [0-9]+ more bytes .* has [0-9]+ free"));
}

TEST(Daemon, AnotherUsersPlaneIsRefusedWithPathOwnerAndMode) {
  TestPlane served;
  served.daemon().kill();
  // Only root can give a file away; to anybody else, root's home is another user's directory.
  const bool root = ::geteuid() == 0;
  const std::string path = root ? served.name() + "/board" : "/root";
  const std::string plane = root ? served.name() : path;
  if (root) {
    ASSERT_EQ(::chown(path.c_str(), 4321, 4321), 0);
  }
  const std::string wanted =
      path + (root ? " has owner 4321 and mode 0600" : " has owner 0 and mode");
  EXPECT_THAT([&] { attach(plane, 0s); }, testing::ThrowsMessage<Error>(HasSubstr(wanted)));
  Child daemon({harness::weir_program(), "serve", "--plane", plane, "--data", served.data()},
               {.err = served.file("err")});
  EXPECT_EQ(daemon.wait(), 3);
  EXPECT_THAT(harness::read_file(served.file("err")), HasSubstr(wanted));
}

TEST(Daemon, AGroupGetsAccessWhenConfigured) {
  const TestPlane served("", fmt::format("{}\ngroup = \"{}\"", small_plane, ::getegid()));
  EXPECT_EQ(fs::status(served.name()).permissions(), fs::perms{0750});
  for (const auto& file : fs::directory_iterator(served.name())) {
    EXPECT_EQ(file.status().permissions(), fs::perms{0660}) << file;
  }
}

TEST(Daemon, AnotherLayoutVersionIsRefusedAtOnce) {
  const TestPlane served;
  std::fstream(served.name() + "/board").seekp(offsetof(ipc::SegmentHeader, version)).put(99);
  EXPECT_THAT(
      [&] { attach(served.name(), 1h); },
      testing::ThrowsMessage<Error>(AllOf(
          HasSubstr("version 99"), HasSubstr(fmt::format("version {}", ipc::layout_version)))));
}

TEST(Daemon, TheClockNeverGoesBack) {
  TestPlane served;
  EXPECT_EQ(served.run({"clock", "advance", "90s"})["now"], "2026-01-01T00:01:30Z");
  served.reboot();
  EXPECT_EQ(served.run({"status"})["now"], "2026-01-01T00:01:30Z");
  served.set_flags({"--clock", "2300-01-01T00:00:00Z"});
  served.crash();
  served.set_flags({});
  served.reboot();
  EXPECT_THAT(columns(served.run({"status"}), {"clock", "now"}),
              ElementsAre(testing::StartsWith("real 2300-01-01T00:0")));
}

std::chrono::nanoseconds processor_time(pid_t process) {
  clockid_t clock{};
  timespec time{};
  EXPECT_EQ(::clock_getcpuclockid(process, &clock), 0);
  EXPECT_EQ(::clock_gettime(clock, &time), 0);
  return std::chrono::seconds{time.tv_sec} + std::chrono::nanoseconds{time.tv_nsec};
}

// Labels: unsanitized
TEST(Daemon, IdleItAndAWaitingClientUseUnderOnePercentOfACore) {
  TestPlane idle(usual_policies, small_plane, {});
  const Buckets pix = idle.attach().buckets();
  ASSERT_TRUE(pix.take("a", 1000).allowed());
  TestPlane stopped;
  const Plane plane = stopped.attach();
  stopped.daemon().stop();
  ASSERT_TRUE(plane.buckets().take("a").allowed());
  ASSERT_EQ(plane.sync(200ms), Sync::timed_out);
  const auto used = [&] {
    return processor_time(idle.daemon().pid()) + processor_time(::getpid());
  };
  const auto before = used();
  ASSERT_EQ(plane.sync(3s), Sync::timed_out);
  EXPECT_LT(used() - before, 30ms);
}

TEST(Daemon, RefusesAStoreWhoseOwnPlaneHoldsAcceptedChanges) {
  TestPlane served;
  {
    const Buckets fixed = served.attach().buckets("fixed");
    served.daemon().kill();
    ASSERT_TRUE(fixed.take("a").allowed());
  }
  Child other(
      {harness::weir_program(), "serve", "--plane", served.name() + "2", "--data", served.data()},
      {.err = served.file("other")});
  EXPECT_EQ(other.wait(10s), 2);
  EXPECT_THAT(harness::read_file(served.file("other")), HasSubstr("serve it with that --plane"));
  served.start();
  EXPECT_EQ(served.spent("a"), 1);
}

}  // namespace
}  // namespace weir::test
