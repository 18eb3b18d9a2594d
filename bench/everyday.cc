// The table of everyday calls: one at a time, on a plane with default sizes, beside a peer that is
// called in the same way.

#include <fmt/core.h>

#include "bench/mail.h"
#include "bench/meter.h"
#include "bench/quota.h"
#include "bench/tx.h"

namespace weir::bench {
namespace {

// Calls a second, from one thread, that either side can keep up several times over.
constexpr std::uint64_t rate_in_memory = 5000;
constexpr std::uint64_t rate_on_disk = 500;

struct Peer {
  std::string name;
  Case run;
  std::string label{};  // of a line of its own, in a row with several peers
};

// The cases are named everyday/ROW/weir and everyday/ROW/PEER.
void add_row(const std::string& row, Ratio ratio, const Case& weir,
             const std::vector<Peer>& peers) {
  const std::string prefix = "everyday/" + row + "/";
  std::vector<std::pair<std::string, Case>> cases;
  for (const Peer& peer : peers) {
    ratio.peers.push_back(cases.emplace_back(prefix + peer.name, peer.run).first);
  }
  ratio.weir = cases.emplace_back(prefix + "weir", weir).first;
  add_in_turns(cases);
  ratio.part = ratio.floor != 0 ? Part::everyday : Part::more_everyday;
  ratios().push_back(ratio);
  for (const Peer& peer : peers) {
    if (peer.label.empty()) continue;
    ratios().push_back({.label = peer.label,
                        .part = Part::more_everyday,
                        .weir = ratio.weir,
                        .peers = {prefix + peer.name}});
  }
}

std::string counted(std::size_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

void add_saves(std::size_t threads, double floor, double goal, Clock::duration time) {
  add_row(fmt::format("save_{}", threads),
          {.label = fmt::format("Saves, {}; synced XADD", counted(threads, "thread")),
           .floor = floor,
           .goal = goal},
          [=] { return weir_saves(threads, time); },
          {{"redis", [=] { return redis_adds(Disk::synced, threads, time); }}});
}

void add_consumers(std::size_t threads, double floor, double goal, Clock::duration time) {
  add_row(fmt::format("consume_{}", threads),
          {.label = fmt::format("Save, read, acknowledge, {}; synced Streams",
                                counted(threads, "thread")),
           .floor = floor,
           .goal = goal},
          [=] { return weir_consumers(Acking::alone, threads, time); },
          {{"redis", [=] { return redis_consumers(Acking::alone, threads, time); }}});
}

void add_joined_consumers(std::size_t threads, Clock::duration time) {
  add_row(
      fmt::format("ack_and_peek_{}", threads),
      {.label = fmt::format("Save, ack_and_peek, {}; XACK pipelined", counted(threads, "thread"))},
      [=] { return weir_consumers(Acking::with_next_read, threads, time); },
      {{"redis", [=] { return redis_consumers(Acking::with_next_read, threads, time); }}});
}

void add_jobs(std::size_t callers, double floor, double goal, Clock::duration time) {
  const std::string label = "Jobs of three steps, " + counted(callers, "caller");
  add_row(fmt::format("job_{}", callers),
          {.label = label + "; the faster peer", .floor = floor, .goal = goal},
          [=] { return weir_jobs(callers, time); },
          {{"bullmq", [=] { return bullmq_jobs(callers, time); }, label + "; BullMQ"},
           {"restate", [=] { return restate_jobs(callers, time); }, label + "; Restate"}});
}

void add_rows_with_floors(Clock::duration time) {
  add_row("post", {.label = "Posts, 1 thread; XADD synced each second", .floor = 100, .goal = 200},
          [=] { return weir_posts(time); },
          {{"redis", [=] { return redis_adds(Disk::each_second, 1, time); }}});
  add_saves(1, 0.8, 1, time);
  add_saves(50, 1.5, 3, time);
  add_consumers(1, 1, 2, time);
  add_consumers(50, 1.5, 3, time);
  add_jobs(1, 2, 4, time);
  add_jobs(50, 10, 30, time);
  add_row("take", {.label = "Takes one by one; pipelined INCR", .floor = 3, .goal = 5},
          [=] { return weir_takes(Popularity::even, Calls::one_by_one, time); },
          {{"redis", [=] { return redis_increments(Popularity::even, time); }}});
  add_row("take_each",
          {.label = "Takes in batches; Lua with 64 takes a script", .floor = 40, .goal = 80},
          [=] { return weir_takes(Popularity::even, Calls::in_batches, time); },
          {{"redis", [=] { return redis_takes(64, time); }}});
  add_row("one_take",
          {.label = "The time of one take; a clock read and a CAS",
           .kind = Kind::cost,
           .figure = "each_ns",
           .floor = 1.8,
           .goal = 1.5},
          [=] { return weir_one_take(time / 2); },
          {{"clock_and_cas", [=] { return clock_and_cas(time / 2); }}});
}

void add_other_rates(Clock::duration time) {
  add_joined_consumers(1, time);
  add_joined_consumers(50, time);
  add_row("denial", {.label = "Denied takes; pipelined INCR"}, [=] { return weir_denials(time); },
          {{"redis", [=] { return redis_increments(Popularity::even, time); }}});
  add_row("skewed", {.label = "Takes on keys of skewed popularity; pipelined INCR"},
          [=] { return weir_takes(Popularity::skewed, Calls::one_by_one, time); },
          {{"redis", [=] { return redis_increments(Popularity::skewed, time); }}});
  add_row("authrep", {.label = "AuthRep one by one; pipelined Lua"},
          [=] { return weir_authrep(time); }, {{"redis", [=] { return redis_authrep(1, time); }}});
  const Case metering = [=] { return MeterLoad("").sustained(time); };
  add_row("meter_1", {.label = "Metering one by one; JetStream, 1 event a message"}, metering,
          {{"jetstream", [=] { return jetstream_events(1, time); }}});
  add_row("meter_64", {.label = "Metering one by one; JetStream, 64 events a message"}, metering,
          {{"jetstream", [=] { return jetstream_events(64, time); }}});
}

void add_tails(Clock::duration time) {
  const auto tail = [](std::string_view call, std::uint64_t rate, std::string_view peer) {
    return Ratio{.label = fmt::format("p99 of {} at {} a second; {}", call, rate, peer),
                 .kind = Kind::speedup,
                 .figure = "p99_ns"};
  };
  add_row("p99_take", tail("takes", rate_in_memory, "INCR"),
          [=] { return weir_takes_at(rate_in_memory, time); },
          {{"redis", [=] { return redis_increments_at(rate_in_memory, time); }}});
  add_row("p99_post", tail("posts", rate_in_memory, "XADD synced each second"),
          [=] { return weir_posts_at(rate_in_memory, time); },
          {{"redis", [=] { return redis_adds_at(Disk::each_second, rate_in_memory, time); }}});
  add_row("p99_save", tail("saves", rate_on_disk, "synced XADD"),
          [=] { return weir_saves_at(rate_on_disk, time); },
          {{"redis", [=] { return redis_adds_at(Disk::synced, rate_on_disk, time); }}});
}

}  // namespace

void add_everyday_cases() {
  const Clock::duration time = std::chrono::seconds{setting("WEIR_BENCH_SECONDS", 3)};
  add_rows_with_floors(time);
  add_other_rates(time * 2 / 3);
  add_tails(time * 2 / 3);
}

}  // namespace weir::bench
