#include "ipc/shm/tallies.h"

#include <span>

namespace weir::ipc::inline shm {
namespace {

// An id, a holder and a count each have the generation above these bits.
constexpr std::uint64_t below_generation = (1ULL << owner_bits) - 1;

constexpr std::uint64_t generation_of(std::uint64_t word) { return word & ~below_generation; }

// Null if there is no such tally.
Tally* tally_of(const Segments& segments, TallyId id) {
  const std::uint64_t number = raw(id) & below_generation;
  return number != 0 && segments.has(Area::tallies, number - 1) ? &segments.tallies()[number - 1]
                                                                : nullptr;
}

TallyId claim_from(const Segments& segments, Owner owner, std::size_t first) {
  for (std::size_t index = first, size = segments.size(Area::tallies); index < size; ++index) {
    Shared64& holder = segments.tallies()[index].holder;
    std::uint64_t seen = holder.load();
    const std::uint64_t generation = generation_of(seen) + below_generation + 1;
    if ((seen & below_generation) == 0 &&
        holder.compare_exchange_strong(seen, generation | raw(owner))) {
      return TallyId{generation | (index + 1)};
    }
  }
  return {};
}

void free_those_of_the_dead(const Segments& segments, Owner self) {
  for (Tally& tally : std::span(segments.tallies(), segments.size(Area::tallies))) {
    std::uint64_t seen = tally.holder.load();
    const Owner holder{seen & below_generation};
    if (holder != self && !segments.alive(holder)) {
      tally.holder.compare_exchange_strong(seen, generation_of(seen));
    }
  }
}

}  // namespace

TallyId claim_tally(const Segments& segments, Owner owner) {
  TallyId id = claim_from(segments, owner, 0);
  if (id != TallyId{}) return id;
  free_those_of_the_dead(segments, owner);
  id = claim_from(segments, owner, 0);
  for (std::size_t size = segments.size(Area::tallies); id == TallyId{};) {
    const std::size_t first = std::exchange(size, segments.grow(Area::tallies, (2 * size) + 256));
    if (size == first) break;
    id = claim_from(segments, owner, first);
  }
  return id;
}

void free_tally(const Segments& segments, TallyId id) {
  if (is_current(segments, id)) tally_of(segments, id)->holder.store(generation_of(raw(id)));
}

std::uint64_t read_tally(const Segments& segments, TallyId id) {
  const Tally* const tally = tally_of(segments, id);
  const std::uint64_t word = tally != nullptr ? tally->count.load() : 0;
  return generation_of(word) == generation_of(raw(id)) ? word & below_generation : 0;
}

bool is_current(const Segments& segments, TallyId id) {
  const Tally* const tally = tally_of(segments, id);
  const std::uint64_t holder = tally != nullptr ? tally->holder.load() : 0;
  return (holder & below_generation) != 0 && generation_of(holder) == generation_of(raw(id));
}

void post_tally(const Segments& segments, TallyId id, std::uint64_t count) {
  if (!is_current(segments, id)) return;
  tally_of(segments, id)->count.store(generation_of(raw(id)) | (count & below_generation));
}

}  // namespace weir::ipc::inline shm
