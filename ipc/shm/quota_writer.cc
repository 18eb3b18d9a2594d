#include "ipc/shm/quota_writer.h"

#include "core/base/crash_point.h"
#include "ipc/shm/call_fault.h"
#include "ipc/shm/release.h"

namespace weir::ipc::inline shm {
namespace {

using core::Instant;
using core::MetricId;
using core::Units;
using Outcome = Decision::Outcome;
using CallVerb = QuotaCall::Verb;

constexpr auto relaxed = std::memory_order_relaxed;
// A batch works on this many calls at once: enough to overlap their cache misses.
constexpr std::size_t calls_per_chunk = 32;

static_assert(max_usage == core::max_units && max_call_metrics == core::max_call_metrics &&
              raw(Period::eternity) == raw(core::Period::eternity));
static_assert(core::QuotaUse::max_size <= Record::max_body_size);

// Whether the application may make the call, limits aside. A `lenient` call may have a key that
// only the upstream could judge.
Outcome admit(const ServiceHead& service, const AppView& app, const QuotaCall& call, bool lenient) {
  const Caller& caller = call.caller;
  const bool reports = call.verb == CallVerb::report;
  const bool needs_key = !caller.app_id.empty() && (!reports || !caller.app_key.empty());
  if (needs_key && !app.takes_key(caller.app_key)) {
    const bool may_be_good =
        app.head().all_keys == 0 && (caller.app_key.empty() || core::is_credential(caller.app_key));
    if (!may_be_good) return Outcome::wrong_key;
    if (!lenient) return Outcome::fetching;
  }
  const core::AppState state = app.head().state;
  if (reports) return Outcome::allowed;
  if (state == core::AppState::needs_referrer) return Outcome::needs_referrer;
  if (state == core::AppState::suspended) return Outcome::suspended;
  return state == core::AppState::active && service.suspended == 0 ? Outcome::allowed
                                                                   : Outcome::service_suspended;
}

bool is_too_old(Instant time, Instant now) {
  return time < std::max(now - std::chrono::days{1}, Instant{});
}

// For a call that was refused as `invalid_usage`.
[[gnu::noinline, gnu::cold]] Decision usage_refusal(const ServiceHead& service,
                                                    const QuotaCall& call, Instant now) {
  const auto refuse = [](CallFault fault) { return refusal(fault, Outcome::invalid_usage); };
  if (!call.caller.app_id.empty() && !call.caller.user_key.empty()) {
    return refuse(CallFault::caller_named_twice);
  }
  for (const Usage& usage : call.usage) {
    if (usage.amount < 0) return refuse(CallFault::usage_negative);
    if (usage.amount > max_usage) return refuse(CallFault::usage_too_large);
    if (usage.set && (service.upstream != 0 || service.shared != 0)) {
      return refuse(CallFault::usage_set_with_upstream);
    }
  }
  if (call.verb == CallVerb::report && call.time && is_too_old(*call.time, now)) {
    return refuse(CallFault::usage_too_old);
  }
  return refuse(call.usage.size() > max_call_metrics ? CallFault::usage_metric_count
                                                     : CallFault::usage_with_ancestors);
}

Units value_in(BlockView block, std::size_t limit) {
  return static_cast<Units>(
      std::min<std::uint64_t>(block.value(limit).load(relaxed), core::max_counted));
}

core::Minute minute_in(BlockView block) {
  return static_cast<core::Minute>(std::min<std::uint64_t>(block.minute().load(relaxed),
                                                           core::minute_of(core::end_of_time) - 1));
}

}  // namespace

QuotaWriter::QuotaWriter(const Segments& segments, LaneWriter& lane)
    : segments_(segments),
      lane_(lane),
      own_block_(segments.control(lane.lane()), lane.lane()),
      tables_(segments) {}

inline ServiceView QuotaWriter::view_of(const ServiceName& name) const {
  return {tables_.arena(), segments_.board().quota.services[name.position.load(relaxed)]};
}

// Puts the call's usage in `use_`.
inline Outcome QuotaWriter::gather(const ServiceView& service, const QuotaCall& call, Instant now) {
  const bool upstream = service.head().upstream != 0;
  use_.clear();
  use_.age = 0;
  use_.flat = call.flat;
  if (unchecked_ != nullptr) unchecked_->usage.clear();
  if (call.time && call.verb == CallVerb::report) {
    if (is_too_old(*call.time, now)) return Outcome::invalid_usage;
    use_.age = core::minute_of(now) - core::minute_of(std::min(*call.time, now));
  }
  const auto parent_of = [&](MetricId metric) {
    return call.flat ? MetricId::none : service.row(metric).parent;
  };
  Outcome outcome =
      call.usage.size() <= max_call_metrics ? Outcome::allowed : Outcome::invalid_usage;
  for (const Usage& usage : call.usage) {
    if (usage.amount < 0 || usage.amount > max_usage ||
        (usage.set && (upstream || service.head().shared != 0))) {
      return Outcome::invalid_usage;
    }
    const MetricId metric = service.find_metric(usage.metric);
    if (metric == MetricId::none) {
      if (!upstream || !core::is_metric_name(usage.metric)) return Outcome::unknown_metric;
      if (unchecked_ != nullptr) {
        unchecked_->usage.emplace_back(usage.metric, usage.amount);
      } else if (outcome == Outcome::allowed) {
        outcome = Outcome::fetching;
      }
    } else if (!use_.add(metric, usage.amount, usage.set, parent_of)) {
      return Outcome::invalid_usage;
    }
  }
  return outcome;
}

// Writes the values after the call to the lane's block. Returns how long the call must wait to be
// within its limits.
inline core::Duration QuotaWriter::fill_block(const PlanView& plan, const QuotaCall& call,
                                              BlockView before, Instant now) const {
  const core::Minute minute = core::minute_of(now);
  const core::Lapsed over(minute_in(before), minute);
  const core::Lapsed too_old(minute - use_.age, minute);
  const BlockView after = tables_.block(own_block_.get());
  after.minute().store(minute, relaxed);
  core::Duration wait{};
  for (std::size_t i = 0; i < plan.size(); ++i) {
    const LimitRow limit = plan.limit(i);
    const core::MetricCharge* const charge = use_.find(limit.metric);
    Units value = over.has(limit.period) ? 0 : value_in(before, i);
    if (charge != nullptr && !too_old.has(limit.period)) value = charge->applied_to(value);
    after.value(i).store(static_cast<std::uint64_t>(value), relaxed);
    if (value > limit.max && (charge != nullptr || call.usage.empty())) [[unlikely]] {
      const bool hopeless = limit.period >= core::Period::eternity ||
                            (charge != nullptr && charge->total > limit.max);
      wait = std::max(wait, hopeless ? Decision::forever : window_end(limit.period, minute) - now);
    }
  }
  return call.verb == CallVerb::report ? core::Duration{} : wait;
}

void QuotaWriter::describe(const ServiceView& service, const PlanView& plan, BlockView block,
                           Instant now, QuotaStanding& standing) const {
  const core::Minute minute = core::minute_of(now);
  const core::Lapsed over(minute_in(block), minute);
  standing.found = true;
  standing.plan = plan.name();
  standing.counters.reserve(plan.size());
  for (std::size_t i = 0; i < plan.size(); ++i) {
    const LimitRow limit = plan.limit(i);
    const core::MetricCharge* const charge = use_.find(limit.metric);
    standing.counters.push_back(
        {std::string(service.name_of(limit.metric)), static_cast<Period>(limit.period),
         over.has(limit.period) ? 0 : value_in(block, i), limit.max,
         charge != nullptr ? charge->total : 0,
         std::chrono::floor<std::chrono::seconds>(window_start(limit.period, minute)),
         std::chrono::floor<std::chrono::seconds>(window_end(limit.period, minute))});
  }
}

inline std::optional<Decision> QuotaWriter::commit(const FoundCell& cell, CallVerb verb,
                                                   Instant now) {
  WEIR_CRASH_POINT("quota.block_filled");
  core::ByteWriter out(record_.body_space());
  use_.write(out);
  if (unchecked_ != nullptr && !unchecked_->usage.empty()) [[unlikely]] {
    const std::string rest = unchecked_->encode();
    if (out.end() - record_.body_space() + std::ssize(rest) + 2 >
        std::ptrdiff_t{Record::max_body_size}) {
      return Decision(Outcome::invalid_usage, 0, Decision::forever);
    }
    out.text(rest);
  } else {
    out.text({});
  }
  const auto body_size = static_cast<std::size_t>(out.end() - record_.body_space());
  const std::size_t slots = 1 + Record::slots_for(body_size);
  if (!lane_.has_room(slots * sizeof(ipc::Slot))) {
    lane_.refused();
    return Decision(Outcome::lane_full);
  }
  QuotaCellValue value = QuotaCellValue::of(cell.counter);
  const std::uint32_t displaced = std::exchange(value.block, own_block_.get());
  const RecordKind kind = verb == CallVerb::report ? RecordKind::report : RecordKind::authrep;
  lane_.slot(0) =
      make_leg(quota_cell_id(cell.number), link_of(cell.counter), Mode::live, displaced);
  lane_.slot(0).header = Record::header(kind, 1, body_size, now);
  for (std::size_t i = 1; i < slots; ++i) {
    lane_.slot(i) = record_.slots[i];
  }
  lane_.stamp();
  WEIR_CRASH_POINT("quota.intent_written");
  if (!segments_.quota_counters()[cell.number].swap(
          cell.counter, cell.counter.then(value.packed(), lane_.lane(), Mode::live))) {
    return std::nullopt;
  }
  WEIR_CRASH_POINT("quota.swapped");
  own_block_.set(displaced, relaxed);
  WEIR_CRASH_POINT("quota.block_taken");
  lane_.accept(slots * sizeof(ipc::Slot));
  return Decision(Outcome::allowed);
}

// A decision that changes nothing. Empty unless what it rests on is still there.
inline std::optional<Decision> QuotaWriter::answer(const ServiceView& service,
                                                   const FoundCell* cell, Outcome outcome,
                                                   core::Duration wait) {
  if (cell != nullptr && !segments_.quota_counters()[cell->number].still(cell->counter))
    return std::nullopt;
  if (!service.still() || !tables_.still()) return std::nullopt;
  if (outcome == Outcome::fetching) missed_service_ = service.head();
  if (!Decision(outcome).denied()) return Decision(outcome);
  lane_.count_quota_denial();
  return Decision(outcome, 0, outcome == Outcome::over_quota ? wait : Decision::forever);
}

// Empty if something changed under it.
inline std::optional<Decision> QuotaWriter::attempt(const ServiceView& service,
                                                    const QuotaCall& call, Instant now,
                                                    QuotaStanding* standing) {
  const Caller& caller = call.caller;
  const auto refuse = [&](Outcome outcome) { return answer(service, nullptr, outcome); };
  if (caller.service_token &&
      (caller.service_token->empty() || !same_credential(*caller.service_token, service.token()))) {
    return refuse(Outcome::wrong_token);
  }
  if (!caller.app_id.empty() && !caller.user_key.empty()) return refuse(Outcome::invalid_usage);
  if (const auto cell = AppFinder(tables_).find(service.head().id, caller)) [[likely]] {
    if (!cell->counter.live() && is_of_later_kind(segments_.board(), cell->counter)) [[unlikely]] {
      return later_kind();
    }
    return attempt_on(service, *cell, call, now, standing);
  }
  if (service.head().upstream == 0 || !core::is_credential(name_in(caller))) {
    return refuse(Outcome::unknown_application);
  }
  const Outcome usage = gather(service, call, now);
  return refuse(usage == Outcome::allowed ? Outcome::fetching : usage);
}

inline std::optional<Decision> QuotaWriter::attempt_on(const ServiceView& service,
                                                       const FoundCell& cell, const QuotaCall& call,
                                                       Instant now, QuotaStanding* standing) {
  const QuotaCellValue value = QuotaCellValue::of(cell.counter);
  const BlockView before = tables_.block(value.block);
  // However old this reading of the clock is, it reopens no window.
  now = std::max(now, core::start_of(minute_in(before)));
  const Outcome usage = gather(service, call, now);
  const AppView app(tables_.arena(), value.terms);
  const PlanView plan(tables_.arena(), app.head().plan, tables_.limits());
  Outcome outcome = admit(service.head(), app, call, unchecked_ != nullptr);
  // As in 3scale, a caller who is refused for a key or a state learns nothing about the metrics.
  if (usage != Outcome::allowed && !Decision(outcome).denied()) [[unlikely]] {
    return answer(service, &cell, usage);
  }
  const core::Duration wait = fill_block(plan, call, before, now);
  if (outcome == Outcome::allowed && wait != core::Duration{}) outcome = Outcome::over_quota;
  if (service.head().shared != 0 && outcome == Outcome::allowed && call.verb != CallVerb::report &&
      unchecked_ == nullptr && is_isolated(segments_.board(), now)) [[unlikely]] {
    outcome = Outcome::fetching;  // which leads to the failure policy
  }
  const bool counts =
      outcome == Outcome::allowed && call.verb != CallVerb::authorize && !call.usage.empty();
  if (standing != nullptr && outcome != Outcome::fetching) [[unlikely]] {
    describe(service, plan, counts ? tables_.block(own_block_.get()) : before, now, *standing);
  }
  if (counts) [[likely]] {
    use_.plan = plan.id();
    return service.still() && tables_.still() ? commit(cell, call.verb, now) : std::nullopt;
  }
  // An application that is only asked about leaves no record, and must not be evicted as idle.
  std::atomic<std::uint8_t>& asked = segments_.quota_asked()[cell.number];
  if (asked.load(relaxed) == 0) asked.store(1, relaxed);
  return answer(service, &cell, outcome, wait);
}

[[gnu::noinline, gnu::flatten]] Decision QuotaWriter::decide_at(ServiceName& name,
                                                                const QuotaCall& call, Instant now,
                                                                QuotaStanding* standing) {
  while (true) {
    if (standing != nullptr) *standing = {};
    const ServiceView service = view_of(name);
    if (service.head().size != 0 && same_credential(name.text, service.name())) [[likely]] {
      const auto decision = attempt(service, call, now, standing);
      if (decision && decision->outcome() != Outcome::invalid_usage) [[likely]] {
        return *decision;
      }
      if (decision) return usage_refusal(service.head(), call, now);
    } else if (const auto position = find_service(segments_, name.text)) {
      name.position.store(*position, relaxed);
    } else {
      return Decision(Outcome::no_plane);
    }
    if (!tables_.still()) tables_ = QuotaTables(segments_);
    if (tables_.outgrown()) return Decision(Outcome::no_plane);
  }
}

[[gnu::flatten]] Decision QuotaWriter::decide(ServiceName& name, const QuotaCall& call,
                                              QuotaStanding* standing) {
  // The application's part of the index arrives while the clock is read.
  const IndexKey key(segments_, view_of(name).head().id, call.caller.app_id.empty(),
                     name_in(call.caller));
  __builtin_prefetch(tables_.set(key, 0));
  return decide_at(name, call, lane_.now(), standing);
}

Decision QuotaWriter::decide_leniently(ServiceName& name, const QuotaCall& call, QuotaMiss miss,
                                       QuotaStanding* standing) {
  const auto restore = [](QuotaMiss** pointer) { *pointer = nullptr; };
  const std::unique_ptr<QuotaMiss*, decltype(restore)> lenient(&(unchecked_ = &miss));
  return decide(name, call, standing);
}

// The three steps that bring the calls' cells into the cache.
void QuotaWriter::prefetch(core::ServiceId service, std::span<const QuotaCall> calls) const {
  if (tables_.cells() == 0) return;
  std::array<IndexKey, calls_per_chunk> keys;
  std::array<const SharedCounter*, calls_per_chunk> counters{};
  for (std::size_t i = 0; i < calls.size(); ++i) {
    keys[i] = {segments_, service, calls[i].caller.app_id.empty(), name_in(calls[i].caller)};
    __builtin_prefetch(tables_.set(keys[i], 0));
  }
  for (std::size_t i = 0; i < calls.size(); ++i) {
    const Shared32* const set = tables_.set(keys[i], 0);
    std::uint32_t cell = tables_.cells() - 1;
    for (std::size_t j = 0; j < IndexKey::set_size; ++j) {
      cell = std::min(cell, keys[i].cell_in(set[j].load(relaxed)));
    }
    counters[i] = &segments_.quota_counters()[cell];
    __builtin_prefetch(counters[i], 1);
  }
  for (std::size_t i = 0; i < calls.size(); ++i) {
    const QuotaCellValue value = QuotaCellValue::of(counters[i]->load());
    tables_.arena().prefetch(value.terms);
    __builtin_prefetch(&tables_.block(value.block).minute(), 1);
  }
}

std::size_t QuotaWriter::decide_each(ServiceName& name, std::span<const QuotaCall> calls,
                                     std::span<Decision> decisions) {
  for (std::size_t done = 0; done < calls.size();) {
    const std::size_t end = std::min(done + calls_per_chunk, calls.size());
    prefetch(view_of(name).head().id, calls.subspan(done, end - done));
    for (const Instant now = lane_.now(); done < end; ++done) {
      decisions[done] = decide_at(name, calls[done], now, nullptr);
      if (decisions[done].unavailable()) return done;
    }
  }
  return calls.size();
}

Decision QuotaWriter::send(RecordKind kind, std::string_view body) {
  body.copy(record_.body_space(), Record::max_body_size);
  record_.seal(kind, 0, body.size(), lane_.now());
  return Decision(lane_.send(record_) ? Outcome::allowed : Outcome::lane_full);
}

void settle_own_block(LaneControl& control, LaneId lane, const Record& intent) {
  if (intent.kind() == RecordKind::authrep || intent.kind() == RecordKind::report) {
    SpareBlock(control, lane).set(intent.slots[0].amount);
  }
}

}  // namespace weir::ipc::inline shm
