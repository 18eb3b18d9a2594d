// Groups and versions of pipelines count only while they are in use, and can be removed.

#include <fmt/core.h>

#include "core/base/bytes.h"
#include "ipc/client/channel.h"
#include "persist/tx/tables.h"
#include "tests/support/http_client.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

using testing::Contains;

std::string noting(std::string_view group, std::string_view mark = "a") {
  return fmt::format(R"({{"group":"{}","steps":[{{"type":"note","as":"{}"}}]}})", group, mark);
}

// Sends the definitions that `nth` packs without waiting for each commit.
void define_many(const TestPlane& served, int count, const std::function<std::string(int)>& nth) {
  const ipc::PlaneDirectory directory(served.name());
  ipc::Channel channel(directory);
  std::shared_ptr<ipc::Channel::Call> last;
  for (int i = 0; i < count; ++i) {
    last = channel.send(ipc::Verb::tx_define, nth(i), ipc::deadline_after(patience));
  }
  channel.await(*last, ipc::deadline_after(patience));
}

void fill_groups(const TestPlane& served, int count) {
  define_many(served, count, [](int i) {
    return core::packed(fmt::format("p{}", i), noting(fmt::format("g{}", i)));
  });
}

// Whether the daemon comes to have no such version.
bool goes(const TestPlane& served, std::uint64_t version) {
  const ipc::PlaneDirectory directory(served.name());
  ipc::Channel channel(directory);
  return eventually([&] {
    try {
      channel.ask(ipc::Verb::tx_pipeline, core::packed(version), ipc::deadline_after(patience));
      return false;
    } catch (const core::Failure& failure) {
      return failure.kind() == core::Failure::Kind::not_found;
    }
  });
}

std::string refusal_to_remove(const TestPlane& served, const std::string& group) {
  const Ran ran = served.run({"tx", "remove", "--group", group});
  EXPECT_EQ(ran.status, 2) << ran.err;
  return ran.err;
}

TEST(TxRemoval, AGroupIsRefusedForEachOfItsUsesAndThenRemoved) {
  TestPlane served("group.bank.attempts = 2");
  const Transactions transactions = served.attach().transactions();
  transactions.define("p", noting("bank"));
  const std::uint64_t id = transactions.start({.pipeline = "p", .delay = 1h}).id;
  transactions.set_group("bank", {.paused = true});
  EXPECT_THAT(refusal_to_remove(served, "bank"), HasSubstr("in the configuration"));
  served.reload("");
  EXPECT_THAT(refusal_to_remove(served, "bank"), HasSubstr("a pipeline names it"));
  EXPECT_EQ(served.run({"tx", "remove", "--pipeline", "p"})["removed"], "p");
  served.crash();
  EXPECT_THAT(refusal_to_remove(served, "bank"), HasSubstr("unfinished transactions"));
  transactions.cancel(id);
  EXPECT_THAT(refusal_to_remove(served, "bank"), HasSubstr("paused"));
  transactions.set_group("bank", {.paused = false});
  EXPECT_EQ(served.run({"status"}).number("tx_groups"), 0);
  Child worker = start_worker(served, {}, "bank");
  ASSERT_TRUE(eventually([&] { return served.run({"status"}).number("tx_groups") == 1; }));
  EXPECT_THAT(refusal_to_remove(served, "bank"), HasSubstr("has a worker"));
  worker.kill();
  EXPECT_THAT(columns(served.run({"tx", "groups"}), {"group", "attempts", "in_use"}),
              ElementsAre("bank 2 no"));

  EXPECT_EQ(served.run({"tx", "remove", "--group", "bank"})["removed"], "bank");
  served.crash();
  EXPECT_THAT(served.run({"tx", "groups"}).out, IsEmpty());
  EXPECT_THAT([&] { transactions.remove_group("bank"); }, throws(Error::Code::not_found, "bank"));
  EXPECT_EQ(served.run({"tail", "--kind", "RemoveGroup"})["group"], "bank");
  EXPECT_EQ(served.run({"tail", "--kind", "RemovePipeline"})["pipeline"], "p");
  EXPECT_EQ(served.run({"tx", "status", std::to_string(id)})["pipeline"], "p");
  EXPECT_TRUE(served.balances());
}

TEST(TxRemoval, TheRoutesRemoveAndBadRequestsAreRefused) {
  const HttpPlane served("pipeline.fixed.steps = [{ type = 'checkpoint' }]");
  served.attach().transactions().define("p", noting("bank"));
  const auto remove = [&](const std::string& path) {
    return served.ask("DELETE /api/v1/tx/" + path).status;
  };
  EXPECT_EQ(remove("groups/bank"), 400);
  EXPECT_EQ(remove("pipelines/fixed"), 400);
  EXPECT_EQ(remove("pipelines/p"), 200);
  EXPECT_EQ(remove("pipelines/p"), 404);
  EXPECT_EQ(remove("groups/bank"), 200);
  EXPECT_EQ(remove("groups/bank"), 404);
  EXPECT_EQ(served.run({"tx", "remove"}).status, 2);
  EXPECT_EQ(served.run({"tx", "remove", "--pipeline", "p", "--group", "main"}).status, 2);
  EXPECT_THAT(served.run({"tx", "start", "p"}).err, HasSubstr("no pipeline"));
  EXPECT_THAT(columns(served.run({"tx", "pipelines"}), {"pipeline"}), ElementsAre("fixed"));
}

