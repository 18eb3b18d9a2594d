#include "tools/daemon/tx_keeper.h"

#include <spdlog/spdlog.h>

#include "ipc/tx_wire.h"
#include "tools/input/json_text.h"
#include "tools/input/pipeline_input.h"

namespace weir::tools {
namespace {

using core::ByteReader;
using core::Instant;
using core::Metric;
using core::packed;
using core::raw;
using core::TxId;
using core::TxKind;
using core::TxRules;
using core::TxStatus;
using persist::Table;

constexpr std::size_t max_starts = 100'000;
constexpr std::size_t upkeep_per_batch = 2048;  // transactions
constexpr std::size_t upkeep_bytes = 8U << 20U;

void check_json(std::string_view label, std::string_view json, std::size_t most) {
  if (json.size() > most)
    throw core::bad_input(
        fmt::format("{} has {} bytes, and the limit is {}", label, json.size(), most));
  if (const std::string fault = json_fault(json); !fault.empty()) {
    throw core::bad_input(fmt::format("{} is not valid JSON: {}", label, fault));
  }
}

// One damaged state must not hold up the others.
void isolated(TxId id, const auto& work) {
  try {
    work();
  } catch (const core::Failure& failure) {
    spdlog::error("transaction {}: {}", raw(id), failure.what());
  }
}

bool is_on_run(const std::optional<LoadedTx>& tx, core::Sequence run) {
  return tx && tx->state.status == TxStatus::queued && tx->state.run == run;
}

}  // namespace

TxKeeper::TxKeeper(const ipc::Segments& segments, core::JournalWriter& journal,
                   persist::Draft& draft, persist::SeenIds& seen, WebhookKeeper& webhooks,
                   const TxConfig& config)
    : draft_(draft),
      seen_(seen),
      webhooks_(webhooks),
      plane_id_(segments.board().header.plane_id),
      external_id_window_(config.external_id_window),
      retention_(config.retention),
      definitions_(journal, draft),
      archive_(segments, journal, draft, definitions_, webhooks) {
  archive_.set_cache_ttl(config.cache_ttl);
  look_for_timers();
}

std::vector<std::string> TxKeeper::configure(const TxConfig& config, Instant now) {
  external_id_window_ = config.external_id_window;
  retention_ = config.retention;
  archive_.set_cache_ttl(config.cache_ttl);
  return definitions_.configure(config, now);
}

std::string TxKeeper::perform(ipc::Verb verb, std::string_view request, Instant now) {
  ByteReader in(request);
  switch (verb) {
    case ipc::Verb::tx_start:
      return start(in, now);
    case ipc::Verb::tx_get:
      return get(in, now);
    case ipc::Verb::tx_switch:
      return packed(set_switch(in, now));
    case ipc::Verb::tx_cancel:
      return packed(cancel(in.number<TxId>(), now));
    case ipc::Verb::tx_retry:
      return retry(in.number<TxId>(), now);
    case ipc::Verb::tx_pipeline:
      return definitions_.at(in.number<core::PipelineVersion>()).encode();
    case ipc::Verb::tx_define: {
      const std::string_view name = in.text();
      return packed(definitions_.define(parse_pipeline(name, in.text()), now));
    }
    case ipc::Verb::tx_group:
      set_group(in, now);
      return {};
    case ipc::Verb::tx_report:
      take_reports(in, now);
      return {};
    default:
      throw core::bad_input(
          "the daemon does not know this request; use the same release of Weir for both");
  }
}

persist::IdHash TxKeeper::external_key(std::string_view owner, std::string_view id) const {
  return seen_.hash('t', packed(owner, id));
}

TxKeeper::Arrival TxKeeper::check_start(const Start& start, Instant now) {
  if (!start.owner.empty()) core::check_key("the owner", start.owner);
  if (!start.external_id.empty()) {
    core::check_key("the external id", start.external_id);
    // A repeat finds the first, even if its pipeline has gone since.
    if (const auto earlier = seen_.find(external_key(start.owner, start.external_id), now))
      return {start, nullptr, earlier};
  }
  check_json("the data", start.data, core::max_tx_data);
  if (!start.webhook.empty()) webhooks_.check_allowed(start.webhook);
  return {start, &definitions_.current(start.pipeline)};
}

std::string TxKeeper::start(ByteReader in, Instant now) {
  std::vector<Arrival> arrivals;
  while (!in.done()) {
    const Start start = ipc::read_start(in);
    if (arrivals.size() == max_starts)
      throw core::bad_input(fmt::format("a batch is at most {} starts; split it", max_starts));
    try {
      arrivals.push_back(check_start(start, now));
    } catch (const core::Failure& failure) {
      if (arrivals.empty() && in.done()) throw;
      throw core::Failure(failure.kind(), fmt::format("start {}: {}; none was started",
                                                      arrivals.size(), failure.what()));
    }
  }
  std::string result;
  for (Arrival& arrival : arrivals) {
    const Start& start = arrival.start;
    const TxId id = archive_.next_id();
    if (!arrival.earlier && !start.external_id.empty())
      arrival.earlier = seen_.add(
          {external_key(start.owner, start.external_id), raw(id), now + external_id_window_}, now);
    core::pack(result, arrival.earlier.value_or(raw(id)), arrival.earlier.has_value());
    if (arrival.earlier) continue;
    LoadedTx tx{{.id = id,
                 .created = now,
                 .first_started = now,
                 .origin = id,
                 .report_progress = start.report_progress,
                 .report_status = start.report_status,
                 .owner = std::string(start.owner),
                 .external_id = std::string(start.external_id),
                 .webhook = std::string(start.webhook),
                 .data = std::string(start.data)}};
    if (!start.external_id.empty() && external_id_window_ > retention_)
      tx.state.kept_from = now + external_id_window_ - retention_;
    archive_.change(tx, TxKind::start, now,
                    [&](TxRules& rules) { rules.start(*arrival.pipeline, start.delay); });
    ++archive_.counts()[Metric::tx_starts];
  }
  return result;
}

std::string TxKeeper::get(ByteReader in, Instant now) {
  if (const auto id = in.number<TxId>(); id != TxId{}) return archive_.resurrect(id);
  const std::string_view owner = in.text();
  return archive_.resurrect(TxId{seen_.find(external_key(owner, in.text()), now).value_or(0)});
}

Applied TxKeeper::set_switch(ByteReader in, Instant now) {
  std::optional<LoadedTx> tx = archive_.load(in.number<TxId>());
  const std::string_view name = in.text();
  const std::string_view value = in.text();
  core::check_key("the switch's name", name);
  check_json("the switch's value", value, core::max_switch_size);
  if (!tx) return Applied::not_found;
  if (core::is_final(tx->state.status)) return Applied::too_late;
  if (tx->state.switches.size() >= core::max_switches &&
      std::ranges::count(tx->state.switches, name, &core::Switch::name) == 0) {
    throw core::bad_input(fmt::format("a transaction has at most {} switches", core::max_switches));
  }
  archive_.change(*tx, TxKind::set_switch, now,
                  [&](TxRules& rules) { rules.set_switch(name, value); });
  return Applied::done;
}

Applied TxKeeper::cancel(TxId id, Instant now) {
  std::optional<LoadedTx> tx = archive_.load(id);
  if (!tx) return Applied::not_found;
  if (core::is_final(tx->state.status)) return Applied::too_late;
  archive_.change(*tx, TxKind::finish, now, [](TxRules& rules) { rules.cancel(); });
  return Applied::done;
}

std::string TxKeeper::retry(TxId id, Instant now) {
  std::optional<LoadedTx> old = archive_.load(id);
  if (!old) throw core::not_found(fmt::format("there is no transaction {}", raw(id)));
  core::TxState& before = old->state;
  if (before.retried_as != TxId{}) return packed(before.retried_as, true);
  if (before.status != TxStatus::internal_error && before.status != TxStatus::timeout) {
    throw core::bad_input(fmt::format(
        "transaction {} has the status {}, and only internal-error and timeout can be retried",
        raw(id), name_of(before.status)));
  }
  LoadedTx tx{before};
  tx.state.id = archive_.next_id();
  tx.state.status = TxStatus::queued;
  tx.state.created = now;
  tx.state.retry_of = id;
  archive_.change(tx, TxKind::start, now, [](TxRules& rules) { rules.resume(); });
  archive_.change(*old, TxKind::advance, now, [&](TxRules&) { before.retried_as = tx.state.id; });
  ++archive_.counts()[Metric::tx_starts];
  return packed(tx.state.id, false);
}

void TxKeeper::set_group(ByteReader in, Instant now) {
  const std::string_view name = in.text();
  const std::uint64_t paused = in.number();
  const auto duration = [&] {
    return core::Duration{std::min(in.number(), core::to_millis(core::end_of_time))};
  };
  const core::RunLimits limits{duration(), in.number(), duration()};
  definitions_.set_group(name, paused == 0 ? std::nullopt : std::optional(paused == 2), limits,
                         now);
}

// A claim made in other segments may be on another store's run of the same number.
void TxKeeper::take_reports(ByteReader in, Instant now) {
  const bool ours = in.number() == plane_id_;
  while (ours && !in.done()) {
    const core::TxReport report = core::TxReport::read(in);
    isolated(report.id, [&] { take_report(report, now); });
  }
}

void TxKeeper::take_report(core::TxReport report, Instant now) {
  using Outcome = core::TxReport::Outcome;
  std::optional<LoadedTx> tx = archive_.load(report.id);
  if (!tx || !is_on_run(tx, report.run)) {
    if (report.outcome != Outcome::progress) ++archive_.counts()[Metric::tx_refusals];
    return;
  }
  if (report.outcome == Outcome::progress) {
    check_json("the progress report", report.data, core::max_progress_size);
    archive_.change(*tx, TxKind::progress, now,
                    [&](TxRules&) { tx->state.progress = report.data; });
    return;
  }
  if (!report.data.empty() && (report.data.size() > core::max_tx_data || !is_json(report.data))) {
    // The steps did their work, so they are all compensated.
    report = {.steps = report.steps,
              .outcome = Outcome::fail,
              .text = "a step's output is not valid JSON, or is over 32 deep"};
  }
  archive_.change(*tx, TxKind::advance, now, [&](TxRules& rules) { rules.apply(report); });
}

void TxKeeper::tend(Instant now) {
  for (const TxDispatcher::Claimed& claim : archive_.dispatcher().claims(now)) {
    if (!claim.alive || claim.age > core::Duration{})
      isolated(claim.id, [&] { check_claim(claim, now); });
  }
  archive_.feed(now);
  expire(now);
}

void TxKeeper::check_claim(const TxDispatcher::Claimed& claim, Instant now) {
  std::optional<LoadedTx> tx = archive_.load(claim.id);
  if (!tx || !is_on_run(tx, claim.run)) return;
  const core::Duration limit = TxRules(definitions_, tx->state).limits_at(claim.step).time_limit;
  if (claim.alive && claim.age < limit) return;
  const std::string why = claim.alive
                              ? "a step overran its time limit of " + core::format_duration(limit)
                              : "its worker died";
  archive_.change(*tx, TxKind::requeue, now,
                  [&](TxRules& rules) { rules.lose_claim(claim.step, why); });
  ++archive_.counts()[Metric::tx_requeues];
}

void TxKeeper::look_for_timers() {
  const auto first = draft_.snapshot().cursor(Table::tx_timers).first();
  next_due_ = first ? core::from_millis(core::from_sortable(first->key)) : core::never;
}

void TxKeeper::wake_due(Instant now) {
  if (next_due() > now) return;
  look_for_timers();  // the one that was first may have gone
  if (next_due_ > now) return;
  woke_in_ = archive_.batch();
  persist::Cursor rows = draft_.snapshot().cursor(Table::tx_timers);
  auto row = rows.first();
  for (std::size_t left = upkeep_per_batch;
       row && left > 0 && core::from_millis(core::from_sortable(row->key)) <= now;
       row = rows.next(), --left) {
    const std::string key(row->key);
    isolated(persist::id_in(key), [&] {
      draft_.erase(Table::tx_timers, key);
      std::optional<LoadedTx> tx = archive_.load(persist::id_in(key));
      if (tx && persist::TxPlace::of(tx->state).key == key)
        archive_.change(*tx, TxKind::wake, now, [](TxRules& rules) { rules.wake(); });
    });
    if (draft_.bytes() > upkeep_bytes) break;
  }
}

void TxKeeper::expire(Instant now) {
  if (!archive_.is_published(expired_in_)) return;
  const Instant cutoff = now - retention_;
  expiring_ = persist::expire_deliveries(draft_, cutoff);
  persist::Cursor rows = draft_.snapshot().cursor(Table::tx_finished);
  for (TxStatus status = TxStatus::success; status <= TxStatus::internal_error;
       status = core::next(status)) {
    const std::string prefix = persist::finished_prefix(status);
    auto row = rows.at_or_after(prefix);
    for (std::size_t left = upkeep_per_batch;
         left > 0 && row && row->key.starts_with(prefix) &&
         core::from_millis(core::from_sortable(row->key.substr(1))) <= cutoff;
         row = rows.next(), --left) {
      draft_.erase(Table::tx_finished, std::string(row->key));
      archive_.erase(persist::id_in(row->key));
      expiring_ = true;
    }
  }
  if (expiring_) expired_in_ = archive_.batch();
}

core::Counts TxKeeper::cut() {
  archive_.cut();
  return std::exchange(archive_.counts(), {});
}

void TxKeeper::publish(Instant now) {
  archive_.publish(now);
  look_for_timers();
  if (expiring_) expire(now);
}

}  // namespace weir::tools
