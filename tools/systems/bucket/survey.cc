#include "tools/systems/bucket/survey.h"

#include <algorithm>

#include "ipc/shm/key_table.h"
#include "ipc/shm/plane_clock.h"

namespace weir::bucket {
namespace {

using core::CellId;
using core::raw;

// The highest scores so far.
class Ranking {
 public:
  explicit Ranking(std::size_t size) : size_(size) {}

  [[nodiscard]] bool admits(double score) const {
    return score > 0 && (entries_.size() < size_ || score > entries_.back().first);
  }

  void add(double score, const SurveyedBucket& bucket) {
    if (!admits(score)) return;
    const auto place =
        std::ranges::find_if(entries_, [&](const auto& entry) { return entry.first < score; });
    entries_.emplace(place, score, bucket);
    entries_.resize(std::min(entries_.size(), size_));
  }

  [[nodiscard]] std::vector<SurveyedBucket> buckets() const {
    std::vector<SurveyedBucket> buckets(entries_.size());
    std::ranges::transform(entries_, buckets.begin(), &Entry::second);
    return buckets;
  }

 private:
  using Entry = std::pair<double, SurveyedBucket>;

  std::size_t size_;
  std::vector<Entry> entries_;
};

}  // namespace

BucketSurvey::Result BucketSurvey::run(const ipc::Segments& segments, std::size_t size) {
  const ipc::Board& board = segments.board();
  const bool first = std::exchange(plane_id_, board.header.plane_id) != board.header.plane_id;
  versions_.resize(segments.size(ipc::Area::cells));
  const ipc::KeyTable table(segments);
  const core::Instant now = ipc::PlaneClock(segments.board()).now();
  Ranking hottest(size);
  Ranking emptiest(size);
  for (CellId cell{}; raw(cell) < versions_.size(); cell = core::next(cell)) {
    const core::Counter counter = table.counter(cell).load();
    if (counter.mode() == core::Mode::marked) continue;  // a call is under way; leave it alone
    // A free cell takes one more step, its claim, before its first change.
    const std::uint64_t version = counter.version() + (counter.mode() == core::Mode::free ? 1 : 0);
    const std::uint64_t before = std::exchange(versions_[raw(cell)], version);
    const core::PolicyId space = segments.cells()[raw(cell)].space;
    if (!counter.live() || raw(space) >= board.policy_count.load()) continue;

    const core::Terms terms = core::Terms::of(counter.mode());
    const ipc::PostedPolicy& posted = board.policies[raw(space)];
    const core::Policy policy = posted.sides[terms.policy_side].load();
    const core::Limit limit =
        terms.own ? table.tail(cell).own_limits[terms.own_side].load() : policy.limit;
    if (!limit.valid()) continue;
    const core::Bucket bucket(limit, counter.value(), now);
    const std::uint64_t changes = first ? 0 : (version - before) & core::Counter::version_mask;
    const auto heat = static_cast<double>(changes);
    const double emptiness =
        1 - (static_cast<double>(bucket.balance()) / static_cast<double>(limit.capacity()));
    if (!hottest.admits(heat) && !emptiest.admits(emptiness)) continue;
    const auto key = table.key_at(cell);
    if (!key) continue;
    const SurveyedBucket found{
        posted.name.load().data(),         key->text, bucket.balance(), limit.capacity(),
        core::severity_of(policy, bucket), changes};
    hottest.add(heat, found);
    emptiest.add(emptiness, found);
  }
  return {hottest.buckets(), emptiest.buckets()};
}

}  // namespace weir::bucket
