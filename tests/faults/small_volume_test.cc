// Loads that would use up the reserve, or need a commit that cannot fit. The plane must keep room
// for whatever frees the disk.
//
// Labels of this file: threads

#include <fmt/core.h>

#include "core/base/hash.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

constexpr std::string_view brief_terms = R"(
  bucket.brief = { capacity = 5, refill = 5, period = "1s" }
  pipeline.p.steps = [{ type = "work", time_limit = "3000d" }]
  meter.calls = {}
  store.retention = "1h"
  tx.retention = "1h"
  tx.external_id_window = "1h"
)";

class TightVolume : public testing::Test {
 protected:
  TightVolume() {
    volume_.take_store_of(served_);
    served_.start();
  }

  [[nodiscard]] bool is_full() const {
    return served_.run({"status"}).err.find("the disk is full") != std::string::npos;
  }
  void call_until_full(const std::function<Decision()>& call) const {
    while (call().allowed() || !is_full()) {
    }
  }
  // They are long, and come in no order.
  Decision take_for_a_new_key(const Buckets& buckets) {
    return buckets.take(fmt::format("{:0<100x}", core::hash(std::to_string(++keys_), 0)), 1, 100ms);
  }
  void expect_room_again() const {
    EXPECT_TRUE(eventually([&] { return served_.run({"status"}).status == 0; })) << served_.log();
    EXPECT_THAT(served_.log(), Not(HasSubstr("nothing is published")));
    EXPECT_TRUE(served_.balances());
  }

  SmallVolume volume_{"16m"};
  TestPlane served_{brief_terms, "lanes = 1"};  // so that callers are soon refused
  std::uint64_t keys_ = 0;
};

TEST_F(TightVolume, TheCheckpointOfNewKeysFitsAndIdleBucketsAreEvicted) {
  const Plane plane = served_.attach();
  const Buckets brief = plane.buckets("brief");
  call_until_full([&] { return take_for_a_new_key(brief); });
  EXPECT_EQ(served_.run({"reload"}).status, 0);
  // An eviction's entry is the last that needs the name, and has a retention of its own.
  for (int hours = 0; hours < 12 && plane.sync(100ms) != Sync::published; hours += 2) {
    served_.advance("2h");
  }
  served_.advance("2h");
  served_.advance("2h");
  expect_room_again();
  EXPECT_EQ(served_.run({"status"}).number("buckets"), 0);
}

