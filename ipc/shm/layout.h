#pragma once

// Everything in shared memory.
//
// A plane has a file of fixed size, the *board*, which only the daemon writes. Each array that can
// grow is an *area*, with a file of its own: see `Area`. The file of the lanes starts with the
// Roster, which has the fixed words that clients write.
//
// Each word has one writer, or changes by one compare-and-swap (CAS) that names its writer, or is a
// hint: if it is lost, the daemon finds out the same thing later by itself. A new file is all
// zeros, which is every structure's empty state.
//
// Later releases share these files with running clients of this one. So nothing here may move,
// change its size or change its meaning, which layout_pins.cc enforces. What is new takes the place
// of `Spare` words, or has an area of its own. Its zero must mean what this release does, since
// that is what a later daemon finds when it takes over. docs/formats.md has all the rules.

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "core/base/counter.h"
#include "core/base/ids.h"
#include "core/base/metrics.h"
#include "core/base/text.h"
#include "core/bucket/policy.h"
#include "core/quota/terms.h"
#include "core/tx/pipeline.h"

namespace weir::ipc::inline shm {

using core::CellId;
using core::Counter;
using core::LaneId;
using core::Mode;
using core::PolicyId;
using core::raw;

using Shared32 = std::atomic<std::uint32_t>;
using Shared64 = std::atomic<std::uint64_t>;
static_assert(Shared64::is_always_lock_free);

// For a word's only writer. Storing the same value again would take the line from readers' caches.
template <typename Word>
void store_if_changed(std::atomic<Word>& word, std::type_identity_t<Word> value) {
  if (word.load() != value) word.store(value);
}

// Room for later releases. This one neither reads nor writes it.
template <std::size_t Bytes>
using Spare = std::array<std::uint64_t, Bytes / 8>;

// Bytes written to a lane since the plane was created.
using Position = std::uint64_t;

inline constexpr std::uint64_t segment_magic = 0x6e616c7072696577;  // "weirplan"
inline constexpr std::uint32_t layout_version = 10;
// The distance between words that different processes write often. It is two cache lines, since
// adjacent lines are fetched in pairs.
inline constexpr std::size_t hot = 128;
inline constexpr std::uint32_t max_clients = 8192;
inline constexpr std::uint32_t max_lanes = Counter::max_writers - 1;  // for clients
inline constexpr std::size_t max_legs = 8;
inline constexpr LaneId daemon_lane{0};

// These fields keep their places in every layout version.
struct SegmentHeader {
  std::uint64_t magic;
  std::uint64_t version;
  std::uint64_t plane_id;  // random; shared by the files that were created together
};

// The arrays that can grow. areas.h has the file and the size of an item for each.
enum class Area : std::uint8_t {
  lanes,            // a LaneControl, the stamps and the ring of each client lane
  tallies,          // Tally
  cells,            // Cell
  tails,            // CellTail; grows with `cells`
  taken_cells,      // a word with a bit for each of 64 cells; grows with `cells`
  chains,           // the heads of the key table's chains
  catalog_chains,   // CatalogChain
  catalog_entries,  // CatalogEntry
  quota_index,      // Shared32
  quota_arena,      // bytes
  quota_counters,   // SharedCounter
  quota_asked,      // a flag of one byte
  quota_blocks,     // QuotaBlock
  quota_chunks,     // QuotaChunk
  quota_directory,  // Shared32: 1 + a chunk, or 0
  queues,           // GroupQueues
  nodes,            // PostedNode
};
inline constexpr std::size_t area_count = 17;

// The most that a plane may grow to. These are the configuration's, or else the format's limits.
struct Caps {
  static constexpr std::uint32_t min_lane_size = 4U << 10U;
  static constexpr std::uint32_t max_lane_size = 256U << 20U;
  static constexpr std::uint32_t max_cells = 100'000'000;
  static constexpr std::uint32_t max_applications = 4'000'000;
  static constexpr std::uint32_t max_limits = 4095;
  static constexpr std::uint32_t max_workers = 65'536;

