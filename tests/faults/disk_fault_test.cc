// A disk that loses power, fills up or fails, and a store that is cut short.

#include <fmt/core.h>

#include <ranges>

#include "tests/support/fixture.h"
#include "tests/support/storm.h"

namespace weir::test {
namespace {

namespace fs = std::filesystem;

TEST(DiskFault, WhatIsPublishedSurvivesTheLossOfAllUnsyncedData) {
  TestPlane served;
  served.preload_faults();
  const Plane plane = served.attach();
  for (int i = 0; i < 100; ++i) {
    ASSERT_TRUE(plane.buckets("fixed").take("a").allowed());
    ASSERT_EQ(plane.sync(), Sync::published);
  }
  cut_power(served);
  served.start();
  EXPECT_EQ(served.ledger("fixed", "a").size(), 100);
  EXPECT_TRUE(served.balances());
}

// The auditor has read some of what was published. Had any of that gone, its feed would fail.
TEST(DiskFault, PowerCutsUnderLoadLoseNothingThatWasPublished) {
  Storm storm(1, "1h");
  harness::ScratchPlane& plane = storm.plane();
  plane.set_daemon_program(daemon_with_faults(plane));
  plane.crash();
  for (std::uint64_t cut = 1; cut <= 12; ++cut) {
    storm.revive();
    const std::uint64_t enough = storm.records().next_record + (cut * 250);
    ASSERT_TRUE(eventually([&] { return storm.records().next_record > enough; }));
    plane.daemon().kill();
    storm.kill_all_clients();
    const std::int64_t published = plane.run({"status"}).number("published");
    cut_power(plane);
    EXPECT_GE(plane.run({"status", "--data", plane.data()}).number("stored_last"), published);
    plane.start();
    const Ran check = plane.run({"check"});
    ASSERT_EQ(check.status, 0) << check.out;
  }
  storm.settle();
  Records& records = storm.records();
  std::int64_t writes = 0;
  for (Life& life : records.lives) {
    for (const Call call : {Call::save, Call::start}) {
      writes += life[call].published;
      ASSERT_GE(life[call].found_count(), life[call].published);
      ASSERT_LE(life[call].found_count(), life[call].started);
    }
  }
  EXPECT_GT(writes, 20);
  EXPECT_EQ(records.unpaired, 0);
  EXPECT_EQ(records.open_transactions, 0);
}

// Takes until the plane pushes back, and then checks that all of it arrives once the fault is over.
void expect_push_back(const TestPlane& served, const std::string& reason,
                      const std::function<void(bool)>& set_fault) {
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  set_fault(true);
  const Saving saving =
      plane.mail().save_async(std::array{MailEvent{"r", "d", "t", {}, repeated("x", 500'000)}});
  ASSERT_TRUE(eventually([&] { return served.run({"status"}).status == 3; }));
  std::int64_t accepted = 0;
  while (fixed.take("a", 1, 100ms).allowed()) {
    ++accepted;
  }
  EXPECT_EQ(fixed.take("a").outcome(), Decision::Outcome::lane_full);
  EXPECT_THAT(served.run({"status"}).err, HasSubstr(reason));
  EXPECT_EQ(plane.published(), 0);
  EXPECT_FALSE(plane.mail().waiting("r"));
  EXPECT_THAT([&] { saving.wait(10ms); }, throws(Error::Code::in_doubt, "may or may not"));
  set_fault(false);
  EXPECT_EQ(plane.sync(patience), Sync::published);
  EXPECT_EQ(saving.wait().size(), 1);
  EXPECT_EQ(served.spent("a"), accepted);
  EXPECT_EQ(served.run({"status"}).status, 0);
}

TEST(DiskFault, AFailedSyncOrWritePushesBackSaysWhyAndLosesNothing) {
  for (const std::string fault : {"full", "broken", "no_pages"}) {
    SCOPED_TRACE(fault);
    TestPlane served;
    served.preload_faults();
    expect_push_back(served, fault == "full" ? "the disk is full" : "Input/output error",
                     [&](bool on) {
                       on ? harness::write_file(served.file(fault), "")
                          : static_cast<void>(fs::remove(served.file(fault)));
                     });
    cut_power(served);
    served.start();
    EXPECT_EQ(served.run({"check"}).number("mail_events"), 1);
    EXPECT_TRUE(served.balances());
  }
}

TEST(DiskFault, CommitsThatFailAndSucceedByTurnsAreLoggedOnceASecond) {
  TestPlane served;
  served.preload_faults();
  const Plane plane = served.attach();
  const auto began = std::chrono::steady_clock::now();
  for (int turn = 0; turn < 20; ++turn) {
    harness::write_file(served.file("broken"), "");
    ASSERT_TRUE(plane.buckets("fixed").take("a").allowed());
    ASSERT_TRUE(eventually([&] { return served.run({"status"}).status == 3; }));
    fs::remove(served.file("broken"));
    ASSERT_EQ(plane.sync(patience), Sync::published);
  }
  const auto count = [&](std::string_view words) {
    const std::string log = served.log();
    return std::ranges::distance(log | std::views::split(words)) - 1;
  };
  EXPECT_GE(count("nothing is published"), 1);
  EXPECT_LE(count("nothing is published"), 1 + ((std::chrono::steady_clock::now() - began) / 1s));
  EXPECT_TRUE(
      eventually([&] { return count("committing again") == count("nothing is published"); }));
}

// LMDB cannot tell after that which of two states the disk has.
TEST(DiskFault, AFailedLastWriteEndsTheDaemonAndTheNextLosesNothing) {
  TestPlane served;
  served.preload_faults();
  const Plane plane = served.attach();
  harness::write_file(served.file("no_meta"), "");
  ASSERT_TRUE(plane.buckets("fixed").take("a").allowed());
  EXPECT_EQ(served.daemon().wait(), 3);
  EXPECT_THAT(served.log(), AllOf(HasSubstr("Input/output error"), HasSubstr("must be restarted")));
  EXPECT_EQ(plane.published(), 0);
  fs::remove(served.file("no_meta"));
  served.start();
  EXPECT_EQ(served.spent("a"), 1);
}

TEST(DiskFault, AStoreThatIsCutAnywhereIsRefusedByNameOrHasLostNothing) {
  TestPlane served;
  served.run({"bucket", "take", "-", "--policy", "fixed", "--summary"}, repeated("a\n", 5000));
  served.shut_down();
  const std::string whole = harness::read_file(served.data() / "data.mdb");
  int refusals = 0;
  for (std::size_t size = 0; size < whole.size(); size += size < 12'000 ? 2000 : 4096) {
    SCOPED_TRACE(size);
    harness::write_file(served.data() / "data.mdb", whole.substr(0, size));
    EXPECT_EQ(served.run({"status"}).status, 3);
    served.launch();
    ASSERT_TRUE(
        eventually([&] { return served.daemon().poll() || served.run({"status"}).status == 0; }));
    if (!served.daemon().poll()) {
      EXPECT_EQ(served.spent("a"), 5000);
      EXPECT_TRUE(served.balances());
      served.shut_down();
      continue;
    }
    EXPECT_EQ(served.daemon().wait(), 3);
    EXPECT_THAT(served.log(), testing::EndsWith(fmt::format(
                                  "at {} bytes; restore the store from a copy\n", size)));
    EXPECT_EQ(fs::file_size(served.data() / "data.mdb"), size);
    ++refusals;
  }
  EXPECT_GT(refusals, 20);
}

}  // namespace
}  // namespace weir::test
