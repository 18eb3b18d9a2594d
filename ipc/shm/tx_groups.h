#pragma once

// The groups on the board, and how their workers wait for jobs and are woken.
//
//  1. A group's place on the board can go to another name, and then its *generation* changes. A
//     generation never comes back, so a worker that still finds its own has read its own group.
//  2. A group has no queues of its own. The daemon *lends* it a GroupQueues when it has work, and
//     frees every offer there before another group gets it. A worker checks its group's loan
//     between reading an offer and claiming it. So either the offer is its group's, or the claim
//     fails.
//  3. The daemon wakes as many workers as it has offered jobs. One of them may die or stall before
//     it claims, so the daemon wakes another for each offer that stays unclaimed for a tick.
//  4. Memory is lent freely only to groups that have a worker. A worker names itself as the group's
//     `waiter`, and then looks whether the group has work. The daemon posts the work, and then
//     looks for a waiter. So one of the two sees the other.
//  5. A worker that is woken may lack the job's step type. The first that passes over a job marks
//     the group as `mixed`, and then wakes all the others. From then on the daemon wakes them all.

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "ipc/shm/segments.h"
#include "ipc/shm/tx_queues.h"

namespace weir::ipc::inline shm {

// A group, for as long as it keeps its place on the board.
struct FoundGroup {
  [[nodiscard]] bool stands() const { return posted->generation.load() == generation; }

  core::GroupId id{};
  const PostedGroup* posted = nullptr;
  std::uint64_t generation = 0;
};

// The places on the board that have ever had a name.
std::span<const PostedGroup> posted_groups(const Board& board);
// Empty if the place is free, or is changing hands.
std::string name_of(const PostedGroup& group);
std::optional<FoundGroup> find_group(const Board& board, std::string_view name);

// Null if it has been lent none.
GroupQueues* queues_of(const Segments& segments, const PostedGroup& group);

// A group's rate in one word: the hash of the policy's name, and in the lowest bit whether it is by
// owner. It is 0 for no rate.
std::uint64_t posted_rate(const core::Rate& rate);

// Takes the group's next job that the search can run, unless the group is paused.
std::optional<Job> claim_job(const Segments& segments, const FoundGroup& group, JobSearch& search,
                             Owner owner, core::Instant now);
// For a worker that has found no job, before it sleeps.
void show_waiting(const Segments& segments, const FoundGroup& group, Owner owner);

// A sleeper on a bell has a few of 32 *tones*, and `ring_tones` wakes only those who share one.
// That spares most of the others when one worker is told to stop, or one group comes to exist.
std::uint32_t tone_of(std::string_view group);
// Sleeps while `bell` is `seen`, for at most `timeout`. It may return early.
void await_bell(const Shared32& bell, std::uint32_t seen, std::uint32_t tones,
                std::chrono::milliseconds timeout);
// It is safe in a signal handler.
void ring_tones(Shared32& bell, std::uint32_t tones);

// ---- The daemon's part ----

// Gives the place to this name, or frees it if the name is empty. It must have no offers.
void name_group(const Segments& segments, core::GroupId group, std::string_view name);
// `index` is in the area of the queues. No group may have those, and all their offers must be free.
void give_loan(Board& board, core::GroupId group, std::uint32_t index);
void end_loan(Board& board, core::GroupId group);
void wake_workers(const Segments& segments, core::GroupId group, std::size_t most);

}  // namespace weir::ipc::inline shm
