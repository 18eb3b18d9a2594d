#include "tools/links/fleet/shared_buckets.h"

#include "core/base/text.h"
#include "core/bucket/redate.h"
#include "ipc/shm/key_table.h"
#include "persist/fleet/rows.h"

namespace weir::fleet {
namespace {

constexpr std::size_t most_cached_owners = 1'000'000;
constexpr std::size_t settled_per_commit = 2048;
constexpr std::uint64_t most_entries_reread = 1'000'000;  // by the next daemon
constexpr core::Duration tidying_interval = std::chrono::seconds{10};

}  // namespace

SharedBuckets::SharedBuckets(const Services& services, const Config& config)
    : services_(services),
      timing_{2 * config.sync_interval, config.unreachable_after},
      pages_(persist::Snapshot(services.plane.store()), PageKind::buckets) {
  const persist::Snapshot snapshot(services.plane.store());
  next_ = saved_next_ = persist::load_spending_cursor(snapshot);
}

void SharedBuckets::configure(const std::set<std::string>& policies) {
  const bucket::PublishedSpending spending = services_.sharing.spending();
  policies_.clear();
  for (const core::PolicyRecord& policy : spending.policies()) {
    if (policies.contains(policy.name)) policies_[policy.name] = policy;
  }
  const auto dropped = [&](const Named& bucket) {
    return !policies_.contains(core::ByteReader(bucket.first).text());
  };
  owners_.clear();
  std::erase_if(unsettled_, [&](const Named* bucket) { return dropped(*bucket); });
  std::erase_if(buckets_, dropped);
  std::vector<PageEntry> redated;
  pages_.visit([&, now = services_.plane.now()](PageEntry entry) {
    if (core::Spending own = core::Spending::decode(entry.value);
        core::redate_spending(own, entry.expires, now, clock_tolerance)) {
      entry.value = own.encode();
      redated.push_back(entry);
    }
    core::ByteReader key(entry.key);
    const std::string_view policy = key.text();
    find(policy, key.text(), &entry);
  });
  std::ranges::for_each(redated, std::bind_front(&OwnPages::set, &pages_));
  // Sharing starts with what is spent from now on.
  if (next_ == core::Sequence{}) next_ = spending.end();
  if (policies_.empty()) next_ = {};
}

void SharedBuckets::start_over(const std::set<std::string>& policies) {
  unsettled_.clear();
  buckets_.clear();
  tidied_ = {};
  configure(policies);
}

SharedBuckets::Named* SharedBuckets::find(std::string_view policy, std::string_view entity,
                                          const PageEntry* own) {
  const auto terms = policies_.find(policy);
  if (terms == policies_.end()) return nullptr;
  const core::Spending spending = own != nullptr
                                      ? core::Spending::decode(own->value)
                                      : core::Spending{.limit = terms->second.current().limit};
  const core::Instant expires = own != nullptr ? own->expires : core::Instant{};
  return &*buckets_.try_emplace(core::packed(policy, entity), spending, expires).first;
}

void SharedBuckets::hear(const std::string& origin, const PageEntry& entry) {
  if (entry.expires < services_.plane.now()) return;
  core::ByteReader key(entry.key);
  const std::string_view policy = key.text();
  const std::string_view entity = key.text();
  if (!ipc::is_key_size(entity) || !core::is_storable(entity))
    throw core::damaged("an entity is malformed");
  core::Spending theirs = core::Spending::decode(entry.value);
  core::Instant expires = entry.expires;
  // What this host sent before its clock was set back would always seem newer than what it has.
  if (core::redate_spending(theirs, expires, services_.plane.now(), clock_tolerance) &&
      origin.empty())
    return;
  Named* const bucket = find(policy, entity);
  if (bucket == nullptr) return;
  if (origin.empty() ? bucket->second.recall(theirs)
                     : bucket->second.hear(origin, theirs, expires, timing_))
    unsettled_.insert(bucket);
}

SharedBuckets::Named* SharedBuckets::owner_of(const bucket::PublishedSpending& spending,
                                              core::AccountId account) {
  if (const auto known = owners_.find(account); known != owners_.end()) return known->second;
  if (owners_.size() >= most_cached_owners) owners_.clear();
  const std::optional<core::AccountName> name = spending.account(account);
  const auto policy = std::ranges::find_if(
      policies_, [&](const auto& other) { return name && other.second.number == name->policy; });
  return owners_[account] =
             name && policy != policies_.end() ? find(policy->first, name->entity) : nullptr;
}

void SharedBuckets::read_spending() {
  const bucket::PublishedSpending spending = services_.sharing.spending();
  const core::Instant now = services_.plane.now();
  const auto shared = [&](core::AccountId id) { return owner_of(spending, id) != nullptr; };
  spending.visit(next_, shared, [&](const bucket::Spend& spend) {
    Named* const bucket = owner_of(spending, spend.account);
    bucket->second.spend(spend.tokens, std::min(spend.time, now), spend.entry);
    unsettled_.insert(bucket);
  });
}

// A bucket for which there was no room stays unsettled, so the next step tries it again.
void SharedBuckets::settle(std::span<Named* const> due, bool heard_all) {
  using Outcome = bucket::Settlement::Outcome;
  std::vector<bucket::Settlement> settlements;
  settlements.reserve(due.size());
  for (Named* const bucket : due) {
    core::ByteReader key(bucket->first);
    settlements.push_back({.policy = key.text(), .entity = key.text(), .shared = &bucket->second});
  }
  std::exception_ptr failure;
  try {
    services_.sharing.settle(settlements, timing_, heard_all);
  } catch (const core::Failure&) {
    failure = std::current_exception();  // the buckets before the one that failed still count
  }
  for (std::size_t i = 0; i < due.size() && settlements[i].outcome != Outcome::untried; ++i) {
    if (settlements[i].outcome == Outcome::settled) unsettled_.erase(due[i]);
    auto& [key, shared] = *due[i];
    if (const auto expires = shared.tell(timing_))
      pages_.set({.key = key, .value = shared.own().encode(), .expires = *expires});
  }
  if (failure) std::rethrow_exception(failure);
}

void SharedBuckets::forget_idle(core::Instant now) {
  tidied_ = now;
  const std::size_t before = buckets_.size();
  for (auto bucket = buckets_.begin(); bucket != buckets_.end();) {
    const bool idle = !unsettled_.contains(&*bucket) && bucket->second.forget(now, timing_);
    bucket = idle ? buckets_.erase(bucket) : std::next(bucket);
  }
  if (buckets_.size() != before) owners_.clear();
  pages_.remove_if(
      [&](const PageEntry& entry) { return !buckets_.contains(entry.key) && entry.expires < now; });
}

void SharedBuckets::step(bool heard_all) {
  if (const core::Instant now = services_.plane.now(); now >= tidied_ + tidying_interval)
    forget_idle(now);
  if (!policies_.empty()) read_spending();
  const std::vector<Named*> due(unsettled_.begin(), unsettled_.end());
  for (std::span rest(due); !rest.empty();) {
    const std::span part = rest.first(std::min(rest.size(), settled_per_commit));
    rest = rest.subspan(part.size());
    settle(part, heard_all);
  }
  // The totals and the place that they reach are in one commit.
  const bool moved = next_ < saved_next_ ||
                     (saved_next_ == core::Sequence{} && next_ != saved_next_) ||
                     core::raw(next_) - core::raw(saved_next_) > most_entries_reread;
  if (!pages_.changed() && !moved) return;
  pages_.save([&](persist::RowsToPut& rows) {
    persist::save_spending_cursor(rows, next_);
    services_.sharing.save_totals(rows);
  });
  saved_next_ = next_;
}

}  // namespace weir::fleet
