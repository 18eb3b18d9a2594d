// Which old versions of pipelines can be removed.

#include "core/tx/uses.h"

#include <gtest/gtest.h>

#include <random>

#include "tests/unit/tx/driver.h"

namespace weir::core::inline tx {
namespace {

class TxUses : public testing::Test {
 protected:
  PipelineVersion define(const std::string& name, bool removal = false) {
    const Pipeline pipeline{.version = PipelineVersion{++last_},
                            .name = name,
                            .steps = std::vector<PipelineStep>(removal ? 0 : 1)};
    kept_.add(pipeline);
    all_.add(pipeline);
    return pipeline.version;
  }

  Needs start(const std::string& name) {
    const TxId id{++last_};
    Needs needs{
        .versions = {kept_.find(name, Sequence{last_})->version}, .origin = id, .unfinished = true};
    uses_.count(needs, 1);
    return needs;
  }

  // Returns how many are left.
  std::size_t sweep() {
    for (PipelineVersion version{}; raw(version) <= last_; version = next(version)) {
      if (kept_.has(version) && !uses_.is_needed(version)) kept_.remove(version);
    }
    return kept_.size();
  }

  // It must find what it would have found had nothing been removed, if that was current then.
  void expect_same_versions(const Needs& needs) const {
    const Sequence when{raw(needs.origin)};
    for (const Pipeline* pipeline : all_.current_at(when)) {
      const Pipeline* const found = kept_.find(pipeline->name, when);
      ASSERT_NE(found, nullptr);
      EXPECT_EQ(found->version, pipeline->version);
    }
    EXPECT_EQ(kept_.current_at(when).size(), all_.current_at(when).size());
  }

  PipelineVersions kept_;
  PipelineVersions all_;
  VersionUses uses_{kept_};
  std::uint64_t last_ = 0;
};

TEST_F(TxUses, ATransactionKeepsOnlyTheVersionsThatWereCurrentAtItsStart) {
  define("child");
  const PipelineVersion child = define("child");
  define("p");
  const Needs needs = start("p");
  for (int i = 0; i < 10; ++i) {
    define("child");
    define("p");
  }
  EXPECT_EQ(sweep(), 4);
  EXPECT_TRUE(kept_.has(child));
  uses_.count(needs, -1);
  EXPECT_EQ(sweep(), 2);
  EXPECT_TRUE(uses_.counts().empty());
}

TEST_F(TxUses, ALaterPipelinesFirstVersionIsKeptUntilThatPipelineIsRemoved) {
  define("p");
  const Needs needs = start("p");
  const PipelineVersion first = define("child");
  define("child");
  define("child");
  EXPECT_EQ(sweep(), 3);
  EXPECT_EQ(kept_.find("child", Sequence{raw(needs.origin)})->version, first);
  define("child", true);
  EXPECT_EQ(sweep(), 1);
}

TEST_F(TxUses, NoRemovalChangesWhatATransactionFinds) {
  std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  std::vector<Needs> under_way;
  for (int move = 0; move < 2000 && !HasFailure(); ++move) {
    const std::string name(1, "abc"[random() % 3]);
    const bool exists = all_.find(name, Sequence{last_}) != nullptr;
    if (const auto choice = random() % 4; choice == 0 && exists) {
      under_way.push_back(start(name));
    } else if (choice == 1 && !under_way.empty()) {
      std::swap(under_way[random() % under_way.size()], under_way.back());
      uses_.count(under_way.back(), -1);
      under_way.pop_back();
    } else {
      define(name, exists && choice == 2);
    }
    if (random() % 3 == 0) sweep();
    std::ranges::for_each(under_way, [&](const Needs& needs) { expect_same_versions(needs); });
    expect_same_versions({.origin = TxId{last_}});
  }
  std::ranges::for_each(under_way, [&](const Needs& needs) { uses_.count(needs, -1); });
  EXPECT_TRUE(uses_.counts().empty());
  EXPECT_EQ(sweep(), all_.current_at(Sequence{last_}).size());
}

TEST(TxNeeds, LastWhileItIsUnfinishedOrCanBeRetried) {
  test::TxDriver tx;
  tx.define("child", "A");
  tx.define("p", "ab");
  tx.start("p");
  tx.report(0, TxReport::Outcome::call, "child");
  tx.report(1);
  EXPECT_EQ(Needs::of(tx.state).versions.size(), 2) << "the child's step may be compensated";
  tx.report(0, TxReport::Outcome::time_out);
  EXPECT_EQ(Needs::of(tx.state).versions.size(), 2);
  EXPECT_FALSE(Needs::of(tx.state).unfinished);
  tx.state.retried_as = TxId{99};
  EXPECT_EQ(Needs::of(tx.state), Needs{});
}

TEST(TxNeeds, ACallFailsIfTheChildsGroupHasGoneAndCannotComeBack) {
  test::TxDriver tx;
  tx.define("child", "a");
  tx.define("p", "a");
  tx.start("p");
  tx.room_for_groups = false;
  tx.report(0, TxReport::Outcome::call, "child");
  EXPECT_EQ(tx.state.status, TxStatus::failed);
  EXPECT_TRUE(tx.state.error.starts_with("there is no room for the group"));
}

}  // namespace
}  // namespace weir::core::inline tx
