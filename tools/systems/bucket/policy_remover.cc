#include "tools/systems/bucket/policy_remover.h"

#include <spdlog/spdlog.h>

#include <algorithm>

#include "core/base/crash_point.h"

namespace weir::bucket {
namespace {

using core::CellId;
using core::Counter;
using core::PolicyRecord;
using core::raw;

constexpr std::size_t cells_per_removal_step = 65'536;
constexpr std::size_t buckets_per_removal_step = 4096;

}  // namespace

// A cell's key may be garbage, so an account is believed before it.
std::size_t PolicyRemover::place_at(CellId cell) const {
  const core::Account& account = books_.account(cell);
  const core::PolicyId id =
      account.open() ? account.policy : context_.segments.cells()[raw(cell)].space;
  return raw(id) % core::max_policies;
}

bool PolicyRemover::find_in_use(CellId& from, core::PolicySet& in_use) const {
  context_.lanes.follow_growth();
  const core::Instant now = context_.clock.now();
  const std::size_t end = std::min(books_.cells(), raw(from) + cells_per_removal_step);
  for (; raw(from) < end; from = core::next(from)) {
    const Counter counter = table_.settled(from);
    if (!counter.live()) continue;
    // A counter that is ahead of its account has changes that are still in a lane.
    const core::Account& account = books_.account(from);
    if (!counter.same_link(account.counter) || !account.is_like_new(now)) {
      in_use.set(place_at(from));
    }
  }
  return end == books_.cells();
}

void PolicyRemover::begin(core::PolicyId id) {
  PolicyRecord policy = books_.policies()[raw(id)];
  policy.configured = false;
  policy.removal = core::Removal::begun;
  books_.set_policy(policy);
}

core::PolicySet PolicyRemover::under_way() const {
  core::PolicySet leaving;
  for (const PolicyRecord& policy : books_.policies()) {
    leaving[raw(policy.id)] = policy.removal == core::Removal::begun;
  }
  return leaving;
}

bool PolicyRemover::close_buckets(Pass& pass) {
  context_.lanes.follow_growth();  // a caller may have added cells
  const core::PolicySet leaving = under_way();
  const std::size_t end = std::min(books_.cells(), raw(pass.next) + cells_per_removal_step);
  const std::uint64_t most =
      pass.closed + std::min(buckets_per_removal_step, context_.allowance.scattered_rows());
  while (raw(pass.next) < end && pass.closed < most && close_bucket(pass.next, leaving, pass)) {
    pass.next = core::next(pass.next);
  }
  if (raw(pass.next) < books_.cells()) return false;
  pass.next = {};  // only a stray write can have opened a bucket behind the pass
  if (has_buckets(leaving)) return false;
  vacate(leaving);
  return true;
}

// False if the cell must be visited again after the next commit.
bool PolicyRemover::close_bucket(CellId cell, const core::PolicySet& leaving, Pass& pass) {
  // Whoever is about to use a claimed counter may have found its policy still open. This goes for
  // a cell of any policy, since its key may not be written yet.
  const bool live = table_.stop_first_use(cell).live();
  const core::Account& account = books_.account(cell);
  if ((!live && !account.open()) || !leaving[place_at(cell)]) return true;
  const Counter seen = context_.lanes.catch_up(cell);
  if (!account.open()) return true;
  // Only garbage that cannot be repaired leaves a counter apart from its account.
  if (!seen.same_link(account.counter)) table_.counter(cell).swap(seen, account.counter);
  if (!sweeper_.forget(cell, context_.clock.now())) return false;
  WEIR_CRASH_POINT("removal.bucket_closed");
  ++pass.closed;
  return true;
}

bool PolicyRemover::has_buckets(const core::PolicySet& policies) const {
  return std::ranges::any_of(books_.policies(), [&](const PolicyRecord& policy) {
    return policies[raw(policy.id)] && books_.open_accounts(policy.id) != 0;
  });
}

void PolicyRemover::vacate(const core::PolicySet& leaving) {
  for (std::size_t place = 0; place < books_.policies().size(); ++place) {
    if (!leaving[place]) continue;
    PolicyRecord policy = books_.policies()[place];
    policy.removal = core::Removal::done;
    books_.set_policy(policy);
    spdlog::info("the bucket policy {} is removed", policy.name);
  }
}

}  // namespace weir::bucket
