// A million queued jobs, plain and then with keys and fairness; and a fan-out.

#include <fmt/format.h>

#include <atomic>
#include <deque>
#include <random>
#include <thread>

#include "bench/measure.h"
#include "bench/tx.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t backlog_heap_cap = 192;  // MiB
constexpr std::uint64_t backlog_jobs = 1'000'000;
constexpr std::uint64_t backlog_keys = 100'000;
constexpr std::uint64_t backlog_owners = 10'000;

// What the worker's process tells of its steps.
struct Worked {
  std::atomic<std::uint64_t> jobs;
  std::atomic<Clock::time_point> newcomer_began;
};

harness::Child echoing_worker(const Transactions& transactions, Worked& worked) {
  return harness::Child([&] {
    Worker worker(transactions, "main");
    worker.add("echo", [&](const Step& step) {
      ++worked.jobs;
      if (step.owner().starts_with("new")) worked.newcomer_began = Clock::now();
      return StepResult::succeed(std::string(step.data()));
    });
    worker.run();
    return 0;
  });
}

class Backlog {
 public:
  explicit Backlog(bool ordered)
      : ordered_(ordered),
        scratch_(fmt::format("pipeline.job.steps = [{{ type = 'echo' }}]\ngroup.main.fair = {}",
                             ordered)) {
    cap_heap(scratch_.daemon().pid(), backlog_heap_cap);
  }

  Figures run() {
    const auto began = Clock::now();
    fill();
    Figures figures{{"started_per_s", per_second(backlog_jobs, began)}};
    const auto filled = Clock::now();
    std::vector<double> waits = drain();
    figures["run_per_s"] = per_second(backlog_jobs, filled);
    figures["per_s"] = per_second(backlog_jobs, began);
    figures["peak_heap_mb"] = peak_heap_;
    if (ordered_) {
      figures["newcomer_p50_ms"] = median(waits);
      figures["newcomer_max_ms"] = std::ranges::max(waits);
      const auto listing = Clock::now();
      figures["listed"] =
          static_cast<double>(transactions_.list({.owner = "owner-7"}, {}, 1000).rows.size());
      figures["list_ms"] = millis_since(listing);
    }
    const harness::Ran check = scratch_.run({"check"});
    if (check.status != 0 || worked_->jobs != backlog_jobs + waits.size())
      throw std::runtime_error("the backlog went wrong: " + check.out + check.err);
    return figures;
  }

 private:
  void note_heap() { peak_heap_ = std::max(peak_heap_, heap_megabytes(scratch_.daemon().pid())); }

  // Each job's key is picked at random, and each owner has ten of the keys.
  void fill() {
    constexpr std::size_t batch = 500;
    constexpr std::size_t most_batches = 16;
    const std::string data = job_data();
    std::mt19937_64 random(1);
    std::deque<Starting> under_way;
    for (std::uint64_t made = 0; made < backlog_jobs; made += batch) {
      std::deque<std::string> names;
      std::vector starts(batch, Start{"job", data});
      std::vector<StartOptions> options(batch);
      for (std::size_t i = 0; ordered_ && i < batch; ++i) {
        const std::uint64_t key = random() % backlog_keys;
        starts[i].owner = names.emplace_back(fmt::format("owner-{}", key % backlog_owners));
        options[i].key = names.emplace_back(fmt::format("key-{}", key));
      }
      under_way.push_back(transactions_.start_async_with(starts, options, patience));
      if (under_way.size() < most_batches) continue;
      under_way.front().wait(patience);
      under_way.pop_front();
      note_heap();
    }
    under_way.back().wait(patience);
  }

  // A newcomer's wait is from the return of its start, when the worker can first see it, to its
  // step.
  std::vector<double> drain() {
    const harness::Child worker = echoing_worker(transactions_, *worked_);
    std::vector<double> waits;
    while (worked_->jobs < backlog_jobs + waits.size()) {
      std::this_thread::sleep_for(50ms);
      note_heap();
      if (!ordered_) continue;
      const std::string owner = fmt::format("new-{}", waits.size());
      const Started started = transactions_.start({"job", "{}", owner}, patience);
      const auto published = Clock::now();
      std::ignore = transactions_.await_end(started.id, patience);
      waits.push_back(std::max(
          std::chrono::duration<double, std::milli>(worked_->newcomer_began.load() - published)
              .count(),
          0.0));
    }
    while (!transactions_.list({.status = TxStatus::running}, {}, 1).rows.empty()) {
    }
    return waits;
  }

  bool ordered_;
  harness::ScratchPlane scratch_;
  Transactions transactions_ = attach(scratch_.name()).transactions();
  std::shared_ptr<Worked> worked_ = harness::shared_with_children<Worked>();
  double peak_heap_ = 0;
};

Figures fan_out() {
  constexpr std::size_t elements = 10'000;
  const harness::ScratchPlane scratch(R"(pipeline.job.steps = [{ type = "echo" }]
      pipeline.all.steps = [{ type = "each", field = "items", name = "job" }, { type = "echo" }])");
  const Transactions transactions = attach(scratch.name()).transactions();
  const auto worked = harness::shared_with_children<Worked>();
  const harness::Child worker = echoing_worker(transactions, *worked);
  const std::string data = fmt::format(
      R"({{"items":[{}]}})", fmt::join(std::vector<std::string>(elements, R"({"eur":7})"), ","));
  const auto began = Clock::now();
  const auto end = transactions.await_end(transactions.start({"all", data}).id, patience);
  const double millis = millis_since(began);
  if (!end || end->data != data || worked->jobs != elements + 1)
    throw std::runtime_error("the fan-out did not join once");
  return {{"children", elements}, {"ms", millis}};
}

}  // namespace

void add_tx_backlog_cases() {
  const std::string plain = "tx/backlog/plain";
  const std::string ordered = "tx/backlog/ordered";
  add_in_turns({{plain, [] { return Backlog(false).run(); }},
                {ordered, [] { return Backlog(true).run(); }}});
  add_case("tx/fan_out", fan_out);
  ratios().push_back({.label = "A backlog with keys and fairness; plain jobs",
                      .weir = ordered,
                      .peers = {plain},
                      .floor = 0.5});
}

}  // namespace weir::bench