TEST(TxRemoval, FiveThousandGroupNamesPassWhileAnOldTransactionKeepsItsOwn) {
  TestPlane served("");
  const Transactions transactions = served.attach().transactions();
  transactions.define("p", noting("first", "old"));
  const std::uint64_t id = transactions.start({"p", R"("")"}).id;
  define_many(served, 5000, [](int i) { return core::packed("p", noting(fmt::format("g{}", i))); });
  EXPECT_EQ(served.run({"status"}).number("tx_groups"), 2);
  served.crash();
  const Child newest = start_worker(served, {}, "g4999");
  EXPECT_EQ(run_to_end(transactions, "p", R"("")"), R"(success "a")");
  const Child oldest = start_worker(served, {}, "first");
  EXPECT_EQ(await_status(transactions, id, TxStatus::success).data, R"("old")");
  EXPECT_TRUE(served.balances());
}

TEST(TxRemoval, TheGroupPastTheMostIsRefusedAndCountedUntilOneIsOutOfUse) {
  const TestPlane served("");
  const Transactions transactions = served.attach().transactions();
  fill_groups(served, 1024);
  EXPECT_THAT(served.run({"status"}).out, HasSubstr("near its ceiling of 1024 groups"));
  EXPECT_THAT([&] { transactions.define("q", noting("more")); },
              throws(Error::Code::unavailable, "1024 groups are in use"));
  served.configure(config_of("group.more.attempts = 2"));
  EXPECT_THAT(served.run({"reload"}).err, HasSubstr("1025 groups"));
  EXPECT_TRUE(eventually([&] { return total(served, "refused_groups") >= 2; }));

  const Child worker = start_worker(served, {}, "more");
  transactions.remove_pipeline("p700");
  transactions.define("q", noting("more"));
  EXPECT_EQ(run_to_end(transactions, "q", R"("")"), R"(success "a")");
  transactions.define("p3", noting("in-place-of-g3"));
  EXPECT_TRUE(served.balances());
}

TEST(TxRemoval, AReloadCanReplaceAllTheGroupsAtOnce) {
  const auto pipelines = [](char letter) {
    std::string all;
    for (int i = 0; i < 1024; ++i) {
      all += fmt::format("pipeline.p{0} = {{ group = '{1}{0}', steps = [{{ type = 'x' }}] }}\n", i,
                         letter);
    }
    return all;
  };
  const TestPlane served(pipelines('a'));
  served.reload(pipelines('b'));
  EXPECT_THAT(columns(served.run({"tx", "groups"}), {"group"}),
              AllOf(testing::SizeIs(1024), testing::Each(testing::StartsWith("b"))));
  EXPECT_TRUE(served.balances());
}

TEST(TxRemoval, ARemovedChildAndItsGroupComeBackForATransactionThatStartedBefore) {
  TestPlane served("");
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t child = transactions.define("child", noting("bank", "old"));
  const std::uint64_t parent =
      transactions.define("p", R"({"steps":[{"type":"pipeline","name":"child"}]})");
  const std::uint64_t id = transactions.start({"p", R"("")"}).id;
  const std::uint64_t unused = transactions.define("child", noting("bank", "new"));
  transactions.remove_pipeline("child");
  transactions.remove_pipeline("p");
  transactions.remove_group("bank");
  EXPECT_TRUE(goes(served, unused));
  served.crash();
  const Child main = start_worker(served);
  const Child bank = start_worker(served, {}, "bank");
  EXPECT_EQ(await_status(transactions, id, TxStatus::success).data, R"("old")");
  EXPECT_TRUE(goes(served, child));
  EXPECT_TRUE(goes(served, parent));
  EXPECT_TRUE(served.balances());
}

TEST(TxRemoval, AVersionIsKeptForARetryUntilItsTransactionExpires) {
  TestPlane served("");
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t version = transactions.define("p", noting("bank"));
  const auto late = [](const Step&) { return StepResult::time_out("late"); };
  Child worker = start_worker(served, {{"note", late}}, "bank");
  const std::vector<Started> started = transactions.start(std::vector(2, Start{"p", R"("")"}));
  await_status(transactions, started[0].id, TxStatus::timeout);
  await_status(transactions, started[1].id, TxStatus::timeout);
  worker.kill();
  transactions.remove_pipeline("p");
  transactions.remove_group("bank");
  transactions.define("other", noting("takes-its-place"));
  served.crash();
  served.advance("1d");

  const Child heir = start_worker(served, {}, "bank");
  EXPECT_EQ(
      await_status(transactions, transactions.retry(started[0].id).id, TxStatus::success).data,
      R"("a")");
  EXPECT_THAT(columns(served.run({"tx", "groups"}), {"group"}), Contains("bank"));
  EXPECT_TRUE(served.balances());
  served.advance("30d");
  EXPECT_TRUE(goes(served, version));
  EXPECT_TRUE(served.balances());
  served.shut_down();
  const persist::Store store(served.data());
  EXPECT_EQ(persist::Snapshot(store).rows(persist::Table::tx_pipelines), 1);
}

TEST(TxRemoval, CheckFindsAVersionThatIsMissing) {
  TestPlane served("");
  const std::uint64_t version = served.attach().transactions().define("p", noting("bank"));
  served.run({"tx", "start", "p"});
  served.shut_down();
  {
    const persist::Store store(served.data());
    persist::Update update(store);
    update.erase(persist::Table::tx_pipelines, core::sortable(version));
    update.commit();
  }
  served.start();
  EXPECT_THAT(served.run({"check"}).out, HasSubstr(fmt::format("version {} is missing", version)));
}

}  // namespace
}  // namespace weir::test
