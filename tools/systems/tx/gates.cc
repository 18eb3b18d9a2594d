#include "tools/systems/tx/gates.h"

#include <cmath>

#include "core/base/less.h"
#include "ipc/client/built_in_steps.h"
#include "ipc/shm/tx_nodes.h"

namespace weir::tx {
namespace {

using core::Duration;
using core::Hold;
using core::Line;

// With more, a job that finds no token sleeps and tries again.
constexpr std::size_t most_gates = 65'536;
constexpr std::size_t most_let_go = 2048;  // by one gate, and not yet claimed
// A gate looks at least this often, since tokens can be given and policies changed.
constexpr Duration longest_pause{1000};

core::Instant real_time() {
  return core::Instant{
      std::chrono::floor<Duration>(ipc::Deadline::clock::now().time_since_epoch())};
}

// Until an empty bucket has a token. It has one when it lacks only the rest of its capacity.
Duration wait_for_token(const Balance& balance) {
  const Limit& limit = balance.limit;
  if (limit.refill == 0) return longest_pause;
  const auto periods_for = [&](std::int64_t tokens) {
    const double periods =
        static_cast<double>(tokens - balance.tokens) / static_cast<double>(limit.refill);
    return limit.smooth ? periods : std::ceil(periods);
  };
  const double wait =
      static_cast<double>(balance.full_after.count()) -
      ((periods_for(limit.capacity) - periods_for(1)) * static_cast<double>(limit.period.count()));
  return Duration{std::llround(std::clamp(wait, 1.0, static_cast<double>(longest_pause.count())))};
}

}  // namespace

void Gates::recover() {
  Line line{Hold::rate, 0};
  while (const auto id = persist::first_of_next_line(context_.draft.snapshot(), line)) {
    isolating_damage(*id, [&] {
      if (const auto tx = books_.load(*id); tx && tx->state.is_in_a_line()) open(tx->state);
    });
  }
}

void Gates::open(const core::TxState& state) {
  const Line line = Line::of(state);
  const auto [place, added] = gates_.try_emplace(line);
  Gate& gate = place->second;
  if (added) {
    gate = {.group = state.group,
            .type = core::tag_of_type(state.step_type),
            .of_group = state.rare.rate_of_group,
            .policy = state.rare.rate_policy,
            .entity = state.rare.rate_entity,
            .owner = state.owner};
    if (line.kind == Hold::rate) looks_.set_no_later_than(line, {});
  }
  if (state.revision > books_.dispatcher().published())
    gate.joined_in = context_.batches.being_built();
}

// False if it has no such rate to wait for, or if that has no line and one is not to be begun.
bool Gates::divert(core::TxState& state, core::TxRules& rules, bool of_group, bool only_if_open) {
  const core::Rate& rate = of_group ? definitions_.groups().rules_of(state.group).rate
                                    : definitions_.action_at(state, 0).rate;
  if (rate.policy.empty() || (of_group && (state.has_token || state.compensation() != nullptr)))
    return false;
  const std::string_view entity =
      core::entity_for(rate.by_owner, state.owner, of_group ? state.group_name : state.step_type);
  const bool is_open = gates_.contains(Line::of_rate(state.group, of_group, rate.policy, entity));
  if (!is_open && only_if_open) return false;
  if (!is_open && gates_.size() >= most_gates) {
    rules.apply({.outcome = core::TxReport::Outcome::not_now,
                 .delay = longest_pause,
                 .text = "its rate has no token"});
    return true;
  }
  state.rare.rate_of_group = of_group;
  state.rare.rate_policy = rate.policy;
  state.rare.rate_entity = entity;
  rules.hold(Hold::rate);
  if (!peek_(rate.policy, entity))
    state.error =
        core::concat("its rate names the bucket policy ", rate.policy, ", which has gone");
  return true;
}

void Gates::hold_for_token(core::TxState& state, core::TxRules& rules, bool of_group) {
  if (state.is_in_a_queue()) divert(state, rules, of_group, false);
}

void Gates::hold_for_worker(core::TxState& state, core::TxRules& rules) const {
  rules.hold(Hold::worker, state.updated + definitions_.groups().rules_of(state.group).worker_wait);
}

void Gates::amend(const Before& before, core::TxKind kind, core::TxState& state,
                  core::TxRules& rules) {
  if (state.hold != Hold::rate && !state.rare.rate_policy.empty()) {
    state.rare.rate_of_group = false;
    state.rare.rate_policy.clear();
    state.rare.rate_entity.clear();
  }
  if (gates_.empty() || !state.is_in_a_queue() || state.run != state.revision) return;
  if (kind == core::TxKind::wake && (before.hold == Hold::rate || before.hold == Hold::worker))
    return;
  if (gates_.contains(Line::of_type(state)) &&
      !is_served(state.group, core::tag_of_type(state.step_type))) {
    hold_for_worker(state, rules);
  } else if (!divert(state, rules, true, true)) {
    divert(state, rules, false, true);
  }
}

void Gates::follow(const Before& before, const core::TxState& state) {
  if (const auto found = let_go_.find(state.id);
      found != let_go_.end() && !state.is_on(before.run)) {
    std::erase(gates_.at(found->second).let_go, state.id);
    looks_.set_no_later_than(found->second, {});
    let_go_.erase(found);
  }
  if (state.is_in_a_line() && state.hold != Hold::key) open(state);
}

// A group that has no worker at all is not waiting for a type, and its jobs wait for ever.
bool Gates::is_served(core::GroupId group, std::uint64_t type) const {
  const auto found = types_.find(definitions_.groups().at(group).name);
  return type == 0 || found == types_.end() || found->second.contains(type);
}

void Gates::tick() {
  const auto first = gates_.lower_bound(Line{Hold::worker, 0});
  if (first == gates_.end() && books_.dispatcher().offers_of_mixed_groups().empty()) return;
  static const ipc::StepTypes built_in = ipc::built_in_steps();
  types_.clear();
  for (const ipc::Node& node : ipc::live_nodes(context_.segments)) {
    const auto [tags, added] = types_.try_emplace(node.group);
    for (const std::string& type : node.step_types) {
      tags->second.insert(core::tag_of_type(type));
    }
    for (auto type = built_in.begin(); added && type != built_in.end(); ++type) {
      tags->second.insert(core::tag_of_type(type->first));
    }
  }
  std::for_each(first, gates_.end(), [&](auto& gate) { looks_.set_no_later_than(gate.first, {}); });
  find_unserved();
}

void Gates::find_unserved() {
  unserved_ = books_.dispatcher().offers_of_mixed_groups();
  std::erase_if(unserved_, [&](const Dispatcher::Unclaimed& job) {
    return is_served(job.group, job.queued.type);
  });
  setting_aside_ = !unserved_.empty();
}

void Gates::set_aside(const Dispatcher::Unclaimed& job, core::Instant now) {
  std::optional<LoadedTx> tx = books_.load(job.queued.rank.id);
  if (!tx || !tx->state.is_on(job.queued.run) ||
      !books_.dispatcher().withdraw_run(tx->state.id, job.queued.run))
    return;
  books_.change(*tx, core::TxKind::requeue, now,
                [&](core::TxRules& rules) { hold_for_worker(tx->state, rules); });
}

void Gates::clock_moved(core::Instant now) {
  if (std::exchange(moved_to_, now) == now) return;
  for (const auto& [line, gate] : gates_) {
    looks_.set_no_later_than(line, {});
    unseen_.insert(line);
  }
}

void Gates::committed() {
  for (const Line line : std::exchange(after_commit_, {})) {
    looks_.set_no_later_than(line, {});
  }
  if (setting_aside_ && unserved_.empty()) find_unserved();
}

core::Instant Gates::next_due() const {
  if (!unserved_.empty()) return {};
  if (looks_.next_due() == core::never) return core::never;
  return context_.clock.now() + std::max(looks_.next_due() - real_time(), Duration{});
}

bool Gates::step(core::Instant now) {
  if (!unserved_.empty()) {
    const Dispatcher::Unclaimed job = unserved_.back();
    unserved_.pop_back();
    isolating_damage(job.queued.rank.id, [&] { set_aside(job, now); });
    return true;
  }
  const std::optional<Line> line = gates_.empty() && looks_.next_due() == core::never
                                       ? std::nullopt
                                       : looks_.pop_due(real_time());
  if (line && gates_.contains(*line)) look(*line, now);
  return line.has_value();
}

// How many the gate of a rate may let go now. If none, `wait` is the time until it should look
// again.
std::size_t Gates::room_at(Gate& gate, Duration& wait) {
  std::erase_if(gate.let_go, [&](core::TxId id) {
    return books_.dispatcher().is_claimed(id) && let_go_.erase(id) != 0;
  });
  const core::Rate& rate = definitions_.groups().rules_of(gate.group).rate;
  const std::string& group = definitions_.groups().at(gate.group).name;
  const bool lifted =
      gate.of_group && (rate.policy != gate.policy ||
                        core::entity_for(rate.by_owner, gate.owner, group) != gate.entity);
  const Balance balance = peek_(gate.policy, gate.entity).value_or(Balance{});
  if (!lifted && balance.tokens < 1) {
    wait = wait_for_token(balance);
    return 0;
  }
  wait = gate.pause = std::clamp(gate.pause * 2, Duration{1}, longest_pause);
  const std::size_t tokens = lifted ? most_let_go : static_cast<std::size_t>(balance.tokens);
  return core::less(std::min(tokens, most_let_go), gate.let_go.size());
}

// It reads the line from the store, so it takes from it at most once in a commit.
void Gates::look(Line line, core::Instant now) {
  Gate& gate = gates_.at(line);
  if (!context_.batches.is_published(gate.left_in)) {
    after_commit_.insert(line);
    return;
  }
  const bool of_rate = line.kind == Hold::rate;
  Duration wait = longest_pause;
  const bool gives_up = !of_rate && !is_served(gate.group, gate.type);
  std::size_t room =
      std::min(of_rate ? room_at(gate, wait) : most_let_go, context_.allowance.scattered_rows());
  auto front = persist::PlaceReader::line(context_.draft.snapshot(), line);
  const std::size_t end =
      context_.bytes_read + std::min(engine::Context::slice_bytes, context_.allowance.bytes());
  for (;
       room > 0 && !front.done() && context_.bytes_read < end && (!gives_up || front.time() <= now);
       --room, front.advance()) {
    take_from(gate, front, gives_up, now);
  }
  if (!context_.batches.is_published(gate.left_in) ||
      (front.done() && !context_.batches.is_published(gate.joined_in))) {
    after_commit_.insert(line);
    return;
  }
  unseen_.erase(line);
  if (front.done() && gate.let_go.empty()) {
    gates_.erase(line);
  } else if (of_rate) {
    looks_.set_no_later_than(line, real_time() + wait);
  }
}

void Gates::take_from(Gate& gate, persist::PlaceReader& line, bool gives_up, core::Instant now) {
  const persist::TxPlace place = line.place();
  gate.left_in = context_.batches.being_built();
  gate.pause = {};
  if (!persist::has_place(context_.draft, place)) return;
  persist::erase_place(context_.draft, place);  // even if its state is damaged
  isolating_damage(line.id(), [&] {
    std::optional<LoadedTx> tx = books_.load(line.id());
    if (!tx || tx->place() != place) return;
    const Line from = Line::of(tx->state);
    books_.change(
        *tx, gives_up ? core::TxKind::requeue : core::TxKind::wake, now,
        [&](core::TxRules& rules) { gives_up ? rules.give_up_on_worker() : rules.release(); });
    if (from.kind != Hold::rate) return;
    gate.let_go.push_back(tx->state.id);
    let_go_[tx->state.id] = from;
  });
}

}  // namespace weir::tx
