// Lists, and changes to all that match a filter.

#include <fmt/core.h>

#include <deque>
#include <random>
#include <set>

#include "persist/tx/search.h"
#include "tests/support/http_client.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

constexpr std::string_view filtered_pipelines = R"(
  pipeline.p.steps = [{ type = "fail" }]
  pipeline.q = { group = "idle", steps = [{ type = "checkpoint" }] }
  pipeline.r.steps = [{ type = "pipeline", name = "q" }])";

std::vector<TxDetails> all_pages(const Transactions& transactions, const TxFilter& filter,
                                 std::size_t limit) {
  std::vector<TxDetails> rows;
  for (TxPage page = transactions.list(filter, {}, limit);;
       page = transactions.list(filter, page.next, limit)) {
    EXPECT_TRUE(page.rows.size() == limit || page.next.empty());
    rows.insert(rows.end(), page.rows.begin(), page.rows.end());
    if (page.next.empty()) return rows;
  }
}

std::multiset<std::uint64_t> ids_among(const std::vector<TxDetails>& rows, const TxFilter& filter) {
  std::multiset<std::uint64_t> ids;
  const auto fits = [](std::string_view wanted, std::string_view value) {
    return wanted.empty() || wanted == value;
  };
  for (const TxDetails& row : rows) {
    const Transaction& one = row.transaction;
    if (filter.status.value_or(one.status) == one.status && fits(filter.pipeline, one.pipeline) &&
        fits(filter.owner, one.owner) && fits(filter.key, row.key) &&
        fits(filter.group, row.group) && one.created >= filter.since.value_or(one.created) &&
        (!filter.until || one.created < filter.until)) {
      ids.insert(one.id);
    }
  }
  return ids;
}

// 15,000 in five hours, with a crash among them. A third move on to another group, and stay there.
void fill_with_transactions(TestPlane& served, const Transactions& transactions) {
  std::mt19937 random(1);
  const Child worker = start_worker(served);
  for (int hour = 0; hour < 5; ++hour) {
    std::deque<std::string> texts;
    std::vector<Start> starts;
    std::vector<StartOptions> options;
    for (int i = 0; i < 3000; ++i) {
      const std::string_view pipeline = std::string_view("pqr").substr(random() % 3, 1);
      starts.push_back(
          {.pipeline = pipeline, .owner = texts.emplace_back(fmt::format("o{}", random() % 300))});
      options.push_back({.key = pipeline == "q" ? std::string_view(texts.emplace_back(
                                                      fmt::format("k{}", random() % 50)))
                                                : ""});
    }
    transactions.start_with(starts, options);
    if (hour == 2) served.crash();
    served.advance("1h");
  }
  ASSERT_TRUE(eventually([&] {
    return transactions.list({.status = TxStatus::queued, .group = "main"}).rows.empty() &&
           transactions.list({.status = TxStatus::running}).rows.empty();
  }));
}

