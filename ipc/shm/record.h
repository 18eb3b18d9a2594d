#pragma once

// What a lane carries. A record is a run of 32-byte slots: one *leg* for each counter that it
// changes, then a body. A *command* is a record without legs that the daemon carries out later.
//
// A record's header has its length, in slots. What a kind's body holds never changes, since its
// padding is not cleared. A further field takes a new kind, which a client writes only if the board
// says that the daemon reads it: see release.h.

#include <algorithm>
#include <array>
#include <cstdint>
#include <string_view>

#include "core/base/instant.h"
#include "core/base/journal_block.h"
#include "ipc/shm/layout.h"

namespace weir::ipc::inline shm {

// Each system has a range of 32 kinds, from 32 times its core::SystemId on, as in the journal.
enum class RecordKind : std::uint8_t {
  take = 1,
  give = 2,
  notify = 3,
  notify_once = 4,  // a command
  set_limit = 5,    // a command
  open = 6,         // a new key's first change, which comes ahead of a command for it

  // Only in the daemon's lane:
  policy_change = 7,
  limit_change = 8,
  duplicate = 9,  // no legs: the outcome of a redelivered notify_once
  charge = 10,    // these two adjust a bucket by the leg's amount
  credit = 11,

  // The leg's amount is the block that it displaced. The body is a QuotaUse, and as a text any
  // QuotaMiss with the rest of its usage.
  authrep = 96,
  report = 97,
  // No legs; the body is a QuotaMiss.
  quota_fetch = 98,
  quota_unchecked = 99,

  // No legs, and the body is an Arrival. The first slot's amount is a hash of its series, as a
  // hint.
  usage = 128,

  // A request that nobody waits for. It may be long. See post_record.h.
  post = 160,
};

struct Slot {
  std::uint64_t header;  // in a record's first slot: time:44 legs:4 slots:8 kind:8
  std::uint32_t target;  // the counter's new mode:4, cell:28
  std::uint32_t amount;
  Counter before;  // the counter as it was before this leg changed it

  // These two are for a record's first slot.
  [[nodiscard]] RecordKind kind() const { return static_cast<RecordKind>(header); }
  [[nodiscard]] core::Instant time() const { return core::from_millis(header >> 20U); }

  [[nodiscard]] CellId cell() const { return CellId{target & 0xfffffffU}; }
  [[nodiscard]] Mode mode() const { return static_cast<Mode>(target >> 28U); }
};
static_assert(sizeof(Slot) == 32);

inline Slot make_leg(CellId cell, Counter before, Mode mode, std::int64_t amount) {
  return {0, raw(cell) | (std::uint32_t{raw(mode)} << 28U), static_cast<std::uint32_t>(amount),
          before};
}

// It takes 1 KiB, so keep one and reuse it.
struct Record {
  static constexpr std::size_t max_slots = 32;
  static constexpr std::size_t max_body_size = (max_slots - 1) * sizeof(Slot);

  // Writes the header. Call it after setting the first leg, which shares its slot with the header.
  void seal(RecordKind kind, std::size_t legs, std::size_t body_size, core::Instant time) {
    slots[0].header = header(kind, legs, body_size, time);
  }
  static constexpr std::uint64_t header(RecordKind kind, std::size_t legs, std::size_t body_size,
                                        core::Instant time) {
    const std::size_t count = std::max<std::size_t>(legs, 1) + slots_for(body_size);
    return raw(kind) | (count << 8U) | (legs << 16U) | (core::to_millis(time) << 20U);
  }
  static constexpr std::size_t slots_for(std::size_t size) {
    return (size + sizeof(Slot) - 1) / sizeof(Slot);
  }

  [[nodiscard]] RecordKind kind() const { return slots[0].kind(); }
  [[nodiscard]] core::SystemId system() const {
    return static_cast<core::SystemId>(raw(kind()) / 32U);
  }
  [[nodiscard]] std::size_t slot_count() const { return (slots[0].header >> 8U) & 0xffU; }
  [[nodiscard]] std::size_t legs() const { return (slots[0].header >> 16U) & 0xfU; }
  [[nodiscard]] core::Instant time() const { return slots[0].time(); }
  [[nodiscard]] std::size_t size() const { return slot_count() * sizeof(Slot); }

  // A command has no leg, so its first slot has room for its ticket and its key's hash. See
  // ipc/server/command_queue.h.
  void set_command(std::uint64_t ticket, std::uint32_t key_hash) {
    slots[0] = {0, 0, key_hash, Counter::from_halves(ticket, 0)};
  }
  [[nodiscard]] std::uint64_t ticket() const { return slots[0].before.low(); }
  [[nodiscard]] std::uint32_t key_hash() const { return slots[0].amount; }

  [[nodiscard]] bool well_formed() const {
    return slot_count() >= 1 && slot_count() <= max_slots &&
           legs() <= std::min(slot_count(), max_legs) && time() < core::end_of_time;
  }

  // A *long* record does not fit this struct, and is not `well_formed`. Its header counts no slots,
  // and its first slot's amount is the size of its body.
  static constexpr std::size_t max_long_body_size = 65U << 10U;
  [[nodiscard]] bool is_long() const {
    return (slots[0].header & 0xfffffU) == raw(RecordKind::post) &&
           slots[0].amount > max_body_size && slots[0].amount <= max_long_body_size;
  }
  // The bytes that it takes in its lane, long or not.
  [[nodiscard]] std::size_t extent() const {
    return is_long() ? (1 + slots_for(slots[0].amount)) * sizeof(Slot) : size();
  }

  // A record with a body has at most one leg. The body is followed by padding.
  [[nodiscard]] char* body_space() { return reinterpret_cast<char*>(&slots[1]); }
  [[nodiscard]] std::string_view body() const {
    return {reinterpret_cast<const char*>(&slots[1]), size() - sizeof(Slot)};
  }

  std::array<Slot, max_slots> slots{};
};

// Names a command, by where it ends in its lane.
struct Origin {
  LaneId lane{};
  Position end = 0;  // 0: no command
};

}  // namespace weir::ipc::inline shm
