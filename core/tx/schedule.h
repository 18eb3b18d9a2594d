#pragma once

// A schedule starts a transaction at each *occurrence*: each time that its cron line names.

#include <cstdint>
#include <string>
#include <string_view>

#include "core/tx/state.h"

namespace weir::core::inline tx {

inline constexpr std::size_t max_schedules = 10'000;
inline constexpr std::size_t max_schedule_data = 16U << 10U;

// An occurrence is *missed* if the daemon comes to it later than this.
inline constexpr Duration schedule_grace = std::chrono::minutes{1};
inline constexpr std::size_t most_missed = 1000;

struct Schedule {
  // Stored values. What becomes of an occurrence while the one before has not ended.
  enum class Overlap : std::uint8_t { allow, skip, queue };
  // Which of the occurrences that were missed are started.
  enum class Missed : std::uint8_t { all, latest, skip };

  // What its user gives.
  struct Terms {
    bool operator==(const Terms&) const = default;

    std::string pipeline{};
    std::string cron{};
    std::string time_zone{};
    std::string data{};
    std::string owner{};
    std::string key{};
    int priority = 0;
    Overlap overlap{};
    Missed missed{};
    bool configured = false;
  };

  static Schedule decode(std::string_view bytes) {
    ByteReader in(bytes);
    const auto text = [&] { return std::string(in.text()); };
    return {.name = text(),
            .terms = {.pipeline = text(),
                      .cron = text(),
                      .time_zone = text(),
                      .data = text(),
                      .owner = text(),
                      .key = text(),
                      .priority = in.number<std::uint16_t>() - max_priority,
                      .overlap = in.number<Overlap>(),
                      .missed = in.number<Missed>(),
                      .configured = in.number<bool>()},
            .done_until = from_millis(in.number()),
            .last_started = in.number<TxId>(),
            .skipped = in.number(),
            .error = text()};
  }
  [[nodiscard]] std::string encode() const {
    return packed(name, terms.pipeline, terms.cron, terms.time_zone, terms.data, terms.owner,
                  terms.key, terms.priority + max_priority, terms.overlap, terms.missed,
                  terms.configured, to_millis(done_until), last_started, skipped, error);
  }

  std::string name{};
  Terms terms{};
  // All occurrences up to this time have been started or skipped. It is stored in the commit that
  // starts one, and never goes back, so none is started twice.
  Instant done_until{};
  TxId last_started{};
  std::uint64_t skipped = 0;  // times that it has skipped one or more
  std::string error{};        // why it last skipped; empty once it has started one since
};

}  // namespace weir::core::inline tx
