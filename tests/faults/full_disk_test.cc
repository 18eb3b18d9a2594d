// A daemon on a volume that fills, or whose commits fail for a long time.
//
// Labels of this file: threads

#include <fmt/core.h>

#include <csignal>

#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view all_systems = R"(
pipeline.p.steps = [{ type = "work" }]
service.shop.plan.all.limits = [{ metric = "hits", period = "eternity", max = 100 }]
service.shop.app.mobile.plan = "all"
meter.calls = {}
)";

class Troubled : public testing::Test {
 protected:
  void use_all_systems() {
    const Plane plane = served_.attach();
    ASSERT_TRUE(plane.buckets("fixed").take("first", 5).allowed());
    ASSERT_TRUE(plane.quotas("shop").authrep({.app_id = "mobile"}, {{"hits", 3}}).allowed());
    ASSERT_TRUE(plane.meters().record({.tenant = "acme"}).allowed());
    plane.mail().save({"inbox", "d", "t", {}, "hello"});
    transaction_ = std::to_string(plane.transactions().start({"p"}).id);
    ASSERT_EQ(plane.sync(), Sync::published);
  }
  [[nodiscard]] bool says(const std::string& trouble) const {
    return served_.run({"status"}).err.find(trouble) != std::string::npos;
  }
  void expect_reads_and_backup() {
    EXPECT_EQ(served_.spent("first"), 5);
    EXPECT_EQ(served_.ledger("fixed", "first").size(), 1);
    EXPECT_EQ(served_.run({"meter", "report", "calls"}).number("value"), 1);
    const std::string copy = served_.file(fmt::format("copy{}", ++copies_));
    for (const Words& words : {Words{"check"},
                               {"bucket", "list", "--policy", "fixed"},
                               {"bucket", "alerts"},
                               {"quota", "get", "shop", "mobile"},
                               {"quota", "list", "shop"},
                               {"mail", "list"},
                               {"tx", "list"},
                               {"tx", "groups"},
                               {"tx", "status", transaction_},
                               {"meter", "list"},
                               {"tail", "--kind", "mail"},
                               {"backup", copy}}) {
      const Ran ran = served_.run(words);
      EXPECT_EQ(ran.status, 0) << testing::PrintToString(words) << ran.err;
    }
  }
  void restart(const std::string& trouble, bool with_new_segments) {
    EXPECT_EQ(served_.shut_down(), 0);
    if (with_new_segments) fs::remove_all(served_.name());
    served_.launch();
    ASSERT_TRUE(eventually([&] { return says(trouble); })) << served_.log();
  }

  std::string config_ = fmt::format("{}{}", usual_policies, all_systems);
  TestPlane served_{config_};
  std::string transaction_;
  int copies_ = 0;
};

class FullDisk : public Troubled {
 protected:
  FullDisk() {
    volume_.take_store_of(served_);
    served_.start();
    use_all_systems();
  }

  // Returns how many takes were accepted.
  std::int64_t take_until_full(const Plane& plane) {
    const Buckets fixed = plane.buckets("fixed");
    std::int64_t accepted = 0;
    while (true) {
      if (fixed.take("a", 1, 100ms).allowed()) {
        ++accepted;
      } else if (says("the disk is full")) {
        return accepted;
      }
    }
  }

  SmallVolume volume_{"8m"};
};

TEST_F(FullDisk, IsNamedLeavesAllButWritesWorkingAndEndsWhenTheEntriesExpire) {
  const Plane plane = served_.attach();
  const std::int64_t accepted = take_until_full(plane);
  EXPECT_THAT(served_.log(), testing::ContainsRegex("nearly full(.|\n)*the disk is full"));
  EXPECT_THAT([&] { plane.mail().save({"inbox", "d", "t", {}, "more"}); },
              throws(Error::Code::unavailable, "the disk is full"));
  expect_reads_and_backup();
  const Ran checked = served_.run({"check"});
  EXPECT_EQ(checked["memory_compared"], false);
  EXPECT_THAT(checked.err, HasSubstr("only the store was checked"));
  served_.reload(config_ + "bucket.more = { capacity = 1, refill = 1, period = \"1s\" }");
  restart("the disk is full", false);
  expect_reads_and_backup();

  served_.advance("31d");
  EXPECT_TRUE(eventually([&] { return served_.run({"status"}).status == 0; })) << served_.log();
  EXPECT_EQ(plane.sync(patience), Sync::published);
  EXPECT_EQ(served_.spent("a"), accepted);
  EXPECT_EQ(served_.run({"check"})["memory_compared"], true);
  EXPECT_GT(take_until_full(plane), accepted / 2) << "the space is used again";
}

