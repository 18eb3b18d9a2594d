#pragma once

// The journal entries of the transaction system. The states themselves are rows of their own.

#include <array>

#include "core/base/journal_block.h"
#include "core/tx/state.h"

namespace weir::core::inline tx {

// Stored values.
enum class TxKind : std::uint8_t {
  start = 64,
  advance,
  requeue,
  wake,
  set_switch,
  progress,
  finish,
  define,
  group,
  remove_pipeline,
  remove_group,
  schedule,
  remove_schedule
};
inline constexpr std::array<std::string_view, 13> tx_kind_names{
    "Start",  "Advance", "Requeue",        "Wake",        "Switch",   "Progress",      "Finish",
    "Define", "Group",   "RemovePipeline", "RemoveGroup", "Schedule", "RemoveSchedule"};

struct TxEntry {
  static TxEntry of(const Frame& frame) {
    if (frame.kind < raw(TxKind::start) || frame.kind > raw(TxKind::remove_schedule))
      throw unknown_kind(frame);
    ByteReader in(frame.payload);
    return {.kind = TxKind{frame.kind},
            .name = in.text(),
            .id = TxId{raw(frame.sequence) - in.number()},
            .status = in.number<TxStatus>()};
  }

  Sequence append_to(JournalWriter& journal, Instant time) const {
    const std::uint64_t sequence = raw(journal.last()) + 1;
    return journal.append(raw(kind), time, [&](ByteWriter& out) {
      out.text(name);
      out.number(sequence - raw(id));
      out.number(raw(status));
    });
  }

  TxKind kind{};
  std::string_view name;  // of the pipeline, the group or the schedule
  TxId id{};              // 0 from `define` on
  TxStatus status{};
};

}  // namespace weir::core::inline tx
