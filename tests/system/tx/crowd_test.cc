// Many workers and many groups: whom a job wakes, and the shared memory that they take.
//
// Labels of this file: unsanitized

#include <fmt/core.h>

#include <thread>

#include "ipc/shm/tx_groups.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

namespace fs = std::filesystem;

std::unique_ptr<ipc::Segments> open_segments(const TestPlane& served) {
  return ipc::Segments::open(ipc::PlaneDirectory(served.name()), ipc::Segments::Access::client);
}

// Each group `gN` has the pipeline `gN`.
std::string groups_with_pipelines(int count) {
  std::string all;
  for (int i = 0; i < count; ++i) {
    all += fmt::format("pipeline.g{0} = {{ group = 'g{0}', steps = [{{ type = 'work' }}] }}\n", i);
  }
  return all;
}

// Its step gives the name of the worker's group.
StepTypes signing_as(const std::string& group) {
  return {{"work", [group](const Step&) { return StepResult::succeed('"' + group + '"'); }}};
}

std::vector<Started> start_one_in_each(const Transactions& transactions, std::size_t groups) {
  Words names(groups);
  std::vector<Start> starts;
  for (std::string& name : names) {
    name = fmt::format("g{}", starts.size());
    starts.push_back({name});
  }
  return transactions.start(starts, patience);
}

// How often the process's threads, other than the first, have gone to sleep.
std::int64_t sleeps_of(const Child& process) {
  constexpr std::string_view field = "\nvoluntary_ctxt_switches:";
  std::int64_t sleeps = 0;
  for (const auto& task : fs::directory_iterator(fmt::format("/proc/{}/task", process.pid()))) {
    if (task.path().filename() == std::to_string(process.pid())) continue;
    const std::string status = harness::read_file(task.path() / "status");
    sleeps += std::stoll(status.substr(status.find(field) + field.size()));
  }
  return sleeps;
}

TEST(TxCrowd, AJobWakesOneWorker) {
  constexpr std::int64_t threads = 256;
  constexpr std::int64_t jobs = 100;
  const TestPlane served(groups_with_pipelines(1));
  const Transactions transactions = served.attach().transactions();
  const Child worker = start_worker(served, signing_as("g0"), "g0", threads);
  ASSERT_TRUE(eventually([&] { return sleeps_of(worker) >= threads; }));
  const auto began = std::chrono::steady_clock::now();
  const std::int64_t before = sleeps_of(worker);
  for (std::int64_t job = 0; job < jobs; ++job) {
    ASSERT_EQ(run_to_end(transactions, "g0"), R"(success "g0")");
  }
  const std::int64_t sleeps = sleeps_of(worker) - before;
  // A thread also sleeps while it fetches the pipeline, and wakes by itself every 2 s. Waking all
  // for each job would give 25,600.
  const std::int64_t timeouts = threads * (1 + ((std::chrono::steady_clock::now() - began) / 2s));
  EXPECT_LT(sleeps, (4 * jobs) + timeouts);
}

TEST(TxCrowd, AJobWhoseWokenWorkerStallsGoesToAnother) {
  const TestPlane served(groups_with_pipelines(1));
  const Transactions transactions = served.attach().transactions();
  const auto segments = open_segments(served);
  const ipc::Shared32& bell = segments->roster().doors[0].bell;
  const auto wakes = harness::shared_with_children<std::atomic<int>>();
  const Child sleeper([&] {  // a worker that is woken, and never claims
    while (true) {
      const std::uint32_t seen = bell.load();
      ++*wakes;
      ipc::await_bell(bell, seen, 1, 1h);
    }
    return 0;
  });
  ASSERT_TRUE(eventually([&] { return *wakes == 1; }));
  const std::uint64_t id = transactions.start({"g0"}).id;
  EXPECT_TRUE(eventually([&] { return *wakes >= 4; })) << "it rings for as long as the job waits";
  const Child worker = start_worker(served, signing_as("g0"), "g0");
  await_status(transactions, id, TxStatus::success);
}

