// Heavy work of each kind, and what it does to ordinary callers. $WEIR_BENCH_PERCENT scales the
// sizes, rates and times down, for a quick look.

#include <fmt/core.h>

#include <future>
#include <thread>

#include "bench/bad_day_probe.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kept_policy =
    "bucket.kept = { capacity = 10, refill = 0, period = '1s' }\n";

std::size_t scaled(std::size_t full) {
  const auto percent = static_cast<std::size_t>(setting("WEIR_BENCH_PERCENT", 100));
  return std::max<std::size_t>(full * percent / 100, 1);
}

std::chrono::milliseconds scaled_time(std::chrono::milliseconds full) {
  return std::chrono::milliseconds{scaled(static_cast<std::size_t>(full.count()))};
}

// True until that time has passed.
std::function<bool()> lasting(std::chrono::milliseconds full) {
  return [end = Clock::now() + scaled_time(full)] { return Clock::now() < end; };
}

void must_allow(const Decision& decision) {
  if (!decision.allowed()) throw std::runtime_error(decision.reason());
}

void must_run(const ProbedPlane& plane, const harness::Words& words) {
  const harness::Ran ran = plane.run(words);
  if (ran.status != 0) throw std::runtime_error(ran.out + ran.err);
}

// They never refill, so they stay in the table.
void open_kept_buckets(const ProbedPlane& plane, std::size_t count) {
  const Plane client = attach(plane.name());
  const Buckets kept = client.buckets("kept");
  for (std::size_t key = 0; key < count; ++key) {
    must_allow(kept.take(std::to_string(key), 1, patience));
  }
  if (client.sync(patience) != Sync::published) throw std::runtime_error("nothing is published");
}

Figures batch_to_new_cabinets() {
  ProbedPlane plane("plane.cabinets = 110000");
  std::vector<std::string> recipients(scaled(max_batch_events));
  std::vector<MailEvent> events;
  events.reserve(recipients.size());
  for (std::string& recipient : recipients) {
    recipient = fmt::format("recipient-{}", events.size());
    events.push_back({recipient, "market", "reading", "", "0123456789abcdef"});
  }
  return plane.probe([&] {
    const auto start = Clock::now();
    attach(plane.name()).mail().save(events, patience);
    const double millis = millis_since(start);
    std::this_thread::sleep_for(scaled_time(8s));  // their drawers are written behind
    return Figures{{"batch_ms", millis}};
  });
}

