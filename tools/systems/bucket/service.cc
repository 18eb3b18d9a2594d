#include "tools/systems/bucket/service.h"

#include <fmt/core.h>

#include <algorithm>
#include <iterator>
#include <utility>

#include "core/base/crash_point.h"
#include "persist/bucket/tables.h"
#include "persist/store/progress.h"
#include "tools/systems/bucket/system.h"

namespace weir::bucket {
namespace {

constexpr std::size_t alerts_per_search_step = 128;
constexpr std::size_t policies_erased_at_once = 2 * core::max_policies;

core::Failure no_bucket(const persist::EntityView& view) {
  return core::not_found(fmt::format("{} has no bucket under policy {}; it gets one on first use",
                                     core::quote(view.entity), view.policy.name));
}

// `rows` was read with room for one more than `limit`, which shows whether there is a next page.
template <typename Row, typename Cursor>
engine::Page<Row, Cursor> page_of(std::vector<Row> rows, std::size_t limit, Cursor Row::* cursor) {
  engine::Page<Row, Cursor> page{.rows = std::move(rows)};
  if (page.rows.size() > limit) {
    page.rows.pop_back();
    page.next = page.rows.back().*cursor;
  }
  return page;
}

// The policies share one index, so this reads past the alerts of the others.
std::vector<persist::Alert> search_alerts(const persist::Store& store, std::string_view policy,
                                          core::Sequence before, std::size_t limit,
                                          const std::function<void()>& check_wanted) {
  std::vector<persist::Alert> found;
  while (true) {
    const auto alerts = persist::latest_alerts(store, before, alerts_per_search_step);
    if (alerts.empty()) return found;
    for (const persist::Alert& alert : alerts) {
      if (alert.policy == policy) found.push_back(alert);
      if (found.size() == limit) return found;
    }
    before = alerts.back().sequence;
    if (check_wanted) check_wanted();
  }
}

// `left_over` policies are in use, although the configuration with `wanted` others lacks them.
core::Failure too_many_policies(std::size_t wanted, std::size_t left_over) {
  if (wanted > core::max_policies) {
    return core::bad_input(fmt::format("this makes {} bucket policies, and the most is {}", wanted,
                                       core::max_policies));
  }
  return core::bad_input(fmt::format(
      "this makes {} bucket policies, and the most is {}. That counts {} which this configuration "
      "leaves out, but whose buckets are in use; see `weir bucket policies`, and free their places "
      "with `weir bucket remove --policy NAME`",
      wanted + left_over, core::max_policies, left_over));
}

}  // namespace

ipc::PolicyHandle Service::configured_policy(std::string_view name) const {
  const ipc::Board& board = plane_.segments().board();
  const auto handle = ipc::find_policy(board, name);
  if (!handle) throw core::bad_input(ipc::unknown_policy_message(board, name));
  return *handle;
}

std::vector<PolicyRow> Service::policies() const {
  std::vector<PolicyRow> rows;
  const auto list = [&rows](const System& system) {
    rows.clear();
    for (const core::PolicyRecord& policy : system.books().policies()) {
      if (policy.removed()) continue;
      rows.push_back({.name = policy.name,
                      .configured = policy.configured,
                      .buckets = system.books().open_accounts(policy.id),
                      .limit = policy.current().limit.with_pause(false)});
    }
  };
  if (!tasks_.read(list)) tasks_.look(list);
  std::ranges::sort(rows, {}, &PolicyRow::name);
  return rows;
}

core::PolicyRecord Service::stored_policy(const persist::Snapshot& snapshot,
                                          std::string_view name) const {
  auto policy = persist::find_policy(snapshot, name);
  if (!policy) throw core::bad_input(ipc::unknown_policy_message(plane_.segments().board(), name));
  return *std::move(policy);
}

persist::EntityView Service::view(std::string_view policy, std::string_view entity) {
  if (!ipc::is_key_size(entity) || !core::is_storable(entity)) {
    throw core::bad_input(core::quote(entity) + " is not an entity: 1 to 128 bytes of UTF-8");
  }
  auto seen = tasks_
                  .read([&](System& system) -> std::optional<persist::EntityView> {
                    if (system.counters().policy_named(policy) == nullptr) return std::nullopt;
                    return system.counters().view(policy, entity);
                  })
                  .value_or(std::nullopt);
  if (seen) return *std::move(seen);
  const persist::Snapshot snapshot(plane_.store());
  return persist::published_view(snapshot, stored_policy(snapshot, policy), entity, plane_.now());
}

persist::BucketSummary Service::summary(std::string_view policy, std::string_view entity) {
  const persist::EntityView seen = view(policy, entity);
  const auto found = persist::find_bucket(plane_.store(), seen);
  if (!found) throw no_bucket(seen);
  return *found;
}

void Service::ledger(std::string_view policy, std::string_view entity,
                     const std::function<void(const persist::LedgerLine&)>& emit,
                     const persist::Heartbeat& heartbeat) {
  const persist::EntityView seen = view(policy, entity);
  if (!persist::read_ledger(plane_.store(), seen, emit, heartbeat)) throw no_bucket(seen);
}

LedgerPage Service::ledger_page(std::string_view policy, std::string_view entity,
                                core::Sequence before, std::size_t limit) {
  const persist::EntityView seen = view(policy, entity);
  LedgerPage page;
  const auto older = persist::read_ledger_page(
      plane_.store(), seen, before, limit,
      [&](const persist::LedgerLine& line) { page.rows.push_back(line); });
  if (!older) throw no_bucket(seen);
  if (*older != core::Sequence{}) page.next = older;
  return page;
}

persist::BucketRange Service::bucket_range(std::string_view policy) {
  const core::PolicyNumber number = stored_policy(persist::Snapshot(plane_.store()), policy).number;
  return {.policy = number, .indexed = plane_.flush_indexes(engine::Patience::brief)};
}

BucketPage Service::buckets(const persist::BucketRange& range, std::size_t limit) const {
  return page_of(persist::list_buckets(plane_.store(), range, limit + 1, plane_.now()), limit,
                 &persist::BucketSummary::entity);
}

AlertRange Service::alert_range(std::string_view policy) {
  if (!policy.empty()) std::ignore = stored_policy(persist::Snapshot(plane_.store()), policy);
  const core::Instant now = plane_.now();
  tasks_.read_until([&](System& system) { return system.counters().raise_improvements(now); },
                    engine::Patience::brief);
  return {.policy = std::string(policy),
          .last = persist::load_progress(persist::Snapshot(plane_.store())).last};
}

AlertPage Service::alerts(const AlertRange& range, core::Sequence after, std::size_t limit) const {
  AlertPage page;
  for (persist::Alert& alert : persist::list_alerts(plane_.store(), after, limit)) {
    if (alert.sequence > range.last) {
      page.next.reset();
      break;
    }
    page.next = alert.sequence;
    if (range.policy.empty() || range.policy == alert.policy) page.rows.push_back(std::move(alert));
  }
  return page;
}

AlertPage Service::latest_alerts(std::string_view policy, core::Sequence before, std::size_t limit,
                                 const std::function<void()>& check_wanted) {
  if (policy.empty()) {
    return page_of(persist::latest_alerts(plane_.store(), before, limit + 1), limit,
                   &persist::Alert::sequence);
  }
  plane_.publish_accepted(engine::Patience::brief);
  std::ignore = stored_policy(persist::Snapshot(plane_.store()), policy);
  return page_of(search_alerts(plane_.store(), policy, before, limit + 1, check_wanted), limit,
                 &persist::Alert::sequence);
}

std::vector<core::PolicyId> Service::make_way_for(const core::PoliciesByName& wanted) const {
  const std::size_t count = tasks_.look([&](const System& system) {
    return core::count_policies(system.books().policies(), wanted);
  });
  if (count <= core::max_policies) return {};
  core::PolicySet in_use;
  core::CellId from{};
  while (!tasks_.look([&](System& system) { return system.remover().find_in_use(from, in_use); })) {
  }
  std::vector<core::PolicyId> spare = tasks_.look([&](const System& system) {
    return core::spare_policies(system.books().policies(), wanted, in_use);
  });
  if (count > core::max_policies + spare.size()) {
    throw too_many_policies(wanted.size(), count - wanted.size() - spare.size());
  }
  spare.resize(count - core::max_policies);
  return spare;
}

void Service::check(const Config& config) const { std::ignore = make_way_for(config.policies); }

Config Service::policies_that_fit(const Config& config, bool at_start,
                                  std::vector<std::string>& warnings) const {
  Config present = config;
  present.policies = tasks_.look([&](const System& system) {
    return core::with_present_terms(system.books().policies(), config.policies);
  });
  try {
    if (present.policies != config.policies) {
      check_room_to_migrate("a change of a bucket policy's terms", 1);
    }
    return config;
  } catch (const core::Failure&) {
    if (!at_start) throw;
  }
  warnings.emplace_back(
      "the disk is too full to change a bucket policy's terms, so the earlier ones stay in force; "
      "run `weir reload` once there is room");
  return present;
}

engine::Reconfiguration Service::reconfiguration(const Config& config,
                                                 std::vector<std::string>& changed) {
  finish_removals({});
  const std::vector<core::PolicyId> leaving = make_way_for(config.policies);
  const core::PolicyNumbers numbers =
      persist::number_policies(persist::Snapshot(plane_.store()), config.policies);
  const auto apply = [this, &config, &changed, leaving, numbers](System& system) {
    std::vector<std::string> names = system.configure(config, numbers);
    migrating_ = !names.empty();
    std::ranges::move(names, std::back_inserter(changed));
    if (leaving.empty()) return;
    for (const core::PolicyId id : leaving) {
      system.remover().begin(id);
    }
    for (const auto& [name, terms] : config.policies) {
      if (system.counters().policy_named(name) == nullptr) changed.push_back(name);
    }
    removing_ = true;
    waiting_ = std::make_unique<const Waiting>(Waiting{.config = config, .numbers = numbers});
  };
  return {.apply = tasks_.in_reload(apply)};
}

void Service::post_stored_policies() {
  tasks_.follow_through([](System&) {});  // the terms are in the store before any client sees them
  WEIR_CRASH_POINT("policy.stored");
  tasks_.follow_through([](System& system) { system.counters().post_policies(); });
  WEIR_CRASH_POINT("policy.posted");
}

void Service::finish_policy_change() {
  if (migrating_) {
    post_stored_policies();
    tasks_.repeat_until([](System& system) { return system.counters().migrate(); });
    migrating_ = false;
  }
  finish_removals({});
  const std::unique_ptr<const Waiting> waiting = std::move(waiting_);
  if (!waiting) return;
  tasks_.follow_through(
      [&](System& system) { system.configure(waiting->config, waiting->numbers); });
  post_stored_policies();
}

std::uint64_t Service::remove_policy(std::string_view name, const persist::Heartbeat& heartbeat) {
  tasks_.change([&](System& system) {
    const core::PolicyRecord* const policy = system.counters().policy_named(name);
    if (policy == nullptr) {
      throw core::not_found(fmt::format(
          "there is no bucket policy {} to remove; see `weir bucket policies`", core::quote(name)));
    }
    if (policy->configured) {
      throw core::bad_input(
          fmt::format("the bucket policy {} {}", core::quote(name),
                      name == core::default_policy_name
                          ? "is built in, and cannot be removed"
                          : "is in the configuration; take it out and run `weir reload` first"));
    }
    system.remover().begin(policy->id);
    removing_ = true;
  });
  return finish_removals(heartbeat);
}

std::uint64_t Service::finish_removals(const persist::Heartbeat& heartbeat) {
  removing_ =
      removing_ && tasks_.look([](System& system) { return system.remover().under_way().any(); });
  if (!removing_) return 0;
  WEIR_CRASH_POINT("removal.begun");
  post_stored_policies();
  PolicyRemover::Pass pass;
  while (!tasks_.follow_through(
      [&](System& system) { return system.remover().close_buckets(pass); })) {
    if (heartbeat) heartbeat(pass.closed);
  }
  removing_ = false;
  WEIR_CRASH_POINT("removal.finished");
  erase_expired_policies();
  return pass.closed;
}

// Only removals add such rows, so this keeps them from piling up.
void Service::erase_expired_policies() {
  std::vector<core::PolicyNumber> expired;
  // Damage to an old account is for `weir check` to report, and must not stop a reload halfway.
  std::ignore = core::damage_in(
      [&] { expired = persist::expired_policies(persist::Snapshot(plane_.store())); });
  if (expired.empty()) return;
  expired.resize(std::min(expired.size(), policies_erased_at_once));
  tasks_.follow_through([&](System& system) {
    for (const core::PolicyNumber number : expired) {
      persist::erase_policy(system.draft(), number);
    }
  });
}

void Service::check_room_to_migrate(std::string_view what, std::uint64_t passes) const {
  std::uint64_t needed = 0;
  core::CellId from{};
  const auto next_slice = [&](System& system) { return system.counters().room_to_migrate(from); };
  do {
    needed += passes * tasks_.look(next_slice);
  } while (from != core::CellId{});
  if (needed <= plane_.allowance().spare) return;
  throw core::unavailable(fmt::format(
      "nothing was changed: the disk is too full for {}, which writes an entry for each bucket and "
      "needs about {} MiB; free space first",
      what, (needed >> 20U) + 1));
}

void Service::pause(bool paused) {
  tasks_.follow_through([&](System& system) { system.counters().stage_pause(paused); });
  migrating_ = true;
  finish_policy_change();
}

void Service::evict_idle(core::Instant now, const persist::Heartbeat& heartbeat) {
  tasks_.follow_through([](System& system) { system.sweeper().start_pass(); });
  const auto sweep = [&](System& system) {
    system.sweeper().sweep(now);
    return system.sweeper().passing();
  };
  for (std::uint64_t rounds = 0; tasks_.follow_through(sweep);) {
    heartbeat(++rounds);
  }
}

}  // namespace weir::bucket
