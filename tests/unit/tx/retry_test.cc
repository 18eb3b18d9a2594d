#include "core/tx/retry.h"

#include <gtest/gtest.h>

#include "tests/unit/tx/driver.h"

namespace weir::core::inline tx {
namespace {

using namespace std::chrono_literals;
using test::TxDriver;

TEST(TxRetry, IsOnlyForAFailureAnInternalErrorOrATimeout) {
  for (const TxStatus status : {TxStatus::internal_error, TxStatus::timeout, TxStatus::failed}) {
    EXPECT_NO_THROW(check_retry({.status = status, .frames = {{}}, .keeps_needs = true}));
  }
  for (const TxStatus status :
       {TxStatus::queued, TxStatus::sleeping, TxStatus::success, TxStatus::aborted}) {
    EXPECT_THROW(check_retry({.status = status, .frames = {{}}, .keeps_needs = true}), Failure)
        << name_of(status);
  }
}

TEST(TxRetry, IsRefusedForAFailureOfRelease1WhosePipelineMayHaveGone) {
  EXPECT_THROW(check_retry({.status = TxStatus::failed, .frames = {{}}}), Failure);
  EXPECT_NO_THROW(check_retry({.status = TxStatus::timeout, .frames = {{}}}));
}

TEST(TxRetry, OfAFailureThatUndidNothingGoesOnAtThatStepWithANewKey) {
  TxDriver tx;
  tx.define("p", "abc");
  tx.start("p");
  const std::string key = tx.state.key_of_step(1);
  const std::string later_key = tx.state.key_of_step(2);
  tx.report(1, TxReport::Outcome::fail, "no", {}, "1");
  tx.retry();
  EXPECT_EQ(tx.next_step(), "b");
  EXPECT_EQ(tx.state.data, "1");
  EXPECT_NE(tx.state.key_of_step(1), key);
  EXPECT_EQ(tx.state.key_of_step(2), later_key);
}

TEST(TxRetry, AfterCompensationsStartsOverAndRenewsOnlyTheKeysOfWhatWasUndoneOrFailed) {
  TxDriver tx;
  tx.define("child", "xY");
  tx.define("p", "aBcd");
  tx.start("p");
  const auto keys_up_to_the_failure = [&] {
    std::map<std::string, std::string> keys;
    while (tx.state.status == TxStatus::queued) {
      const std::string step = tx.next_step();
      keys[step] = tx.state.key_of_step(tx.state.frames.back().step);
      if (step == "c" && !tx.state.child_failed) {
        tx.report(0, TxReport::Outcome::call, "child");
      } else {
        step == "d" ? tx.report(0, TxReport::Outcome::fail)
                    : tx.report(1, {}, {}, {}, '"' + step + '"');
      }
    }
    return keys;
  };
  const auto first = keys_up_to_the_failure();
  tx.retry();
  EXPECT_EQ(tx.state.data, "{}");
  std::string same;
  const auto second = keys_up_to_the_failure();
  for (const auto& [step, key] : second) {
    if (first.at(step) == key) same += step;
  }
  EXPECT_EQ(second.size(), 8);
  EXPECT_EQ(same, "acx");
}

TEST(TxRetry, ThatStartsOverRemembersWhatWasNeverUndone) {
  TxDriver tx;
  tx.define("child", "x");
  tx.define("p", "Ab", {}, 0);
  tx.start("p");
  tx.report(1);
  tx.report(0, TxReport::Outcome::call, "child");
  tx.report(0, TxReport::Outcome::fail);
  tx.report(0, TxReport::Outcome::fail);
  tx.retry();
  EXPECT_EQ(tx.next_step(), "A");
  tx.report(1);
  tx.cancel();
  tx.compensate();
  EXPECT_EQ(tx.run_on(), "-A");
}

TEST(TxRetry, GoesOnAtTheSameStepWithTheSameIdempotencyKeyAndAllItsAttempts) {
  TxDriver tx;
  tx.define("p", "abc", {.attempts = 1});
  tx.start("p");
  tx.report(1, TxDriver::Outcome::retry);
  const TxState old = tx.state;
  ASSERT_EQ(old.status, TxStatus::internal_error);
  tx.now += 1h;
  tx.retry();
  EXPECT_NE(tx.state.id, old.id);
  EXPECT_EQ(tx.state.retry_of, old.id);
  EXPECT_EQ(tx.state.created, tx.now);
  EXPECT_EQ(tx.state.origin, old.origin);
  EXPECT_EQ(tx.state.first_started, old.first_started);
  EXPECT_EQ(tx.state.frames.back().serial, old.frames.back().serial);
  EXPECT_EQ(tx.state.failures, 0);
  EXPECT_EQ(tx.state.error, "");
  EXPECT_EQ(tx.run_on(), "bc");
}

TEST(TxRetry, OfAWaitThatTimedOutWaitsForTheWholeTimeAgain) {
  TxDriver tx;
  tx.define("p", "a");
  tx.start("p");
  tx.report(0, TxDriver::Outcome::wait, "paid", 1min);
  tx.wake();
  tx.retry();
  tx.report(0, TxDriver::Outcome::wait, "paid", 1min);
  EXPECT_EQ(tx.state.due, tx.now + 1min);
}

TEST(TxRetry, OfACompensationThatFailedFinishesTheUndoing) {
  TxDriver tx;
  tx.define("p", "ABc");
  tx.start("p");
  tx.report(2, TxDriver::Outcome::fail, "declined");
  tx.report(0, TxDriver::Outcome::fail, "the bank is down");
  ASSERT_EQ(tx.state.status, TxStatus::internal_error);
  tx.retry();
  EXPECT_EQ(tx.run_on(), "-B-A");
  EXPECT_EQ(tx.state.status, TxStatus::failed);
  EXPECT_EQ(tx.state.error, "declined");
}

}  // namespace
}  // namespace weir::core::inline tx
