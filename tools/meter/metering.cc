#include "tools/meter/metering.h"

#include <boost/json/value.hpp>
#include <future>
#include <list>

#include "persist/meter_rollups.h"
#include "persist/meter_traces.h"
#include "tools/daemon/chore.h"
#include "tools/daemon/daemon.h"
#include "tools/meter/exporter.h"
#include "tools/meter/throttler.h"
#include "weir/trace.h"

namespace weir::tools {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view export_cursor = "export";
constexpr std::size_t most_traced_events = 10'000;

// Makes one step of a reader. False if it had nothing more to do up to `end`.
bool take_step(Daemon& daemon, core::Sequence end, const auto& step) {
  const std::optional<persist::IndexWrites> writes = step(persist::Snapshot(daemon.store()));
  if (!writes) return false;
  daemon.in_sequence([&](Engine& engine) { writes->save(engine.draft); });
  return writes->more && writes->next <= end;
}

// GCC 12's ThreadSanitizer does not see a lock that is taken against the steady clock.
#ifdef __SANITIZE_THREAD__
using LockClock = std::chrono::system_clock;
#else
using LockClock = std::chrono::steady_clock;
#endif

std::unique_lock<std::timed_mutex> lock_patiently(std::timed_mutex& mutex,
                                                  const persist::Heartbeat& heartbeat) {
  std::unique_lock lock(mutex, std::defer_lock);
  while (!lock.try_lock_until(LockClock::now() + 1s)) {
    if (heartbeat) heartbeat(0);
  }
  return lock;
}

auto with_heartbeat(const persist::Heartbeat& heartbeat, const auto& work) {
  auto result = std::async(std::launch::async, work);
  while (heartbeat && result.wait_for(1s) != std::future_status::ready) {
    heartbeat(0);
  }
  return result.get();
}

}  // namespace

struct Metering::Parts {
  explicit Parts(Daemon& daemon) : throttler(daemon) {}

  std::timed_mutex indexing;
  std::map<std::string, persist::UniqueIndex> uniques;  // by their cursors
  std::timed_mutex exporting;
  core::Instant export_due;
  ipc::Deadline export_retry;
  Throttler throttler;
  std::list<Chore> chores;
};

Metering::Metering(Daemon& daemon) : daemon_(daemon), parts_(std::make_unique<Parts>(daemon)) {}

Metering::~Metering() = default;

void Metering::stop() { parts_->chores.clear(); }

void Metering::configure(const MeteringConfig& config) {
  stop();
  {
    const std::scoped_lock lock(parts_->indexing, parts_->exporting);
    config_ = std::make_shared<const MeteringConfig>(config);
    parts_->export_due = {};
    parts_->export_retry = {};
    parts_->uniques.clear();
    for (const auto& [name, meter] : config.meters) {
      const persist::UniqueIndex index(meter.type, meter.field);
      if (meter.needs_unique_index()) parts_->uniques.emplace(index.cursor(), index);
    }
  }
  parts_->throttler.configure(config_.load());
  std::list<Chore>& chores = parts_->chores;
  chores.emplace_back("weir-rollups", 2s, [this](const std::stop_token& stop) {
    index({}, stop);
    index_traces(stop);
  });
  if (!config.export_to.empty()) {
    chores.emplace_back("weir-export", 1s,
                        [this](const std::stop_token& stop) { export_if_due({}, stop); });
  }
  if (parts_->throttler.has_work()) {
    chores.emplace_back("weir-throttle", Throttler::pause,
                        [this](const std::stop_token&) { parts_->throttler.tick(); });
  }
}

void Metering::keep_cursors(persist::Draft& draft, const MeteringConfig& config) {
  std::set<std::string> wanted;
  for (const auto& [name, meter] : config.meters) {
    if (meter.needs_unique_index())
      wanted.insert(persist::UniqueIndex(meter.type, meter.field).cursor());
  }
  if (!config.export_to.empty()) wanted.emplace(export_cursor);
  if (config.ships) {
    wanted.emplace(persist::fleet_cursor);
  } else if (const auto shipped = draft.get(persist::Table::meter_cursors, persist::fleet_cursor)) {
    const core::Sequence next{core::from_sortable(*shipped)};
    if (const auto span = persist::EventReader::next_span(draft.snapshot(), next)) {
      spdlog::warn(
          "this plane is no longer a fleet's gateway, so its usage from record {} on is not "
          "shipped, and may expire",
          core::raw(span->first));
    }
  }
  for (auto row = draft.at_or_after(persist::Table::meter_cursors, {}); row;) {
    const std::string name(row->key);
    if (wanted.erase(name) == 0 && name != persist::rollup_cursor)
      draft.erase(persist::Table::meter_cursors, name);
    row = draft.at_or_after(persist::Table::meter_cursors, name + '\0');
  }
  for (const std::string& name : wanted) {
    draft.put(persist::Table::meter_cursors, name, core::sortable(0));
  }
}