TEST(TxCrowd, EachOf1024GroupsRunsItsOwnJobInTheMemoryOfAFew) {
  TestPlane served(groups_with_pipelines(1024), "");
  const Transactions transactions = served.attach().transactions();
  const std::vector<Started> started = start_one_in_each(transactions, 1024);
  served.crash();
  // Sixteen at a time, while the jobs of the others wait.
  for (std::size_t first = 0; first < started.size(); first += 16) {
    std::vector<Child> workers;
    for (std::size_t i = first; i < first + 16; ++i) {
      const std::string group = fmt::format("g{}", i);
      workers.push_back(start_worker(served, signing_as(group), group));
    }
    for (std::size_t i = first; i < first + 16; ++i) {
      const auto end = transactions.await_end(started[i].id, patience);
      ASSERT_EQ(end.value_or(Transaction{}).data, fmt::format("\"g{}\"", i));
    }
  }
  EXPECT_LE(open_segments(served)->size(ipc::Area::queues), 16 + 8);
  EXPECT_TRUE(served.balances());
}

TEST(TxCrowd, WithNoMemoryToGrowGroupsTakeTurnsThoughSomeHaveNoWorker) {
  const TestPlane served(groups_with_pipelines(16), "");
  const auto segments = open_segments(served);
  served.configure(config_of(groups_with_pipelines(16), "max_memory = \"16MiB\""));
  ASSERT_EQ(served.run({"reload"}).status, 0);
  const Transactions transactions = served.attach().transactions();
  const std::vector<Started> started = start_one_in_each(transactions, 16);
  std::vector<Child> workers;
  for (std::size_t i = 16; i-- > 0;) {
    const std::string group = fmt::format("g{}", i);
    workers.push_back(start_worker(served, signing_as(group), group));
    EXPECT_EQ(await_status(transactions, started[i].id, TxStatus::success).data, '"' + group + '"');
  }
  for (const Started& one : start_one_in_each(transactions, 16)) {
    await_status(transactions, one.id, TxStatus::success);
  }
  EXPECT_EQ(segments->size(ipc::Area::queues), 4);
  EXPECT_THAT(served.log(), HasSubstr("take turns"));
  EXPECT_EQ(total(served, "tx_requeues"), 0);
}

// Its step lasts for as long as `held` is set.
StepTypes holding_while(const std::atomic<bool>& held, std::atomic<int>& begun) {
  return {{"work", [&](const Step&) {
             for (++begun; held;) {
               std::this_thread::sleep_for(20ms);
             }
             return StepResult::succeed();
           }}};
}

TEST(TxCrowd, GroupsThatAlwaysHaveAJobRunningLetAnotherHaveATurn) {
  const TestPlane served(groups_with_pipelines(5), "");
  served.configure(config_of(groups_with_pipelines(5), "max_memory = \"16MiB\""));
  ASSERT_EQ(served.run({"reload"}).status, 0);
  const Transactions transactions = served.attach().transactions();
  const auto slow = harness::shared_with_children<std::atomic<bool>>();
  const auto runs = harness::shared_with_children<std::atomic<int>>();
  *slow = true;
  const auto work = [&](const Step&) {
    ++*runs;
    if (*slow) std::this_thread::sleep_for(50ms);
    return StepResult::succeed();
  };
  // Each of four groups has work for 50 s.
  std::vector<Child> workers;
  std::vector<Started> last;
  for (const char* group : {"g0", "g1", "g2", "g3"}) {
    workers.push_back(start_worker(served, {{"work", work}}, group));
    last.push_back(transactions.start(std::vector(1000, Start{group}), patience).back());
  }
  ASSERT_TRUE(eventually([&] { return *runs >= 20; }));
  workers.push_back(start_worker(served, signing_as("g4"), "g4"));
  EXPECT_EQ(run_to_end(transactions, "g4"), R"(success "g4")");
  EXPECT_LT(*runs, 800) << "it did not wait for a backlog to end";
  *slow = false;
  for (const Started& one : last) {
    await_status(transactions, one.id, TxStatus::success);
  }
  EXPECT_EQ(*runs, 4000);
  EXPECT_EQ(open_segments(served)->size(ipc::Area::queues), 4);
  EXPECT_EQ(total(served, "tx_requeues"), 0);
}