// Each round takes in as many as the volume holds, and must then evict them all on a full disk.
// Labels: unsanitized
TEST_F(TightVolume, NewKeysForSeveralVolumesWaitInTheDefaultLanesAndAreAllPublished) {
  served_.configure(config_of(brief_terms, ""));
  ASSERT_EQ(served_.run({"reload"}).status, 0);
  const Plane plane = served_.attach();
  const Buckets brief = plane.buckets("brief");
  while (keys_ < 140'000) {
    ASSERT_TRUE(take_for_a_new_key(brief).allowed()) << keys_;
  }
  ASSERT_TRUE(eventually([&] { return is_full(); }));
  for (int rounds = 0; plane.sync(100ms) != Sync::published; ++rounds) {
    ASSERT_LT(rounds, 50);
    served_.advance("2h");
  }
  served_.advance("2h");
  served_.advance("2h");
  expect_room_again();
  EXPECT_EQ(total(served_, "bucket_takes"), 140'000);
}

// The events come faster than they are summed up, and cannot expire before that.
// Labels: unsanitized
TEST_F(TightVolume, ABurstOfEventsForManyTenantsLeavesRoomForTheirRollups) {
  served_.configure(config_of(brief_terms, ""));
  ASSERT_EQ(served_.run({"reload"}).status, 0);
  const Plane plane = served_.attach();
  const Meters meters = plane.meters();
  for (int event = 0; event < 500'000; ++event) {
    const std::string tenant = std::to_string(event % 75'000);
    ASSERT_TRUE(meters.record({.tenant = tenant, .attributes = {{"bytes", 1}}}, 1s).allowed());
  }
  ASSERT_TRUE(eventually([&] { return is_full(); }));
  for (int rounds = 0; plane.sync(100ms) != Sync::published; ++rounds) {
    ASSERT_LT(rounds, 100);
    served_.advance("2h");
  }
  served_.advance("2h");
  expect_room_again();
  EXPECT_EQ(total(served_, "meter_events"), 500'000);
}

// Only acknowledged mail expires, so the consumer must get past its own posts that are not read.
// Labels: unsanitized
TEST_F(TightVolume, PostsForTwoVolumesWaitInTheDefaultLanesWhileTheirPosterConsumesThem) {
  served_.configure(config_of(std::string(brief_terms) + "mail.retention = '1h'", ""));
  ASSERT_EQ(served_.run({"reload"}).status, 0);
  const Plane plane = served_.attach();
  const Mail mail = plane.mail();
  constexpr std::int64_t events = 60'000;
  for (std::int64_t event = 0; event < events; ++event) {
    const std::string payload(event % 200 == 0 ? 60'000 : 200, 'x');
    ASSERT_TRUE(mail.post({"r", "d", std::to_string(event % 7), {}, payload, 1}, 1s).allowed());
  }
  ASSERT_TRUE(eventually([&] { return is_full(); }));
  EXPECT_THAT([&] { plane.transactions().remove_pipeline("p"); },
              throws(Error::Code::unavailable, "the disk is full"));
  EXPECT_THAT([&] { std::ignore = plane.transactions().find("", "perhaps posted"); },
              throws(Error::Code::unavailable, "posts are not yet applied"));
  EXPECT_FALSE(served_.attach().transactions().find("", "never posted"));
  ASSERT_TRUE(eventually(
      [&] {
        for (int left = 20; left > 0; --left) {
          if (const auto bundle = mail.peek("r")) std::ignore = mail.post_ack("r", bundle->id());
        }
        served_.advance("2h");
        return total(served_, "mail_acknowledged") == events;
      },
      100s))
      << served_.log();
  EXPECT_EQ(total(served_, "mail_saves"), events);
  expect_room_again();
}

// Labels: unsanitized
TEST_F(TightVolume, PostedStartsFillItWithoutAFailedCommitAndFailedOnesDoNotFillIt) {
  served_.configure(config_of(brief_terms, ""));
  ASSERT_EQ(served_.run({"reload"}).status, 0);
  const Plane plane = served_.attach();
  const Transactions transactions = plane.transactions();
  const std::string data = '"' + std::string(3000, 'x') + '"';
  for (int starts = 0; starts < 8000; ++starts) {
    ASSERT_TRUE(transactions.post({"unknown", data}, 1s).allowed());
  }
  ASSERT_EQ(plane.sync(patience), Sync::published);
  const std::int64_t kept = served_.run({"status"}).number("failed_posts");
  EXPECT_GT(kept, 100);
  EXPECT_EQ(total(served_, "posts_discarded"), 8000 - kept);
  for (int starts = 0; starts < 200'000; ++starts) {
    ASSERT_TRUE(
        transactions.post({.pipeline = "p", .external_id = std::to_string(starts)}, 1s).allowed());
  }
  ASSERT_TRUE(eventually([&] { return is_full(); }));
  EXPECT_EQ(served_.run({"post", "drop", "--all"}).number("dropped"), kept);
  EXPECT_THAT(served_.log(), Not(HasSubstr("nothing is published")));
}

TEST_F(TightVolume, RestartsUnderLoadLeaveTheLanesAndTheReserveAlone) {
  const Buckets brief = served_.attach().buckets("brief");
  call_until_full([&] { return take_for_a_new_key(brief); });
  for (int restarts = 0; restarts < 4; ++restarts) {
    served_.daemon().kill();
    served_.launch();
    ASSERT_TRUE(eventually([&] { return served_.run({"reload"}).status == 0; })) << served_.log();
    call_until_full([&] { return take_for_a_new_key(brief); });
  }
  EXPECT_THAT(served_.log(), Not(HasSubstr("nothing is published")));
}

// The first names fill their pages of the index, and later ones would split every page.
TEST_F(TightVolume, NewKeysLeaveRoomForTheIndexToSplitItsPages) {
  const Buckets brief = served_.attach().buckets("brief");
  while (keys_ < 22'000) {
    std::ignore = take_for_a_new_key(brief);
  }
  served_.advance("1ms");  // which brings the index up to date
  call_until_full([&] { return take_for_a_new_key(brief); });
  served_.advance("1ms");
  // The volume has 16 MiB. Its reserve is 2 MiB, of which the last half is only for expiry.
  EXPECT_LT(std::filesystem::file_size(served_.data() / "data.mdb"), 15U << 20U);
  EXPECT_THAT(served_.log(), Not(HasSubstr("nothing is published")));
}

TEST_F(TightVolume, AChangeOfTermsThatCannotFitIsRefusedBeforeItBegins) {
  const Buckets brief = served_.attach().buckets("brief");
  call_until_full([&] { return take_for_a_new_key(brief); });
  std::string terms(brief_terms);
  served_.configure(
      config_of(terms.replace(terms.find("capacity = 5"), 12, "capacity = 6"), "lanes = 1"));
  EXPECT_THAT(served_.run({"reload"}).err, HasSubstr("nothing was changed: the disk is too full"));
  served_.daemon().kill();
  served_.launch();
  ASSERT_TRUE(
      eventually([&] { return served_.log().find("earlier ones stay") != std::string::npos; }));
  EXPECT_EQ(brief.peek("new").value_or(Balance{}).limit.capacity, 5);
  EXPECT_THAT(served_.log(), Not(HasSubstr("nothing is published")));
}

TEST_F(TightVolume, ResultsThatGrowWaitForTheFinishedToExpire) {
  const Transactions transactions = served_.attach().transactions();
  const std::vector<Started> started = transactions.start(std::vector(60, Start{"p"}));
  fill_up(volume_.path() / "ballast");
  ASSERT_TRUE(eventually([&] { return is_full(); }));
  const std::string output = '"' + std::string(50'000, 'x') + '"';
  const Child worker =
      start_worker(served_, {{"work", [&](const Step&) { return StepResult::succeed(output); }}});
  ASSERT_TRUE(eventually([&] { return total(served_, "tx_successes") > 0; }));
  EXPECT_EQ(served_.run({"reload"}).status, 0);
  EXPECT_TRUE(eventually([&] {
    served_.advance("2h");
    return total(served_, "tx_successes") == std::ssize(started);
  })) << served_.log();
  std::filesystem::remove(volume_.path() / "ballast");
  expect_room_again();
}

TEST_F(TightVolume, ARequestThatCannotFitIsRefusedAndSmallerOnesGoOn) {
  const Mail mail = served_.attach().mail();
  const std::string payload(1'000'000, 'x');
  const MailEvent event{"r", "d", "t", {}, payload};
  EXPECT_THAT([&] { mail.save(std::vector(16, event)); },
              throws(Error::Code::unavailable, "the disk is full for a request of"));
  mail.save(event);
  expect_room_again();
}

TEST_F(TightVolume, APlaneThatIsAheadCanBeResetOnceThatHasFilledItsDisk) {
  served_.shut_down();
  served_.configure(config_of("store.retention = '1s'", "lanes = 1"));
  std::filesystem::remove(volume_.path() / "data.mdb");
  served_.set_flags({});
  served_.set_daemon_program(daemon_with_faults(served_));
  harness::write_file(served_.file("no_copy"), "");
  harness::write_file(served_.file("skew"), "7200");
  served_.start();
  std::filesystem::remove(served_.file("skew"));
  ASSERT_TRUE(eventually([&] { return served_.log().find("ahead of") != std::string::npos; }));
  const Meters meters = served_.attach().meters();
  const std::string text(800, 'x');
  call_until_full(
      [&] { return meters.record({.tenant = "a", .attributes = {{"x", text}}}, 100ms); });
  const Ran reset = served_.run({"clock", "reset"});
  EXPECT_EQ(reset.status, 0) << reset.err;
  expect_room_again();
}

}  // namespace
}  // namespace weir::test
