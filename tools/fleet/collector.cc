#include "tools/fleet/collector.h"

#include <spdlog/spdlog.h>

#include <boost/json/value.hpp>
#include <deque>

#include "tools/daemon/daemon.h"
#include "tools/fleet/state.h"

namespace weir::tools {
namespace {

constexpr std::size_t collected_bytes_per_commit = 2U << 20U;
constexpr std::size_t collected_batches_per_commit = 256;
const char* const position_key = "position";

std::string source_key(std::uint64_t number) { return "source" + core::sortable(number); }

std::string series_key(std::uint64_t source, core::SeriesId series) {
  return "series" + core::sortable(source) + persist::key_of(series);
}

}  // namespace

std::string Collector::Source::encode() const {
  return core::packed(number, run, batches, next, reached, core::to_millis(latest), events,
                      core::to_millis(heard), unreadable_run);
}

Collector::Source Collector::Source::decode(std::string_view bytes) {
  core::ByteReader in(bytes);
  return {in.number(),
          in.number(),
          in.number(),
          in.number<core::Sequence>(),
          in.number<core::Sequence>(),
          core::from_millis(in.number()),
          in.number(),
          core::from_millis(in.number()),
          in.number()};
}

Collector::Collector(Daemon& daemon, const FleetConfig& config)
    : daemon_(daemon), link_(config, NatsLink::Stream::usage), caught_up_(daemon.now()) {
  const persist::Snapshot snapshot(daemon.store());
  if (const auto row = load_fleet_row(snapshot, position_key)) {
    core::ByteReader in(*row);
    read_ = {in.number(), in.number()};
  }
  while (const auto row = load_fleet_row(snapshot, source_key(sources_.size()))) {
    core::ByteReader in(*row);
    const Origin origin{in.text(), in.number()};
    sources_[origin] = Source::decode(in.rest());
  }
}

bool Collector::has_collected(const persist::Snapshot& snapshot) {
  return load_fleet_row(snapshot, source_key(0)).has_value();
}

// False if an event has a series that its run has not spelled out.
bool Collector::learn_series(Engine& engine, const Delivery& delivery, Source& source) {
  for (auto [theirs, series] : delivery.batch.series) {
    if (series[core::Dimension::gateway].empty()) series[core::Dimension::gateway] = delivery.host;
    const core::SeriesId ours = engine.meters.find_series(series.encode());
    const auto known = source.series.find(theirs);
    if (known != source.series.end() && known->second == ours) continue;
    source.series[theirs] = ours;
    save_fleet_row(engine.draft, series_key(source.number, theirs), persist::key_of(ours));
  }
  return std::ranges::all_of(delivery.batch.events, [&](const core::MeterEntry& event) {
    if (source.series.contains(event.series)) return true;
    const auto row = load_fleet_row(engine.draft, series_key(source.number, event.series));
    if (row) source.series[event.series] = core::SeriesId{core::from_sortable(*row)};
    return row.has_value();
  });
}

// A store that was restored from a backup uses some sequence numbers again, but at later times.
void Collector::enter(Engine& engine, const Delivery& delivery, Source& source) {
  const UsageBatch& batch = delivery.batch;
  const core::Instant now = engine.clock.now();
  const core::Instant known_until = source.latest;
  bool restored = false;
  for (core::MeterEntry event : batch.events) {
    if (event.sequence < source.next && event.arrived <= known_until) continue;
    restored |= event.sequence < source.next;
    source.latest = std::max(source.latest, event.arrived);
    event.series = source.series.at(event.series);
    source.events += engine.meters.collect(event, now) ? 1U : 0U;
  }
  if (batch.expired != core::Sequence{} && batch.expired >= source.next) {
    ++engine.meters.counts()[core::Metric::fleet_gaps];
    spdlog::error("usage of host {} in its records {} to {} expired there, and was not collected",
                  delivery.host, core::raw(source.next), core::raw(batch.expired));
  }
  source.next = restored ? batch.next : std::max(source.next, batch.next);
  source.reached = batch.next;
  source.run = batch.run;
  source.batches = batch.number + 1;
  source.unreadable_run = 0;
}

void Collector::take(Engine& engine, const Delivery& delivery) {
  const UsageBatch& batch = delivery.batch;
  Source& source =
      sources_.try_emplace({delivery.host, batch.store}, Source{sources_.size()}).first->second;
  const std::uint64_t expected = batch.run == source.run ? source.batches : 0;
  if (batch.number < expected) return;
  source.heard = engine.clock.now();
  if (batch.number == expected && batch.from <= source.reached &&
      learn_series(engine, delivery, source)) {
    enter(engine, delivery, source);
  } else if (std::exchange(source.unreadable_run, batch.run) == 0) {
    spdlog::warn("the stream lacks some usage of host {}, which is asked to send it again",
                 delivery.host);
  }
  save_fleet_row(engine.draft, source_key(source.number),
                 core::packed(delivery.host, batch.store) + source.encode());
}

// False once it has come to the stream's end.
bool Collector::collect_some() {
  const NatsLink::Extent stream = link_.survey();
  NatsLink::Extent read = read_;
  if (stream.created != read.created || stream.last < read.last) read = {stream.created, 0};
  std::deque<NatsLink::Message> messages;
  std::vector<Delivery> deliveries;
  bool more = read.last < stream.last;
  for (std::size_t bytes = 0; more && bytes < collected_bytes_per_commit &&
                              messages.size() < collected_batches_per_commit;) {
    auto next = link_.next(read.last + 1);
    more = next && next->number < stream.last;
    if (!next) break;
    const NatsLink::Message& message = messages.emplace_back(*std::move(next));
    read.last = message.number;
    bytes += message.bytes.size();
    try {
      if (!is_fleet_name(message.key)) throw core::damaged("that is no host's name");
      deliveries.push_back({message.key, UsageBatch::read(message.bytes)});
    } catch (const core::Failure& failure) {
      spdlog::error("message {} of the usage stream, from {}, is passed over: {}", message.number,
                    core::quote(message.key), failure.what());
    }
  }
  if (messages.empty()) return false;
  daemon_.in_sequence([&](Engine& engine) {
    const std::lock_guard lock(mutex_);
    for (const Delivery& delivery : deliveries) {
      // This plane may once have been a gateway.
      if (delivery.batch.store != engine.segments.board().store_id) take(engine, delivery);
    }
    read_ = read;
    save_fleet_row(engine.draft, position_key, core::packed(read.created, read.last));
  });
  return more;
}

void Collector::collect(const std::function<bool()>& going) {
  std::atomic<std::uint64_t>& behind_since = daemon_.segments().board().fleet.behind_since;
  behind_since.store(core::to_millis(caught_up_));
  for (core::Instant start = daemon_.now(); going(); start = daemon_.now()) {
    if (collect_some()) continue;
    caught_up_ = start;
    behind_since.store(0);
    return;
  }
}

std::map<Collector::Origin, Resend> Collector::resends() const {
  const std::lock_guard lock(mutex_);
  std::map<Origin, Resend> wanted;
  for (const auto& [origin, source] : sources_) {
    if (source.unreadable_run != 0) wanted[origin] = {source.unreadable_run, source.reached};
  }
  return wanted;
}

boost::json::array Collector::describe() const {
  const std::lock_guard lock(mutex_);
  boost::json::array rows;
  for (const auto& [origin, source] : sources_) {
    rows.push_back(
        boost::json::object{{"host", origin.first},
                            {"store", fmt::format("{:016x}", origin.second)},
                            {"events", source.events},
                            {"heard", core::format_instant(source.heard)},
                            {"state", source.unreadable_run != 0 ? "asked to resend" : "in step"}});
  }
  return rows;
}

}  // namespace weir::tools
