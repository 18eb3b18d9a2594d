// The take route beside nginx's own limiter, both driven by wrk.

#include <fmt/core.h>

#include <thread>

#include "bench/bucket.h"
#include "tools/harness/nginx.h"

namespace weir::bench {
namespace {

// The requests are made up front, so that wrk spends its time on sending them.
constexpr std::string_view wrk_script = R"(
local requests, turn = {}, 0
function init()
  for i = 1, 10000 do
    requests[i] = wrk.format(wrk.method, "/api/v1/bucket/take?policy=bench&entity=client-" .. i)
  end
end
function request()
  turn = turn % #requests + 1
  return requests[turn]
end
function done(summary, latency)
  local e = summary.errors
  io.stderr:write(string.format('{"requests":%d,"micros":%d,"errors":%d,"p50":%d,"p99":%d}\n',
    summary.requests, summary.duration, e.connect + e.read + e.write + e.status + e.timeout,
    latency:percentile(50), latency:percentile(99)))
end
)";

Figures drive(std::uint16_t port, std::string_view method, Clock::duration time) {
  const harness::ScratchDirectory directory("/dev/shm");
  harness::write_file(directory.path() / "wrk.lua",
                      fmt::format("wrk.method = '{}'{}", method, wrk_script));
  const auto seconds = std::chrono::ceil<std::chrono::seconds>(time).count();
  harness::Ran ran = harness::run_program({"wrk", "-t1", "-c64", fmt::format("-d{}s", seconds),
                                           "-s", directory.path() / "wrk.lua",
                                           fmt::format("http://127.0.0.1:{}", port)});
  if (ran.status != 0) throw std::runtime_error("wrk failed: " + ran.out + ran.err);
  const std::string report = std::exchange(ran.out, ran.err);
  if (ran.number("errors") != 0) throw std::runtime_error("requests failed: " + report);
  const auto figure = [&](std::string_view name) { return static_cast<double>(ran.number(name)); };
  return {{"requests", figure("requests")},
          {"requests_per_s", figure("requests") * 1e6 / figure("micros")},
          {"p50_us", figure("p50")},
          {"p99_us", figure("p99")}};
}

Figures take_route() {
  const harness::ScratchPlane plane(
      fmt::format("bucket.bench = {{ capacity = {}, refill = {}, period = '1s', smooth = true }}",
                  bucket_capacity, bucket_refill_per_second),
      {"--http", "127.0.0.1:0"});
  const Figures figures = drive(plane.http_port(), "POST", sustained_time());
  const harness::Ran check = plane.run({"check"});
  const auto takes = static_cast<double>(check.number("entries") - check.number("buckets"));
  // Those still on their way when wrk stopped are on record too.
  if (check.status != 0 || takes < figures.at("requests") || takes > figures.at("requests") + 64) {
    throw std::runtime_error("the books do not match the requests: " + check.out);
  }
  return figures;
}

// `return` would answer before the limiter runs, so the reply is the built-in empty image.
Figures nginx_with(unsigned workers, Clock::duration time) {
  const std::uint16_t port = harness::free_port();
  const harness::Nginx nginx(fmt::format(R"(
limit_req_zone $arg_entity zone=bench:16m rate=1000000r/s;
keepalive_requests 1000000000;
server {{
  listen 127.0.0.1:{} reuseport;
  location / {{ limit_req zone=bench burst=1000000 nodelay; empty_gif; }}
}})",
                                         port),
                             workers);
  Figures figures = drive(port, "GET", time);
  figures["workers"] = workers;
  return figures;
}

Figures nginx_at_its_best() {
  const auto rate = [](unsigned workers) {
    return nginx_with(workers, sustained_time() / 10).at("requests_per_s");
  };
  const unsigned cores = std::thread::hardware_concurrency();
  return nginx_with(rate(1) > rate(cores) ? 1 : cores, sustained_time());
}

}  // namespace

void add_http_cases() {
  add_case("http/nginx_limit_req", nginx_at_its_best);
  add_case("http/take", take_route);
  ratios().push_back({.label = "The take route; nginx with limit_req",
                      .figure = "requests_per_s",
                      .weir = "http/take",
                      .peers = {"http/nginx_limit_req"},
                      .floor = 0.5});
}

}  // namespace weir::bench
