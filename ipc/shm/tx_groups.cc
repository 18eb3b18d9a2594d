#include "ipc/shm/tx_groups.h"

#include <cstring>

#include "core/base/crash_point.h"
#include "ipc/shm/futex.h"

namespace weir::ipc::inline shm {
namespace {

using GroupName = std::array<char, core::max_name_size + 1>;

constexpr bool is_named(std::uint64_t generation) { return generation % 2 == 1; }

// The name that the place had in this generation. It is all zeros if that is over, or had none.
GroupName name_in(const PostedGroup& group, std::uint64_t generation) {
  const GroupName name = group.name.load();
  std::atomic_thread_fence(std::memory_order_acquire);  // pairs with the one in `name_group`
  return is_named(generation) && group.generation.load() == generation ? name : GroupName{};
}

std::string_view text_of(const GroupName& name) {
  return {name.data(), ::strnlen(name.data(), name.size())};
}

void ring_bell(Shared32& bell, std::size_t most, std::uint32_t tones) {
  bell.fetch_add(1);
  WEIR_CRASH_POINT("claim.bell_moved");
  futex_ring(bell, tones, most);
}

}  // namespace

std::span<const PostedGroup> posted_groups(const Board& board) {
  return std::span(board.groups)
      .first(std::min<std::size_t>(board.group_count.load(), core::max_groups));
}

std::string name_of(const PostedGroup& group) {
  return std::string(text_of(name_in(group, group.generation.load())));
}

std::optional<FoundGroup> find_group(const Board& board, std::string_view name) {
  core::GroupId id{};
  for (const PostedGroup& group : posted_groups(board)) {
    const std::uint64_t generation = group.generation.load();
    if (text_of(name_in(group, generation)) == name) return FoundGroup{id, &group, generation};
    id = core::next(id);
  }
  return std::nullopt;
}

GroupQueues* queues_of(const Segments& segments, const PostedGroup& group) {
  const std::uint32_t loan = group.queues.load();
  return loan != 0 && segments.has(Area::queues, loan - 1) ? &segments.queues()[loan - 1] : nullptr;
}

std::uint64_t posted_rate(const core::Rate& rate) {
  return rate.policy.empty() ? 0 : (core::tag_of_type(rate.policy) << 1U) | (rate.by_owner ? 1 : 0);
}

std::optional<Job> claim_job(const Segments& segments, const FoundGroup& group, JobSearch& search,
                             Owner owner, core::Instant now) {
  while (GroupQueues* const queues = queues_of(segments, *group.posted)) {
    std::optional<Job> job =
        group.posted->paused.load() == 0 ? next_job(*queues, search) : std::nullopt;
    GroupDoor& door = segments.roster().doors[raw(group.id)];
    if (std::exchange(search.passed_over, false) && door.mixed.load() == 0 &&
        door.mixed.exchange(1) == 0)
      ring_tones(door.bell, all_tones);
    if (!job) break;
    WEIR_CRASH_POINT("claim.read");
    const bool lent = queues_of(segments, *group.posted) == queues;
    if (!group.stands()) break;
    WEIR_CRASH_POINT("claim.checked");
    if (lent && job->take(owner, now)) return job;
  }
  return std::nullopt;
}

void show_waiting(const Segments& segments, const FoundGroup& group, Owner owner) {
  Roster& roster = segments.roster();
  roster.doors[raw(group.id)].waiter.store(owner);
  const PostedGroup& posted = *group.posted;
  if (posted.queued.load() == 0 || posted.queues.load() != 0 || posted.paused.load() != 0) return;
  roster.no_queues.store(1);
  futex_signal(roster.doorbell);
}

std::uint32_t tone_of(std::string_view group) {
  std::uint32_t hash = 0;
  for (const char letter : group) {
    hash = (hash + static_cast<unsigned char>(letter)) * 0x9e3779b1U;
  }
  return 1U << (hash >> 27U);
}

void await_bell(const Shared32& bell, std::uint32_t seen, std::uint32_t tones,
                std::chrono::milliseconds timeout) {
  futex_listen(bell, seen, tones, deadline_after(timeout));
}

void ring_tones(Shared32& bell, std::uint32_t tones) { ring_bell(bell, INT_MAX, tones); }

void name_group(const Segments& segments, core::GroupId group, std::string_view name) {
  Board& board = segments.board();
  PostedGroup& posted = board.groups[raw(group)];
  if (is_named(posted.generation.load())) {
    posted.generation.fetch_add(1);
    wake_workers(segments, group, INT_MAX);
  }
  if (name.empty()) return;
  std::atomic_thread_fence(std::memory_order_release);
  GroupName padded{};
  name.copy(padded.data(), core::max_name_size);
  posted.name.store(padded);
  segments.roster().doors[raw(group)].waiter.store(Owner::nobody);
  if (board.group_count.load() <= raw(group)) board.group_count.store(raw(group) + 1U);
  WEIR_CRASH_POINT("loan.group_written");
  posted.generation.fetch_add(1);
  ring_tones(segments.roster().group_bell, tone_of(name));
}

void give_loan(Board& board, core::GroupId group, std::uint32_t index) {
  board.groups[raw(group)].queues.store(index + 1);
  WEIR_CRASH_POINT("loan.given");
}

void end_loan(Board& board, core::GroupId group) {
  board.groups[raw(group)].queues.store(0);
  WEIR_CRASH_POINT("loan.taken_back");
}

void wake_workers(const Segments& segments, core::GroupId group, std::size_t most) {
  GroupDoor& door = segments.roster().doors[raw(group)];
  if (most > 0) ring_bell(door.bell, door.mixed.load() != 0 ? INT_MAX : most, all_tones);
}

}  // namespace weir::ipc::inline shm
