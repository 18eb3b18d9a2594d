#include "weir/bucket.h"

#include "ipc/client/bucket_state.h"
#include "ipc/client/with_lane.h"
#include "ipc/shm/bucket_board.h"
#include "ipc/shm/quick_take.h"
#include "ipc/shm/release.h"

namespace weir {
namespace {

using ipc::CallFault;
using ipc::HeldLane;
using ipc::refusal;
using Outcome = Decision::Outcome;

static_assert(max_entity_size == core::max_key_size && max_tokens == core::max_tokens &&
              max_charges == ipc::max_legs);

constexpr Decision no_plane{Outcome::no_plane};

// For one that `core::Limit::allows` does not.
CallFault fault_in(const Limit& limit) {
  if (limit.capacity < 1) return CallFault::capacity_below_one;
  if (limit.capacity > max_tokens) return CallFault::capacity_too_large;
  if (limit.refill < 0) return CallFault::refill_negative;
  if (limit.refill > max_tokens) return CallFault::refill_too_large;
  return limit.period > core::max_period ? CallFault::period_too_long : CallFault::period_too_short;
}

// Empty if the policy has been removed, or new segments lack it, and its name has not come back.
[[gnu::noinline]] std::optional<ipc::PolicyHandle> open_policy(Buckets::State& state,
                                                               const HeldLane& held) {
  const ipc::Board& board = held.segments().board();
  const ipc::PolicyHandle known = state.handle.load(std::memory_order_relaxed);
  if (ipc::is_open(board, known)) return known;
  const auto found = ipc::find_policy(board, state.policy);
  if (found) state.handle.store(*found, std::memory_order_relaxed);
  return found;
}

// The answer when `open_policy` finds none.
Decision lack_of_policy(const Buckets::State& state, const HeldLane& held) {
  return ipc::is_of_later_kind(held.segments().board(), state.policy) ? ipc::later_kind()
                                                                      : no_plane;
}

[[gnu::noinline]] Decision run_again(Buckets::State& state, HeldLane& held, const auto& call) {
  const auto policy = open_policy(state, held);
  return policy ? call(held, *policy) : lack_of_policy(state, held);
}

[[gnu::always_inline]] inline Decision run(Buckets::State& state, Timeout timeout,
                                           const auto& call) {
  return ipc::with_lane(*state.client, timeout, [&state, call](HeldLane& held) {
    const Decision decision = call(held, state.handle.load(std::memory_order_relaxed));
    if (decision.outcome() != Outcome::no_plane) [[likely]] {
      return decision;
    }
    return run_again(state, held, call);
  });
}

[[gnu::noinline]] Decision take_anyhow(Buckets::State& state, std::string_view entity,
                                       std::int64_t tokens, Timeout timeout) {
  return run(state, timeout, [entity, tokens](HeldLane& held, ipc::PolicyHandle policy) {
    return held.buckets.take(policy, entity, tokens);
  });
}

}  // namespace

// Taking hold of a lane stops later loads, so the key is hashed first.
[[gnu::flatten]] Decision Buckets::take(std::string_view entity, std::int64_t tokens,
                                        Timeout timeout) const noexcept {
  HeldLane* const last = state_->client->last_lane();
  if (last != nullptr && ipc::is_key_size(entity)) [[likely]] {
    const ipc::PolicyHandle policy = state_->handle.load(std::memory_order_relaxed);
    const ipc::Key key = last->buckets.prepare(policy, entity);
    if (last->try_hold()) [[likely]] {
      const Decision decision = ipc::Client::call_on(
          *last, [&](HeldLane& held) { return held.buckets.take_prepared(policy, key, tokens); });
      if (!ipc::lacks_room(decision)) return decision;
    }
  }
  return take_anyhow(*state_, entity, tokens, timeout);
}

std::size_t Buckets::take_each(std::span<const std::string_view> entities,
                               std::span<Decision> decisions, std::int64_t tokens,
                               Timeout timeout) const noexcept {
  if (decisions.size() < entities.size()) {
    std::ranges::fill(decisions, refusal(CallFault::too_few_decisions));
    return 0;
  }
  decisions = decisions.first(entities.size());
  std::size_t done = 0;
  while (done < entities.size()) {
    const Decision last = run(*state_, timeout, [&](HeldLane& held, ipc::PolicyHandle policy) {
      done +=
          held.buckets.take_each(policy, entities.subspan(done), decisions.subspan(done), tokens);
      return done == entities.size() ? Decision(Outcome::allowed) : decisions[done];
    });
    timeout = {};  // it has run out, if anything is left
    // A full table stops only new keys; anything else stops the rest of the batch too.
    const std::size_t refused = last.outcome() == Outcome::table_full ? 1 : entities.size() - done;
    std::ranges::fill(decisions.subspan(done, refused), last);
    done += refused;
  }
  return static_cast<std::size_t>(std::ranges::count_if(decisions, &Decision::allowed));
}

Decision Buckets::give(std::string_view entity, std::int64_t tokens,
                       Timeout timeout) const noexcept {
  return run(*state_, timeout, [&](HeldLane& held, ipc::PolicyHandle policy) {
    return held.buckets.give(policy, entity, tokens);
  });
}

Decision Buckets::notify(const Notification& notification, Timeout timeout) const noexcept {
  const core::Notice notice{static_cast<core::NotificationType>(notification.type),
                            static_cast<core::Status>(notification.status),
                            static_cast<core::Bank>(notification.bank),
                            notification.transaction_id};
  return run(*state_, timeout, [&](HeldLane& held, ipc::PolicyHandle policy) {
    return held.buckets.notify(policy, notification.entity, notice,
                               [&] { return state_->client->tally(held); });
  });
}

Decision Buckets::set_limit(std::string_view entity, const std::optional<Limit>& limit,
                            Timeout timeout) const noexcept {
  core::Limit own;
  if (limit) {
    if (!core::Limit::allows(limit->capacity, limit->refill, limit->period)) {
      return refusal(fault_in(*limit));
    }
    own = core::Limit(limit->capacity, limit->refill, limit->period, limit->smooth);
  }
  return run(*state_, timeout, [&](HeldLane& held, ipc::PolicyHandle policy) {
    return held.buckets.set_limit(policy, entity, own);
  });
}

std::optional<Balance> Buckets::peek(std::string_view entity) const noexcept {
  std::optional<Balance> balance;
  std::ignore = run(*state_, {}, [&](HeldLane& held, ipc::PolicyHandle policy) {
    balance = held.buckets.peek(policy, entity);
    if (held.segments().outgrown()) {
      balance.reset();
      return no_plane;
    }
    const bool open = ipc::is_open(held.segments().board(), policy);
    return balance || open ? Decision(Outcome::allowed) : no_plane;
  });
  return balance;
}

Decision take_all(List<Charge> charges, Timeout timeout) noexcept {
  const auto of_one_plane = [&](const Charge& charge) {
    return charge.buckets != nullptr &&
           charge.buckets->state_->client == charges.front().buckets->state_->client;
  };
  if (charges.empty() || charges.size() > max_charges) return refusal(CallFault::charge_count);
  if (!std::ranges::all_of(charges, of_one_plane)) return refusal(CallFault::charge_plane);
  return run(*charges.front().buckets->state_, timeout, [&](HeldLane& held, ipc::PolicyHandle) {
    std::array<ipc::BucketCharge, max_charges> resolved;
    for (std::size_t i = 0; i < charges.size(); ++i) {
      const auto policy = open_policy(*charges[i].buckets->state_, held);
      if (!policy) return lack_of_policy(*charges[i].buckets->state_, held);
      resolved[i] = {.policy = *policy, .entity = charges[i].entity, .tokens = charges[i].tokens};
    }
    return held.buckets.take_all(std::span(resolved).first(charges.size()));
  });
}

}  // namespace weir