  std::uint64_t memory = 0;  // in bytes; 0: a share of the file system
  std::uint32_t lanes = 0;   // 0: as many as are needed
  std::uint32_t lane_size = 512U << 10U;
  std::uint32_t buckets = max_cells;
  std::uint32_t cabinets = max_cells;
  std::uint32_t applications = max_applications;
  std::uint32_t limits = 31;  // in a plan
  std::uint32_t workers = max_workers;
  std::uint32_t unused = 0;

  static constexpr bool is_lane_size(std::uint64_t size) {
    return std::has_single_bit(size) && size >= min_lane_size && size <= max_lane_size;
  }

  bool operator==(const Caps&) const = default;
};

// All counters share one numbering: the buckets' cells come first, and the applications' from here.
inline constexpr std::uint32_t first_quota_cell = 1U << 27U;
static_assert(Caps::max_cells < first_quota_cell);

// The things whose number has a ceiling, which `weir status` shows and warns of.
enum class Ceiling : std::uint8_t { memory, lanes, buckets, cabinets, applications, workers };

// Why a call was refused. See refusals.h.
enum class Refusal : std::uint8_t {
  no_lane,
  lane_full,
  buckets,
  cabinets,
  applications,
  workers,
  groups,
  clients,
};
inline constexpr std::size_t refusal_kinds = 8;

class alignas(16) SharedCounter {
 public:
  // Reads the 16 bytes as two words, without a CAS. Every change alters the high half. It returns
  // to an earlier value only when a mark (see counter_group.h) is removed, and a mark leaves the
  // low half alone. So if the high half is the same before and after, the low half belongs to it.
  [[nodiscard]] Counter load() const {
    while (true) {
      const std::uint64_t high = __atomic_load_n(&halves_[1], __ATOMIC_SEQ_CST);
      const std::uint64_t low = __atomic_load_n(halves_.data(), __ATOMIC_ACQUIRE);
      if (high == __atomic_load_n(&halves_[1], __ATOMIC_RELAXED)) {
        return Counter::from_halves(low, high);
      }
    }
  }

  // Whether the counter is still `seen`. If so, all that was read since it was loaded belongs with
  // it.
  [[nodiscard]] bool still(Counter seen) const {
    std::atomic_thread_fence(std::memory_order_acquire);
    return load() == seen;
  }

  // A full barrier: whoever loads `after` sees all that this thread wrote before.
  bool swap(Counter before, Counter after) {
    __extension__ using Both [[gnu::may_alias]] = unsigned __int128;
    return __sync_bool_compare_and_swap(reinterpret_cast<Both*>(halves_.data()),
                                        (core::Wide{before.high()} << 64U) | before.low(),
                                        (core::Wide{after.high()} << 64U) | after.low());
  }

 private:
  std::array<std::uint64_t, 2> halves_;
};

// A value copied word by word. A reader may see a torn one, and must validate by other means.
// With more `Room` than it needs, a later release can add members at the value's end.
template <typename Value, std::size_t Room = sizeof(Value)>
class SharedCopy {
 public:
  static_assert(sizeof(Value) <= Room);
  using Words = std::array<std::uint64_t, sizeof(Value) / 8>;

  [[nodiscard]] std::uint64_t word(std::size_t index) const {
    return words_[index].load(std::memory_order_relaxed);
  }
  [[nodiscard]] Value load() const {
    Words words;
    for (std::size_t i = 0; i < words.size(); ++i) {
      words[i] = word(i);
    }
    return std::bit_cast<Value>(words);
  }
  void store(const Value& value) {
    const auto words = std::bit_cast<Words>(value);
    for (std::size_t i = 0; i < words.size(); ++i) {
      words_[i].store(words[i], std::memory_order_relaxed);
    }
  }

