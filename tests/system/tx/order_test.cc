// Keys, priorities, fairness and rates.

#include <fmt/format.h>

#include <deque>
#include <random>
#include <set>

#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

class TxOrder : public testing::Test {
 protected:
  static std::string with_pipelines(std::string_view rest) {
    return fmt::format(R"({}
      bucket.bank = {{ capacity = 2, refill = 2, period = "1s" }}
      pipeline.p.steps = [{{ type = "write" }}]
      pipeline.asks.steps = [{{ type = "write" }}, {{ type = "wait-switch", switch = "go" }}]
      pipeline.rated.steps = [{{ type = "checkpoint" }}, {{ type = "write", rate = "bank" }}])",
                       rest);
  }

  void configure(std::string_view rest) const { served.reload(with_pipelines(rest)); }
  [[nodiscard]] Child worker() const { return start_worker(served, {{"write", diary->step()}}); }
  // Its data is its owner's name, as text.
  std::uint64_t start(std::string_view pipeline, const std::string& owner, std::size_t count = 1,
                      StartOptions options = {}) {
    const std::string data = '"' + owner + '"';
    return transactions.start_with(std::vector(count, Start{pipeline, data, owner}), {&options, 1})
        .back()
        .id;
  }
  [[nodiscard]] std::string ran() const { return fmt::format("{}", fmt::join(diary->lines(), "")); }
  // Waits until so many have run and so many are held, and gives all that have run.
  std::string settled(std::size_t count, std::int64_t held = 0) {
    EXPECT_TRUE(eventually([&] {
      const Ran group = served.run({"tx", "groups"});
      return ran().size() >= count && group["held"] == held && group["queued"] == held &&
             group["running"] == 0;
    })) << served.run({"tx", "groups"}).out;
    return ran();
  }

  TestPlane served{with_pipelines("")};
  Transactions transactions = served.attach().transactions();
  std::shared_ptr<Diary> diary = harness::shared_with_children<Diary>();
};

TEST_F(TxOrder, AKeyHoldsThroughASleepAndARebootAndDelaysNoOtherKey) {
  const Child working = worker();
  const std::uint64_t first = start("asks", "a", 1, {.key = "k"});
  const std::uint64_t cancelled = start("p", "x", 1, {.key = "k"});
  start("p", "b", 3000, {.key = "k"});
  const std::uint64_t urgent = start("p", "c", 1, {.key = "k", .priority = 9});
  start("p", "d", 1, {.key = "other"});
  EXPECT_EQ(settled(2, 3002), "ad");
  EXPECT_EQ(await_hold(transactions, urgent, TxHold::key).key, "k");
  transactions.cancel(cancelled);
  served.reboot();
  EXPECT_TRUE(served.balances());
  EXPECT_EQ(transactions.cancel_all({.owner = "b", .key = "k"}).changed, 3000);
  transactions.set_switch(first, "go", "1");
  EXPECT_EQ(settled(3), "adc");
  EXPECT_TRUE(served.balances());
}

TEST_F(TxOrder, SoManyOfAKeyRunAtOnceAndADelayedOneKeepsItsPlace) {
  configure("group.main.per_key = 2");
  const Child working = worker();
  transactions.start_with({.pipeline = "asks", .data = "1", .delay = 1h}, {.key = "k"});
  const std::uint64_t second = start("asks", "a", 1, {.key = "k"});
  transactions.start_with({.pipeline = "p", .data = "2", .delay = 2h}, {.key = "k"});
  ASSERT_TRUE(transactions.post_with({"p", "3"}, {.key = "k"}).allowed());
  EXPECT_EQ(settled(1, 2), "a");
  transactions.set_switch(second, "go", "1");
  EXPECT_EQ(settled(1, 1), "a");
  served.advance("1h");
  EXPECT_EQ(settled(2, 1), "a1");
  served.run({"tx", "group", "main", "--per-key", "9"});
  start("p", "b", 1, {.key = "k"});
  EXPECT_EQ(settled(4), "a13b");
  served.advance("1h");
  EXPECT_EQ(settled(5), "a13b2");
  EXPECT_TRUE(served.balances());
}

// These wait in the queue without their keys, in an order that is not that of their starts.
TEST_F(TxOrder, KeysHoldBehindALongQueueWhateverThePrioritiesAndOwners) {
  configure("group.main.fair = true");
  constexpr std::size_t keys = 700;
  std::mt19937 random(1);
  const std::uint64_t asleep = start("asks", "0 0", 1, {.key = "0"});
  start("p", "x", 3000);
  std::deque<std::string> texts;
  std::vector<Start> starts;
  std::vector<StartOptions> options;
  for (std::size_t i = 1; i <= 10 * keys; ++i) {
    const std::string& key = texts.emplace_back(std::to_string(random() % keys));
    options.push_back({.key = key, .priority = random() % 9 == 0 ? 1 : 0});
    starts.push_back(
        {"p", texts.emplace_back(fmt::format(R"("{} {}")", key, i)), i % 9 == 0 ? "y" : "x"});
  }
  transactions.start_with(starts, options);
  EXPECT_LT(served.run({"tx", "groups"}).number("held"), std::ssize(starts) / 2);
  served.crash();
  const Child working = start_worker(served, {{"write", diary->step()}}, "main", 4);
  ASSERT_TRUE(eventually([&] { return diary->lines().size() > 5000; }));
  served.crash();
  EXPECT_TRUE(served.balances());
  settled(0, std::ranges::count(options, "0", &StartOptions::key));
  transactions.set_switch(asleep, "go", "1");
  settled(0);
  std::map<std::string, int> latest;
  const Words lines = diary->lines();
  for (const std::string& line : lines) {
    const std::size_t blank = line.find(' ');
    if (blank == std::string::npos) continue;
    const int number = std::stoi(line.substr(blank));
    ASSERT_GE(number, std::exchange(latest[line.substr(0, blank)], number)) << line;
  }
  EXPECT_EQ(std::set(lines.begin(), lines.end()).size(), starts.size() + 2);
  EXPECT_TRUE(served.balances());
}

