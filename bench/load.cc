#include "bench/load.h"

#include <fmt/core.h>

#include "ipc/shm/segments.h"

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
}

void Load::run_up_to(std::uint64_t records) {
  run_while([&] { return records_ < records; });
  settle();
}

void Load::sync() const {
  if (plane_.sync(patience) != Sync::published) throw std::runtime_error("sync failed");
}

std::uint64_t Load::total(core::Metric metric) const {
  const auto segments =
      ipc::Segments::open(ipc::PlaneDirectory(scratch_.name()), ipc::Segments::Access::client);
  return segments->board().totals.load()[metric];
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

Figures Load::timed(const std::function<void()>& work) {
  const std::uint64_t before = records_;
  const auto start = Clock::now();
  work();
  settle();
  const double rate = per_second(records_ - before, start);
  verify();
  return {{"per_s", rate}};
}

Figures Load::in_threads(std::size_t threads, Clock::duration time, const ThreadCall& call) {
  return timed([&] { records_ += repeat_in_threads(threads, time, call); });
}

Figures Load::verified(Figures figures) {
  settle();
  verify();
  return figures;
}

Figures Load::paced(std::uint64_t rate, Clock::duration time) {
  return verified(latency_at(rate, time, [&] { run_one(); }));
}

Figures Load::sustained(Clock::duration time) {
  double oldest = 0;
  double entries = 0;
  Figures figures = timed([&] {
    run_for(time);
    oldest = static_cast<double>(plane_.feed().position());
    entries = static_cast<double>(plane_.published());
  });
  figures["kept"] = 1 - ((oldest - 1) / entries);
  figures["peak_heap_mb"] = peak_heap_;
  return figures;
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
  const auto start = Clock::now();
  scratch_.crash();
  figures["restart_ms"] = millis_since(start);
  settle();

  figures.merge(timed([&] { run_for(side_time()); }));
  figures["heap_mb"] = peak_heap_;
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
  ratios().push_back({.label = name + ", tenfold keys and history; the usual",
                      .weir = name + "/tenfold",
                      .peers = {name + "/usual"}});
}

}  // namespace weir::bench