 private:
  std::array<Shared64, Room / 8> words_;
};

// ---- board ----

enum class PlaneState : std::uint8_t {
  building,  // created, and not yet open to clients
  ready,
  closing,  // sound, but closed to newcomers while the daemon decides whether to retire it
  retired,  // no longer the plane's; clients must look for new files
};

// What the daemon that serves the plane, or last did, can do. See release.h.
struct PostedRelease {
  Shared32 message_version;
  Shared32 oldest_client;  // the lowest message version with which a client may attach
  Shared32 oldest_daemon;  // the lowest with which a daemon may take these segments over
  std::array<Shared64, 4> record_kinds;  // a bit for each RecordKind that it reads
  std::array<Shared64, 2> features;      // a bit for each Feature that it has
};

// What a policy's counters count. A client refuses all calls on a kind that it does not know.
enum class PolicyKind : std::uint8_t { rate };

// A bucket policy, as clients read it. A change is written to the side that is not in use.
struct alignas(hot) PostedPolicy {
  Shared64 generation;  // its low bit picks the current side
  Shared32 stops;       // nonzero if takes are denied while the plane is cut off from its fleet
  Shared32 configured;
  Shared64 handle;  // of the policy that has this place, or 0; see bucket_board.h
  std::array<SharedCopy<core::Policy>, 2> sides;
  SharedCopy<std::array<char, core::max_name_size + 1>> name;
  std::atomic<PolicyKind> kind;
  Spare<128> spare;
};

// What the daemon tells the writers of one lane.
struct alignas(32) Receipt {
  Shared64 released;   // all before this position is published, and its space is free
  Shared64 lost_from;  // where the records that were lost at the latest closure began
  Shared32 closures;   // how often the lane has been closed
  Shared32 closed;     // the lane held garbage, and is no longer read
  Spare<8> spare;
};

// See growth.h. Both are in items.
struct PostedArea {
  Shared32 size;    // reserved, and so safe to touch
  Shared32 permit;  // how far a client may grow the area by itself
};

// How many new keys clients may add. Each is the value of its count in the Roster at which they
// must stop. See key_room.h.
struct KeyRoom {
  Shared64 common;
  std::array<Shared64, core::max_policies> own;
};

struct Gauges {
  std::uint64_t commit_p50_micros;
  std::uint64_t commit_p99_micros;
  std::int64_t sampled_at;  // nanoseconds on the boot clock; never taken as proof of death
};

// The kinds of background work that fall due with time, such as expiry. The board shows how far
// each is behind.
enum class Upkeep : std::uint8_t { journal, seen_ids, mail, transactions, webhooks, meters };
inline constexpr std::size_t upkeep_kinds = 6;

// Times are the plane's, and all are in milliseconds. See tools/engine/clock_watch.h.
struct ClockBoard {
  Shared64 expiry_delay;  // how far the time that expiry goes by is behind the plane's
  Shared64 jump;          // forward steps that do not count for expiry yet
  Shared64 jump_counts_at;
  Shared64 before_reset;  // the latest time that the clock has been set back from
};

// A metric keeps its place for good, and new ones go at the end.
inline constexpr std::size_t metric_room = 128;
using SharedCounts = SharedCopy<core::Counts, metric_room * 8>;

struct MetricInterval {
  Shared64 number;  // which interval since 1970 it holds, from 1; 0 while it is being reused
  SharedCounts counts;
};

// The catalog tells clients which recipients have mail waiting. See mail_catalog.h.
struct CatalogChain {
  Shared32 version;  // a futex
  Shared32 first;    // 1 + an entry, or 0
};

struct CatalogEntry {
  Shared64 recipient;  // hashes
  Shared64 domain;
  Shared64 first_event;
  Shared32 next;
};
static_assert(sizeof(CatalogEntry) == 32);

// Recent states of transactions, which clients read without a request. See tx_cache.h.
struct StateCache {
  static constexpr std::size_t size = 4U << 20U;
  using Set = std::array<Shared64, 4>;

  alignas(hot) Shared64 reserved;     // bytes ever written, counting those being written
  std::array<Shared32, 256> stripes;  // futexes
  alignas(hot) std::array<Set, 8192> sets;
  std::array<char, size> ring;
};

// The events of recent bundles, which consumers read without a request. See bundle_cache.h.
struct BundleCache {
  static constexpr std::size_t size = 512U << 10U;

