#include "tools/daemon/bucket_keeper.h"

#include <fmt/core.h>

#include "ipc/bucket_board.h"

namespace weir::tools {
namespace {

using core::CellId;
using core::Counter;
using core::Mode;
using core::PolicyRecord;
using core::raw;

constexpr std::size_t alerts_per_call = 4096;
constexpr std::size_t cells_per_migration = 65'536;

}  // namespace

BucketKeeper::BucketKeeper(const ipc::Segments& segments, core::BucketBooks& books,
                           ipc::LaneMerge& merge, const BucketSink& sink, persist::SeenIds& seen)
    : segments_(segments),
      books_(books),
      merge_(merge),
      sink_(sink),
      seen_(seen),
      table_(segments),
      clock_(segments.board()),
      lane_(segments, ipc::daemon_lane),
      writer_(segments, lane_) {}

std::size_t BucketKeeper::run_commands() {
  const std::vector<core::LaneId>& lanes = segments_.lanes();
  std::size_t count = 0;
  needs_cell_ = false;
  for (std::size_t i = 0; i < lanes.size() && merge_.has_commands(); ++i) {
    const std::size_t place = (first_served_ + i) % lanes.size();
    while (const auto command = merge_.next_command(lanes[place])) {
      if (!lane_.has_room(sizeof(ipc::Record))) {
        if (count > 0) first_served_ = place + 1;
        return count;
      }
      if (!run(*command)) break;
      ++count;
    }
  }
  return count;
}

bool BucketKeeper::run(const ipc::Command& command) {
  auto body = sink_.read_command(command.record);
  if (!body) {  // overwritten since it was checked
    merge_.command_done(command.origin, false);
    return true;
  }
  body->origin = command.origin;
  Decision decision;
  if (command.record.kind() == ipc::RecordKind::set_limit) {
    decision = writer_.apply_limit(*body);
  } else if (seen_.find(seen_id_of(seen_, *body), clock_.now())) {
    decision = writer_.drop_duplicate(*body);
  } else {
    decision = writer_.apply_notice(*body);
  }
  needs_cell_ |= decision.outcome() == Decision::Outcome::table_full;
  if (!decision.allowed()) return false;
  merge_.drain(ipc::daemon_lane);
  merge_.command_done(command.origin, false);  // even if garbage in its cell spoilt the record
  return true;
}

bool BucketKeeper::raise_recoveries(core::Instant now) {
  for (std::size_t i = 0; i < alerts_per_call; ++i) {
    const auto cell = books_.pop_recovering(now);
    if (!cell) return true;
    merge_.catch_up(*cell);  // a change still in a lane may have put the recovery off
    books_.raise_recoveries(*cell, now);
  }
  return false;
}

std::vector<std::string> BucketKeeper::stage_policies(
    const std::map<std::string, core::Policy>& wanted) {
  std::vector<PolicyRecord> staged;
  std::map<std::string, core::Policy> added = wanted;
  for (PolicyRecord policy : books_.policies()) {
    const auto terms = added.extract(policy.name);
    const bool differs = !terms.empty() && terms.mapped() != policy.current();
    if (!differs && policy.configured != terms.empty()) continue;
    policy.configured = !terms.empty();
    if (differs) {
      ++policy.generation;
      policy.slots[policy.slot()] = terms.mapped();
    }
    staged.push_back(policy);
  }
  std::size_t count = books_.policies().size();
  if (count + added.size() > core::max_policies) {
    throw core::bad_input(
        fmt::format("this makes {} bucket policies with those that the store has "
                    "had, and the most is {}; reuse their names",
                    count + added.size(), core::max_policies));
  }
  for (const auto& [name, terms] : added) {
    staged.push_back({static_cast<core::PolicyId>(count++), name, 0, {terms, terms}});
  }

  std::vector<std::string> names;
  for (const PolicyRecord& policy : staged) {
    books_.set_policy(policy);
    names.push_back(policy.name);
  }
  return names;
}

void BucketKeeper::post_policies() {
  for (const PolicyRecord& policy : books_.policies()) {
    ipc::post_policy(segments_.board(), policy);
  }
  migrating_ = {};
}

bool BucketKeeper::migrate() {
  const std::size_t end = std::min(books_.cells(), raw(migrating_) + cells_per_migration);
  while (raw(migrating_) < end && migrate(migrating_)) {
    migrating_ = core::next(migrating_);
  }
  merge_.drain(ipc::daemon_lane);
  return raw(migrating_) == books_.cells();
}

bool BucketKeeper::migrate(CellId cell) {
  Counter seen = table_.settled(cell);
  // Whoever is about to use a claimed counter may have read the old generation.
  while (seen.mode() == Mode::claimed &&
         !table_.counter(cell).swap(seen, seen.then(0, seen.writer(), Mode::claimed))) {
    seen = table_.settled(cell);
  }
  if (!seen.live()) return true;
  const core::Account& account = books_.account(cell);
  if (!account.open()) merge_.catch_up(cell);
  return !account.open() || writer_.adopt_policy(cell, account.policy, account.limit);
}

const PolicyRecord& BucketKeeper::policy_named(std::string_view name) const {
  const auto policy = std::ranges::find(books_.policies(), name, &PolicyRecord::name);
  if (policy == books_.policies().end()) {
    throw core::bad_input(ipc::unknown_policy_message(segments_.board(), name));
  }
  return *policy;
}

persist::EntityView BucketKeeper::view(std::string_view policy, std::string_view entity) {
  persist::EntityView view{policy_named(policy), std::string(entity), {}, {}, clock_.now()};
  if (const ipc::Found found = table_.find(table_.key(view.policy.id, entity))) {
    merge_.catch_up(found.cell);
    if (books_.account(found.cell).open()) view.live = books_.account(found.cell);
  }
  view.last_account = books_.last_account();
  return view;
}

bool BucketKeeper::set_limit(core::PolicyId policy, std::string_view entity, core::Limit limit) {
  return writer_.apply_limit({.policy = policy, .entity = entity, .own_limit = limit}).allowed() &&
         merge_.drain(ipc::daemon_lane) > 0;
}

bool BucketKeeper::adjust(core::PolicyId policy, std::string_view entity, core::Tokens tokens) {
  return writer_.adjust(policy, entity, tokens).allowed() && merge_.drain(ipc::daemon_lane) > 0;
}

void BucketKeeper::start_afresh(core::PolicyId policy, std::string_view entity, bool new_limit) {
  const Balance balance = writer_.peek(policy, entity).value_or(Balance{});
  core::Tokens wanted = balance.tokens;
  if (balance.limit.refill == 0) {
    wanted = std::min<core::Tokens>(wanted, 0);
  } else if (new_limit) {
    wanted = std::clamp<core::Tokens>(wanted, 0, (balance.limit.capacity + 3) / 4);
  }
  if (wanted != balance.tokens) adjust(policy, entity, wanted - balance.tokens);
}

void BucketKeeper::audit(persist::Audit& audit) {
  // Catching up repairs a live counter that differs, and the store's audit reports the repair.
  for (CellId cell{}; raw(cell) < books_.cells(); cell = core::next(cell)) {
    const Counter counter = merge_.catch_up(cell);
    const core::Account& account = books_.account(cell);
    if (account.open() != counter.live()) {
      audit.report(fmt::format("the counter in cell {} does not match account {}", raw(cell),
                               raw(account.id)));
    }
  }
  for (CellId cell{}; raw(cell) < books_.cells(); cell = core::next(cell)) {
    if (!books_.account(cell).open()) continue;
    ++audit.accounts;
    audit.fingerprint += core::fingerprint({books_.account(cell), cell});
  }
  for (const core::LaneId lane : segments_.lanes()) {
    if (segments_.receipt(lane).closed.load() == 0) continue;
    audit.report(fmt::format("lane {} held garbage and is closed", raw(lane)));
  }
}

}  // namespace weir::tools
