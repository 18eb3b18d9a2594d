// Payouts and fair jobs run while workers and the daemon are killed at moments that a seed picks.
// The steps write what they do in a diary, which must then be what a simple model allows.

#include <fmt/core.h>

#include <random>
#include <set>
#include <sstream>
#include <thread>

#include "ipc/shm/plane_files.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

constexpr std::string_view modelled_plane = R"(
  group.main = { fair = true, attempts = 1000, backoff = "1ms" }
  group.shared = { fair = true, attempts = 1000, weights = { 1 = 2, 2 = 4 } }
  pipeline.job = { group = "shared", steps = [{ type = "job" }] }
  [pipeline.payout]
  compensate_on = ["failed", "aborted", "timeout", "internal-error"]
  steps = [{ type = "reserve", compensate = { type = "release" } }, { type = "sleep", duration = "2ms" },
           { type = "check", attempts = 3 }, { type = "pay" }]
)";

// What a payout's check does, and so how the payout must end.
constexpr std::array fates{TxStatus::success, TxStatus::success, TxStatus::failed,
                           TxStatus::aborted, TxStatus::timeout, TxStatus::internal_error};
constexpr std::array<std::size_t, 3> owners_weights{1, 2, 4};
constexpr unsigned model_threads = 3;

class PayoutModel {
 public:
  PayoutModel(unsigned seed, std::size_t payouts) : random_(seed) {
    transactions_.set_group("shared", {.paused = true});
    for (std::size_t i = 0; i < payouts; ++i) {
      const std::string key = std::to_string(random_() % 20);
      const std::size_t fate = random_() % fates.size();
      const StartOptions options{.key = key,
                                 .priority = static_cast<std::int64_t>(random_() % 3) - 1};
      const Started started = transactions_.start_with(
          {"payout", std::to_string(fate), std::to_string(random_() % 4)}, options);
      payouts_[started.id] = {key, fates.at(fate)};
    }
    for (std::size_t owner = 0; owner < owners_weights.size(); ++owner) {
      transactions_.start(std::vector(payouts * owners_weights.at(owner),
                                      Start{"job", "{}", std::to_string(owner)}));
    }
    transactions_.set_group("shared", {.paused = false});
  }

  // Returns how many processes it killed.
  int run() {
    std::array workers{worker("main"), worker("main"), worker("shared")};
    int kills = 0;
    for (; !is_over() && kills < 2000; ++kills) {
      std::this_thread::sleep_for(std::chrono::milliseconds{20 + (random_() % 80)});
      for (const TxDetails& row :
           transactions_.list({.status = TxStatus::sleeping}, {}, 100, patience).rows) {
        if (row.transaction.awaited == "never") transactions_.cancel(row.transaction.id, patience);
      }
      if (const std::size_t victim = random_() % 4; victim < workers.size()) {
        workers.at(victim) = worker(victim < 2 ? "main" : "shared");
      } else {
        served_.crash();
        EXPECT_TRUE(served_.balances());
      }
    }
    return kills;
  }

  void compare() {
    std::map<std::string, std::uint64_t> latest_of_key;
    std::map<std::uint64_t, std::set<std::string>> effects;
    std::vector<std::size_t> owners;  // of the jobs, as each first ran
    for (const std::string& line : diary_->lines()) {
      std::uint64_t id = 0;
      std::string effect;
      std::getline(std::istringstream(line) >> id >> std::ws, effect);
      const bool first = effects[id].insert(effect).second;
      if (!payouts_.contains(id)) {
        if (first) owners.push_back(std::stoul(effect));
        continue;
      }
      ASSERT_GE(id, std::exchange(latest_of_key[payouts_[id].key], id)) << "a key's order";
    }
    for (const auto& [id, payout] : payouts_) {
      compare_payout(id, payout.fate, effects[id]);
    }
    compare_shares(owners);
    EXPECT_TRUE(served_.balances());
  }

 private:
  struct Payout {
    std::string key;
    TxStatus fate{};
  };

