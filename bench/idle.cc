// How soon an idle plane responds, beside the least that the machine needs. In each case the two
// sides take turns call by call, after the same pause.

#include <lmdb.h>

#include <atomic>
#include <thread>

#include "bench/mail.h"
#include "ipc/shm/futex.h"
#include "ipc/shm/segments.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;

// Long enough for the daemon to stop polling and go to sleep.
constexpr auto idle_pause = 60ms;

// Each side returns the time that it took.
Figures medians_of(const std::map<std::string, std::function<Clock::duration()>>& sides) {
  std::map<std::string, std::vector<double>> samples;
  for (const auto end = Clock::now() + side_time(); Clock::now() < end;) {
    for (const auto& [name, side] : sides) {
      std::this_thread::sleep_for(idle_pause);
      samples[name].push_back(std::chrono::duration<double, std::micro>(side()).count());
    }
  }
  Figures figures;
  for (const auto& [name, times] : samples) {
    figures[name] = median(times);
  }
  return figures;
}

std::function<Clock::duration()> timing(std::function<void()> work) {
  return [work = std::move(work)] {
    const auto start = Clock::now();
    work();
    return Clock::now() - start;
  };
}

// It overwrites one row of the unnamed table, so the file never grows.
class BareStore {
 public:
  BareStore() {
    MDB_env* environment = nullptr;
    expect(mdb_env_create(&environment));
    environment_.reset(environment);
    expect(mdb_env_open(environment, directory_.path().c_str(), 0, 0600));
  }

  void commit() {
    MDB_txn* transaction = nullptr;
    MDB_dbi table = 0;
    ++commits_;
    char name = 'k';
    MDB_val key{1, &name};
    MDB_val value{sizeof commits_, &commits_};
    expect(mdb_txn_begin(environment_.get(), nullptr, 0, &transaction));
    expect(mdb_dbi_open(transaction, nullptr, 0, &table));
    expect(mdb_put(transaction, table, &key, &value, 0));
    expect(mdb_txn_commit(transaction));
  }

 private:
  static void expect(int code) {
    if (code != 0) throw std::runtime_error(mdb_strerror(code));
  }

  harness::ScratchDirectory directory_{harness::scratch_disk()};
  std::unique_ptr<MDB_env, void (*)(MDB_env*)> environment_{nullptr, mdb_env_close};
  std::uint64_t commits_ = 0;
};

// Each plane first gets so many records.
constexpr std::size_t usual_history = 10'000;

Figures durable_write(std::size_t history) {
  const harness::ScratchPlane scratch(
      "bucket.b = { capacity = 1000000, refill = 0, period = '1s' }");
  const Plane plane = attach(scratch.name());
  const Mail mail = plane.mail();
  const Buckets buckets = plane.buckets("b");
  for (std::size_t i = 0; i < history / 100; ++i) {
    const std::string name = std::to_string(i);
    mail.save(std::vector(100, MailEvent{name, "market", "reading", "", mail_payload}), patience);
    for (int takes = 0; takes < 100; ++takes) {
      if (!buckets.take(name, 1, patience).allowed())
        throw std::runtime_error("a take was refused");
    }
  }
  BareStore bare;
  const auto save = [&] {
    const MailEvent event{"somebody", "market", "reading", "", mail_payload};
    if (mail.save(event, patience).outcome != Saved::Outcome::saved)
      throw std::runtime_error("an event was not saved");
  };
  const auto take = [&] {
    if (!buckets.take("somebody").allowed() || plane.sync(patience) != Sync::published)
      throw std::runtime_error("a take was not published");
  };
  return medians_of({{"lmdb_us", timing([&] { bare.commit(); })},
                     {"save_us", timing(save)},
                     {"take_us", timing(take)}});
}

// From the moment that the published number moved until the step's first line; and from a wake-up
// call until the sleeper's first line. Each sleeper is a process of its own.
Figures worker_wake(std::size_t history) {
  struct Stamps {
    std::atomic<std::uint32_t> bell;
    std::atomic<Clock::duration> sleeper_woke;
    std::atomic<Clock::duration> worker_delay;
  };
  const auto stamps = harness::shared_with_children<Stamps>();
  const harness::ScratchPlane scratch("pipeline.job.steps = [{ type = 'stamp' }]");
  const Transactions transactions = attach(scratch.name()).transactions();
  const auto segments =
      ipc::Segments::open(ipc::PlaneDirectory(scratch.name()), ipc::Segments::Access::client);
  const harness::Child worker([&] {
    Worker hand(transactions, "main");
    hand.add("stamp", [&](const Step&) {
      stamps->worker_delay =
          Clock::now().time_since_epoch() - Clock::duration{segments->board().published_at.load()};
      return StepResult::succeed();
    });
    hand.run();
    return 0;
  });
  const harness::Child sleeper([&]() -> int {
    for (std::uint32_t rung = 0;; ++rung) {
      while (stamps->bell.load() == rung) {
        ipc::futex_wait(stamps->bell, rung, 1h);
      }
      stamps->sleeper_woke = Clock::now().time_since_epoch();
    }
  });
  const auto wake_sleeper = [&] {
    const Clock::duration start = Clock::now().time_since_epoch();
    ipc::futex_signal(stamps->bell);
    while (stamps->sleeper_woke.load() < start) {
      std::this_thread::sleep_for(1ms);
    }
    return stamps->sleeper_woke.load() - start;
  };
  const auto start_jobs = [&](std::size_t count) {
    const auto started = transactions.start(std::vector(count, Start{"job", "{}"}), patience);
    const auto ended = transactions.await_end(started.back().id, patience);
    if (!ended || ended->status != TxStatus::success)
      throw std::runtime_error("a transaction went wrong");
    return stamps->worker_delay.load();
  };
  start_jobs(history);
  return medians_of({{"futex_us", wake_sleeper}, {"worker_us", [&] { return start_jobs(1); }}});
}

}  // namespace

void add_idle_cases() {
  add_in_turns({{"idle/write", [] { return durable_write(usual_history); }},
                {"idle/wake", [] { return worker_wake(usual_history); }}});
  add_case("idle/write_tenfold", [] { return durable_write(10 * usual_history); });
  add_case("idle/wake_tenfold", [] { return worker_wake(10 * usual_history); });
  const auto add = [](const char* label, const char* name, const char* ours, const char* least,
                      double goal) {
    ratios().push_back({.label = label,
                        .kind = Kind::cost,
                        .figure = ours,
                        .weir = name,
                        .peers = {name},
                        .peer_figure = least,
                        .goal = goal});
  };
  add("One save on an idle plane; the smallest LMDB commit", "idle/write", "save_us", "lmdb_us",
      1.5);
  add("One take and sync on an idle plane; that commit", "idle/write", "take_us", "lmdb_us", 1.5);
  add("Waking a worker; one futex wake-up", "idle/wake", "worker_us", "futex_us", 2);
}

}  // namespace weir::bench
