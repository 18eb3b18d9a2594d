#pragma once

// Finds services and applications by name, without a lock. See quota_board.h.

#include "ipc/shm/quota_tables.h"
#include "weir/quota.h"

namespace weir::ipc::inline shm {

// The position on the board of the first service for which `wanted` is true. `wanted` may see an
// entry that is being overwritten. Its result is then ignored, and it is called again. A
// process that is outgrown finds none.
std::optional<std::uint32_t> find_service_if(const Segments& segments, const auto& wanted) {
  const QuotaBoard& board = segments.board().quota;
  const std::uint32_t count = board.service_count.load();
  for (std::uint32_t position = 0; position < count;) {
    const QuotaTables tables(segments);
    if (tables.outgrown()) break;
    const ServiceView service(tables.arena(), board.services.at(position));
    const bool found = service.head().size != 0 && wanted(service);
    if (!service.still() || !tables.still()) continue;
    if (found) return position;
    ++position;
  }
  return std::nullopt;
}

inline std::optional<std::uint32_t> find_service(const Segments& segments, std::string_view name) {
  return find_service_if(segments,
                         [&](const ServiceView& service) { return service.name() == name; });
}

inline std::string_view name_in(const Caller& caller) {
  return caller.app_id.empty() ? caller.user_key : caller.app_id;
}

// What it finds, or fails to find, holds only if the tables are `still` the same afterwards.
class AppFinder {
 public:
  struct Found {
    std::uint32_t number = 0;  // of the cell
    Counter counter;
  };

  explicit AppFinder(const QuotaTables& tables) : segments_(tables.segments()), tables_(tables) {}

  [[nodiscard]] std::optional<Found> find(core::ServiceId service, const Caller& caller) const {
    const bool by_user_key = caller.app_id.empty();
    const std::string_view text = name_in(caller);
    const IndexKey key(segments_, service, by_user_key, text);
    for (const unsigned which : {0U, 1U}) {
      const Shared32* const set = tables_.set(key, which);
      for (std::size_t i = 0; i < IndexKey::set_size && !text.empty();) {
        const std::uint32_t cell = key.cell_in(set[i].load(std::memory_order_acquire));
        if (cell < tables_.cells()) {
          const Counter counter = unheld(cell);
          // The block is wanted next, and its cache miss can overlap that of the terms.
          __builtin_prefetch(&tables_.block(QuotaCellValue::of(counter).block).minute(), 1);
          const AppView app(tables_.arena(), QuotaCellValue::of(counter).terms);
          if (app.head().service == service && same_credential(text, app.name(by_user_key))) {
            return Found{cell, counter};
          }
          if (!segments_.quota_counters()[cell].still(counter)) continue;
        }
        ++i;
      }
    }
    return std::nullopt;
  }

 private:
  // Some tens of microseconds: enough for a daemon that is running to finish with a cell.
  static constexpr int patience_with_hold = 100'000;

  // When callers' swaps keep defeating the daemon's, it marks the cell as held for a moment. A hold
  // is not a lock: a caller that has waited long enough removes the mark and goes on.
  [[nodiscard]] Counter unheld(std::uint32_t cell) const {
    SharedCounter& counter = segments_.quota_counters()[cell];
    Counter seen = counter.load();
    for (int spins = 0; seen.mode() == Mode::marked; seen = counter.load()) {
      if (++spins < patience_with_hold) continue;
      counter.swap(seen, {seen.value(), seen.version(), seen.writer(), Mode::live});
    }
    return seen;
  }

  const Segments& segments_;
  const QuotaTables& tables_;
};

}  // namespace weir::ipc::inline shm