  // Each effect has one idempotency key however often it ran, and a release names its reservation.
  void compare_payout(std::uint64_t id, TxStatus fate, const std::set<std::string>& effects) {
    const Transaction end = transactions_.status(id).value_or(Transaction{});
    // Three deaths of a worker that ran nothing else can use up a check's attempts.
    EXPECT_TRUE(end.status == fate || end.error.ends_with("attempts: its worker died"))
        << end.error;
    const std::string hold = core::plain_text(core::member_text(end.data, "hold"));
    EXPECT_THAT(effects, testing::UnorderedElementsAre(
                             "reserve " + hold,
                             (end.status == TxStatus::success ? "pay " : "release ") + hold))
        << id;
  }

  // A killed worker's jobs keep their turns, and wait until the daemon finds that it has gone.
  static void compare_shares(const std::vector<std::size_t>& owners) {
    std::array<double, owners_weights.size()> rounds{};
    for (const std::size_t owner : owners) {
      rounds.at(owner) += 1.0 / static_cast<double>(owners_weights.at(owner));
      ASSERT_LE(std::ranges::max(rounds) - std::ranges::min(rounds), 4.0 * model_threads);
    }
  }

  bool is_over() {
    const Ran status = served_.run({"status"});
    return status["tx_queued"] == 0 && status["tx_running"] == 0 && status["tx_sleeping"] == 0 &&
           std::ranges::all_of(payouts_, [&](const auto& payout) {
             return transactions_.status(payout.first, patience).value_or(Transaction{}).finished();
           });
  }

  static StepResult check(const Step& step) {
    const TxStatus fate = fates.at(std::stoul(std::string(core::member_text(step.data(), "fate"))));
    if (fate == TxStatus::failed) return StepResult::fail("refused");
    if (fate == TxStatus::aborted) return StepResult::wait_for("never");
    if (fate == TxStatus::timeout) return StepResult::wait_for("approved", 5ms);
    if (fate == TxStatus::internal_error) return StepResult::retry("busy");
    return ipc::random_id() % 3 == 0 ? StepResult::not_now("limited", 1ms) : StepResult::succeed();
  }

  Child worker(const std::string& group) {
    const auto effect = [this](const Step& step, std::string_view words, std::string data = {}) {
      diary_->write(fmt::format("{} {}", step.transaction(), words));
      std::this_thread::sleep_for(2ms);
      return StepResult::succeed(std::move(data));
    };
    const auto hold_in = [](std::string_view data) {
      return core::plain_text(core::member_text(data, "hold"));
    };
    const StepTypes types{
        {"job", [=](const Step& step) { return effect(step, step.owner()); }},
        {"check", check},
        {"pay", [=](const Step& step) { return effect(step, "pay " + hold_in(step.data())); }},
        {"release",
         [=](const Step& step) {
           return effect(step, "release " + hold_in(step.undone_output().value_or("{}")));
         }},
        {"reserve", [=](const Step& step) {
           const std::string hold = step.idempotency_key();
           return effect(step, "reserve " + hold,
                         fmt::format(R"({{"hold":"{}","fate":{}}})", hold, step.data()));
         }}};
    return start_worker(served_, types, group, model_threads);
  }

  std::mt19937 random_;
  TestPlane served_{modelled_plane, small_plane, {}};
  Transactions transactions_ = served_.attach().transactions();
  std::shared_ptr<Diary> diary_ = harness::shared_with_children<Diary>();
  std::map<std::uint64_t, Payout> payouts_;
};

void run_payout_model(unsigned seeds, std::size_t payouts) {
  for (unsigned seed = 1; seed <= seeds && !testing::Test::HasFailure(); ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    PayoutModel model(seed, payouts);
    EXPECT_GT(model.run(), 3);
    model.compare();
  }
}

TEST(TxPayoutModel, OrderFairnessAndCompensationHoldThroughKills) { run_payout_model(2, 200); }

TEST(SlowTxPayoutModel, AndForManyMoreSeeds) { run_payout_model(12, 400); }

}  // namespace
}  // namespace weir::test
