#include "ipc/server/quota_poster.h"

#include "core/base/crash_point.h"

namespace weir::ipc::inline server {
namespace {

// What the daemon is about to swap: cell:22, the block that comes out:22, and 1:1 with the low
// bits of the generation that goes in:19.
std::uint64_t swap_note(std::uint32_t cell, std::uint32_t block, std::uint32_t generation) {
  return (std::uint64_t{cell} << 42U) | (std::uint64_t{block} << 20U) | (1U << 19U) |
         (generation & 0x7ffffU);
}

std::uint32_t next_generation(QuotaCellValue value) { return (value.generation + 1) & 0xfffffffU; }

}  // namespace

QuotaPoster::QuotaPoster(const Segments& segments, Growth& growth)
    : segments_(segments),
      board_(segments.board().quota),
      own_block_(segments.control(daemon_lane), daemon_lane),
      room_(segments, growth),
      allocator_(segments),
      clock_(segments.board()) {}

void QuotaPoster::recover() {
  room_.recover();
  follow_room();
  if (const std::uint64_t note = board_.swap_note.load(); note != 0) {
    const auto cell = static_cast<std::uint32_t>(note >> 42U);
    const auto block = static_cast<std::uint32_t>((note >> 20U) & 0x3fffffU);
    const QuotaCellValue value = QuotaCellValue::of(segments_.quota_counters()[cell].load());
    if (note == swap_note(cell, block, value.generation)) own_block_.set(block);
    board_.swap_note.store(0);
  }
  for (const Shared64& word : board_.services) {
    allocator_.adopt(static_cast<ArenaPlace>(word.load()));
  }
  for (std::uint32_t cell = 0; cell < terms_.size(); ++cell) {
    const ArenaPlace terms = QuotaCellValue::of(segments_.quota_counters()[cell].load()).terms;
    if (!allocator_.adopt(terms)) continue;
    terms_[cell] = terms;
    allocator_.adopt(AppView(arena(), terms).head().plan);
  }
  index_.take_over(terms_);
}

void QuotaPoster::follow_room() {
  allocator_.extend(arena());
  terms_.resize(room_.tables().cells());
}

GrowthStep QuotaPoster::grow_some(QuotaNeeds needs) {
  if (!room_.affords(needs)) return GrowthStep::refused;
  GrowthStep step = room_.grow_some(needs);
  if (step == GrowthStep::done) step = index_.grow_some(needs.cells, terms_);
  follow_room();
  return step;
}

bool QuotaPoster::grow(QuotaNeeds needs) {
  GrowthStep step = GrowthStep::more;
  while (step == GrowthStep::more) {
    step = grow_some(needs);
  }
  return step == GrowthStep::done;
}

// The arena may have enough free bytes, and no gap that is large enough.
std::optional<ArenaPlace> QuotaPoster::hold(std::string_view entry) {
  if (const auto place = allocator_.hold(entry)) return place;
  grow({.bytes = arena().size() + ArenaAllocator::bytes_for(entry)});
  return allocator_.hold(entry);
}

void QuotaPoster::set_service(std::size_t position, ArenaPlace place) {
  Shared64& word = board_.services.at(position);
  const std::uint64_t before = word.load();
  if (static_cast<ArenaPlace>(before) != place) {
    word.store((((before >> 32U) + 1) << 32U) | raw(place));
  }
  board_.service_count.store(
      std::max(board_.service_count.load(), static_cast<std::uint32_t>(position + 1)));
  allocator_.drop(static_cast<ArenaPlace>(before));
}

bool QuotaPoster::post_service(const core::QuotaService& service) {
  const auto word_of_service = [&](core::ServiceId id) {
    return std::ranges::find_if(board_.services, [&](const Shared64& word) {
      return ServiceView(arena(), word).head().id == id;
    });
  };
  auto* word = word_of_service(service.id);
  if (word == board_.services.end()) word = word_of_service({});
  if (word == board_.services.end()) return false;
  const auto place = hold(service_entry(service));
  set_service(static_cast<std::size_t>(word - board_.services.begin()),
              place.value_or(ArenaPlace{}));
  return place.has_value();
}

void QuotaPoster::withdraw_services(const std::function<bool(core::ServiceId)>& unwanted) {
  for (std::size_t position = 0; position < board_.service_count.load(); ++position) {
    const core::ServiceId id = ServiceView(arena(), board_.services.at(position)).head().id;
    if (id != core::ServiceId{} && unwanted(id)) set_service(position, {});
  }
}

// Gives up `terms`, and those of its names that `kept` lacks.
void QuotaPoster::release(std::uint32_t cell, ArenaPlace terms, ArenaPlace kept) {
  index_.remove(cell, terms, kept);
  allocator_.drop(AppView(arena(), terms).head().plan);
  allocator_.drop(terms);
}

bool QuotaPoster::swap(std::uint32_t cell, Counter seen, ArenaPlace terms, std::uint64_t version) {
  const QuotaCellValue before = QuotaCellValue::of(seen);
  const QuotaCellValue after{own_block_.get(), terms, next_generation(before)};
  board_.swap_note.store(swap_note(cell, before.block, after.generation));
  WEIR_CRASH_POINT("post.noted");
  const bool swapped = segments_.quota_counters()[cell].swap(
      seen, {after.packed(), version, seen.writer(), Mode::live});
  WEIR_CRASH_POINT("post.swapped");
  if (swapped) own_block_.set(before.block);
  WEIR_CRASH_POINT("post.block_taken");
  board_.swap_note.store(0);
  if (swapped) release(cell, std::exchange(terms_[cell], terms), terms);
  return swapped;
}

void QuotaPoster::withdraw(std::uint32_t cell) {
  while (true) {
    const Counter seen = segments_.quota_counters()[cell].load();
    if (terms_[cell] == ArenaPlace{} && QuotaCellValue::of(seen).terms == ArenaPlace{}) return;
    swap(cell, seen, {}, seen.version());
  }
}

// A caller's change does as well as the daemon's.
void QuotaPoster::fence(std::uint32_t cell) const {
  SharedCounter& counter = segments_.quota_counters()[cell];
  const std::uint64_t version = counter.load().version();
  for (Counter seen = counter.load(); seen.version() == version; seen = counter.load()) {
    QuotaCellValue value = QuotaCellValue::of(seen);
    value.generation = next_generation(value);
    if (counter.swap(seen, {value.packed(), version, seen.writer(), Mode::live})) break;
  }
  WEIR_CRASH_POINT("quota_room.fenced");
}

std::optional<core::Instant> QuotaPoster::post(std::uint32_t cell,
                                               const core::Application& application,
                                               core::PlanId plan_id, const core::QuotaPlan& plan,
                                               const std::function<void()>& catch_up) {
  const bool wide_enough =
      plan.limits.size() <= room_.tables().limits() || grow({.limits = plan.limits.size()});
  const auto plan_place = wide_enough ? hold(plan_entry(plan_id, plan)) : std::nullopt;
  const auto terms =
      plan_place
          ? hold(app_entry(application.service, application.name, application.terms, *plan_place))
          : std::nullopt;
  if (!terms || !index_.add(cell, *terms)) {
    withdraw(cell);
    terms ? release(cell, *terms, {}) : allocator_.drop(plan_place.value_or(ArenaPlace{}));
    return std::nullopt;
  }

  SharedCounter& counter = segments_.quota_counters()[cell];
  for (bool contended = false;; contended = true) {
    Counter seen = counter.load();
    if (const Counter held{seen.value(), seen.version(), seen.writer(), Mode::marked}; contended) {
      if (!counter.swap(seen, held)) continue;
      seen = held;
    }
    WEIR_CRASH_POINT("post.indexed");
    catch_up();
    const core::Instant now = clock_.now();
    const core::Minute minute = core::minute_of(now);
    const BlockView block = room_.tables().block(own_block_.get());
    block.minute().store(minute, std::memory_order_relaxed);
    for (std::size_t i = 0; i < plan.limits.size(); ++i) {
      const core::QuotaLimit& limit = plan.limits[i];
      block.value(i).store(
          static_cast<std::uint64_t>(application.rewound_value(limit.metric, limit.period, minute)),
          std::memory_order_relaxed);
    }
    if (swap(cell, seen, *terms, application.version)) return now;
  }
}

std::optional<bool> QuotaPoster::agrees(std::uint32_t cell, const core::Application& application,
                                        const core::QuotaPlan& plan) const {
  const SharedCounter& counter = segments_.quota_counters()[cell];
  const Counter seen = counter.load();
  const BlockView block = room_.tables().block(QuotaCellValue::of(seen).block);
  const core::Minute minute = core::minute_of(clock_.now());
  const core::Lapsed over(static_cast<core::Minute>(block.minute().load()), minute);
  bool same = QuotaCellValue::of(seen).terms == terms_[cell];
  for (std::size_t i = 0; i < plan.limits.size(); ++i) {
    const core::QuotaLimit& limit = plan.limits[i];
    same &= std::cmp_equal(over.has(limit.period) ? 0 : block.value(i).load(),
                           application.tallies.value(limit.metric, limit.period, minute));
  }
  if (seen.version() != application.version || !counter.still(seen)) return std::nullopt;
  return same;
}

}  // namespace weir::ipc::inline server