  alignas(hot) Shared64 reserved;  // as in StateCache
  alignas(hot) std::array<StateCache::Set, 1024> sets;
  std::array<char, size> ring;
};

// See tx_groups.h.
struct PostedGroup {
  Shared64 generation;  // odd while it has a name
  SharedCopy<std::array<char, core::max_name_size + 1>> name;
  Shared32 queues;  // 1 + the index of the GroupQueues that it has been lent, or 0
  Shared32 paused;
  Shared32 needed;  // nonzero if it is in use even without a worker
  Shared64 queued;  // transactions, including those that are running
  Shared64 held;    // further ones, which stand in lines
  Shared64 rate;    // see `posted_rate`; 0 if it has none
  Spare<16> spare;
};

// See quota_board.h and quota_miss.h.
struct QuotaBoard {
  alignas(hot) std::array<Shared64, core::max_services> services;
  Shared64 shape;              // changes whenever an area grows; see quota_tables.h
  Shared32 cells;              // how many are ready for use
  Shared32 block_parts;        // how many parts each block has
  Shared32 service_count;      // those past it have never been used
  Shared32 unverified_full;    // no more usage fits for applications that no upstream has confirmed
  alignas(hot) Shared32 news;  // a futex
  Shared64 swap_note;          // see quota_poster.cc
  Shared64 live_applications;
  Shared64 unreported;
  std::array<Shared64, 2048> answers;
};

enum class FleetRole : std::uint8_t { none, gateway, collector };

// Times are the plane's, in milliseconds.
struct FleetBoard {
  std::atomic<FleetRole> role;
  Shared64 behind_since;  // usage from then on is still to be shipped or collected; 0: none is
  Shared64 synced_at;
  SharedCopy<std::array<char, 256>> trouble;
};

struct Board {
  SegmentHeader header;
  std::uint32_t lane_size;
  std::uint32_t first_chains;  // how many chains the key table had when it was created
  std::uint64_t store_id;
  std::uint64_t hash_seed;
  std::array<char, 40> boot_id;
  PostedRelease release;
  Spare<104> spare_constants;

  // Read by every call, and seldom written.
  alignas(hot) std::atomic<PlaneState> state;
  Shared32 alarm;  // changes when the plane is retired or a lane is closed
  Shared32 nap;    // nonzero while the daemon sleeps, and different for each sleep
  Shared32 policy_count;
  Shared32 catalog_epoch;  // odd while the catalog is incomplete
  Shared64 isolated_from;  // the plane's time from which the fleet's failure policy holds; 0: never
  Shared64 clock;          // see PlaneClock
  Shared32 chain_depth;    // how often the key table's chains have doubled; see key_table.h
  Shared32 backlog_lanes;  // how many lanes callers may fill while they wait for commits
  Spare<64> spare_for_calls;
  alignas(hot) std::array<PostedArea, 64> areas;

  // For the next daemon: the depth:32, how many chains of that depth are split:31, and whether the
  // next is being split:1.
  alignas(hot) Shared64 chain_splits;
  std::array<Shared64, 16> ceilings;  // by Ceiling
  alignas(hot) KeyRoom key_room;
  alignas(hot) std::array<Receipt, max_lanes + 1> receipts;

  // Written at each commit.
  alignas(hot) Shared64 published;
  std::atomic<std::int64_t> published_at;     // nanoseconds on the steady clock, for measuring
  Shared64 catalogued;                        // entries for later events are not in view yet
  Shared64 catalog_released;                  // the same for the entries of a large batch
  Shared32 catalog_chains;                    // how many of the catalog's chains are in use
  Shared32 commits;                           // a futex
  SharedCopy<std::array<char, 256>> trouble;  // why commits are failing; empty if they are not
  Spare<128> spare_for_commits;

