#include "bench/bucket.h"

#include <fmt/compile.h>

#include <array>
#include <atomic>
#include <bit>
#include <random>

#include "bench/load.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t batch_size = 256;

struct Takes {
  std::size_t entities = usual_entities;
  Popularity popularity = Popularity::even;
  Calls calls = Calls::in_batches;
  std::string limit = fmt::format("capacity = {}, refill = {}, period = '1s'", bucket_capacity,
                                  bucket_refill_per_second);
};

// Takes from the buckets of one policy.
class BucketLoad : public Load {
 public:
  BucketLoad(std::string_view config, const Takes& takes)
      : Load(fmt::format("{}bucket.bench = {{ {}, smooth = true }}", config, takes.limit)),
        takes_(takes),
        traffic_(takes.entities, takes.popularity) {}

  void take(std::string_view entity) {
    const Decision decision = buckets_.take(entity, 1, patience);
    if (!decision.allowed()) throw std::runtime_error(decision.reason());
    ++records_;
  }
  void run_one() final { take(traffic_.at(records_)); }

  // Takes one token from each bucket.
  BucketLoad& opened() {
    for (std::size_t i = 0; i < takes_.entities; ++i) {
      take(Traffic::name(i));
    }
    settle();
    return *this;
  }

  // The buckets must be empty. A denial leaves no record.
  Figures denials(Clock::duration time) {
    std::uint64_t denied = 0;
    const auto start = Clock::now();
    for (; Clock::now() < start + time; denied += batch_size) {
      for (const std::string_view entity : traffic_.run(denied, batch_size)) {
        if (buckets_.take(entity, 1, patience).outcome() != Decision::Outcome::over_limit)
          throw std::runtime_error("a take was not denied");
      }
    }
    return verified({{"per_s", per_second(denied, start)}});
  }

  // Runs `work` in each of so many processes.
  Figures shared_among(std::size_t processes, const std::function<void()>& work) {
    const auto takes = harness::shared_with_children<std::atomic<std::uint64_t>>();
    return timed([&] {
      std::vector<harness::Child> children;
      while (children.size() < processes) {
        children.emplace_back([&] {
          work();
          *takes += records_;
          return plane_.sync(patience) == Sync::published ? 0 : 1;
        });
      }
      for (harness::Child& child : children) {
        if (child.wait(1h) != 0) throw std::runtime_error("a client failed");
      }
      records_ = *takes;
    });
  }

  // The time until all is published and indexed is added to Python's own.
  Figures from_python(std::size_t entities) {
    const harness::Ran ran = takes_in_python({"weir", scratch_.name(), "bench"}, entities);
    const auto start = Clock::now() - std::chrono::milliseconds{ran.number("millis")};
    records_ = static_cast<std::uint64_t>(ran.number("takes"));
    settle();
    const double rate = per_second(records_, start);
    verify();
    return {{"per_s", rate}};
  }

 private:
  void run_batch() override {
    const auto entities = traffic_.run(records_ / batch_size * batch_size, batch_size);
    if (takes_.calls == Calls::one_by_one) {
      std::ranges::for_each(entities, [&](std::string_view entity) { take(entity); });
      return;
    }
    if (buckets_.take_each(entities, decisions_, 1, patience) != batch_size)
      throw std::runtime_error("a take was refused");
    records_ += batch_size;
  }

  // Each bucket has one entry for its opening, and none was evicted.
  [[nodiscard]] bool agrees_with(const harness::Ran& check) const override {
    return std::cmp_equal(plane_.published() - records_, check.number("buckets"));
  }

  Takes takes_;
  Traffic traffic_;
  Buckets buckets_ = plane_.buckets("bench");
  std::array<Decision, batch_size> decisions_;
};

Figures sustained_batches() {
  return BucketLoad(brief_retention().append(large_lanes), {}).sustained(sustained_time());
}

Figures take_by_take() {
  BucketLoad load(large_lanes, {.entities = 1000});
  return load.verified(latency([&](std::size_t) { load.run_one(); }));
}

Figures takes_in_runs(std::size_t entities, Clock::duration time) {
  BucketLoad load("", {.entities = entities});
  return load.verified({{"each_ns", nanoseconds_each(time, [&] { load.run_one(); })}});
}

Figures one_bucket(std::size_t processes) {
  BucketLoad load("plane.lanes = 10\nplane.lane_size = '2MiB'\n", {.entities = 1});
  return load.shared_among(processes, [&] {
    for (const auto end = Clock::now() + side_time(); Clock::now() < end;) {
      for (std::size_t i = 0; i < batch_size; ++i) {
        load.take("everybody");
      }
    }
  });
}

Figures new_keys() {
  constexpr std::uint64_t keys = 1'000'000;
  BucketLoad load(fmt::format("{}plane.buckets = {}\n", large_lanes, 2 * keys), {.entities = 1});
  return load.shared_among(1, [&] {
    for (std::uint64_t i = 0; i < keys; ++i) {
      load.take(fmt::format(FMT_COMPILE("e-{:x}"), i * 0x9e3779b97f4a7c15ULL >> 16U));
    }
  });
}

}  // namespace

