#include "weir/quota.h"

#include "ipc/client/reporting.h"
#include "ipc/client/with_lane.h"
#include "ipc/shm/call_fault.h"
#include "ipc/shm/metric_board.h"

namespace weir {

struct Quotas::State {
  std::shared_ptr<ipc::Client> client;
  ipc::ServiceName service;
  FailurePolicy failure_policy;
};

namespace {

using ipc::MissAnswer;

[[gnu::always_inline]] inline Decision on_lane(Quotas::State& state, Timeout timeout,
                                               const auto& call) {
  return ipc::with_lane(*state.client, timeout, call, ipc::Refusal::applications);
}

// One call that only the upstream can decide, from its first request for a fetch to the answer.
class Miss {
  using Outcome = Decision::Outcome;
  static constexpr std::chrono::milliseconds request_interval{100};

 public:
  Miss(Quotas::State& state, const QuotaCall& call, QuotaStanding* standing, Timeout timeout)
      : state_(state),
        call_(call),
        standing_(standing),
        patient_(timeout > Timeout{}),
        deadline_(ipc::deadline_after(timeout)) {}

  Decision settle() {
    while (true) {
      const Decision decision =
          on_lane(state_, time_left(), [&](ipc::HeldLane& held) { return look(held); });
      if (needs_policy_) return settle_by_policy();
      if (decision.outcome() != Outcome::fetching || time_left() <= Timeout{}) {
        return patient_ && decision.outcome() == Outcome::fetching ? settle_by_policy() : decision;
      }
      ipc::futex_wait(board_->quota.news, news_, std::min(time_left(), request_interval));
    }
  }

 private:
  [[nodiscard]] Timeout time_left() const {
    return std::chrono::ceil<Timeout>(deadline_ - ipc::Deadline::clock::now());
  }

  // The application's own function may be slow or may call Weir, so it runs with no lane held.
  Decision settle_by_policy() {
    if (!reports() && !let_through_ && state_.failure_policy)
      let_through_ = state_.failure_policy();
    return on_lane(state_, std::max(time_left(), Timeout{}),
                   [&](ipc::HeldLane& held) { return fall_back(held); });
  }

  Decision look(ipc::HeldLane& held) {
    board_ = &held.segments().board();
    news_ = board_->quota.news.load();
    const Decision decision = held.quotas.decide(state_.service, call_, standing_);
    if (decision.outcome() != Outcome::fetching) return decision;
    describe(held.quotas);
    if (held.quotas.missed_service().shared != 0) return fall_back(held);
    if (!miss_.app_key.empty() && !core::is_credential(miss_.app_key)) {
      return refuse(held, Outcome::wrong_key);
    }
    if (miss_.encode().size() > ipc::Record::max_body_size) {
      held.lane.count_quota_denial();
      return ipc::refusal(ipc::CallFault::caller_too_long, Outcome::invalid_usage);
    }
    if (const auto answered = heed_answers(held)) return *answered;
    // Requests for a fetch would only fill the lane, which known applications need.
    if (ipc::silence_of(*board_) > std::chrono::seconds{3}) return fall_back(held);
    if (const auto now = ipc::Deadline::clock::now(); now >= next_request_) {
      const Decision sent = held.quotas.send(ipc::RecordKind::quota_fetch, miss_.encode());
      if (!sent.allowed()) return sent;
      next_request_ = now + request_interval;
    }
    const bool down = ipc::read_answer(*board_, ipc::service_subject(miss_.service)).answer ==
                      MissAnswer::unreachable;
    return !patient_ && (down || reports()) ? fall_back(held) : decision;
  }

  void describe(const ipc::QuotaWriter& writer) {
    const Caller& caller = call_.caller;
    const bool by_user_key = caller.app_id.empty();
    lets_through_ = writer.missed_service().lets_through != 0;
    miss_ = {writer.missed_service().id,
             {by_user_key, std::string(by_user_key ? caller.user_key : caller.app_id)},
             std::string(by_user_key ? "" : caller.app_key),
             call_.flat,
             writer.missed_age()};
    for (const Usage& usage : call_.usage) {
      miss_.usage.emplace_back(usage.metric, usage.amount);
    }
  }

  std::optional<Decision> heed_answers(ipc::HeldLane& held) {
    const MissAnswer detail = ipc::read_answer(*board_, miss_.question()).answer;
    if (detail == MissAnswer::unknown_metric) return refuse(held, Outcome::unknown_metric);
    if (detail == MissAnswer::wrong_key) {
      const bool needs_none = reports() && miss_.app_key.empty();
      return needs_none ? fall_back(held) : refuse(held, Outcome::wrong_key);
    }
    const auto [answer, stamp] = ipc::read_answer(*board_, miss_.identity());
    if (!first_stamp_) first_stamp_ = stamp;
    if (answer == MissAnswer::unknown_application) {
      return refuse(held, Outcome::unknown_application);
    }
    // An earlier caller's bad luck says nothing about this one's.
    if (answer == MissAnswer::none || (patient_ && stamp == *first_stamp_)) return std::nullopt;
    if (answer == MissAnswer::unreachable || reports()) return fall_back(held);
    if (answer == MissAnswer::wrong_token) return refuse(held, Outcome::wrong_token);
    deadline_ = {};
    patient_ = false;
    return answer == MissAnswer::busy ? Decision(Outcome::fetching, 0, std::chrono::seconds{1})
                                      : Decision(Outcome::table_full);
  }

