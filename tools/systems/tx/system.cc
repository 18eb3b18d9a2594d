#include "tools/systems/tx/system.h"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include "ipc/shm/bucket_board.h"
#include "ipc/wire/tx.h"
#include "persist/tx/audit.h"
#include "tools/engine/stored_replies.h"
#include "tools/formats/json_text.h"
#include "tools/systems/tx/describer.h"
#include "tools/systems/tx/listing.h"
#include "tools/systems/tx/pipeline_input.h"
#include "tools/systems/tx/settings_input.h"

namespace weir::tx {
namespace {

using core::ByteReader;
using core::Instant;
using core::Metric;
using core::packed;
using core::raw;
using core::TxId;
using core::TxKind;
using core::TxRules;
using ipc::Verb;

// A result frees its offer only once it is published. So a batch takes a part of a group's offers,
// and the worker, this thread and the disk can each be busy with another part.
constexpr std::size_t many_transactions = ipc::GroupQueues::size / 2;

}  // namespace

System::System(engine::Context& context, const Config& config, PeekAtBucket peek)
    : context_(context),
      board_(context.segments.board()),
      retention_(config.retention),
      outbox_(context.draft, config.webhook),
      definitions_(context),
      books_(context, definitions_, outbox_),
      starter_(context, outbox_, definitions_, books_, keys_, config),
      expiry_(context, books_),
      gates_(context, definitions_, books_, std::move(peek)) {
  // A job gets its turn before a gate holds it, since a line is in order of turn. The keys come
  // last, since they go on to change the transactions that follow.
  books_.set_followers({&turns_, &gates_, &fans_, &indexer_, &keys_});
  books_.set_cache_ttl(config.cache_ttl);
}

engine::Identity System::identity() const {
  using engine::Effect;
  return {.name = "tx",
          .id = core::SystemId::tx,
          .verbs = {{Verb::tx_start, Effect::adds_data},
                    {Verb::tx_get, Effect::reads},
                    {Verb::tx_switch, Effect::changes},
                    {Verb::tx_cancel, Effect::changes},
                    {Verb::tx_retry, Effect::adds_data},
                    {Verb::tx_compensate, Effect::adds_data},
                    {Verb::tx_history, Effect::reads},
                    {Verb::tx_list, Effect::reads},
                    {Verb::tx_cancel_all, Effect::changes, true},
                    {Verb::tx_retry_all, Effect::adds_data},
                    {Verb::tx_configure_group, Effect::changes},
                    {Verb::tx_schedule, Effect::adds_data},
                    {Verb::tx_remove_schedule, Effect::changes},
                    {Verb::tx_define, Effect::adds_data},
                    {Verb::tx_group, Effect::changes},
                    {Verb::tx_remove_pipeline, Effect::changes, true},
                    {Verb::tx_remove_group, Effect::changes, true},
                    {Verb::tx_pipeline, Effect::reads},
                    {Verb::tx_report, Effect::settles}},
          .feed_kinds = {core::tx_kind_names.begin(), core::tx_kind_names.end()}};
}

void System::recover() {
  constexpr std::size_t first_workers = 64;
  context_.growth.require(
      {{ipc::Area::nodes, std::min<std::size_t>(first_workers, context_.growth.caps().workers)}});
  post_worker_ceiling();
  outbox_.recover();
  definitions_.recover();
  books_.recover();
  starter_.recover();
  keys_.recover();
  gates_.recover();
  indexer_.recover();
  schedules_.recover();
  expiry_.renew(0);
  started_ = context_.clock.now();
  look_for_timers();
}

std::vector<std::string> System::configure(const Config& config,
                                           std::vector<std::string>& warnings) {
  outbox_.configure(config.webhook);
  starter_.configure(config);
  retention_ = config.retention;
  post_worker_ceiling();
  books_.set_cache_ttl(config.cache_ttl);
  std::vector<std::string> changed = definitions_.configure(config, context_.clock.now());
  for (const core::Pipeline& pipeline : config.pipelines) {
    std::ranges::move(warnings_about(pipeline), std::back_inserter(warnings));
  }
  schedules_.configure(config, context_.clock.now(), changed, warnings);
  return changed;
}

void System::check_room(const Config& config) const {
  definitions_.check_room(config);
  schedules_.check_room(config);
}

HasPolicy System::has_policy() const {
  return [this](std::string_view name) { return ipc::find_policy(board_, name).has_value(); };
}

void System::audit(const persist::Snapshot& snapshot, persist::Audit& audit,
                   const persist::Heartbeat& heartbeat) const {
  persist::audit_transactions(snapshot, audit, heartbeat);
}

std::unique_ptr<engine::EntryDescriber> System::describer(
    const persist::Snapshot& /*snapshot*/) const {
  return std::make_unique<Describer>();
}

bool System::fills_batch() const { return books_.changed() >= many_transactions; }

bool System::has_begun(const ipc::RequestHeader& header) {
  return starter_.has_begun(engine::reply_key(header));
}

// A `get` by external id, which begins with the id 0, must find what its session has just started.
bool System::reads_in_order(Verb verb, std::string_view body) const {
  return verb == Verb::tx_get && body.starts_with('\0');
}

engine::Outcome System::perform(const engine::Request& request) {
  using engine::Outcome;
  const Instant now = context_.clock.now();
  ByteReader in(request.body);
  switch (const Verb verb = request.header.verb; verb) {
    case Verb::tx_start: {
      auto result = starter_.start(engine::reply_key(request.header), request.body, now);
      return result ? Outcome::after_commit(*std::move(result)) : Outcome::part();
    }
    case Verb::tx_get:
      return get(request, now);
    case Verb::tx_switch:
      return Outcome::after_commit(packed(set_switch(in, now)));
    case Verb::tx_cancel:
      return Outcome::after_commit(packed(interventions_.cancel(in.number<TxId>(), now)));
    case Verb::tx_retry:
    case Verb::tx_compensate: {
      const Started started =
          interventions_.succeed(in.number<TxId>(), verb == Verb::tx_compensate, now);
      return Outcome::after_commit(packed(started.id, started.duplicate));
    }
    case Verb::tx_cancel_all:
    case Verb::tx_retry_all:
      return Outcome::after_commit(interventions_.change_all(in, verb == Verb::tx_retry_all, now));
    case Verb::tx_history:
      return get_history(in.number<TxId>());
    case Verb::tx_list:
      return list(in);
    case Verb::tx_configure_group: {
      const std::string_view name = in.text();
      definitions_.set_group(name, parse_group_change(in.text(), has_policy()), false, now);
      return Outcome::after_commit({});
    }
    case Verb::tx_schedule: {
      const std::string_view name = in.text();
      schedules_.set(name, parse_schedule(name, in.text()), now);
      return Outcome::after_commit({});
    }
    case Verb::tx_remove_schedule:
      schedules_.remove(in.text(), now);
      return Outcome::after_commit({});
    case Verb::tx_define:
      return Outcome::after_commit(packed(define(in, now)));
    case Verb::tx_group:
      set_group(in, now);
      return Outcome::after_commit({});
    case Verb::tx_remove_pipeline:
      definitions_.remove_pipeline(in.text(), now);
      return Outcome::after_commit({});
    case Verb::tx_remove_group:
      definitions_.remove_group(in.text(), now);
      return Outcome::after_commit({});
    case Verb::tx_pipeline:
      return get_pipeline(in.number<core::PipelineVersion>());
    case Verb::tx_report:
      return take_reports(request, now);
    default:
      return engine::System::perform(request);
  }
}

engine::Posted System::apply_post(Verb verb, std::string_view request, Instant now) {
  // In slots of a lane. It keeps a batch of posts to about 4,000 starts.
  constexpr std::uint32_t work_of_a_start = 60;
  if (verb != Verb::tx_start) return engine::System::apply_post(verb, request, now);
  ByteReader in(request);
  if (!starter_.start_one(ipc::read_start(in), now).duplicate) return {.work = work_of_a_start};
  return {.state = engine::Posted::State::duplicate};
}

engine::Outcome System::get(const engine::Request& request, Instant now) {
  ByteReader in(request.body);
  auto id = in.number<TxId>();
  if (id == TxId{}) {
    const std::string_view owner = in.text();
    id = TxId{starter_.find(owner, in.text(), now).value_or(0)};
    if (id == TxId{} && request.passes_posts) {
      throw core::unavailable(
          "the disk is full, so this process's posts are not yet applied, and one of them may "
          "start that transaction; ask again when the disk has room");
    }
    id = books_.latest_of(id, request.disk_full);
  }
  return books_.look(id, request.disk_full, now);
}

engine::Outcome System::get_pipeline(core::PipelineVersion version) const {
  return engine::Outcome::showing(definitions_.at(version).encode(),
                                  raw(version) <= board_.published.load());
}

engine::Outcome System::get_history(TxId id) {
  const std::optional<LoadedTx> tx = books_.load(id);
  if (!tx) return engine::Outcome::showing({}, true);
  const core::TxState& state = tx->state;
  return engine::Outcome::showing(
      packed(state.pipeline, books_.shelf().input_of(state), state.history),
      state.revision <= books_.dispatcher().published());
}

engine::Outcome System::list(ByteReader in) {
  constexpr std::size_t most_rows = 1000;
  const persist::TxQuery query{.selection = core::TxSelection::read(in),
                               .after = std::string(in.text()),
                               .limit = in.number(),
                               .newest_first = true};
  if (query.limit < 1 || query.limit > most_rows)
    throw core::bad_input(fmt::format("a page has 1 to {} rows", most_rows));
  std::string rows;
  const std::string next = list_some(context_.draft.snapshot(), context_.segments, query,
                                     [&](const core::TxState& state, const RunningTx* claim) {
                                       core::pack(rows, claim != nullptr, state.encode());
                                     });
  context_.bytes_read += engine::Context::slice_bytes;
  return engine::Outcome::showing(packed(next) + rows, true);
}

core::PipelineVersion System::define(ByteReader in, Instant now) {
  const std::string_view name = in.text();
  const core::PipelineVersion version =
      definitions_.define(parse_pipeline(name, in.text(), has_policy()), now);
  if (raw(version) + 1 == raw(books_.next_id())) {
    for (const std::string& warning : warnings_about(definitions_.at(version))) {
      spdlog::warn("{}", warning);
    }
  }
  return version;
}

Applied System::set_switch(ByteReader in, Instant now) {
  std::optional<LoadedTx> tx = books_.load(in.number<TxId>());
  const std::string_view name = in.text();
  const std::string_view value = in.text();
  core::check_key("the switch's name", name);
  check_json("the switch's value", value, core::max_switch_size);
  if (!tx) return Applied::not_found;
  if (core::is_final(tx->state.status)) return Applied::too_late;
  TxRules::check_room_for_switch(tx->state, name);
  books_.change(*tx, TxKind::set_switch, now,
                [&](TxRules& rules) { rules.set_switch(name, value); });
  return Applied::done;
}

void System::set_group(ByteReader in, Instant now) {
  const std::string_view name = in.text();
  const std::uint64_t paused = in.number();
  const auto duration = [&] {
    return core::Duration{std::min(in.number(), core::to_millis(core::end_of_time))};
  };
  const core::RunLimits limits{
      .time_limit = duration(), .attempts = in.number(), .backoff = duration()};
  definitions_.set_group(name, {paused == 0 ? std::nullopt : std::optional(paused == 2), limits},
                         false, now);
}

// Takes reports until it has read a slice of states or the batch has had its allowance. Taking a
// report twice does no harm, since its run is over by then.
engine::Outcome System::take_reports(const engine::Request& request, Instant now) try {
  ByteReader in(request.body.substr(request.done));
  // A claim made in other segments may be on another store's run of the same number.
  if (request.done == 0 && in.number() != board_.header.plane_id)
    return engine::Outcome::after_commit({});
  const std::size_t end = context_.bytes_read + engine::Context::slice_bytes;
  while (!in.done() && context_.bytes_read < end) {
    const core::TxReport report = core::TxReport::read(in);
    isolating_damage(report.id, [&] { take_report(report, now); });
    if (context_.draft.bytes() >= context_.allowance.bytes()) break;
  }
  return in.done() ? engine::Outcome::after_commit({})
                   : engine::Outcome::part(request.body.size() - in.rest().size());
} catch (const core::Failure& failure) {
  // The reports before one that cannot be read have been taken, so this must not be thrown.
  return engine::Outcome::refusal(failure);
}

void System::take_report(core::TxReport report, Instant now) {
  using Outcome = core::TxReport::Outcome;
  std::optional<LoadedTx> tx = books_.load(report.id);
  const bool current = tx && tx->state.is_on(report.run);
  if (report.outcome == Outcome::progress) {
    if (!current) return;
    check_json("the progress report", report.data, core::max_progress_size);
    books_.change(*tx, TxKind::progress, now, [&](TxRules&) { tx->state.progress = report.data; });
    return;
  }
  if (!report.data.empty() &&
      (report.data.size() > core::max_tx_data || !formats::is_json(report.data))) {
    // The steps did their work, so they are all compensated.
    report = {.run = report.run,
              .steps = report.steps,
              .outcome = Outcome::bad_output,
              .text = "a step's output is not valid JSON, or is over 32 deep",
              .times = report.times};
  }
  if (!current) {
    if (report.outcome != Outcome::let_go) ++books_.counts()[Metric::tx_refusals];
    if (tx && tx->state.rare.loose.has(report.run)) take_late_report(*std::move(tx), report, now);
    return;
  }
  books_.change(*tx, TxKind::advance, now, [&](TxRules& rules) {
    rules.apply(report);
    if (report.outcome == Outcome::no_group_token || report.outcome == Outcome::no_step_token)
      gates_.hold_for_token(tx->state, rules, report.outcome == Outcome::no_group_token);
  });
}

// It may be a successor that waits for the run by now, to compensate it.
void System::take_late_report(LoadedTx tx, const core::TxReport& report, Instant now) {
  if (tx.state.retried_as != TxId{})
    tx = books_.load(books_.latest_of(tx.state.id, false)).value_or(tx);
  if (!tx.state.rare.loose.has(report.run) || tx.state.retried_as != TxId{}) return;
  bool to_undo = false;
  books_.change(tx, TxKind::advance, now,
                [&](TxRules& rules) { to_undo = rules.apply_late(report); });
  if (to_undo && tx.state.rare.parent == TxId{}) interventions_.start_successor(tx, true, {}, now);
}

}  // namespace weir::tx
