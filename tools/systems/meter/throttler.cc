#include "tools/systems/meter/throttler.h"

#include <cmath>

#include "tools/systems/meter/system.h"

namespace weir::meter {
namespace {

using core::Limit;

// Once in this many ticks, each throttled bucket is checked for a limit that a user has changed.
constexpr std::uint64_t ticks_between_checks = 10;
constexpr std::size_t throttled_per_commit = 1024;

// The bucket holds one second's calls, so a tenant that sends them in a burst gets its share too.
Limit limit_for(double rate, Limit usual) {
  return {std::clamp<core::Tokens>(std::llround(rate), 1, rate == 0 ? 1 : usual.capacity()),
          std::llround(rate * 60), std::chrono::minutes{1}, true};
}

}  // namespace

void Throttler::recover() {
  const std::lock_guard lock(mutex_);
  for (const auto& [bucket, decision] :
       persist::load_throttles(persist::Snapshot(plane_.store()))) {
    holds_[bucket] = {.decision = decision, .rate = rate_of(decision.limit)};
  }
  list_holds();
}

void Throttler::configure(std::shared_ptr<const Config> config) {
  const std::lock_guard lock(mutex_);
  has_rules_ = !config->shares.empty() || !config->caps.empty() || config->ships;
  if (const std::lock_guard briefly(brief_mutex_); !has_rules_) wanted_.emplace();
  rules_.emplace(std::move(config));
}

bool Throttler::has_work() const {
  const std::lock_guard lock(mutex_);
  return has_rules_ || !holds_.empty();
}

bool Throttler::is_due(Hold& hold, const Throttle* wanted, core::Instant now) {
  if (!hold.decision.limit.valid()) return wanted != nullptr;
  return hold.damper.should_change(
      hold.rate, wanted != nullptr ? std::optional(wanted->rate) : std::nullopt, now);
}

void Throttler::decide(System& system, const BucketName& bucket, const Throttle* wanted) {
  const auto view = system.buckets().view(bucket.first, bucket.second);
  if (!view) return;
  const auto found = holds_.find(bucket);
  persist::ThrottleDecision decision =
      found != holds_.end() ? found->second.decision : persist::ThrottleDecision{};
  const Limit present = view->own_limit;
  if (!present.valid() || (present != decision.limit && present != decision.earlier))
    decision.own = present;
  const Limit usual = decision.own.valid() ? decision.own : view->policy_limit;
  // A throttle never gives a bucket more than it would have without.
  const bool limits = wanted != nullptr && (wanted->rate == 0 || wanted->rate < rate_of(usual));
  if (!limits && !decision.limit.valid()) return;
  if (limits) decision.rule = wanted->rule;
  decision.reason = limits ? wanted->reason : "no rule needs a limit any more";
  decision.since = system.context().clock.now();
  decision.limit = limits ? limit_for(wanted->rate, usual) : Limit();
  decision.earlier = present;
  holds_[bucket] = {.decision = decision, .rate = limits ? wanted->rate : 0};
  persist::save_throttle(system.context().draft, bucket, decision);
  system.books().note_throttle(
      {decision.rule, bucket.first, bucket.second, limit_text(decision.limit), decision.reason},
      decision.since);
}

void Throttler::apply(System& system, const BucketName& bucket) {
  const auto found = holds_.find(bucket);
  if (found == holds_.end()) return;
  persist::ThrottleDecision& decision = found->second.decision;
  ThrottledBuckets& buckets = system.buckets();
  const auto view = buckets.view(bucket.first, bucket.second);
  if (!view) {  // the bucket was removed with its policy
    persist::erase_throttle(system.context().draft, bucket);
    holds_.erase(found);
    return;
  }
  const Limit present = view->own_limit;
  const bool lifting = !decision.limit.valid();
  if (present != decision.own && (lifting || present != decision.limit) &&
      present != decision.earlier) {
    // A user has given the bucket another limit. It will return to that one, which must therefore
    // be published before the throttle replaces it.
    decision.own = decision.earlier = present;
    persist::save_throttle(system.context().draft, bucket, decision);
    return;
  }
  const Limit target = lifting ? decision.own : decision.limit;
  if (present != target && !buckets.set_limit(view->policy, bucket.second, target)) return;
  if (!lifting) {
    buckets.start_afresh(view->policy, bucket.second, present != target);
    return;
  }
  persist::erase_throttle(system.context().draft, bucket);
  holds_.erase(found);
}

// A cap must hold on a full disk too, so this counts as upkeep.
void Throttler::in_parts(const Due& due, const auto& work) {
  for (std::span rest(due); !rest.empty();) {
    const std::span part = rest.first(std::min(rest.size(), throttled_per_commit));
    rest = rest.subspan(part.size());
    tasks_.upkeep([&](System& system) {
      for (const auto& [bucket, throttle] : part) {
        work(system, bucket, throttle);
      }
    });
  }
}

void Throttler::list_holds() {
  std::vector<ThrottleRow> rows;
  for (const auto& [bucket, hold] : holds_) {
    const persist::ThrottleDecision& decision = hold.decision;
    if (!decision.limit.valid()) continue;
    rows.push_back({.bucket = bucket,
                    .rule = decision.rule,
                    .reason = decision.reason,
                    .limit = decision.limit,
                    .since = decision.since});
  }
  auto copy = std::make_shared<const std::vector<ThrottleRow>>(std::move(rows));
  const std::lock_guard briefly(brief_mutex_);
  listed_.swap(copy);
}

void Throttler::tick() {
  const std::lock_guard lock(mutex_);
  if (!rules_ || (!has_rules_ && holds_.empty())) return;
  const core::Instant now = plane_.now();
  std::unique_lock briefly(brief_mutex_);
  const Throttles relayed = relayed_;
  briefly.unlock();
  const Throttles wanted = rules_->update(
      persist::Snapshot(plane_.store()), now,
      [&](const BucketName& bucket) { return holds_.contains(bucket); }, relayed);
  briefly.lock();
  wanted_ = wanted;
  briefly.unlock();
  Due due;
  for (const auto& [bucket, throttle] : wanted) {
    if (!holds_.contains(bucket)) due.emplace_back(bucket, &throttle);
  }
  const bool check_all =
      ticks_++ % ticks_between_checks == 0 || ipc::PlaneClock(plane_.segments().board()).manual();
  Due steady;
  for (auto& [bucket, hold] : holds_) {
    const auto found = wanted.find(bucket);
    const Throttle* const throttle = found != wanted.end() ? &found->second : nullptr;
    if (is_due(hold, throttle, now)) {
      due.emplace_back(bucket, throttle);
    } else if (check_all) {
      steady.emplace_back(bucket, nullptr);
    }
  }
  in_parts(due, std::bind_front(&Throttler::decide, this));
  if (!due.empty() || check_all) list_holds();
  due.insert(due.end(), steady.begin(), steady.end());
  in_parts(due, [&](System& system, const BucketName& bucket, const Throttle*) {
    apply(system, bucket);
  });
  plane_.segments().board().throttled_buckets.store(holds_.size());
}

std::optional<Throttles> Throttler::wanted() const {
  const std::lock_guard briefly(brief_mutex_);
  return wanted_;
}

void Throttler::relay(Throttles throttles) {
  const std::lock_guard briefly(brief_mutex_);
  relayed_ = std::move(throttles);
}

std::vector<ThrottleRow> Throttler::in_force() const {
  std::unique_lock briefly(brief_mutex_);
  const auto rows = listed_;
  briefly.unlock();
  return *rows;
}

}  // namespace weir::meter
