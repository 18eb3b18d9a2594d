#include "ipc/shm/tx_queues.h"

#include "core/base/crash_point.h"

namespace weir::ipc::inline shm {
namespace {

constexpr std::uint32_t size = GroupQueues::size;

// The ring's first offer that the search can claim, from the entry `from` on, which it moves up to
// that offer. An entry holds a ticket and an offer's index.
std::pair<PostedClaim*, Claim> front_of(GroupQueues& queues, GroupQueues::Ring& ring,
                                        JobSearch& search, std::uint64_t& from) {
  std::uint64_t head = ring.head.load();
  if (from < head || from > ring.tail.load()) from = head;
  // Pairs with the stores of the tail. The bound ends a walk from a head that is garbage.
  for (std::uint32_t steps = 0; steps <= 2 * size && from < ring.tail.load(); ++steps) {
    const std::uint32_t entry = ring.entries[from % size].load();
    PostedClaim& offer = queues.offers[entry % size];
    const Claim claim = Claim::of(offer.claim.load());
    if (claim.owner == Claim::offered && claim.ticket == entry / size) {
      if (search.can_run(claim.type())) return {&offer, claim};
      search.passed_over = true;
    } else if (from == head && ring.head.compare_exchange_strong(head, head + 1)) {
      ++head;
    }
    from = std::max(from + 1, head);
  }
  return {nullptr, {}};
}

std::uint32_t entry_for(const GroupQueues& queues, std::uint32_t offer) {
  return (Claim::of(queues.offers[offer % size].claim.load()).ticket * size) + (offer % size);
}

bool free_if(PostedClaim& offer, const auto& wanted) {
  while (true) {
    const Counter word = offer.claim.load();
    if (!wanted(Claim::of(word))) return false;
    if (offer.claim.swap(word, Claim{Claim::of(word).ticket + 1}.word())) return true;
  }
}

}  // namespace

bool Job::change(Claim next) {
  if (!offer->claim.swap(claim.word(), next.word())) return false;
  claim = next;
  return true;
}

bool Job::take(Owner owner, core::Instant now) {
  return change({.ticket = claim.ticket, .owner = owner, .began = now, .idle = true});
}

bool Job::begin_step(std::uint64_t step, core::Instant now) {
  if (!change({claim.ticket, claim.owner, step, now, claim.beats + 1})) return false;
  WEIR_CRASH_POINT("claim.step_marked");
  return true;
}

bool Job::end_steps() {
  Claim next = claim;
  next.idle = true;
  return change(next);
}

bool Job::beat() {
  Claim next = claim;
  ++next.beats;
  return change(next);
}

std::optional<Job> next_job(GroupQueues& queues, JobSearch& search) {
  if (std::exchange(search.queues, &queues) != &queues) search.passed = {};
  for (std::size_t ring = 0; ring < queues.rings.size(); ++ring) {
    const auto [offer, offered] = front_of(queues, queues.rings[ring], search, search.passed[ring]);
    if (offer != nullptr) {
      // The CAS in `take` proves that these two were written for this ticket.
      return Job{offer, offered, core::TxId{offer->transaction.load()},
                 core::Sequence{offer->run.load()}};
    }
  }
  return std::nullopt;
}

const PostedClaim* offer_of(const Segments& segments, const core::TxState& state,
                            std::uint32_t offer) {
  const bool placed =
      state.is_in_a_queue() && offer != 0 && segments.has(Area::queues, (offer - 1) / size);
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
  if (ring.tail.load() - ring.head.load() >= size) {
    JobSearch any;
    front_of(queues, ring, any, any.passed.front());
  }
  return ring.tail.load() - ring.head.load() < size;
}

void open_offer(GroupQueues& queues, std::uint32_t offer, const core::QueuedRun& run) {
  PostedClaim& place = queues.offers[offer % size];
  place.transaction.store(raw(run.rank.id), std::memory_order_relaxed);
  place.run.store(raw(run.run), std::memory_order_relaxed);
  const Counter free = place.claim.load();
  place.claim.swap(
      free, Claim{Claim::of(free).ticket, Claim::offered, 0, core::from_millis(run.type)}.word());
  WEIR_CRASH_POINT("claim.offered");
}

void enter_offer(GroupQueues& queues, core::Stage stage, std::uint32_t offer) {
  GroupQueues::Ring& ring = queues.rings[raw(stage)];
  const std::uint64_t tail = ring.tail.load();
  ring.entries[tail % size].store(entry_for(queues, offer), std::memory_order_relaxed);
  WEIR_CRASH_POINT("claim.entered");
  ring.tail.store(tail + 1, std::memory_order_release);
}

// If the new entries overwrite old ones, the ring is empty for a moment, so the caller must wake
// the workers afterwards.
void reorder_ring(GroupQueues& queues, core::Stage stage, std::span<const std::uint32_t> offers) {
  GroupQueues::Ring& ring = queues.rings[raw(stage)];
  const std::uint64_t tail = ring.tail.load();
  if (tail - ring.head.load() + offers.size() > size) ring.head.store(tail);
  for (std::size_t i = 0; i < offers.size(); ++i) {
    ring.entries[(tail + i) % size].store(entry_for(queues, offers[i]), std::memory_order_relaxed);
  }
  ring.tail.store(tail + offers.size(), std::memory_order_release);
  ring.head.store(tail);
}

bool free_unless_held(PostedClaim& offer) {
  return free_if(offer, [](const Claim& claim) { return !claim.held(); });
}

void free_offer(PostedClaim& offer) {
  free_if(offer, [](const Claim&) { return true; });
}

}  // namespace weir::ipc::inline shm
