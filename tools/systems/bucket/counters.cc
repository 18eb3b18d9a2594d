#include "tools/systems/bucket/counters.h"

#include <fmt/core.h>

#include "core/bucket/policy_change.h"
#include "ipc/shm/bucket_board.h"
#include "ipc/shm/key_room.h"
#include "tools/engine/allowance.h"

namespace weir::bucket {
namespace {

using core::CellId;
using core::Counter;
using core::PolicyRecord;
using core::raw;

constexpr std::size_t alerts_per_call = 4096;
constexpr std::size_t cells_per_migration = 65'536;
constexpr std::size_t cells_per_audit = 16'384;
constexpr std::size_t commands_per_call = 8192;

}  // namespace

Counters::Counters(const ipc::Segments& segments, core::BucketBooks& books, ipc::LaneMerge& lanes,
                   persist::SeenIds& seen)
    : segments_(segments),
      books_(books),
      lanes_(lanes),
      seen_(seen),
      table_(segments),
      clock_(segments.board()),
      lane_(segments, ipc::daemon_lane),
      writer_(segments, lane_) {}

std::size_t Counters::run_commands() {
  using Turn = ipc::CommandQueue::Turn;
  const std::size_t room = (segments_.lane_size() / 4) + sizeof(ipc::Record);
  std::size_t count = 0;
  const std::size_t read = lanes_.serve_commands([&](const ipc::Command& command) {
    if (count == commands_per_call || !lane_.has_room(room)) return Turn::stop;
    if (!run(command)) return Turn::blocked;
    ++count;
    return Turn::done;
  });
  return read + count;
}

bool Counters::run(const ipc::Command& command) {
  auto body = Sink::read_command(command.record);
  // It may have been overwritten since it was checked, or its policy may have been removed.
  if (!body || !ipc::is_open(segments_.board(), body->policy)) {
    lanes_.command_done(command.origin);
    return true;
  }
  body->origin = command.origin;
  const core::PolicyNumber policy = books_.policies()[raw(ipc::place_of(body->policy))].number;
  const auto apply = [&] {
    if (command.record.kind() == ipc::RecordKind::set_limit) return writer_.apply_limit(*body);
    return seen_.find(seen_id_of(seen_, policy, *body), clock_.now())
               ? writer_.drop_duplicate(*body)
               : writer_.apply_notice(*body);
  };
  Decision decision = apply();
  // Its bucket may have been evicted after its sender found it. The command is accepted, and holds
  // up a lane that others use, so it gets any free cell, whatever its policy's share.
  if (decision.outcome() == Decision::Outcome::table_full) {
    const ipc::KeyPool pool = ipc::KeyPool::own(segments_, ipc::place_of(body->policy));
    pool.mark.store(pool.count.load() + 1);
    decision = apply();
  }
  if (!decision.allowed()) return false;
  lanes_.drain_own();
  lanes_.command_done(command.origin);  // even if garbage in its cell spoilt the record
  return true;
}

bool Counters::raise_improvements(core::Instant now) {
  for (std::size_t i = 0; i < alerts_per_call; ++i) {
    const auto cell = books_.pop_improving(now);
    if (!cell) return true;
    lanes_.catch_up(*cell);  // a change still in a lane may have put the improvement off
    books_.raise_improvements(*cell, now);
  }
  return false;
}

bool Counters::may_raise() const { return books_.news().alerts.size() < alerts_per_call; }

std::uint64_t Counters::room_to_migrate(CellId& from) const {
  constexpr std::uint64_t entry_bytes = 32;
  const std::size_t end = std::min(books_.cells(), raw(from) + cells_per_migration);
  std::uint64_t bytes = 0;
  for (; raw(from) < end; from = core::next(from)) {
    const Counter counter = table_.counter(from).load();
    if (!counter.live()) continue;
    const core::Account& account = books_.account(from);
    const std::uint64_t unread =
        (counter.version() - account.counter.version()) & Counter::version_mask;
    bytes += account.open() ? (1 + std::min<std::uint64_t>(unread, 1U << 20U)) * entry_bytes
                            : engine::Allowance::item_bytes;
  }
  if (end == books_.cells()) from = {};
  return bytes;
}

std::vector<std::string> Counters::stage_policies(const core::PoliciesByName& wanted,
                                                  const core::PolicyNumbers& numbers) {
  std::vector<std::string> names;
  for (const PolicyRecord& policy :
       core::changes_to_configure(books_.policies(), wanted, numbers)) {
    books_.set_policy(policy);
    names.push_back(policy.name);
  }
  return names;
}

void Counters::stage_pause(bool paused) {
  for (const PolicyRecord& policy : core::changes_to_pause(books_.policies(), paused)) {
    books_.set_policy(policy);
  }
}

void Counters::post_policies() {
  for (const PolicyRecord& policy : books_.policies()) {
    ipc::post_policy(segments_.board(), policy);
  }
  migrating_ = {};
}

bool Counters::migrate() {
  lanes_.follow_growth();
  const std::size_t end = std::min(books_.cells(), raw(migrating_) + cells_per_migration);
  while (raw(migrating_) < end && migrate(migrating_)) {
    migrating_ = core::next(migrating_);
  }
  lanes_.drain_own();
  return raw(migrating_) == books_.cells();
}

bool Counters::migrate(CellId cell) {
  // Whoever is about to use a claimed counter may have read the old generation.
  const Counter seen = table_.stop_first_use(cell);
  if (!seen.live()) return true;
  const core::Account& account = books_.account(cell);
  if (!account.open()) {
    // Its records stay in their lanes unless it has old terms, since the disk may be full.
    const auto key = table_.key_at(cell);
    if (key && raw(key->space) < books_.policies().size() &&
        books_.policies()[raw(key->space)].side() == core::Terms::of(seen.mode()).policy_side) {
      return true;
    }
    lanes_.catch_up(cell);
  }
  return !account.open() || writer_.adopt_policy(cell, handle_of(account.policy), account.limit);
}

ipc::PolicyHandle Counters::handle_of(core::PolicyId policy) const {
  return ipc::handle_for(segments_.board(), books_.policies()[raw(policy)]);
}

const PolicyRecord* Counters::policy_named(std::string_view name) const {
  const auto policy = std::ranges::find_if(books_.policies(), [&](const PolicyRecord& other) {
    return other.name == name && !other.removed();
  });
  return policy == books_.policies().end() ? nullptr : &*policy;
}

persist::EntityView Counters::view(std::string_view policy, std::string_view entity) {
  const PolicyRecord* const named = policy_named(policy);
  if (named == nullptr) {
    throw core::bad_input(ipc::unknown_policy_message(segments_.board(), policy));
  }
  persist::EntityView view{
      .policy = *named, .entity = std::string(entity), .live = {}, .now = clock_.now()};
  if (const ipc::Found found = table_.find(table_.key(view.policy.id, entity))) {
    lanes_.catch_up(found.cell);
    if (books_.account(found.cell).open()) view.live = books_.account(found.cell);
  }
  view.last_account = books_.last_account();
  view.policy.sides[view.policy.side()] = view.policy.current().with_pause(false);
  if (view.live) view.live = view.live->resumed(view.now);
  return view;
}

std::optional<Balance> Counters::peek(std::string_view policy, std::string_view entity) const {
  const auto handle = ipc::find_policy(segments_.board(), policy);
  return handle ? writer_.peek(*handle, entity) : std::nullopt;
}

bool Counters::set_limit(core::PolicyId policy, std::string_view entity, core::Limit limit) {
  return writer_.apply_limit({.policy = handle_of(policy), .entity = entity, .own_limit = limit})
             .allowed() &&
         lanes_.drain_own() > 0;
}

bool Counters::adjust(core::PolicyId policy, std::string_view entity, core::Tokens tokens) {
  return writer_.adjust(handle_of(policy), entity, tokens).allowed() && lanes_.drain_own() > 0;
}

void Counters::start_afresh(core::PolicyId policy, std::string_view entity, bool new_limit) {
  const Balance balance = writer_.peek(handle_of(policy), entity).value_or(Balance{});
  const core::Tokens wanted =
      core::fresh_balance(balance.tokens, balance.limit.capacity, balance.limit.refill, new_limit);
  if (wanted != balance.tokens) adjust(policy, entity, wanted - balance.tokens);
}

CellId Counters::audit(CellId from, persist::Audit& audit,
                       const std::function<void(const core::PlacedAccount&)>& visit) {
  const std::size_t end = std::min(books_.cells(), raw(from) + cells_per_audit);
  CellId cell = from;
  for (; raw(cell) < end; cell = core::next(cell)) {
    // Catching up repairs a live counter that differs, and the store's audit reports the repair.
    const Counter counter = lanes_.catch_up(cell);
    const core::Account& account = books_.account(cell);
    if (account.open() != counter.live()) {
      audit.report(fmt::format("the counter in cell {} does not match account {}", raw(cell),
                               raw(account.id)));
    }
    if (!account.open()) continue;
    const auto key = table_.key_at(cell);
    if (const ipc::Found found =
            key ? table_.find(table_.key(key->space, key->text)) : ipc::Found{};
        counter.live() && (!found || found.cell != cell)) {
      audit.report(fmt::format("the key of account {} does not lead to its cell, {}",
                               raw(account.id), raw(cell)));
    }
    visit({account, cell});
  }
  return cell;
}

}  // namespace weir::bucket
