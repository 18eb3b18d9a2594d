#include "bench/bucket.h"

#include <fmt/compile.h>

#include <array>
#include <atomic>
#include <random>

#include "tools/harness/scratch_plane.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t batch_size = 256;

// A plane with one policy, whose books are checked against the work that was timed.
class BucketBench {
 public:
  explicit BucketBench(std::string_view plane_keys)
      : scratch_(fmt::format("[plane]\n{}\n[bucket.bench]\ncapacity = {}\nrefill = {}\n"
                             "period = \"1s\"\nsmooth = true\n",
                             plane_keys, bucket_capacity, bucket_refill_per_second)) {}

  [[nodiscard]] const Buckets& buckets() const { return buckets_; }

  void sync() const {
    if (plane_.sync(patience) != Sync::published) throw std::runtime_error("sync failed");
  }

  [[nodiscard]] Figures finish(std::uint64_t takes, Clock::time_point start) const {
    await_indexes(scratch_, plane_);
    const double rate = per_second(takes, start);
    verify(takes);
    return {{"takes_per_s", rate}, {"bytes_per_take", stored_bytes_each(scratch_, takes)}};
  }

  // Each bucket has one entry for its opening, and none was evicted.
  void verify(std::uint64_t takes) const {
    const harness::Ran check = scratch_.run({"check"});
    if (check.status != 0 ||
        std::cmp_not_equal(check.number("entries") - check.number("buckets"), takes)) {
      throw std::runtime_error(fmt::format("after {} takes: {}{}", takes, check.out, check.err));
    }
  }

 private:
  harness::ScratchPlane scratch_;
  Plane plane_ = attach(scratch_.name());
  Buckets buckets_ = plane_.buckets("bench");
};

void take(const Buckets& buckets, std::string_view entity) {
  const Decision decision = buckets.take(entity, 1, patience);
  if (!decision.allowed()) throw std::runtime_error(decision.reason());
}

// Repeats `batch`, which makes `batch_size` takes, for `time`. Returns the number of takes.
std::uint64_t repeat(Clock::duration time, const auto& batch) {
  std::uint64_t takes = 0;
  for (const auto end = Clock::now() + time; Clock::now() < end; takes += batch_size) {
    batch(takes);
  }
  return takes;
}

Figures sustained(std::string_view plane_keys, bool batched, Clock::duration time) {
  const Traffic traffic(100'000);
  const BucketBench bench(plane_keys);
  std::array<Decision, batch_size> decisions;
  const auto start = Clock::now();
  const std::uint64_t takes = repeat(time, [&](std::uint64_t done) {
    const auto entities = traffic.run(done, batch_size);
    if (!batched) {
      std::ranges::for_each(entities, [&](auto entity) { take(bench.buckets(), entity); });
    } else if (bench.buckets().take_each(entities, decisions, 1, patience) != batch_size) {
      throw std::runtime_error("a take was refused");
    }
  });
  return bench.finish(takes, start);
}

Figures one_take() {
  const Traffic traffic(1000);
  const BucketBench bench(large_lanes);
  std::uint64_t takes = 0;

  const Figures figures = latency([&](std::size_t index) {
    take(bench.buckets(), traffic.at(index));
    ++takes;
  });
  bench.verify(takes);
  return figures;
}

Figures clock_and_cas() {
  __extension__ using Word = unsigned __int128;
  alignas(16) Word word = 0;
  return latency([&](std::size_t) {
    const auto now = static_cast<Word>(Clock::now().time_since_epoch().count());
    benchmark::DoNotOptimize(__sync_bool_compare_and_swap(&word, word, now));
  });
}

Figures one_bucket(std::size_t processes) {
  const BucketBench bench(large_lanes);
  const auto takes = harness::shared_with_children<std::atomic<std::uint64_t>>();
  const auto hammer = [&] {
    *takes += repeat(side_time(), [&](std::uint64_t) {
      for (std::size_t i = 0; i < batch_size; ++i) {
        take(bench.buckets(), "everybody");
      }
    });
    bench.sync();
    return 0;
  };
  const auto start = Clock::now();
  std::vector<harness::Child> children;
  while (children.size() < processes) {
    children.emplace_back(hammer);
  }
  for (harness::Child& child : children) {
    if (child.wait(1h) != 0) throw std::runtime_error("a client failed");
  }
  return bench.finish(*takes, start);
}

Figures new_keys() {
  constexpr std::uint64_t keys = 1'000'000;
  const BucketBench bench(fmt::format("{}\nbuckets = {}", large_lanes, 2 * keys));
  const auto start = Clock::now();
  for (std::uint64_t i = 0; i < keys; ++i) {
    take(bench.buckets(), fmt::format(FMT_COMPILE("e-{:x}"), i * 0x9e3779b97f4a7c15ULL >> 16U));
  }
  return bench.finish(keys, start);
}

}  // namespace

std::string Traffic::name(std::size_t entity) { return fmt::format("entity-{:07}", entity); }

Traffic::Traffic(std::size_t entities) {
  constexpr std::size_t width = 14;
  std::mt19937_64 random(entities);
  for (std::size_t i = 0; i < size; ++i) {
    text_ += name(random() % entities);
  }
  for (std::size_t i = 0; i < size; ++i) {
    names_.push_back(std::string_view(text_).substr(i * width, width));
  }
}

void add_bucket_cases() {
  const auto add = [](const std::string& name, std::function<Figures()> run) {
    add_case("bucket/" + name, std::move(run));
  };
  add("sustained/redis", [] { return redis_sustained(Traffic(100'000), 1, sustained_time()); });
  add("sustained/batch", [] { return sustained(large_lanes, true, sustained_time()); });
  add("sustained/single", [] { return sustained(large_lanes, false, sustained_time()); });
  add("sustained/batch_default_lanes", [] { return sustained("", true, sustained_time()); });
  add("sustained/redis_64_a_script",
      [] { return redis_sustained(Traffic(100'000), 64, side_time()); });
  add("latency/redis", [] { return redis_latency(Traffic(1000)); });
  add("latency/take", one_take);
  add("latency/clock_and_cas", clock_and_cas);
  add("latency/timer_alone", [] { return latency([](std::size_t) {}); });
  for (const std::size_t processes : {1U, 2U, 8U}) {
    add(fmt::format("one_bucket/{}_processes", processes), [=] { return one_bucket(processes); });
  }
  add("new_keys", new_keys);

  const auto rate = [](const char* label, const std::string& ours, const std::string& theirs,
                       double target) {
    ratios().push_back(
        {label, "takes_per_s", "bucket/sustained/" + ours, "bucket/sustained/" + theirs, target});
  };
  rate("Batch takes over pipelined Redis", "batch", "redis", 30);
  rate("Single takes over pipelined Redis", "single", "redis", 0);
  rate("Batch takes, default lanes, over pipelined Redis", "batch_default_lanes", "redis", 0);
  rate("Batch takes over pipelined Redis with 64 takes a script", "batch", "redis_64_a_script", 0);
  ratios().push_back({"One Redis call over one take (median)", "p50_ns", "bucket/latency/redis",
                      "bucket/latency/take", 300});
  ratios().push_back({"One take over a clock read and a CAS (median)", "p50_ns",
                      "bucket/latency/take", "bucket/latency/clock_and_cas"});
}

}  // namespace weir::bench