  Decision fall_back(ipc::HeldLane& held) {
    if (!reports() && !let_through_) {
      needs_policy_ = static_cast<bool>(state_.failure_policy);
      if (needs_policy_) return Decision(Outcome::fetching);
      let_through_ = lets_through_;
    }
    if (let_through_ == false) {
      held.lane.count_quota_denial();
      return Decision(Outcome::unreachable);
    }
    const Decision cached = held.quotas.decide_leniently(state_.service, call_, miss_, standing_);
    if (cached.outcome() != Outcome::fetching) return cached;
    if (call_.verb == QuotaCall::Verb::authorize || call_.usage.empty()) {
      return Decision(Outcome::allowed);
    }
    if (held.segments().board().quota.unverified_full.load() != 0) {
      held.lane.refused();
      return Decision(Outcome::table_full);
    }
    return held.quotas.send(ipc::RecordKind::quota_unchecked, miss_.encode());
  }

  static Decision refuse(const ipc::HeldLane& held, Outcome outcome) {
    held.lane.count_quota_denial();
    return Decision(outcome, 0, Decision::forever);
  }

  [[nodiscard]] bool reports() const { return call_.verb == QuotaCall::Verb::report; }

  Quotas::State& state_;
  const QuotaCall& call_;
  QuotaStanding* standing_;
  bool patient_;
  ipc::Deadline deadline_;
  ipc::Deadline next_request_;
  ipc::QuotaMiss miss_;
  bool lets_through_ = false;
  bool needs_policy_ = false;
  std::optional<bool> let_through_;  // the policy is asked once
  std::optional<std::uint64_t> first_stamp_;
  const ipc::Board* board_ = nullptr;
  std::uint32_t news_ = 0;
};

[[gnu::noinline]] Decision settle_miss(Quotas::State& state, const QuotaCall& call,
                                       QuotaStanding* standing, Timeout timeout) noexcept try {
  return Miss(state, call, standing, timeout).settle();
} catch (const std::exception&) {
  return Decision(Decision::Outcome::fetching);
}

Decision decide_call(Quotas::State& state, const QuotaCall& call, QuotaStanding* standing,
                     Timeout timeout) {
  const Decision decision = on_lane(state, timeout, [&](ipc::HeldLane& held) {
    return held.quotas.decide(state.service, call, standing);
  });
  if (decision.outcome() != Decision::Outcome::fetching) [[likely]] {
    return decision;
  }
  return settle_miss(state, call, standing, timeout);
}

}  // namespace

Quotas Plane::quotas(std::string_view service, FailurePolicy failure_policy) const {
  std::optional<std::uint32_t> position;
  for (bool outgrown = true; outgrown && !position;) {
    const auto attachment = ipc::reporting([&] { return client_->attachment(); });
    position = ipc::find_service(*attachment->segments, service);
    outgrown = attachment->segments->outgrown();
  }
  if (!position) {
    throw Error(Error::Code::bad_input,
                core::concat("there is no service ", core::quote(service),
                             "; `weir quota services` lists those that there are"));
  }
  auto state = std::make_shared<Quotas::State>();
  state->client = client_;
  state->service.text = service;
  state->service.position = *position;
  state->failure_policy = std::move(failure_policy);
  return Quotas(std::move(state));
}

Decision Quotas::authorize(const Caller& caller, List<Usage> usage,
                           Timeout timeout) const noexcept {
  return decide_call(*state_, {QuotaCall::Verb::authorize, caller, usage}, nullptr, timeout);
}

Decision Quotas::authrep(const Caller& caller, List<Usage> usage, Timeout timeout) const noexcept {
  return decide_call(*state_, {QuotaCall::Verb::authrep, caller, usage}, nullptr, timeout);
}

Decision Quotas::report(const Caller& caller, List<Usage> usage, Timeout timeout) const noexcept {
  return decide_call(*state_, {QuotaCall::Verb::report, caller, usage}, nullptr, timeout);
}

Decision Quotas::decide(const QuotaCall& call, Timeout timeout) const noexcept {
  return decide_call(*state_, call, nullptr, timeout);
}

QuotaStanding Quotas::standing(const QuotaCall& call, Timeout timeout) const {
  QuotaStanding standing;
  const Decision decision = decide_call(*state_, call, &standing, timeout);
  if (decision.unavailable()) standing = {};
  standing.decision = decision;
  return standing;
}

std::size_t Quotas::decide_each(std::span<const QuotaCall> calls, std::span<Decision> decisions,
                                Timeout timeout) const noexcept {
  if (decisions.size() < calls.size()) {
    std::ranges::fill(decisions, ipc::refusal(ipc::CallFault::too_few_decisions));
    return 0;
  }
  decisions = decisions.first(calls.size());
  const ipc::Deadline deadline = ipc::deadline_after(timeout);
  const auto time_left = [&] {
    return std::chrono::ceil<Timeout>(deadline - ipc::Deadline::clock::now());
  };
  for (std::size_t done = 0; done < calls.size(); ++done) {
    const Decision last =
        on_lane(*state_, done == 0 ? timeout : time_left(), [&](ipc::HeldLane& held) {
          done += held.quotas.decide_each(state_->service, calls.subspan(done),
                                          decisions.subspan(done));
          return done == calls.size() ? Decision(Decision::Outcome::allowed) : decisions[done];
        });
    if (done == calls.size()) break;
    decisions[done] = last.outcome() == Decision::Outcome::fetching
                          ? settle_miss(*state_, calls[done], nullptr, time_left())
                          : last;
  }
  return static_cast<std::size_t>(std::ranges::count_if(decisions, &Decision::allowed));
}

}  // namespace weir
