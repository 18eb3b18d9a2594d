#include "bench/load.h"

#include <fmt/core.h>

namespace weir::bench {

using namespace std::chrono_literals;

// Calls a second, from one thread, at which a survey times calls that do not wait.
constexpr std::uint64_t accepted_rate = 100'000;

void Load::run_while(const std::function<bool()>& more) {
  for (Clock::time_point next_look; more();) {
    run_batch();
    if (Clock::now() < next_look) continue;
    peak_heap_ = std::max(peak_heap_, heap_megabytes(scratch_.daemon().pid()));
    next_look = Clock::now() + 100ms;
  }
}

void Load::run_for(Clock::duration time) {
  run_while([end = Clock::now() + time] { return Clock::now() < end; });
  settle();
}

void Load::run_up_to(std::uint64_t records) {
  run_while([&] { return records_ < records; });
  settle();
}

void Load::sync() const {
  if (plane_.sync(patience) != Sync::published) throw std::runtime_error("sync failed");
}

void Load::settle() {
  sync();
  // Listing any policy waits for a checkpoint.
  if (scratch_.run({"bucket", "list"}).status != 0) throw std::runtime_error("no checkpoint");
}

void Load::verify() const {
  const harness::Ran check = scratch_.run({"check"});
  if (check.status == 0 && agrees_with(check)) return;
  throw std::runtime_error(fmt::format("the books do not match {} records, up to entry {}: {}{}",
                                       records_, plane_.published(), check.out, check.err));
}

Figures Load::sustained(Clock::duration time) {
  const std::uint64_t before = records_;
  const auto start = Clock::now();
  run_for(time);
  const double rate = per_second(records_ - before, start);
  const auto oldest = static_cast<double>(plane_.feed().position());
  verify();
  return {{"per_s", rate},
          {"kept", 1 - ((oldest - 1) / static_cast<double>(plane_.published()))},
          {"peak_heap_mb", peak_heap_}};
}

Figures Load::survey(std::uint64_t history, Returns returns) {
  run_up_to(history);
  Figures figures = latency_at(waiting_rate(), 2 * side_time(), [&] {
    run_one();
    if (returns == Returns::accepted) sync();
  });
  if (returns == Returns::accepted) {
    for (const auto& [name, value] : latency_at(accepted_rate, side_time(), [&] { run_one(); })) {
      figures["accepted_" + name] = value;
    }
  }
  figures["segments_mb"] =
      static_cast<double>(scratch_.run({"status"}).number("memory_bytes")) / (1U << 20U);
  figures["bytes_each"] =
      static_cast<double>(std::filesystem::file_size(scratch_.data() / "data.mdb")) /
      static_cast<double>(records_);

  // The kill comes under load, so there is a tail to replay.
  run_while([&, end = records_ + (history / 10)] { return records_ < end; });
  auto start = Clock::now();
  scratch_.crash();
  figures["restart_ms"] = millis_since(start);
  settle();

  const std::uint64_t before = records_;
  start = Clock::now();
  run_for(side_time());
  figures["per_s"] = per_second(records_ - before, start);
  figures["heap_mb"] = peak_heap_;
  verify();
  return figures;
}

std::string brief_retention() {
  const auto time = std::max<Clock::duration>(sustained_time() / 6, 1s) / 1s;
  return fmt::format("store.retention = '{0}s'\ntx.retention = '{0}s'\n", time);
}

void add_surveys(const std::string& name, std::uint64_t history, Returns returns,
                 const std::function<std::unique_ptr<Load>(std::size_t scale)>& make) {
  add_case(name + "/usual", [=] { return make(1)->survey(history, returns); });
  add_case(name + "/tenfold", [=] { return make(10)->survey(10 * history, returns); });
  ratios().push_back({.label = name + ": ten times the keys and history, over the usual",
                      .numerator = name + "/tenfold",
                      .denominator = name + "/usual"});
}

}  // namespace weir::bench