  // For `weir status`, `weir top` and the metrics.
  alignas(hot) SharedCopy<Gauges, 64> gauges;
  Shared64 live_buckets;
  Shared64 live_cabinets;
  Shared64 waiting_events;
  Shared64 sleeping_transactions;
  Shared64 pending_webhooks;
  Shared64 throttled_buckets;
  std::array<Shared64, 32> upkeep_lag;  // by Upkeep, in milliseconds
  Shared64 room_left;                   // bytes by which the store can still grow
  Shared64 slow_commit;  // milliseconds, once the commit under way has lasted for seconds
  Shared32 room_low;
  ClockBoard time;
  FleetBoard fleet;
  // See tools/engine/posts.h. A post counts as parked from before its lane's space is released
  // until its effect is published.
  Shared64 parked_posts;
  Shared64 failed_posts;
  Spare<1008> spare_gauges;
  SharedCounts totals;
  std::array<std::array<MetricInterval, core::resolutions.back().intervals()>,
             core::resolutions.size()>
      metric_intervals;

  std::array<PostedPolicy, core::max_policies> policies;

  Shared32 outbox_bell;  // a futex, for the daemon's own use
  Shared32 group_count;  // those past it have never been used
  std::array<PostedGroup, core::max_groups> groups;
  StateCache states;
  QuotaBoard quota;
  BundleCache bundles;
  alignas(hot) Spare<32U << 10U> spare;
};

inline bool is_isolated(const Board& board, core::Instant now) {
  return core::to_millis(now) > board.isolated_from.load(std::memory_order_relaxed) - 1;
}

// ---- lanes ----

// Who holds a lane: the index of a client's entry in the roster, and that entry's incarnation.
enum class Owner : std::uint64_t { nobody = 0, daemon = ~0ULL };

// A process's entry in the roster of clients. The process owns entry N for as long as it holds the
// lock on byte N of the lanes file.
struct AttachedClient {
  Shared32 incarnation;  // counts the entry's owners
  Shared32 pid;          // for display only
  std::array<char, 16> name;
  Shared32 message_version;  // its library's; see release.h
  Shared32 none_loose;       // its session's mark, or 0; see post_record.h
};

// Which worker is running a queued transaction, if any is. See tx_queues.h.
struct PostedClaim {
  SharedCounter claim;
  Shared64 transaction;
  Shared64 run;
};

struct GroupQueues {
  static constexpr std::uint32_t size = 2048;
  struct Ring {
    alignas(hot) Shared64 head;
    alignas(hot) Shared64 tail;
    std::array<Shared32, size> entries;
  };