std::string Traffic::name(std::size_t entity) { return fmt::format("entity-{:07}", entity); }

Traffic::Traffic(std::size_t entities, Popularity popularity)
    : mask_(std::max<std::size_t>(std::bit_ceil(entities * 8), 1U << 20U) - 1) {
  constexpr std::size_t width = 14;
  std::mt19937_64 random(entities);
  const bool even = popularity == Popularity::even;
  std::discrete_distribution<std::size_t> zipf(even ? 1 : entities, 0.5,
                                               static_cast<double>(entities) + 0.5,
                                               [](double rank) { return 1 / rank; });
  for (std::size_t i = 0; i <= mask_; ++i) {
    text_ += name(even ? random() % entities : zipf(random));
  }
  for (std::size_t i = 0; i <= mask_; ++i) {
    names_.push_back(std::string_view(text_).substr(i * width, width));
  }
}

Figures weir_takes(Popularity popularity, Calls calls, Clock::duration time) {
  return BucketLoad("", {.popularity = popularity, .calls = calls}).opened().sustained(time);
}

Figures weir_denials(Clock::duration time) {
  return BucketLoad("", {.limit = "capacity = 1, refill = 1, period = '1d'"})
      .opened()
      .denials(time);
}

Figures weir_takes_at(std::uint64_t rate, Clock::duration time) {
  return BucketLoad("", {}).opened().paced(rate, time);
}

Figures weir_one_take(Clock::duration time) { return takes_in_runs(1000, time); }

Figures clock_and_cas(Clock::duration time) {
  __extension__ using Word = unsigned __int128;
  alignas(16) Word word = 0;
  return {{"each_ns", nanoseconds_each(time, [&] {
             const auto now = static_cast<Word>(Clock::now().time_since_epoch().count());
             benchmark::DoNotOptimize(__sync_bool_compare_and_swap(&word, word, now));
           })}};
}

harness::Ran takes_in_python(const harness::Words& words, std::size_t entities) {
  const std::string source = WEIR_SOURCE;
  const std::filesystem::path build = harness::weir_program().parent_path().parent_path();
  harness::Words command{"env",
                         "PYTHONPATH=" + source + "/tools/bindings/python",
                         "WEIR_LIBRARY=" + (build / "lib/libweir.so").native(),
                         "/usr/bin/python3",
                         "-B",
                         source + "/bench/python_take.py",
                         std::to_string(sustained_time() / 1ms)};
  command.insert(command.end(), words.begin(), words.end());
  const Traffic traffic(entities);
  std::string names;
  for (std::size_t i = 0; i < 4 * entities; ++i) {
    names.append(traffic.at(i)).push_back('\n');
  }
  return harness::run_program(command, names);
}

void add_bucket_cases() {
  const std::string redis = "bucket/sustained/redis";
  const std::string batch = "bucket/sustained/batch";
  const std::string scripts = "bucket/sustained/64_a_redis_script";
  add_in_turns({{redis, [] { return redis_takes(1, side_time()); }},
                {batch, sustained_batches},
                {scripts, [] { return redis_takes(64, side_time()); }}});

  const std::string take = "bucket/latency/take";
  const std::string call = "bucket/latency/redis";
  add_in_turns({{call, [] { return redis_latency(Traffic(1000)); }}, {take, take_by_take}});
  add_case("bucket/latency/take_in_runs_tenfold",
           [] { return takes_in_runs(10'000, side_time()); });
  add_case("bucket/latency/timer_alone", [] { return latency([](std::size_t) {}); });
  for (const std::size_t processes : {1U, 2U, 8U}) {
    add_case(fmt::format("bucket/one_bucket/{}_processes", processes),
             [=] { return one_bucket(processes); });
  }
  add_case("bucket/new_keys", new_keys);
  const std::string python = "bucket/python/weir";
  const std::string redis_py = "bucket/python/redis";
  add_in_turns(
      {{redis_py, [] { return redis_py_takes(usual_entities); }},
       {python, [] {
          return BucketLoad(brief_retention(), {.entities = 1}).from_python(usual_entities);
        }}});
  add_surveys("bucket/survey", 10'000'000, Returns::accepted, [](std::size_t scale) {
    return std::make_unique<BucketLoad>(
        fmt::format("{}plane.buckets = {}\n", large_lanes, scale * 150'000),
        Takes{.entities = scale * usual_entities});
  });

  ratios().insert(
      ratios().end(),
      {{.label = "Takes on large lanes; Lua with 64 takes a script",
        .part = Part::batches,
        .weir = batch,
        .peers = {scripts}},
       {.label = "Takes on large lanes; Lua with 1 take a script",
        .weir = batch,
        .peers = {redis},
        .floor = 30,
        .goal = 100},
       {.label = "Takes in Python; redis-py", .weir = python, .peers = {redis_py}, .floor = 20},
       {.label = "The median time of one take; one call of Lua",
        .kind = Kind::speedup,
        .figure = "p50_ns",
        .weir = take,
        .peers = {call},
        .floor = 300}});
}

}  // namespace weir::bench
