#include "persist/seen_ids.h"

#include <algorithm>
#include <boost/unordered/unordered_flat_set.hpp>
#include <utility>

#include "core/hash.h"
#include "core/huge_pages.h"

namespace weir::persist {
namespace {

struct ByHash {
  using is_avalanching = void;  // NOLINT(readability-identifier-naming)
  std::size_t operator()(const SeenId& id) const { return id.hash().high; }
  bool operator()(const SeenId& left, const SeenId& right) const {
    return left.hash() == right.hash();
  }
};

}  // namespace

struct SeenIds::Recent
    : boost::unordered_flat_set<SeenId, ByHash, ByHash, core::HugePageAllocator<SeenId>> {
  [[nodiscard]] std::optional<std::uint64_t> note_of(IdHash hash, core::Instant now) const {
    const auto found = find(SeenId(hash, 0, {}));
    return found != end() && now < found->until() ? std::optional(found->note()) : std::nullopt;
  }
};

SeenIds::SeenIds(Draft& draft, std::uint64_t seed, Sizes sizes)
    : draft_(draft), seed_(seed), sizes_(sizes), recent_(std::make_unique<Recent>()) {
  for (const SeenId& seen : load_seen_log(draft.snapshot())) {
    recent_->erase(seen);
    recent_->insert(seen);
    ++logged_;
  }
  draft.release();
}

SeenIds::~SeenIds() = default;

void SeenIds::committed() { frozen_.pop_front(); }

IdHash SeenIds::hash(char system, std::string_view id) const {
  const XXH128_hash_t whole =
      XXH3_128bits_withSeed(id.data(), id.size(), seed_ + static_cast<unsigned char>(system));
  return {whole.high64, static_cast<std::uint32_t>(whole.low64)};
}

void SeenIds::prefetch(IdHash hash) const {
  for (const CachedRun& cached : runs_) {
    const std::uint64_t word = cached.run.word_for(hash);
    if (const auto& filter = cached.filters[word / filter_words])
      __builtin_prefetch(&(*filter)[word % filter_words]);
  }
}

std::optional<std::uint64_t> SeenIds::find(IdHash hash, core::Instant now) {
  if (const auto note = recent_->note_of(hash, now)) return note;
  for (const auto& frozen : frozen_) {
    if (const auto note = frozen ? frozen->note_of(hash, now) : std::nullopt) return note;
  }
  const Snapshot& snapshot = draft_.snapshot();
  if (runs_snapshot_ != draft_.snapshot_number()) refresh_runs();
  for (CachedRun& cached : runs_) {
    if (cached.run.until <= now || !may_hold(cached, hash)) continue;
    const auto found = find_in_run(snapshot, cached.run, hash);
    if (found && now < found->until()) return found->note();
  }
  return std::nullopt;
}

bool SeenIds::may_hold(CachedRun& cached, IdHash hash) {
  const std::uint64_t word = cached.run.word_for(hash);
  const std::uint64_t bits = SeenRun::bits_for(hash);
  std::unique_ptr<FilterPage>& filter = cached.filters[word / filter_words];
  if (!filter) [[unlikely]] {
    const FilterPage page = load_filter(draft_.snapshot(), cached.run, word / filter_words);
    if (cached_bytes_ + sizeof page > sizes_.filter_cache)
      return (page[word % filter_words] & bits) == bits;
    filter = std::make_unique<FilterPage>(page);
    cached_bytes_ += sizeof page;
  }
  return ((*filter)[word % filter_words] & bits) == bits;
}

void SeenIds::refresh_runs() {
  std::vector<SeenRun> stored = load_seen_runs(draft_.snapshot());
  std::vector<CachedRun> old = std::exchange(runs_, {});
  for (SeenRun& run : stored) {
    if (!run.usable()) continue;
    const auto known = std::ranges::find(old, run.number,
                                         [](const CachedRun& cached) { return cached.run.number; });
    CachedRun& cached = runs_.emplace_back(std::move(run));
    if (known != old.end()) cached.filters.swap(known->filters);
    cached.filters.resize(cached.run.sections);
  }
  for (const CachedRun& gone : old) {
    for (const auto& filter : gone.filters) {
      cached_bytes_ -= filter ? sizeof *filter : 0;
    }
  }
  runs_snapshot_ = draft_.snapshot_number();
}

const SeenId* SeenIds::insert(const SeenId& seen, core::Instant now) {
  if (const auto [place, added] = recent_->insert(seen); !added) {
    if (now < place->until()) return &*place;
    recent_->erase(place);
    recent_->insert(seen);
  }
  added_.push_back(seen);
  ++logged_;
  return nullptr;
}

SeenWrites SeenIds::take() {
  SeenWrites writes{std::exchange(added_, {}), {}};
  std::unique_ptr<Recent>& frozen = frozen_.emplace_back();
  if (logged_ < sizes_.run) return writes;
  writes.run.assign(recent_->begin(), recent_->end());
  frozen = std::exchange(recent_, std::make_unique<Recent>());
  recent_->reserve(std::exchange(logged_, 0));
  return writes;
}

}  // namespace weir::persist
