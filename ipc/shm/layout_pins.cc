// Layout version 10, as running clients have it compiled in. If a line here fails, the change would
// stop them all: make it as docs/formats.md says, and leave the numbers alone. Add a line for each
// member that takes the place of spare room.

#include <cstddef>

#include "ipc/shm/areas.h"
#include "ipc/shm/quota_board.h"
#include "ipc/shm/record.h"

namespace weir::ipc::inline shm {

static_assert(layout_version == 10);
static_assert(max_clients == 8192);
static_assert(max_lanes == 4095);
static_assert(first_quota_cell == 134'217'728);
static_assert(owner_bits == 43);
static_assert(incarnation_bits == 28);
static_assert(lane_bytes(1U << 16U) == 86016);
static_assert(Record::max_slots == 32);
static_assert(sizeof(LaneControl) <= page_size);
static_assert(area_count <= std::tuple_size_v<decltype(Board::areas)>);
static_assert(upkeep_kinds <= std::tuple_size_v<decltype(Board::upkeep_lag)>);
static_assert(refusal_kinds <= std::tuple_size_v<decltype(Roster::refusals)>);

// The last name that each list had in message version 1. Further names go after it.
static_assert(raw(Area::nodes) == 16);
static_assert(raw(Ceiling::workers) == 5);
static_assert(raw(Refusal::clients) == 7);
static_assert(raw(PlaneState::retired) == 3);
static_assert(raw(Upkeep::meters) == 5);
static_assert(raw(FleetRole::collector) == 2);
static_assert(raw(core::Metric::posts_discarded) == 56);

// A client maps room for this many items, and can see no more.
static_assert(shape_of(Area::lanes).most == 4095);
static_assert(shape_of(Area::tallies).most == 4'194'304);
static_assert(shape_of(Area::cells).most == 100'000'000);
static_assert(shape_of(Area::tails).most == 100'000'000);
static_assert(shape_of(Area::taken_cells).most == 1'562'500);
static_assert(shape_of(Area::chains).most == 268'435'456);
static_assert(shape_of(Area::catalog_chains).most == 134'217'728);
static_assert(shape_of(Area::catalog_entries).most == 100'000'016);
static_assert(shape_of(Area::quota_index).most == 67'108'864);
static_assert(shape_of(Area::quota_arena).most == 1'073'741'824);
static_assert(shape_of(Area::quota_counters).most == 4'000'000);
static_assert(shape_of(Area::quota_asked).most == 4'000'000);
static_assert(shape_of(Area::quota_blocks).most == 4'004'097);
static_assert(shape_of(Area::quota_chunks).most == 131'072);
static_assert(shape_of(Area::quota_directory).most == 2'097'152);
static_assert(shape_of(Area::queues).most == 1024);
static_assert(shape_of(Area::nodes).most == 65536);

static_assert(sizeof(SegmentHeader) == 24);
static_assert(offsetof(SegmentHeader, version) == 8);
static_assert(offsetof(SegmentHeader, plane_id) == 16);

static_assert(sizeof(PostedRelease) == 64);
static_assert(offsetof(PostedRelease, oldest_client) == 4);
static_assert(offsetof(PostedRelease, oldest_daemon) == 8);
static_assert(offsetof(PostedRelease, record_kinds) == 16);
static_assert(offsetof(PostedRelease, features) == 48);

static_assert(sizeof(PostedPolicy) == 384);
static_assert(offsetof(PostedPolicy, stops) == 8);
static_assert(offsetof(PostedPolicy, configured) == 12);
static_assert(offsetof(PostedPolicy, handle) == 16);
static_assert(offsetof(PostedPolicy, sides) == 24);
static_assert(offsetof(PostedPolicy, name) == 168);
static_assert(offsetof(PostedPolicy, kind) == 232);

static_assert(sizeof(Receipt) == 32);
static_assert(offsetof(Receipt, lost_from) == 8);
static_assert(offsetof(Receipt, closures) == 16);
static_assert(offsetof(Receipt, closed) == 20);

static_assert(sizeof(PostedArea) == 8);
static_assert(offsetof(PostedArea, permit) == 4);

static_assert(sizeof(KeyRoom) == 8200);
static_assert(offsetof(KeyRoom, own) == 8);

static_assert(offsetof(Gauges, commit_p99_micros) == 8);
static_assert(offsetof(Gauges, sampled_at) == 16);

static_assert(sizeof(ClockBoard) == 32);
static_assert(offsetof(ClockBoard, jump) == 8);
static_assert(offsetof(ClockBoard, jump_counts_at) == 16);
static_assert(offsetof(ClockBoard, before_reset) == 24);

static_assert(sizeof(MetricInterval) == 1032);
static_assert(offsetof(MetricInterval, counts) == 8);

static_assert(sizeof(CatalogChain) == 8);
static_assert(offsetof(CatalogChain, first) == 4);

static_assert(sizeof(CatalogEntry) == 32);
static_assert(offsetof(CatalogEntry, domain) == 8);
static_assert(offsetof(CatalogEntry, first_event) == 16);
static_assert(offsetof(CatalogEntry, next) == 24);

static_assert(sizeof(StateCache) == 4'457'600);
static_assert(offsetof(StateCache, stripes) == 8);
static_assert(offsetof(StateCache, sets) == 1152);
static_assert(offsetof(StateCache, ring) == 263'296);

static_assert(sizeof(BundleCache) == 557'184);
static_assert(offsetof(BundleCache, sets) == 128);
static_assert(offsetof(BundleCache, ring) == 32896);

static_assert(sizeof(PostedGroup) == 128);
static_assert(offsetof(PostedGroup, name) == 8);
static_assert(offsetof(PostedGroup, queues) == 72);
static_assert(offsetof(PostedGroup, paused) == 76);
static_assert(offsetof(PostedGroup, needed) == 80);
static_assert(offsetof(PostedGroup, queued) == 88);
static_assert(offsetof(PostedGroup, held) == 96);
static_assert(offsetof(PostedGroup, rate) == 104);

static_assert(sizeof(QuotaBoard) == 18688);
static_assert(offsetof(QuotaBoard, shape) == 2048);
static_assert(offsetof(QuotaBoard, cells) == 2056);
static_assert(offsetof(QuotaBoard, block_parts) == 2060);
static_assert(offsetof(QuotaBoard, service_count) == 2064);
static_assert(offsetof(QuotaBoard, unverified_full) == 2068);
static_assert(offsetof(QuotaBoard, news) == 2176);
static_assert(offsetof(QuotaBoard, swap_note) == 2184);
static_assert(offsetof(QuotaBoard, live_applications) == 2192);
static_assert(offsetof(QuotaBoard, unreported) == 2200);
static_assert(offsetof(QuotaBoard, answers) == 2208);

static_assert(sizeof(FleetBoard) == 280);
static_assert(offsetof(FleetBoard, behind_since) == 8);
static_assert(offsetof(FleetBoard, synced_at) == 16);
static_assert(offsetof(FleetBoard, trouble) == 24);

static_assert(sizeof(Board) == 6'003'840);
static_assert(offsetof(Board, lane_size) == 24);
static_assert(offsetof(Board, first_chains) == 28);
static_assert(offsetof(Board, store_id) == 32);
static_assert(offsetof(Board, hash_seed) == 40);
static_assert(offsetof(Board, boot_id) == 48);
static_assert(offsetof(Board, release) == 88);
static_assert(offsetof(Board, state) == 256);
static_assert(offsetof(Board, alarm) == 260);
static_assert(offsetof(Board, nap) == 264);
static_assert(offsetof(Board, policy_count) == 268);
static_assert(offsetof(Board, catalog_epoch) == 272);
static_assert(offsetof(Board, isolated_from) == 280);
static_assert(offsetof(Board, clock) == 288);
static_assert(offsetof(Board, chain_depth) == 296);
static_assert(offsetof(Board, backlog_lanes) == 300);
static_assert(offsetof(Board, areas) == 384);
static_assert(offsetof(Board, chain_splits) == 896);
static_assert(offsetof(Board, ceilings) == 904);
static_assert(offsetof(Board, key_room) == 1152);
static_assert(offsetof(Board, receipts) == 9472);
static_assert(offsetof(Board, published) == 140'544);
static_assert(offsetof(Board, published_at) == 140'552);
static_assert(offsetof(Board, catalogued) == 140'560);
static_assert(offsetof(Board, catalog_released) == 140'568);
static_assert(offsetof(Board, catalog_chains) == 140'576);
static_assert(offsetof(Board, commits) == 140'580);
static_assert(offsetof(Board, trouble) == 140'584);
static_assert(offsetof(Board, gauges) == 141'056);
static_assert(offsetof(Board, live_buckets) == 141'120);
static_assert(offsetof(Board, live_cabinets) == 141'128);
static_assert(offsetof(Board, waiting_events) == 141'136);
static_assert(offsetof(Board, sleeping_transactions) == 141'144);
static_assert(offsetof(Board, pending_webhooks) == 141'152);
static_assert(offsetof(Board, throttled_buckets) == 141'160);
static_assert(offsetof(Board, upkeep_lag) == 141'168);
static_assert(offsetof(Board, room_left) == 141'424);
static_assert(offsetof(Board, slow_commit) == 141'432);
static_assert(offsetof(Board, room_low) == 141'440);
static_assert(offsetof(Board, time) == 141'448);
static_assert(offsetof(Board, fleet) == 141'480);
static_assert(offsetof(Board, parked_posts) == 141'760);
static_assert(offsetof(Board, failed_posts) == 141'768);
static_assert(offsetof(Board, totals) == 142'784);
static_assert(offsetof(Board, metric_intervals) == 143'808);
static_assert(offsetof(Board, policies) == 413'184);
static_assert(offsetof(Board, outbox_bell) == 806'400);
static_assert(offsetof(Board, group_count) == 806'404);
static_assert(offsetof(Board, groups) == 806'408);
static_assert(offsetof(Board, states) == 937'600);
static_assert(offsetof(Board, quota) == 5'395'200);
static_assert(offsetof(Board, bundles) == 5'413'888);

static_assert(sizeof(AttachedClient) == 32);
static_assert(offsetof(AttachedClient, pid) == 4);
static_assert(offsetof(AttachedClient, name) == 8);
static_assert(offsetof(AttachedClient, message_version) == 24);

static_assert(sizeof(PostedClaim) == 32);
static_assert(offsetof(PostedClaim, transaction) == 16);
static_assert(offsetof(PostedClaim, run) == 24);

static_assert(sizeof(GroupQueues) == 82432);
static_assert(offsetof(GroupQueues, offers) == 16896);

static_assert(sizeof(GroupDoor) == 16);
static_assert(offsetof(GroupDoor, mixed) == 4);
static_assert(offsetof(GroupDoor, waiter) == 8);

static_assert(sizeof(PostedNode) == 2048);
static_assert(offsetof(PostedNode, text) == 8);

static_assert(sizeof(Tally) == 16);
static_assert(offsetof(Tally, count) == 8);

static_assert(sizeof(Roster) == 308'480);
static_assert(offsetof(Roster, doorbell) == 128);
static_assert(offsetof(Roster, hurry) == 132);
static_assert(offsetof(Roster, no_cell) == 136);
static_assert(offsetof(Roster, no_lane) == 140);
static_assert(offsetof(Roster, refused_events) == 256);
static_assert(offsetof(Roster, waits) == 264);
static_assert(offsetof(Roster, refusals) == 272);
static_assert(offsetof(Roster, command_tickets) == 640);
static_assert(offsetof(Roster, intended) == 768);
static_assert(offsetof(Roster, free_word) == 1024);
static_assert(offsetof(Roster, common_keys) == 1032);
static_assert(offsetof(Roster, own_keys) == 1152);
static_assert(offsetof(Roster, starved) == 9344);
static_assert(offsetof(Roster, group_bell) == 13440);
static_assert(offsetof(Roster, no_queues) == 13444);
static_assert(offsetof(Roster, doors) == 13448);
static_assert(offsetof(Roster, clients) == 29952);
static_assert(offsetof(Roster, cached_bundle_reads) == 292'096);
static_assert(offsetof(Roster, fetched_bundle_pages) == 292'104);
static_assert(offsetof(Roster, mail_sleepers) == 292'224);

static_assert(sizeof(GroupLeg) == 40);
static_assert(offsetof(GroupLeg, before) == 8);
static_assert(offsetof(GroupLeg, after) == 24);

static_assert(sizeof(LaneControl) == 2688);
static_assert(offsetof(LaneControl, command_end) == 8);
static_assert(offsetof(LaneControl, denials) == 16);
static_assert(offsetof(LaneControl, quota_denials) == 24);
static_assert(offsetof(LaneControl, inserting) == 32);
static_assert(offsetof(LaneControl, quota_block) == 36);
static_assert(offsetof(LaneControl, last_writer) == 40);
static_assert(offsetof(LaneControl, owner) == 128);
static_assert(offsetof(LaneControl, group_status) == 256);
static_assert(offsetof(LaneControl, group_legs) == 264);

static_assert(sizeof(Cell) == 64);
static_assert(offsetof(Cell, next) == 16);
static_assert(offsetof(Cell, space) == 20);
static_assert(offsetof(Cell, key_size) == 22);
static_assert(offsetof(Cell, key) == 24);

static_assert(sizeof(CellTail) == 120);
static_assert(offsetof(CellTail, own_limits) == 88);

static_assert(sizeof(QuotaBlock) == 256);

static_assert(sizeof(QuotaChunk) == 65536);

static_assert(sizeof(Slot) == 32);
static_assert(offsetof(Slot, target) == 8);
static_assert(offsetof(Slot, amount) == 12);
static_assert(offsetof(Slot, before) == 16);

static_assert(sizeof(ServiceHead) == 24);
static_assert(offsetof(ServiceHead, id) == 4);
static_assert(offsetof(ServiceHead, token_size) == 8);
static_assert(offsetof(ServiceHead, name_size) == 10);
static_assert(offsetof(ServiceHead, table_size) == 12);
static_assert(offsetof(ServiceHead, suspended) == 14);
static_assert(offsetof(ServiceHead, upstream) == 15);
static_assert(offsetof(ServiceHead, lets_through) == 16);
static_assert(offsetof(ServiceHead, shared) == 18);
static_assert(offsetof(ServiceHead, metrics) == 20);

static_assert(sizeof(MetricRow) == 8);
static_assert(offsetof(MetricRow, name_size) == 4);
static_assert(offsetof(MetricRow, parent) == 6);

static_assert(sizeof(PlanHead) == 16);
static_assert(offsetof(PlanHead, id) == 4);
static_assert(offsetof(PlanHead, limits) == 8);
static_assert(offsetof(PlanHead, name_size) == 12);

static_assert(sizeof(LimitRow) == 16);
static_assert(offsetof(LimitRow, metric) == 8);
static_assert(offsetof(LimitRow, period) == 10);

static_assert(sizeof(AppHead) == 20);
static_assert(offsetof(AppHead, service) == 4);
static_assert(offsetof(AppHead, plan) == 8);
static_assert(offsetof(AppHead, id_size) == 12);
static_assert(offsetof(AppHead, user_key_size) == 14);
static_assert(offsetof(AppHead, keys) == 16);
static_assert(offsetof(AppHead, state) == 18);
static_assert(offsetof(AppHead, all_keys) == 19);

static_assert(sizeof(core::Policy) == 72);
static_assert(offsetof(core::Policy, floor) == 16);
static_assert(offsetof(core::Policy, valid_key) == 24);
static_assert(offsetof(core::Policy, invalid_key) == 32);
static_assert(offsetof(core::Policy, confirmed_transaction) == 40);
static_assert(offsetof(core::Policy, invalid_transaction) == 48);
static_assert(offsetof(core::Policy, dedup_window) == 56);
static_assert(offsetof(core::Policy, thresholds) == 64);
static_assert(offsetof(core::Policy, alerts) == 70);

}  // namespace weir::ipc::inline shm
