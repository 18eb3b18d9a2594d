#include <thread>

#include "bench/meter.h"
#include "tools/harness/nats_server.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;
using harness::NatsServer;
using harness::ScratchPlane;

std::string fleet_section(const NatsServer& nats, std::string_view host,
                          std::string_view more = {}) {
  return fmt::format("[fleet]\nservers = [\"{}\"]\nreplicas = 1\nhost = \"{}\"\n{}", nats.url(),
                     host, more);
}

void await_no_lag(const ScratchPlane& plane) {
  const bool done = harness::eventually(
      [&] {
        std::this_thread::sleep_for(50ms);
        return plane.run({"status"}).number("fleet_lag_ms") == 0;
      },
      600s);
  if (!done) throw std::runtime_error("the lag did not end: " + plane.log());
}

double cpu_seconds(const harness::Child& process) {
  clockid_t clock{};
  timespec time{};
  if (::clock_getcpuclockid(process.pid(), &clock) != 0 || ::clock_gettime(clock, &time) != 0)
    throw std::runtime_error("a process has gone");
  return static_cast<double>(time.tv_sec) + (static_cast<double>(time.tv_nsec) / 1e9);
}

class ShippedLoad : public MeterLoad {
 public:
  explicit ShippedLoad(const NatsServer& nats)
      : MeterLoad(large_lanes, fleet_section(nats, "gateway")) {}

  void settle() override {
    report();
    await_no_lag(scratch_);
  }
};

// It is timed until the stream has every event. Then a collector starts, and must count them all.
Figures record_and_ship() {
  NatsServer nats;
  Figures figures;
  std::uint64_t events = 0;
  {
    ShippedLoad load(nats);
    figures = load.sustained(sustained_time());
    events = load.records();
  }
  const auto each = [&](double figure) { return figure / static_cast<double>(events); };
  figures["stream_bytes_per_event"] = each(static_cast<double>(nats.stream_bytes("weir_usage")));
  figures["nats_ns_per_event"] = each(cpu_seconds(nats.process()) * 1e9);

  const auto start = Clock::now();
  const ScratchPlane collector("meter.calls = {}\n" +
                               fleet_section(nats, "centre", "collector = true"));
  std::this_thread::sleep_for(200ms);
  await_no_lag(collector);
  const std::int64_t collected = collector.run({"meter", "report", "calls"}).number("value");
  figures["collected_per_s"] = per_second(events, start);
  if (std::cmp_not_equal(collected, events))
    throw std::runtime_error(fmt::format("{} events were collected of {}", collected, events));
  return figures;
}

// Three hosts, at the usual sync interval, each offer 10,000 calls a second to a shared quota and a
// shared bucket. The limits run out at different points of the interval.
Figures overshoot() {
  constexpr std::int64_t rate = 10'000;
  constexpr std::size_t keys = 10;
  const auto limit_of = [](std::size_t key) { return rate * 3 * (30 + std::int64_t(key)) / 10; };
  std::string config;
  for (std::size_t key = 0; key < keys; ++key) {
    config += fmt::format(
        "bucket.b{0} = {{ capacity = {1}, refill = 0, period = \"1s\", shared = true }}\n"
        "service.shop.plan.p{0}.limits = [{{ metric = \"hits\", period = \"eternity\", max = {1} "
        "}}]\n"
        "service.shop.app.a{0}.plan = \"p{0}\"\n",
        key, limit_of(key));
  }
  const NatsServer nats;
  std::list<ScratchPlane> hosts;
  std::vector<std::pair<Quotas, std::vector<Buckets>>> handles;
  for (const char* name : {"one", "two", "three"}) {
    const Plane plane = attach(
        hosts.emplace_back("service.shop.shared = true\n" + config + fleet_section(nats, name))
            .name());
    handles.emplace_back(plane.quotas("shop"), std::vector<Buckets>());
    for (std::size_t key = 0; key < keys; ++key) {
      handles.back().second.push_back(plane.buckets(fmt::format("b{}", key)));
    }
  }
  std::array<std::int64_t, keys> calls{};
  std::array<std::int64_t, keys> takes{};
  const auto start = Clock::now();
  for (auto time = 0ms; time < 9s; time += 10ms) {
    std::this_thread::sleep_until(start + time);
    for (std::size_t key = 0; key < keys; ++key) {
      const std::string app = fmt::format("a{}", key);
      for (const auto& [shop, buckets] : handles) {
        for (int i = 0; i < rate / 100; ++i) {
          calls.at(key) +=
              static_cast<int>(shop.authrep({.app_id = app}, {{"hits", 1}}, patience).allowed());
          takes.at(key) += static_cast<int>(buckets[key].take("all", 1, patience).allowed());
        }
      }
    }
  }
  Figures figures{{"bound", 2 * rate * 3}};
  for (const auto& [name, admitted] : {std::pair{"quota", calls}, {"bucket", takes}}) {
    std::vector<double> over(keys);
    for (std::size_t key = 0; key < keys; ++key) {
      over[key] = static_cast<double>(admitted.at(key) - limit_of(key));
    }
    figures[fmt::format("{}_median", name)] = median(over);
    figures[fmt::format("{}_most", name)] = std::ranges::max(over);
  }
  return figures;
}

// What a host writes when 5,120 buckets change, which is ten full pages; and what it then costs
// the server that eight hosts all change theirs in every round.
Figures sharing_cost() {
  constexpr std::size_t entities = 5120;
  NatsServer nats;
  std::list<ScratchPlane> hosts;
  std::vector<Buckets> buckets;
  const auto add_host = [&] {
    const std::string policy =
        R"(bucket.web = { capacity = 1000, refill = 100, period = "1s", smooth = true, shared = true })";
    hosts.emplace_back(policy + "\n" + fleet_section(nats, fmt::format("h{}", hosts.size())));
    buckets.push_back(attach(hosts.back().name()).buckets("web"));
  };
  const auto touch_all = [&] {
    for (const Buckets& web : buckets) {
      for (std::size_t i = 0; i < entities; ++i) {
        if (!web.take(fmt::format("203.0.{}.{}", i / 256, i % 256), 1, patience).allowed())
          throw std::runtime_error("a take was not allowed");
      }
    }
  };
  add_host();
  touch_all();
  std::this_thread::sleep_for(3s);
  Figures figures{
      {"bytes_per_entry", static_cast<double>(nats.stream_bytes("KV_weir")) / entities}};
  while (hosts.size() < 8) {
    add_host();
  }
  const auto start = Clock::now();
  const double server_before = cpu_seconds(nats.process());
  const double host_before = cpu_seconds(hosts.front().daemon());
  for (auto time = 0ms; time < side_time(); time += 500ms) {
    std::this_thread::sleep_until(start + time);
    touch_all();
  }
  const double seconds = millis_since(start) / 1000;
  figures["nats_cores"] = (cpu_seconds(nats.process()) - server_before) / seconds;
  figures["host_cores"] = (cpu_seconds(hosts.front().daemon()) - host_before) / seconds;
  return figures;
}

}  // namespace

void add_fleet_cases() {
  add_case("fleet/record/alone", [] { return MeterLoad(large_lanes).sustained(sustained_time()); });
  add_case("fleet/record/shipping", record_and_ship);
  add_case("fleet/overshoot", overshoot);
  add_case("fleet/sharing", sharing_cost);
  ratios().push_back({.label = "Metering while shipping; metering alone",
                      .weir = "fleet/record/shipping",
                      .peers = {"fleet/record/alone"},
                      .floor = 0.7});
}

}  // namespace weir::bench
