// The rules keep a stack of frames, and move one report at a time. The model is the plain recursive
// program that they stand for. Both must run the same steps in the same order, however the reports
// are grouped, and whatever sleeps, lost claims and retries come between them.

#include <gtest/gtest.h>

#include <array>
#include <map>
#include <random>

#include "tests/unit/tx/driver.h"

namespace weir::core::inline tx {
namespace {

using test::TxDriver;

// Three pipelines, in which each step has a character of its own. A step may call a later pipeline.
struct Program {
  explicit Program(std::mt19937& random) {
    char next = 0;
    for (std::size_t index = 0; index < pipelines.size(); ++index) {
      for (auto left = 1 + (random() % 5); left > 0; --left) {
        const char step = static_cast<char>((random() % 3 == 0 ? 'a' : 'A') + next++);
        pipelines.at(index) += step;
        fails[step] = random() % 7 == 0;
        const std::size_t child = index + 1 + (random() % 4);
        if (child < pipelines.size()) calls[step] = child;
      }
    }
  }

  std::array<std::string, 3> pipelines;
  std::map<char, std::size_t> calls;
  // A step that calls a child ends as this says whatever became of the child, so some failures of
  // children are caught.
  std::map<char, bool> fails;
};

class Model {
 public:
  explicit Model(const Program& program) : program_(program) {}

  // NOLINTNEXTLINE(misc-no-recursion): a pipeline calls only later ones
  bool run(std::size_t pipeline) {
    const std::size_t base = undo_.size();
    // NOLINTNEXTLINE(readability-use-anyofallof): the steps have effects, in order
    for (const char step : program_.pipelines.at(pipeline)) {
      if (program_.calls.contains(step)) run(program_.calls.at(step));
      if (program_.fails.at(step)) {
        for (; undo_.size() > base; undo_.pop_back()) {
          trace += {'-', undo_.back()};
        }
        return false;
      }
      trace += step;
      if (step < 'a') undo_ += step;
    }
    return true;
  }

  std::string trace;  // the steps and compensations that succeeded

 private:
  const Program& program_;
  std::string undo_;
};

// Does what a worker does with one claim. Returns the steps that it reported as done.
std::string work_once(TxDriver& tx, const Program& program, std::mt19937& random) {
  using Outcome = TxDriver::Outcome;
  const TxFrame frame = tx.state.frames.back();
  std::string ran;
  for (std::uint64_t done = 0;; ++done) {
    if (frame.step + done == frame.end || (done > 0 && random() % 3 == 0)) {
      tx.report(done, random() % 2 == 0 ? Outcome::carry_on : Outcome::sleep, {}, Duration{50});
      return ran;
    }
    if (random() % 8 == 0) {
      tx.lose_claim(frame.step + done);
      return "";
    }
    if (random() % 6 == 0) {
      const std::array setbacks{Outcome::retry, Outcome::time_out, Outcome::wait};
      tx.report(done, setbacks.at(random() % 3), "switch", Duration{50});
      return ran;
    }
    const std::string type = frame.action(tx.at(frame.pipeline), frame.step + done).type;
    const bool child_has_returned = done == 0 && tx.state.child_failed.has_value();
    if (program.calls.contains(type[0]) && !child_has_returned) {
      tx.report(done, Outcome::call, std::to_string(program.calls.at(type[0])));
      return ran;
    }
    if (!frame.compensating && program.fails.at(type[0])) {
      tx.report(done, Outcome::fail, type);
      return ran;
    }
    ran += type;
  }
}

std::string run_to_the_end(TxDriver& tx, const Program& program, std::mt19937& random,
                           int& retries) {
  std::string trace;
  while (tx.state.status != TxStatus::success && tx.state.status != TxStatus::failed) {
    if (tx.state.status == TxStatus::queued) {
      trace += work_once(tx, program, random);
    } else if (is_final(tx.state.status)) {
      tx.retry();
      ++retries;
    } else if (!tx.state.awaited.empty() && random() % 2 == 0) {
      tx.set_switch("switch");
    } else {
      tx.wake();
    }
  }
  return trace;
}

TEST(TxModel, SetbacksAndRetriesNeverChangeWhichStepsAreDoneAndUndone) {
  int retries = 0;
  int undone = 0;
  for (unsigned seed = 0; seed < 500; ++seed) {
    std::mt19937 random(seed);
    const Program program(random);
    Model model(program);
    const bool succeeds = model.run(0);
    undone += model.trace.find('-') != std::string::npos ? 1 : 0;

    TxDriver tx;
    for (std::size_t index = 0; index < program.pipelines.size(); ++index) {
      tx.define(std::to_string(index), program.pipelines.at(index), {.attempts = 2});
    }
    tx.start("0");
    ASSERT_EQ(run_to_the_end(tx, program, random, retries), model.trace) << "seed " << seed;
    ASSERT_EQ(tx.state.status, succeeds ? TxStatus::success : TxStatus::failed) << "seed " << seed;
  }
  EXPECT_GT(retries, 100);
  EXPECT_GT(undone, 100);
}

}  // namespace
}  // namespace weir::core::inline tx