TEST_F(TxOrder, HigherPrioritiesPassAllThatAreOnOffer) {
  start("p", "l", 3000, {.priority = -5});
  start("p", "n", 3000);
  start("p", "h", 3000, {.priority = 1});
  served.run({"tx", "start", "p", "--data", R"("t")", "--priority", "1000"});
  served.run({"tx", "start", "p", "--data", R"("m")", "--priority", "-1"});
  const Child working = worker();
  EXPECT_EQ(settled(9002),
            "t" + repeated("h", 3000) + repeated("n", 3000) + "m" + repeated("l", 3000));
  EXPECT_THAT([&] { start("p", "x", 1, {.priority = 1001}); },
              throws(Error::Code::bad_input, "priority"));
  EXPECT_THAT(transactions.post_with({"p"}, {.priority = -1001}).reason(), HasSubstr("priority"));
  EXPECT_THAT([&] { start("p", "x", 1, {.size = 64}); }, throws(Error::Code::bad_input, "size"));
}

TEST_F(TxOrder, OwnersTakeTurnsByWeightAndANewcomerGoesFirst) {
  configure("group.main = { fair = true, weights = { b = 3 } }");
  start("p", "a", 3000);
  start("p", "b", 7);
  served.crash();
  start("p", "c", 2);
  const Child working = worker();
  EXPECT_THAT(settled(3009), testing::StartsWith("bcabbbcabbbaa"));
  EXPECT_TRUE(served.balances());
}

TEST_F(TxOrder, ABacklogFromBeforeTheGroupWasFairTakesTurnsAsOneOwner) {
  start("p", "a", 3000);
  served.run({"tx", "group", "main", "--fair"});
  start("p", "b", 3);
  const Child working = worker();
  EXPECT_THAT(settled(3003), testing::StartsWith("abababaa"));
}

TEST_F(TxOrder, ARateLetsABacklogOutAtItsPaceAndInOrderThroughARestart) {
  for (const std::string owner : {"a", "b", "c", "d", "e", "f", "g"}) {
    start("p", owner);
  }
  served.run({"tx", "group", "main", "--rate", "bank"});
  served.advance("1h");  // no token is spent while there is no worker
  const Child working = worker();
  EXPECT_EQ(settled(2, 5), "ab");
  start("p", "h", 1, {.priority = 1});
  served.crash();
  served.advance("1s");
  EXPECT_EQ(settled(4, 4), "abhc");
  EXPECT_EQ(served.tokens("bank", "main"), 0);
  EXPECT_TRUE(served.balances());
  served.run({"tx", "group", "main", "--rate", ""});
  EXPECT_EQ(settled(8), "abhcdefg");
  EXPECT_THAT(served.run({"tx", "group", "main", "--rate", "bnak"}).err,
              HasSubstr("no bucket policy"));
}

TEST_F(TxOrder, ARateByOwnerHoldsUpNoOtherOwner) {
  configure(R"(group.main = { rate = "bank", rate_by_owner = true })");
  const Child working = worker();
  start("p", "a", 5000);
  start("p", "b", 3);
  EXPECT_EQ(settled(4, 4999), "aabb");
  served.advance("1s");
  EXPECT_EQ(std::ranges::count(settled(7, 4996), 'b'), 3);
}

TEST_F(TxOrder, OwnersTakeTurnsAtASharedRate) {
  configure(R"(group.main = { rate = "bank", fair = true })");
  const Child working = worker();
  start("p", "a", 100);
  EXPECT_EQ(settled(2, 98), "aa");
  start("p", "b", 2);
  served.advance("1s");
  settled(4, 98);
  served.advance("1s");
  EXPECT_EQ(settled(6, 96), "aababa");
}

TEST_F(TxOrder, AStepsRateHoldsOnlyThatStepAndCostsNoAttempt) {
  const Child working = worker();
  const std::uint64_t last = start("rated", "a", 3);
  start("p", "b");
  EXPECT_EQ(std::ranges::count(settled(3, 1), 'a'), 2);
  EXPECT_EQ(await_hold(transactions, last, TxHold::rate).step, 2);
  ASSERT_TRUE(served.attach().buckets("bank").give("write", 1).allowed());
  await_status(transactions, last, TxStatus::success);
  EXPECT_EQ(history_of(transactions, last), "checkpoint:success write:success");
}

}  // namespace
}  // namespace weir::test