void Metering::index(const persist::Heartbeat& heartbeat, const std::stop_token& stop) {
  const core::Sequence end{daemon_.segments().board().published.load()};
  const auto finish = [&](const auto& step) {
    // The lock is for one step, so that a report and the thread take turns.
    for (std::uint64_t steps = 0; !stop.stop_requested(); ++steps) {
      const std::unique_lock lock = lock_patiently(parts_->indexing, heartbeat);
      if (!take_step(daemon_, end, step)) return;
      if (heartbeat) heartbeat(steps);
    }
  };
  const auto config = config_.load();
  std::vector<std::string> fields;
  for (const auto& [name, meter] : config->meters) {
    if (meter.needs_number()) fields.push_back(meter.field);
  }
  finish([&](const persist::Snapshot& snapshot) { return persist::roll_up(snapshot, fields); });
  for (const auto& [name, meter] : config->meters) {
    if (!meter.needs_unique_index()) continue;
    finish([&, cursor = persist::UniqueIndex(meter.type, meter.field).cursor()](
               const persist::Snapshot& snapshot) {
      const auto index = parts_->uniques.find(cursor);
      return index != parts_->uniques.end() ? index->second.step(snapshot) : std::nullopt;
    });
  }
}

void Metering::index_traces(const std::stop_token& stop) {
  const core::Sequence end{daemon_.segments().board().published.load()};
  while (!stop.stop_requested() && take_step(daemon_, end, persist::index_traces)) {
  }
}

void Metering::export_if_due(const persist::Heartbeat& heartbeat, const std::stop_token& stop) {
  const std::unique_lock lock = lock_patiently(parts_->exporting, heartbeat);
  const auto config = config_.load();
  const core::Instant now = daemon_.now();
  if (config->export_to.empty() || now < parts_->export_due ||
      ipc::Deadline::clock::now() < parts_->export_retry)
    return;
  parts_->export_retry = ipc::deadline_after(1min);
  const Exported done = export_events(config->export_to, [&](auto store_id, auto from, auto mark) {
    if (stop.stop_requested()) throw core::unavailable("the export was interrupted");
    if (heartbeat) heartbeat(from);
    return MessagePage::read(persist::Snapshot(daemon_.store()), store_id, from, mark);
  });
  if (done.gap)
    spdlog::error("some events expired while the export was not scheduled, and are not in it");
  daemon_.in_sequence([&](Engine& engine) {
    if (!engine.draft.get(persist::Table::meter_cursors, export_cursor)) return;
    engine.draft.put(persist::Table::meter_cursors, std::string(export_cursor),
                     core::sortable(done.next));
  });
  parts_->export_retry = {};
  parts_->export_due =
      now - (now.time_since_epoch() % config->export_interval) + config->export_interval;
}

void Metering::catch_up(const persist::Heartbeat& heartbeat) {
  index(heartbeat);
  index_traces({});
  parts_->throttler.tick();
  try {
    export_if_due(heartbeat);
  } catch (const core::Failure& failure) {
    spdlog::error("weir-export: {}", failure.what());
  }
}

std::vector<boost::json::object> Metering::report(const ReportQuery& query,
                                                  const persist::Heartbeat& heartbeat) {
  const auto config = config_.load();
  std::ignore = config->meter(query.meter);
  daemon_.publish_accepted();
  index(heartbeat);
  return with_heartbeat(
      heartbeat, [&] { return make_report(persist::Snapshot(daemon_.store()), *config, query); });
}

std::vector<std::string> Metering::trace(std::string_view id) {
  auto trace = TraceId::parse(id);
  if (!trace) trace = TraceId::parse(core::concat("..", id));
  if (!trace) trace = TraceId::from_traceparent(id);
  if (!trace)
    throw core::bad_input(core::quote(id) +
                          " is not a trace id, a traceparent or 32 hexadecimal digits");
  daemon_.publish_accepted();
  std::vector<std::string> messages;
  persist::visit_trace(
      persist::Snapshot(daemon_.store()), trace->bytes().substr(0, core::trace_id_size),
      [&](persist::EventReader& events, const core::MeterEntry& event) {
        append_message(messages.emplace_back(), events, event, daemon_.segments().board().store_id);
        return messages.size() < most_traced_events;
      });
  if (messages.empty())
    throw core::not_found("no retained event has the trace id " + core::quote(id));
  return messages;
}

boost::json::array Metering::meters() const {
  boost::json::array rows;
  const auto config = config_.load();
  for (const auto& [name, meter] : config->meters) {
    std::string price;
    for (const PriceTier& tier : meter.tiers) {
      price += tier.price.to_string(2) +
               (tier.up_to ? " up to " + tier.up_to->to_string() + ", then " : "");
    }
    if (meter.per != 1) price += core::concat(" per ", meter.per);
    rows.push_back(boost::json::object{
        {"meter", name},
        {"type", meter.type},
        {"aggregate", aggregate_names.at(core::raw(meter.aggregate))},
        {"field", meter.field.empty() ? nullptr : boost::json::value(meter.field)},
        {"denied", meter.denied},
        {"price", meter.tiers.empty() ? nullptr : boost::json::value(price)}});
  }
  return rows;
}

Throttler& Metering::throttler() { return parts_->throttler; }

boost::json::array Metering::throttled() const { return parts_->throttler.describe(); }

}  // namespace weir::tools
