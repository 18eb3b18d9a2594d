#include "ipc/shm/tx_queues.h"

#include "core/base/crash_point.h"

namespace weir::ipc::inline shm {
namespace {

constexpr std::uint32_t size = GroupQueues::size;

// The ring's first offer that can still be claimed. An entry holds a ticket and an offer's index.
std::pair<PostedClaim*, Claim> front_of(GroupQueues& queues, GroupQueues::Ring& ring) {
  // Pairs with the store of the tail in `offer_job`. The bound ends a walk from a head that is
  // garbage.
  std::uint64_t head = ring.head.load();
  for (std::uint32_t steps = 0; steps <= size && head < ring.tail.load(); ++steps) {
    const std::uint32_t entry = ring.entries[head % size].load();
    PostedClaim& offer = queues.offers[entry % size];
    const Claim claim = Claim::of(offer.claim.load());
    if (claim.owner == Claim::offered && claim.ticket == entry / size) return {&offer, claim};
    if (ring.head.compare_exchange_strong(head, head + 1)) ++head;
  }
  return {nullptr, {}};
}

bool free_if(PostedClaim& offer, const auto& wanted) {
  while (true) {
    const Counter word = offer.claim.load();
    if (!wanted(Claim::of(word))) return false;
    if (offer.claim.swap(word, Claim{Claim::of(word).ticket + 1}.word())) return true;
  }
}

}  // namespace

bool Job::take(Owner owner, core::Instant now) {
  const Claim next{claim.ticket, owner, 0, now};
  if (!offer->claim.swap(claim.word(), next.word())) return false;
  claim = next;
  return true;
}

bool Job::begin_step(std::uint64_t step, core::Instant now) {
  const Claim next{claim.ticket, claim.owner, step, now};
  if (!offer->claim.swap(claim.word(), next.word())) return false;
  WEIR_CRASH_POINT("claim.step_marked");
  claim = next;
  return true;
}

bool Job::beat() {
  Claim next = claim;
  ++next.beats;
  if (!offer->claim.swap(claim.word(), next.word())) return false;
  claim = next;
  return true;
}

std::optional<Job> next_job(GroupQueues& queues) {
  for (GroupQueues::Ring& ring : queues.rings) {
    if (const auto [offer, offered] = front_of(queues, ring); offer != nullptr) {
      // The CAS in `take` proves that these two were written for this ticket.
      return Job{offer, offered, core::TxId{offer->transaction.load()},
                 core::Sequence{offer->run.load()}};
    }
  }
  return std::nullopt;
}

const PostedClaim* offer_of(const Segments& segments, const core::TxState& state,
                            std::uint32_t offer) {
  const bool placed = state.status == core::TxStatus::queued && offer != 0 &&
                      segments.has(Area::queues, (offer - 1) / size);
  return placed ? &offer_at(segments, offer - 1) : nullptr;
}

bool has_room(GroupQueues& queues, core::Stage stage) {
  GroupQueues::Ring& ring = queues.rings[raw(stage)];
  // Only garbage puts them so far apart, or so high.
  if (const std::uint64_t head = ring.head.load();
      ring.tail.load() - head > size || head >> 62U != 0) {
    ring.tail.store(std::min<std::uint64_t>(ring.tail.load(), 1ULL << 61U));
    ring.head.store(ring.tail.load() - std::min<std::uint64_t>(ring.tail.load(), size));
  }
  if (ring.tail.load() - ring.head.load() >= size) front_of(queues, ring);
  return ring.tail.load() - ring.head.load() < size;
}

void offer_job(GroupQueues& queues, core::Stage stage, std::uint32_t offer, core::TxId transaction,
               core::Sequence run) {
  PostedClaim& place = queues.offers[offer % size];
  place.transaction.store(raw(transaction), std::memory_order_relaxed);
  place.run.store(raw(run), std::memory_order_relaxed);
  const Counter free = place.claim.load();
  const std::uint32_t ticket = Claim::of(free).ticket;
  place.claim.swap(free, Claim{ticket, Claim::offered}.word());
  WEIR_CRASH_POINT("claim.offered");
  GroupQueues::Ring& ring = queues.rings[raw(stage)];
  const std::uint64_t tail = ring.tail.load();
  ring.entries[tail % size].store((ticket * size) + (offer % size), std::memory_order_relaxed);
  WEIR_CRASH_POINT("claim.entered");
  ring.tail.store(tail + 1, std::memory_order_release);
}

bool free_unless_held(PostedClaim& offer) {
  return free_if(offer, [](const Claim& claim) { return !claim.held(); });
}

void free_offer(PostedClaim& offer) {
  free_if(offer, [](const Claim&) { return true; });
}

}  // namespace weir::ipc::inline shm