Figures batch_of_starts() {
  ProbedPlane plane("pipeline.p.steps = [{ type = 'work' }]");
  const std::string data = fmt::format(R"({{"note":"{:100}"}})", "");
  std::vector<std::string> ids(scaled(100'000));
  std::vector<Start> starts;
  starts.reserve(ids.size());
  for (std::string& id : ids) {
    id = fmt::format("payout-{}", starts.size());
    starts.push_back({.pipeline = "p", .data = data, .external_id = id});
  }
  return plane.probe([&] {
    attach(plane.name()).transactions().start_async(starts, patience).wait(patience);
    return Figures{};
  });
}

// The table of requests that wait is full after 8 s, and each checkpoint writes it.
Figures requests_without_responses() {
  ProbedPlane plane("meter.calls = {}");
  return plane.probe([&] {
    const Meters meters = attach(plane.name()).meters();
    double refused = 0;
    at_rate(scaled(50'000), lasting(25s), [&](std::uint64_t) {
      const TraceId trace = TraceId::make("acme");
      refused += meters.request({.trace = &trace}).allowed() ? 0 : 1;
    });
    return Figures{{"refused_events", refused}};
  });
}

Figures mail_expires_at_once() {
  ProbedPlane plane("");
  const Mail mail = attach(plane.name()).mail();
  const std::string payload(max_payload_size, 'x');
  const std::vector<MailEvent> events(15, {"archive", "market", "file", "", payload});
  for (std::size_t saved = 0; saved < scaled(2000); saved += events.size()) {
    mail.save(events, patience);
  }
  while (const auto bundle = mail.peek("archive", {}, {}, patience)) {
    mail.ack("archive", bundle->id(), patience);
  }
  std::this_thread::sleep_for(1s);
  return plane.probe([&] {
    plane.reload("mail.retention = '1s'");
    std::this_thread::sleep_for(500ms);  // until the lag is on the board
    if (!harness::eventually([&] { return plane.lag_millis() == 0; }, 120s))
      throw std::runtime_error("the mail has not gone");
    return Figures{};
  });
}

Figures check_on_many_cells() {
  const std::size_t cells = scaled(10'000'000);
  ProbedPlane plane(fmt::format("{}plane.buckets = {}", kept_policy, cells + (cells / 4) + 2000));
  open_kept_buckets(plane, cells);
  return plane.probe([&] {
    must_run(plane, {"check"});
    return Figures{};
  });
}

Figures events_over_many_series() {
  ProbedPlane plane("meter.calls = {}");
  return plane.probe([&] {
    const Meters meters = attach(plane.name()).meters();
    const std::size_t series = scaled(1'000'000);
    double refused = 0;
    at_rate(scaled(50'000), lasting(30s), [&](std::uint64_t event) {
      refused += meters.record({.tenant = std::to_string(event % series)}).allowed() ? 0 : 1;
    });
    return Figures{{"refused_events", refused}};
  });
}

Figures new_keys_on_a_slow_disk() {
  ProbedPlane plane(
      "bucket.brief = { capacity = 1, refill = 1, period = '100ms' }\n"
      "plane.evict_after = '1s'\nstore.retention = '2s'");
  plane.slow_down(40ms);
  return plane.probe([&] {
    const Buckets brief = attach(plane.name()).buckets("brief");
    double refused = 0;
    at_rate(scaled(30'000), lasting(35s), [&](std::uint64_t key) {
      refused += brief.take(std::to_string(key)).allowed() ? 0 : 1;
    });
    return Figures{{"refused_keys", refused}, {"last_lag_ms", plane.lag_millis()}};
  });
}

Figures eight_slow_reports() {
  ProbedPlane plane("meter.calls = {}");
  const Meters meters = attach(plane.name()).meters();
  for (std::size_t left = scaled(300'000); left > 0; --left) {
    must_allow(meters.record({.tenant = std::to_string(left)}, patience));
  }
  must_run(plane, {"meter", "report", "calls"});  // which waits for the rollups
  return plane.probe([port = plane.http_port()] {
    std::atomic<int> served = 0;
    std::atomic<int> shed = 0;
    const auto keep_asking = [&, going = lasting(15s)] {
      for (boost::asio::io_context context; going(); std::this_thread::sleep_for(50ms)) {
        HttpCall report(context, port, "GET /api/v1/meter/report?meter=calls&by=tenant");
        ++(report.finish() ? served : shed);
      }
    };
    std::array<std::future<void>, 8> askers;
    std::ranges::generate(askers, [&] { return std::async(std::launch::async, keep_asking); });
    std::ranges::for_each(askers, &std::future<void>::get);
    return Figures{{"reports", served.load()}, {"reports_shed", shed.load()}};
  });
}

Figures many_slow_readers() {
  ProbedPlane plane(kept_policy);
  open_kept_buckets(plane, scaled(100'000));
  return plane.probe([port = plane.http_port()] {
    boost::asio::io_context context;
    std::vector<HttpCall> readers;
    while (readers.size() < scaled(500)) {
      readers.emplace_back(context, port, "GET /api/GetAllBuckets?policy=kept");
    }
    std::this_thread::sleep_for(scaled_time(15s));
    return Figures{};
  });
}

}  // namespace

void add_bad_day_cases() {
  add_case("bad_day/new_cabinets", batch_to_new_cabinets);
  add_case("bad_day/many_starts", batch_of_starts);
  add_case("bad_day/unpaired", requests_without_responses);
  add_case("bad_day/mail_expiry", mail_expires_at_once);
  add_case("bad_day/check", check_on_many_cells);
  add_case("bad_day/many_series", events_over_many_series);
  add_case("bad_day/new_keys", new_keys_on_a_slow_disk);
  add_case("bad_day/slow_reports", eight_slow_reports);
  add_case("bad_day/slow_readers", many_slow_readers);
}

}  // namespace weir::bench