  std::array<Ring, 2> rings;  // by stage
  std::array<PostedClaim, size> offers;
};

// Where a group's workers wait. See tx_groups.h.
struct GroupDoor {
  Shared32 bell;              // a futex
  Shared32 mixed;             // a hint: a worker has passed over a job whose step type it lacks
  std::atomic<Owner> waiter;  // a hint: the last worker that found no job
};

// What a worker says about itself. See tx_nodes.h.
struct PostedNode {
  Shared64 owner;  // with the top bit set while the text is being written
  std::array<char, 2040> text;
};

// How many of one thread's notifications were dropped as redeliveries. See tallies.h.
struct Tally {
  Shared64 holder;
  Shared64 count;
};

// The start of the lanes file: who is attached, and the words that all clients may write.
struct Roster {
  SegmentHeader header;
  alignas(hot) Shared32 doorbell;                  // a futex, on which the daemon sleeps
  Shared32 hurry;                                  // a hint: somebody is waiting for a commit
  Shared32 no_cell;                                // a hint: a new key found no free cell
  Shared32 no_lane;                                // a hint: free lanes are scarce
  alignas(hot) Shared64 refused_events;            // only ever added to
  Shared64 waits;                                  // the same; attempts that found no room
  std::array<Shared64, 32> refusals;               // the same, by Refusal
  alignas(hot) Shared64 command_tickets;           // only ever added to; see command_queue.h
  alignas(hot) std::array<Shared32, 64> intended;  // by Area: the size that it is being grown to
  alignas(hot) Shared32 free_word;                 // a hint: where to look for a free cell
  Shared64 common_keys;                            // only ever added to; see KeyRoom
  alignas(hot) std::array<Shared64, core::max_policies> own_keys;  // the same
  std::array<Shared32, core::max_policies> starved;  // hints: a new key of that policy was refused
  alignas(hot) Shared32 group_bell;  // a futex, for workers whose group does not exist yet
  Shared32 no_queues;                // a hint: a worker's group has work and no queues
  std::array<GroupDoor, core::max_groups> doors;
  alignas(hot) std::array<AttachedClient, max_clients> clients;
  alignas(hot) Shared64 cached_bundle_reads;             // only ever added to
  Shared64 fetched_bundle_pages;                         // the same
  alignas(hot) std::array<Shared64, 112> mail_sleepers;  // hints; see mail_catalog.h
  alignas(hot) Spare<15U << 10U> spare;
};

inline constexpr unsigned owner_bits = 43;  // of a client's Owner
inline constexpr unsigned incarnation_bits = 28;

constexpr Owner make_owner(std::uint32_t client, std::uint32_t incarnation) {
  return Owner{((client + 1ULL) << incarnation_bits) |
               (incarnation & ((1U << incarnation_bits) - 1))};
}
constexpr std::uint32_t client_of(Owner owner) {
  return static_cast<std::uint32_t>(raw(owner) >> incarnation_bits) - 1;
}
static_assert(raw(make_owner(max_clients, 0)) < 1ULL << owner_bits);

struct GroupLeg {
  Shared32 cell;
  SharedCopy<Counter> before;
  SharedCopy<Counter> after;
};

struct LaneControl {
  // The records before it are accepted. At it there may be an intent: see lane_writer.h.
  alignas(hot) Shared64 head;
  Shared64 command_end;  // where the last command ends
  Shared64 denials;      // counted by all the lane's writers, for the metrics
  Shared64 quota_denials;
  Shared32 inserting;              // 1 + the cell that the writer is filling, or 0
  Shared32 quota_block;            // the block of quota counts that the lane owns; see SpareBlock
  std::atomic<Owner> last_writer;  // for display only
  Spare<56> spare_for_calls;

  alignas(hot) std::atomic<Owner> owner;  // for the length of one call

  // The writer's call on several counters. See counter_group.h.
  alignas(hot) Shared64 group_status;
  std::array<GroupLeg, max_legs> group_legs;

  alignas(hot) Spare<2048> spare;
};

// A lane is its LaneControl in a page of its own, its ring of `lane_size` bytes, and then a *stamp*
// for each 32 bytes of the ring: the boot clock's reading when the record that starts there was
// made. The daemon's lane follows the Board in that file.
inline constexpr std::size_t page_size = 4096;
constexpr std::size_t page_up(std::size_t size) {
  return (size + page_size - 1) / page_size * page_size;
}
constexpr std::size_t lane_bytes(std::size_t lane_size) {
  return page_up(page_size + lane_size + (lane_size / 4));
}

// ---- counters ----

// The counter and a key of ordinary length share one cache line.
struct alignas(64) Cell {
  SharedCounter counter;
  Shared32 next;  // 1 + the next cell in the hash chain, or 0
  PolicyId space;
  std::uint16_t key_size;
  std::array<char, 40> key;
};
static_assert(sizeof(Cell) == 64);

// What does not fit a Cell: the rest of a long key, and the bucket's own limit in two copies.
struct CellTail {
  std::array<char, core::max_key_size - sizeof(Cell::key)> key;
  std::array<SharedCopy<core::Limit>, 2> own_limits;
};
static_assert(sizeof(CellTail) == 120);

// See quota_board.h.
struct alignas(64) QuotaBlock {
  std::array<Shared64, 32> words;
};

// One further part for each of 256 blocks. See quota_tables.h.
struct QuotaChunk {
  std::array<QuotaBlock, 256> parts;
};

}  // namespace weir::ipc::inline shm