TEST(TxFilters, GiveWhatALookAtEveryOneDoesAndReadFewOthers) {
  TestPlane served(filtered_pipelines);
  const Transactions transactions = served.attach().transactions();
  fill_with_transactions(served, transactions);
  const std::vector<TxDetails> all = all_pages(transactions, {}, 1000);
  ASSERT_EQ(all.size(), 15'000);
  const Transaction::Time first = all.back().transaction.created;
  for (const TxFilter& filter :
       std::vector<TxFilter>{{.owner = "o7"},
                             {.key = "k3"},
                             {.pipeline = "r"},
                             {.group = "idle"},
                             {.group = "main"},
                             {.pipeline = "r", .owner = "o7", .group = "idle"},
                             {.status = TxStatus::queued},
                             {.status = TxStatus::queued, .owner = "o9"},
                             {.status = TxStatus::failed, .since = first + 4h},
                             {.since = first + 1h, .until = first + 2h},
                             {.owner = "o1", .until = first + 1ms}}) {
    const auto expected = ids_among(all, filter);
    EXPECT_THAT(expected, testing::Not(IsEmpty()));
    EXPECT_EQ(ids_among(all_pages(transactions, filter, expected.size() < 500 ? 7 : 700), {}),
              expected);
  }
  EXPECT_EQ(served.run({"tx", "list", "--status", "queued"}).rows().size(),
            ids_among(all, {.status = TxStatus::queued}).size());
  EXPECT_EQ(served.run({"tx", "list", "--key", "k3", "--since", "2026-01-01"}).rows().size(),
            ids_among(all, {.key = "k3"}).size());
  EXPECT_TRUE(served.balances());

  served.shut_down();
  const persist::Store store(served.data());
  std::size_t read = 0;
  const persist::TxVisitor count{[&](core::TxState&) { return ++read == 0; }, {}};
  EXPECT_EQ(persist::search_transactions(persist::Snapshot(store),
                                         {.selection = {.owner = "o7"}, .limit = 9}, count),
            "");
  EXPECT_LT(read, (15'000 % 4096) + 100) << "those after the last volume, and the owner's";
}

TEST(TxFilters, RetryAndCancelChangeEachThatMatchesOnce) {
  const HttpPlane served(filtered_pipelines);
  const Transactions transactions = served.attach().transactions();
  const Child worker = start_worker(served);
  await_status(transactions, transactions.start(std::vector(3000, Start{"p", "{}", "a"})).back().id,
               TxStatus::failed);
  await_status(transactions, transactions.start({"p", "{}", "b"}).id, TxStatus::failed);
  transactions.start(std::vector(2000, Start{"q", "{}", "a"}));
  EXPECT_EQ(served.run({"tx", "retry", "--owner", "a"})["changed"], 3000)
      << "though they fail again at once";
  ASSERT_TRUE(eventually([&] { return total(served, "tx_failures") == 6001; }));
  EXPECT_EQ(served.ask("POST /api/v1/tx/retry?status=failed")["changed"], 3001);
  EXPECT_EQ(served.ask("POST /api/v1/tx/cancel?group=idle&owner=b")["changed"], 0);
  EXPECT_EQ(served.run({"tx", "cancel", "--pipeline", "q"})["changed"], 2000);
  for (const Words& words : {Words{"tx", "cancel"},
                             {"tx", "cancel", "--owner", ""},
                             {"tx", "retry", "7", "--all"},
                             {"tx", "list", "--since", "soon"}}) {
    EXPECT_EQ(served.run(words).status, 2);
  }
  EXPECT_TRUE(is_problem(served.ask("POST /api/v1/tx/cancel?owner="), 400, "owner"));
  EXPECT_TRUE(served.balances());
}

TEST(TxCommand, HistoryGivesTheInputAndEachAttemptAndAMisspeltKeyIsPointedOut) {
  const HttpPlane served(
      R"(pipeline.p.steps = [{ type = "note", atempts = 9 }, { type = "fail", message = "no" }])");
  EXPECT_THAT(
      served.log(),
      HasSubstr(R"(pipeline p: step 1: Weir ignores the key "atempts"; did you mean attempts?)"));
  const Child worker = start_worker(served);
  const std::string id(served
                           .ask("POST /api/v1/tx/start",
                                R"({"pipeline":"p","data":1.10,"key":"k","priority":-2})")["id"]
                           .as_string());
  EXPECT_THAT(columns(served.run({"tx", "status", id, "--wait", "30s"}),
                      {"key", "priority", "step", "step_type"}),
              ElementsAre("k -2 2 fail"));
  const Ran history = served.run({"tx", "history", id});
  EXPECT_THAT(columns(history, {"step", "type", "attempt", "outcome", "error", "ended"}),
              ElementsAre("1 note 1 success - 2026-01-01T00:00:00Z",
                          "2 fail 1 failed no 2026-01-01T00:00:00Z"));
  EXPECT_THAT(history.out, HasSubstr(R"("input":1.10)"));
  EXPECT_THAT(served.run_plain({"tx", "history", id}).out, HasSubstr("input: 1.10"));
  EXPECT_THAT(served.ask("GET /api/v1/tx/history?id=" + id).body,
              HasSubstr(R"("input":1.10,"dropped":0,"attempts":[{"step":1,)"));
  EXPECT_EQ(served.run({"tx", "history", "999"}).status, 1);

  const std::string definition =
      R"({"steps":[{"type":"own","rate":1.08,"amount":1,"compensation":{"type":"undo"}}]})";
  EXPECT_THAT(served.run({"tx", "define", "q", "-"}, definition).err,
              HasSubstr("did you mean compensate?"));
  EXPECT_EQ(served.ask("PUT /api/v1/tx/pipelines/q", definition)["warnings"].as_array().size(), 1);
  EXPECT_TRUE(is_problem(served.ask("PUT /api/v1/tx/pipelines/q",
                                    R"({"compensate_on":["success"],"steps":[{"type":"a"}]})"),
                         400, "compensate_on"));
  EXPECT_THAT(served.ask("PATCH /api/v1/tx/groups/main", R"({"fair":true,"weights":{"a":2}})").body,
              HasSubstr(R"("fair":true,"weights":{"a":2})"));
}

}  // namespace
}  // namespace weir::test
