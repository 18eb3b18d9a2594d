// `weir check` must notice the loss of each kind of row by which transactions are scheduled.

#include <fmt/core.h>

#include "persist/store/store.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

struct LostRows {
  persist::Table table;
  std::string prefix;
  std::string complaint;
};

TEST(TxAudit, FindsEachKindOfRowThatIsMissing) {
  using persist::Table;
  for (const auto& [table, prefix, complaint] :
       std::vector<LostRows>{{Table::tx_lines, std::string(1, 1), "not listed as that"},
                             {Table::tx_turns, std::string(1, 0), "owners' turns"},
                             {Table::tx_fans, std::string(1, 0), "waits for children"},
                             {Table::tx_shelf, std::string(1, 0), "output of one of its steps"},
                             {Table::tx_volumes, "f", "the index that lists use"},
                             {Table::tx_volumes, "g", "found by its group"},
                             {Table::meta, "tx_keys", "says that none has"}}) {
    TestPlane served(R"(group.idle.fair = true
        pipeline.idle = { group = "idle", steps = [{ type = "checkpoint" }] }
        pipeline.call.steps = [{ type = "pipeline", name = "idle" }]
        pipeline.fan.steps = [{ type = "checkpoint", compensate = { type = "checkpoint" } },
                              { type = "each", field = "items", name = "idle" }])");
    const Transactions transactions = served.attach().transactions();
    const Child worker = start_worker(served);
    const StartOptions keyed{.key = "k"};
    transactions.start_with(std::vector(4096, Start{"idle"}), {&keyed, 1});
    transactions.start({"call"});
    await_hold(transactions,
               transactions.start({"fan", fmt::format(R"({{"items":[1],"pad":"{:600}"}})", "")}).id,
               TxHold::children);
    ASSERT_TRUE(served.balances());
    served.shut_down();
    {
      const persist::Store store(served.data());
      persist::Update update(store);
      ASSERT_GT(update.erase_under(table, prefix), 0) << complaint;
      update.commit();
    }
    served.start();
    const Ran check = served.run({"check"});
    EXPECT_THAT(check.out + check.err, HasSubstr(complaint));
  }
}

}  // namespace
}  // namespace weir::test
