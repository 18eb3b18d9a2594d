#include "tools/systems/bucket/sweeper.h"

#include "core/base/crash_point.h"
#include "ipc/shm/plane_clock.h"

namespace weir::bucket {
namespace {

using namespace std::chrono_literals;
using core::CellId;
using core::Counter;
using core::Mode;

constexpr std::size_t cells_per_sweep = 4096;
// Besides five for each four new keys, so that eviction keeps up with whatever arrives.
constexpr std::size_t evictions_per_commit = 2048;
constexpr auto pass_interval = 60s;
constexpr auto pass_interval_on_a_full_disk = 5s;
// After a pass that could not make room, the pause for each cell. It keeps the passes to a few
// percent of a core, or more while callers are being refused.
constexpr auto pause_when_crowded = 500ns;
constexpr auto pause_when_starved = 50ns;
// As the value of an evicted counter, it tells the next daemon that the bucket was not full.
constexpr core::Wide forgotten = 1;

}  // namespace

Sweeper::Sweeper(const ipc::Segments& segments, core::BucketBooks& books,
                 const ipc::CommandQueue& commands, const engine::Allowance& allowance)
    : segments_(segments),
      books_(books),
      commands_(commands),
      allowance_(allowance),
      table_(segments) {}

void Sweeper::recover() {
  const core::Instant now = ipc::PlaneClock(segments_.board()).now();
  for (CellId cell{}; core::raw(cell) < books_.cells(); cell = core::next(cell)) {
    const Counter counter = table_.counter(cell).load();
    if (counter.mode() == Mode::free) table_.offer(cell);
    if (counter.mode() == Mode::evicted) close(cell, counter, now);
  }
}

bool Sweeper::turn(ipc::Deadline real_now, bool disk_full) {
  consider(real_now, disk_full);
  if (passing()) sweep(ipc::PlaneClock(segments_.board()).now());
  return passing() && !commit_is_full();
}

bool Sweeper::commit_is_full() const {
  return evicted_.size() >= std::min(evictions_per_commit + (books_.news().opened.size() * 5 / 4),
                                     allowance_.scattered_rows());
}

void Sweeper::consider(ipc::Deadline real_now, bool disk_full) {
  if (making_room_) return;
  const bool crowded =
      books_.open_accounts() * 4 >= room() * 3 && books_.last_account() != considered_;
  const auto pause = (starved_ ? pause_when_starved : pause_when_crowded) * books_.cells();
  if ((starved_ || crowded) && real_now >= last_failure_ + pause) {
    making_room_ = true;
    considered_ = books_.last_account();
    start_pass();
  } else if (real_now >= last_pass_ + (disk_full ? pass_interval_on_a_full_disk : pass_interval)) {
    last_pass_ = real_now;
    start_pass();
  }
}

void Sweeper::sweep(core::Instant now) {
  if (commit_is_full()) return;
  const std::size_t open = books_.open_accounts();
  const auto evict = [&](CellId cell) {
    if (may_evict(cell, now)) forget(cell, now);
    return !commit_is_full();
  };
  pass_.go_on(cells_per_sweep, [&](CellId cell) { return visit(cell, now); }, evict);
  if (!making_room_) return;
  const bool roomy = books_.open_accounts() * 2 <= room();
  if (passing() && (!roomy || books_.open_accounts() == open)) return;
  if (!passing()) last_failure_ = ipc::Deadline::clock::now();
  making_room_ = false;
  starved_ = false;
}

bool Sweeper::may_evict(CellId cell, core::Instant now) const {
  const core::Account& account = books_.account(cell);
  return (making_room_ || now >= account.time + idle_time_) && account.is_like_new(now);
}

// True if the cell has a bucket to evict.
bool Sweeper::visit(CellId cell, core::Instant now) {
  if (!books_.account(cell).open()) {
    free_if_unused(cell);
    return false;
  }
  table_.mark_taken(cell);
  return may_evict(cell, now);
}

bool Sweeper::forget(CellId cell, core::Instant now) {
  const core::Account& account = books_.account(cell);
  if (core::raw(account.last) > segments_.board().published.load() || awaited(cell)) return false;
  const Counter seen = table_.counter(cell).load();
  const Counter evicted =
      seen.then(account.is_like_new(now) ? 0 : forgotten, ipc::daemon_lane, Mode::evicted);
  if (!seen.same_link(account.counter) || !table_.counter(cell).swap(seen, evicted)) return false;
  WEIR_CRASH_POINT("evict.swapped");
  close(cell, evicted, now);
  return true;
}

void Sweeper::close(CellId cell, Counter evicted, core::Instant now) {
  const core::Account& account = books_.account(cell);
  evicted_.push_back({cell, account.policy});
  ++leaving_[core::raw(account.policy)];
  if (!account.open()) return;
  evicted.value() == forgotten ? books_.forget(cell, now) : books_.evict(cell);
}

// Whether a command waits for the cell. Its sender was told that the key has a cell, so it must
// stay.
bool Sweeper::awaited(CellId cell) const {
  if (commands_.empty()) return false;
  const auto hash = table_.hash_at(cell);
  return hash && commands_.waits_for(*hash);
}

// A claimed counter has no record, so its cell can be reused at once.
void Sweeper::free_if_unused(CellId cell) {
  const Counter seen = table_.counter(cell).load();
  if (seen.mode() == Mode::free) table_.offer(cell);
  if (seen.mode() == Mode::claimed && !table_.being_inserted(cell, seen) &&
      table_.counter(cell).swap(seen, seen.then(0, ipc::daemon_lane, Mode::evicted))) {
    table_.release(cell);
    freed_ = true;
  }
}

void Sweeper::release(const std::vector<Evicted>& evicted) {
  for (const auto [cell, policy] : evicted) {
    --leaving_[core::raw(policy)];
    WEIR_CRASH_POINT("evict.published");
    table_.release(cell);
  }
}

}  // namespace weir::bucket