TEST_F(FullDisk, ANeighbourCannotTakeTheReserve) {
  fill_up(volume_.path() / "ballast");
  const std::int64_t accepted = take_until_full(served_.attach());
  restart("the disk is full", true);
  EXPECT_EQ(served_.spent("a"), accepted) << "the last daemon published what its lanes held";
  expect_reads_and_backup();
  fs::remove(volume_.path() / "ballast");
  EXPECT_TRUE(eventually([&] { return served_.run({"status"}).status == 0; }));
  EXPECT_TRUE(served_.attach().buckets("fixed").take("a").allowed());
  EXPECT_EQ(served_.spent("a"), accepted + 1);
}

TEST(FilledByANeighbour, AStoreSmallerThanItsReserveCarriesOnOnceItsEntriesExpire) {
  const SmallVolume volume("64m");
  TestPlane served;
  volume.take_store_of(served);
  served.start();
  const Plane plane = served.attach();
  for (int i = 0; i < 100'000; ++i) {
    ASSERT_TRUE(plane.buckets("fixed").take("a", 1, patience).allowed());
  }
  ASSERT_EQ(plane.sync(patience), Sync::published);
  fill_up(volume.path() / "ballast");
  ASSERT_TRUE(eventually([&] { return served.run({"status"}).status == 3; }));
  served.advance("31d");
  ASSERT_TRUE(eventually([&] { return served.run({"status"}).status == 0; }));
  plane.mail().save({"inbox", "d", "t", {}, "hello"});
  EXPECT_EQ(served.spent("a"), 100'000);
}

class FailingCommits : public Troubled {
 protected:
  FailingCommits() {
    served_.preload_faults();
    use_all_systems();
    harness::write_file(served_.file("no_pages"), "");
  }

  void mend() {
    fs::remove(served_.file("no_pages"));
    ASSERT_TRUE(eventually([&] { return served_.run({"status"}).status == 0; }));
  }
  void write_new_terms() const {
    served_.configure(config_of(config_ + R"(meter.more = {}
        bucket.more = { capacity = 1, refill = 1, period = "1s" })"));
  }
  // How many of the two parts of the new terms are in force.
  [[nodiscard]] int new_parts() const {
    return static_cast<int>(served_.run({"meter", "report", "more"}).status == 0) +
           static_cast<int>(served_.run({"bucket", "take", "a", "--policy", "more"}).status < 2);
  }
};

TEST_F(FailingCommits, LeaveReadsARestartAndSigtermWorkingAndLoseNothing) {
  ASSERT_TRUE(served_.attach().buckets("fixed").take("a").allowed());
  ASSERT_TRUE(eventually([&] { return says("Input/output error"); }));
  expect_reads_and_backup();
  restart("Input/output error", false);
  expect_reads_and_backup();
  restart("Input/output error", false);
  mend();
  EXPECT_EQ(served_.spent("a"), 1);
  EXPECT_TRUE(served_.balances());
}

TEST_F(FailingCommits, AReloadThatComesAfterThemChangesNothingAndRetentionGoesOn) {
  ASSERT_TRUE(served_.attach().buckets("fixed").take("a").allowed());
  ASSERT_TRUE(eventually([&] { return says("Input/output error"); }));
  served_.run({"check"});  // it returns once the daemon has given up waiting for the commit
  write_new_terms();
  const Ran refused = served_.run({"reload"});
  EXPECT_EQ(refused.status, 3);
  EXPECT_THAT(refused.err, HasSubstr("nothing was changed"));
  mend();
  EXPECT_EQ(new_parts(), 0);
  served_.advance("31d");
  EXPECT_THAT(served_.ledger("fixed", "first"), IsEmpty());
}

TEST_F(FailingCommits, AReloadThatMeetsThemIsAwaitedAndAppliedWhole) {
  write_new_terms();
  served_.daemon().signal(SIGHUP);
  ASSERT_TRUE(eventually([&] { return says("Input/output error"); }));
  EXPECT_THAT(served_.run({"reload"}).err, HasSubstr("nothing was changed"));
  mend();
  ASSERT_TRUE(eventually([&] { return served_.log().find("reloaded") != std::string::npos; }));
  EXPECT_EQ(new_parts(), 2);
}

TEST_F(FailingCommits, NothingExpiresByAConfigurationThatTheStartRefuses) {
  mend();
  served_.advance("1d");
  harness::write_file(served_.file("no_pages"), "");
  ASSERT_TRUE(served_.attach().buckets("fixed").take("a").allowed());
  served_.daemon().kill();
  std::string refused = config_ + "store.retention = '1s'\n";
  for (int group = 0; group < 1025; ++group) {
    refused += fmt::format("group.g{}.attempts = 2\n", group);
  }
  served_.configure(config_of(refused));
  served_.launch();
  EXPECT_EQ(served_.daemon().wait(), 2);
  EXPECT_THAT(served_.log(), HasSubstr("groups in use, and the most is 1024"));
  fs::remove(served_.file("no_pages"));
  served_.configure(config_of(config_));
  served_.start();
  EXPECT_EQ(served_.ledger("fixed", "first").size(), 1);
}

TEST_F(FailingCommits, ReadsDoNotWaitForACommitThatIsVerySlow) {
  mend();
  harness::write_file(served_.file("slow"), "19000");
  const Plane plane = served_.attach();
  const std::uint64_t published = plane.published();
  ASSERT_TRUE(plane.buckets("fixed").take("a").allowed());
  ASSERT_TRUE(eventually([&] {
    return served_.run({"status"}).out.find("a commit has lasted") != std::string::npos;
  }));
  EXPECT_EQ(served_.spent("first"), 5);
  EXPECT_EQ(served_.run({"meter", "report", "calls"}).number("value"), 1);
  for (const Words& words :
       {Words{"bucket", "list"}, {"mail", "list"}, {"quota", "list", "shop"}}) {
    EXPECT_EQ(served_.run(words).status, 0) << words.front();
  }
  EXPECT_EQ(plane.published(), published);
}

TEST(LongCommits, ACommandCannotComeBetweenAReloadsChecksAndItsChanges) {
  TestPlane served(all_systems);
  served.preload_faults();
  harness::write_file(served.file("slow"), "500");
  served.configure(config_of(
      fmt::format("{}service.shop.app.web.user_key = 'k'\npipeline.q.steps = [{{ type = 'work' }}]",
                  all_systems)));
  served.daemon().signal(SIGHUP);
  const Ran defined = served.run({"quota", "app", "shop", "other", "--user-key", "k"});
  const auto logged = [&](const char* words) {
    return served.log().find(words) != std::string::npos;
  };
  ASSERT_TRUE(eventually([&] { return logged("reloaded") || logged("share a user_key"); }));
  EXPECT_NE(defined.status == 0, logged("reloaded")) << defined.err;
}

TEST_F(FailingCommits, SigtermEndsADaemonWhoseReloadWaits) {
  write_new_terms();
  served_.daemon().signal(SIGHUP);
  ASSERT_TRUE(eventually([&] { return says("Input/output error"); }));
  EXPECT_EQ(served_.shut_down(), 0);
  fs::remove(served_.file("no_pages"));
  served_.start();
  EXPECT_EQ(new_parts(), 2);
  EXPECT_TRUE(served_.balances());
}

}  // namespace
}  // namespace weir::test
