#include "bench/tx.h"

#include <array>
#include <deque>

#include "bench/load.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t tx_heap_cap = 192;  // MiB
// As the peer has them.
constexpr std::size_t starts_per_batch = 500;
constexpr std::size_t most_unfinished = 8000;

struct Pipeline {
  std::string_view steps;
  std::uint64_t entries;  // in the journal, for each transaction
  TxStatus comes_to;
};
constexpr Pipeline one_step{"{ type = 'echo' }", 2, TxStatus::success};
constexpr Pipeline three_steps{"{ type = 'keep' }, { type = 'keep' }, { type = 'keep' }", 4,
                               TxStatus::success};
constexpr Pipeline asleep_for_a_day{"{ type = 'nap' }, { type = 'echo' }", 2, TxStatus::sleeping};

// A plane with a worker in a process of its own. Each step hands its data on, as the peer's does.
class TxLoad : public Load {
 public:
  TxLoad(const std::string& config, const Pipeline& pipeline)
      : Load(fmt::format("{}pipeline.job.steps = [{}]", config, pipeline.steps)),
        pipeline_(pipeline) {
    cap_heap(scratch_.daemon().pid(), tx_heap_cap);
  }

  [[nodiscard]] double peak_heap() const { return peak_heap_; }

  Figures start_to_end(std::size_t callers, Clock::duration time) {
    return in_threads(callers, time, [&](std::size_t, std::uint64_t) {
      expect(transactions_.await_end(transactions_.start(starts_.front(), patience).id, patience));
    });
  }

 private:
  void expect(const std::optional<Transaction>& seen) const {
    if (!seen || seen->status != pipeline_.comes_to || seen->data != data_)
      throw std::runtime_error("a transaction went wrong");
  }
  void await(std::uint64_t id) const { expect(transactions_.await_change(id, id, patience)); }
  // One worker thread takes them in order, so a batch's last stands for all of it.
  void leave_under_way(std::size_t most) {
    for (; under_way_.size() > most; under_way_.pop_front()) {
      await(under_way_.front().wait(patience).back().id);
    }
  }

  void run_one() override {
    await(transactions_.start(starts_.front()).id);
    ++records_;
  }
  [[nodiscard]] std::uint64_t waiting_rate() const override { return 100; }  // two commits each
  void run_batch() override {
    under_way_.push_back(transactions_.start_async(starts_, patience));
    records_ += starts_.size();
    leave_under_way((most_unfinished / starts_per_batch) - 1);
  }
  void settle() override { leave_under_way(0); }

  // Once retention has removed some, only the metrics know. Those can miss a killed daemon's last
  // commit, so the store is asked where it has all.
  [[nodiscard]] bool all_succeeded(const harness::Ran& check) const {
    if (std::cmp_equal(check.number("transactions"), records_)) {
      return std::ranges::all_of(
          std::array{"failed", "aborted", "timeout", "internal-error"}, [&](const char* status) {
            const harness::Ran listed = scratch_.run({"tx", "list", "--status", status});
            return listed.status == 0 && listed.rows().empty();
          });
    }
    return total(core::Metric::tx_successes) == records_;
  }

  // Each has one entry for its start and one for each step that ran, and the pipeline has one.
  [[nodiscard]] bool agrees_with(const harness::Ran& check) const override {
    const harness::Ran status = scratch_.run({"status"});
    const bool nap = pipeline_.comes_to == TxStatus::sleeping;
    return plane_.published() == (pipeline_.entries * records_) + 1 &&
           std::cmp_equal(status.number("tx_sleeping"), nap ? records_ : 0) &&
           status.number("tx_queued") + status.number("tx_running") == 0 &&
           (nap || all_succeeded(check));
  }

  Pipeline pipeline_;
  std::string data_ = job_data();
  std::vector<Start> starts_{starts_per_batch, Start{"job", data_}};
  std::deque<Starting> under_way_;
  Transactions transactions_ = plane_.transactions();
  harness::Child worker_{[this] {
    Worker worker(transactions_, "main");
    worker.add("echo",
               [](const Step& step) { return StepResult::succeed(std::string(step.data())); });
    worker.add("keep",
               [](const Step& step) { return StepResult::checkpoint(std::string(step.data())); });
    worker.add("nap", [](const Step&) { return StepResult::sleep(24h); });
    worker.run();
    return 0;
  }};
};

Figures sleepers() {
  TxLoad load("", asleep_for_a_day);
  load.run_up_to(1'000'000);
  load.verify();
  return {{"asleep", load.records()}, {"peak_heap_mb", load.peak_heap()}};
}

}  // namespace

Figures weir_jobs(std::size_t callers, Clock::duration time) {
  return TxLoad("", three_steps).start_to_end(callers, time);
}

void add_tx_cases() {
  const std::string peer = "tx/sustained/bullmq";
  const std::string weir = "tx/sustained/weir";
  add_in_turns(
      {{peer, bullmq_batches},
       {weir, [] { return TxLoad(brief_retention(), one_step).sustained(sustained_time()); }}});
  add_case("tx/sleepers", sleepers);
  // Each transaction is a key of its own.
  add_surveys("tx/survey", 200'000, Returns::published,
              [](std::size_t) { return std::make_unique<TxLoad>("", one_step); });
  ratios().push_back({.label = "Transactions of one step; BullMQ, synced",
                      .part = Part::batches,
                      .weir = weir,
                      .peers = {peer},
                      .floor = 10,
                      .goal = 30});
}

}  // namespace weir::bench