TEST(TxCrowd, QueuesTakeASixteenthOfTheCeilingAndEachGroupThatWaitsIsCounted) {
  constexpr int groups = 42;
  constexpr int fit = (48U << 20U) / 16 / sizeof(ipc::GroupQueues);
  static_assert(fit > 32 && fit < groups);
  const TestPlane served(groups_with_pipelines(groups),
                         fmt::format("{}\nmax_memory = '48MiB'", small_plane));
  const Transactions transactions = served.attach().transactions();
  const auto held = harness::shared_with_children<std::atomic<bool>>();
  const auto begun = harness::shared_with_children<std::atomic<int>>();
  *held = true;
  std::vector<Child> workers;
  while (workers.size() < groups) {
    workers.push_back(
        start_worker(served, holding_while(*held, *begun), fmt::format("g{}", workers.size())));
  }
  const std::vector<Started> started = start_one_in_each(transactions, groups);
  EXPECT_TRUE(
      eventually([&] { return *begun == fit && total(served, "refused_groups") >= groups - fit; }));
  *held = false;
  for (const Started& one : started) {
    await_status(transactions, one.id, TxStatus::success);
  }
  EXPECT_EQ(open_segments(served)->size(ipc::Area::queues), fit);
}

TEST(TxCrowd, AWorkerPastTheCapIsRefusedAndCountedUntilAReloadRaisesIt) {
  const TestPlane served(groups_with_pipelines(1), "workers = 2");
  const auto listed = [&](std::int64_t count) {
    return eventually([&] { return served.run({"status"}).number("workers") == count; });
  };
  Child first = start_worker(served);
  const Child second = start_worker(served);
  ASSERT_TRUE(listed(2));
  EXPECT_THAT([&] { Worker(served.attach().transactions(), "main").run(); },
              throws(Error::Code::unavailable, "2 workers"));
  EXPECT_TRUE(eventually([&] { return total(served, "refused_workers") == 1; }));
  first.kill();
  first = start_worker(served);
  ASSERT_TRUE(listed(2));
  served.configure(config_of(groups_with_pipelines(1), "workers = 3"));
  ASSERT_EQ(served.run({"reload"}).status, 0);
  const Child third = start_worker(served);
  EXPECT_TRUE(listed(3));
}

void expect_all_workers_to_work_at_once(std::size_t count) {
  TestPlane served(groups_with_pipelines(1), "");
  const auto arrived = harness::shared_with_children<std::atomic<std::size_t>>();
  const auto meet = [&](const Step&) {
    for (++*arrived; *arrived < count;) {
      std::this_thread::sleep_for(200ms);
    }
    return StepResult::succeed();
  };
  std::vector<Child> workers;
  while (workers.size() < count) {
    workers.push_back(start_worker(served, {{"work", meet}}, "g0"));
  }
  ASSERT_TRUE(eventually([&] { return served.run({"tx", "workers"}).rows().size() == count; }));
  served.crash();
  const Transactions transactions = served.attach().transactions();
  for (const Started& one : transactions.start(std::vector(count, Start{"g0"}), patience)) {
    await_status(transactions, one.id, TxStatus::success);
  }
  EXPECT_EQ(*arrived, count);
}

TEST(TxCrowd, ThreeHundredWorkersNeedNoConfiguration) { expect_all_workers_to_work_at_once(300); }
TEST(SlowTxCrowd, NorDoTwelveHundred) { expect_all_workers_to_work_at_once(1200); }

}  // namespace
}  // namespace weir::test
