#pragma once

// Quotas in the journal. Each payload starts with the application's id.

#include <array>
#include <string_view>

#include "core/base/journal_block.h"
#include "core/quota/application.h"

namespace weir::core::inline quota {

enum class QuotaKind : std::uint8_t {
  authrep = 96,  // then a QuotaUse, as with the next two
  report,
  unchecked,  // usage of an application or a metric that was not in shared memory
  enrol,      // an application's first entry
  define,     // its terms changed
  remove,     // then the units that were never reported
  adjust,     // then metric, period, and the value that an upstream or a reset gives
  flush,      // then a FlushOutcome, and the units
  mend,       // a change had no sound record
  rewind,     // the clock was set back, and its counters' windows with it
  clear,      // then a metric that is being removed, and all that was ever counted for it
};
inline constexpr std::array<std::string_view, 11> quota_kind_names{
    "AuthRep", "Report", "Unchecked", "Enrol",  "Define", "Remove",
    "Adjust",  "Flush",  "Mend",      "Rewind", "Clear"};

enum class FlushOutcome : std::uint8_t {
  reported,
  failed,
  refused,
  resent_in_doubt,
  left_in_doubt
};
inline constexpr std::array<std::string_view, 5> flush_outcome_names{
    "reported", "failed", "refused", "in doubt, to be sent again", "in doubt, not sent again"};

// Whether the usage has left the backlog.
constexpr bool is_final(FlushOutcome outcome) {
  return outcome == FlushOutcome::reported || outcome == FlushOutcome::left_in_doubt;
}
constexpr bool counts_usage(QuotaKind kind) { return kind <= QuotaKind::unchecked; }

// Large, so keep one and reuse it.
struct QuotaEntry {
  // Throws `damaged`.
  void read(const Frame& frame) {
    if (frame.kind < raw(QuotaKind::authrep) || frame.kind > raw(QuotaKind::clear)) {
      throw unknown_kind(frame);
    }
    ByteReader in(frame.payload);
    kind = static_cast<QuotaKind>(frame.kind);
    app = in.number<AppId>();
    if (counts_usage(kind)) use.read(in);
    if (kind == QuotaKind::adjust) {
      counter = {.metric = in.number<MetricId>(), .period = in.number<Period>()};
    }
    if (kind == QuotaKind::clear) counter = {.metric = in.number<MetricId>()};
    if (kind == QuotaKind::flush) outcome = in.number<FlushOutcome>();
    units = in.done() ? 0 : in.number<Units>();
  }

  QuotaKind kind{};
  AppId app{};
  QuotaUse use;
  QuotaLimit counter;
  FlushOutcome outcome{};
  Units units = 0;
};

}  // namespace weir::core::inline quota
