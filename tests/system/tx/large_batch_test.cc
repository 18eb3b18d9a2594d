// A batch of starts that takes many commits: it holds up nobody else, and is started whole or not
// at all.
//
// Labels of this file: threads

#include "persist/tx/staging.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

// Its disk is slow, so that a test can step in between the commits of a large batch.
class LargeStartBatch : public testing::Test {
 protected:
  static constexpr std::size_t size = 20'000;

  LargeStartBatch() {
    harness::write_file(served_.file("no_copy"), "");
    served_.preload_faults();
    for (std::string& name : names_) {
      name = std::to_string(starts_.size());
      starts_.push_back({.pipeline = "p", .data = name, .external_id = name});
    }
  }

  // Returns once a part of the batch is started and on disk.
  Starting begin(const Transactions& transactions) {
    const Plane plane = served_.attach();
    const std::uint64_t before = plane.published();
    harness::write_file(served_.file("slow"), "400");
    Starting starting = transactions.start_async(starts_, patience);
    EXPECT_TRUE(eventually([&] { return plane.published() > before; }));
    return starting;
  }
  void speed_up() const { std::filesystem::remove(served_.file("slow")); }

  [[nodiscard]] std::int64_t stored() const {
    return served_.run({"check"}).number("transactions");
  }
  // It stops the daemon.
  [[nodiscard]] bool has_staged_rows() {
    served_.shut_down();
    const persist::Store store(served_.data());
    const persist::Snapshot snapshot(store);
    const auto row = snapshot.cursor(persist::Table::meta).at_or_after("tx.");
    return row && row->key.starts_with("tx.");
  }

  TestPlane served_{R"(pipeline.p.steps = [{ type = "work" }])"};
  Words names_ = Words(size);
  std::vector<Start> starts_;
};

TEST_F(LargeStartBatch, ItKeepsItsPipelineThoughThatIsRemovedAndTheDaemonDies) {
  const Transactions other = served_.attach().transactions();
  other.define("q", R"({"group":"bank","steps":[{"type":"work"}]})");
  starts_.back().pipeline = "q";
  const Starting starting = begin(served_.attach().transactions());
  other.remove_pipeline("q", patience);
  served_.crash();
  EXPECT_THAT([&] { other.remove_group("bank", patience); },
              throws(Error::Code::bad_input, "unfinished"));
  speed_up();
  const std::uint64_t last = starting.wait(patience).back().id;
  EXPECT_EQ(other.status(last).value_or(Transaction{}).pipeline, "q");
  EXPECT_TRUE(served_.balances());
}

TEST_F(LargeStartBatch, OtherStartsFinishMeanwhileAndAnExternalIdStillCountsOnce) {
  const Transactions other = served_.attach().transactions();
  const Started first = other.start(starts_[7]);
  starts_[size - 2] = starts_[0];
  const Starting starting = begin(served_.attach().transactions());
  const Started between = other.start(starts_.back(), patience);
  EXPECT_FALSE(between.duplicate) << "it came before the batch's last slice";
  speed_up();
  const std::vector<Started> answers = starting.wait(patience);
  ASSERT_EQ(answers.size(), size);
  EXPECT_EQ(std::ranges::count(answers, true, &Started::duplicate), 3);
  EXPECT_EQ(answers[7].id, first.id);
  EXPECT_EQ(answers[size - 2].id, answers[0].id);
  EXPECT_EQ(answers.back().id, between.id);
  EXPECT_EQ(stored(), size - 1);
  EXPECT_FALSE(has_staged_rows());
}

TEST_F(LargeStartBatch, TheNextDaemonFinishesItThoughItsPipelineHasGone) {
  const Transactions transactions = served_.attach().transactions();
  const Starting starting = begin(transactions);
  served_.daemon().kill();
  {
    const persist::Store store(served_.data());
    ASSERT_TRUE(persist::tx_staging.load(persist::Snapshot(store)));
  }
  speed_up();
  served_.configure(config_of(""));
  served_.start();
  const std::vector<Started> answers = starting.wait(patience);
  ASSERT_EQ(answers.size(), size);
  for (std::size_t i = 0; i < size; i += 97) {
    ASSERT_FALSE(answers[i].duplicate);
    ASSERT_EQ(transactions.status(answers[i].id).value_or(Transaction{}).data, names_[i]);
  }
  EXPECT_EQ(stored(), size);
  EXPECT_TRUE(served_.balances());
  EXPECT_FALSE(has_staged_rows());
}

TEST_F(LargeStartBatch, ItIsFinishedThoughItsCallerAndTheSegmentsAreGone) {
  begin(served_.attach().transactions());
  speed_up();
  served_.reboot();
  EXPECT_TRUE(eventually([&] { return stored() == size; }));
}

TEST_F(LargeStartBatch, AFaultNearItsEndRefusesAllOfIt) {
  starts_.back().data = "{";
  EXPECT_THAT([&] { served_.attach().transactions().start_async(starts_).wait(patience); },
              throws(Error::Code::bad_input, "start 19999: the data is not valid JSON"));
  EXPECT_EQ(stored(), 0);
  EXPECT_FALSE(has_staged_rows());
}

TEST_F(LargeStartBatch, AFewLargeStatesMakeOneToo) {
  const std::string data = '"' + std::string(1'000'000, 'x') + '"';
  starts_.assign(12, {.pipeline = "p", .data = data});
  const Starting starting = begin(served_.attach().transactions());
  EXPECT_LT(total(served_, "tx_starts"), 12);
  speed_up();
  EXPECT_EQ(starting.wait(patience).size(), 12);
  EXPECT_EQ(stored(), 12);
}

}  // namespace
}  // namespace weir::test
