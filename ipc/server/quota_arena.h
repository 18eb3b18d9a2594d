#pragma once

// Allocates the arena, for the daemon. Equal entries share one place, with a count of
// their holders.

#include <map>
#include <optional>
#include <set>
#include <string>
#include <unordered_map>

#include "ipc/shm/quota_board.h"

namespace weir::ipc::inline server {

// The entries that quota_board.h describes.
std::string service_entry(const core::QuotaService& service);
std::string plan_entry(core::PlanId id, const core::QuotaPlan& plan);
std::string app_entry(core::ServiceId service, const core::AppName& name,
                      const core::AppTerms& terms, ArenaPlace plan);

class ArenaAllocator {
 public:
  explicit ArenaAllocator(const Segments& segments)
      : bytes_(segments.quota_arena()), arena_(segments) {}

  // Takes in what the arena has grown by. At first it has nothing to give out.
  void extend(Arena arena);

  // Takes over an entry that an earlier daemon wrote. False if there can be none there.
  bool adopt(ArenaPlace place);
  // Empty if there is no room. Each call, and each adoption, needs one to `drop`.
  std::optional<ArenaPlace> hold(std::string_view entry);
  void drop(ArenaPlace place);

  [[nodiscard]] std::size_t free_bytes() const { return free_units_ * arena_unit; }
  static std::size_t bytes_for(std::string_view entry) { return units_for(entry) * arena_unit; }

 private:
  static std::uint32_t units_for(std::string_view entry) {
    return static_cast<std::uint32_t>((entry.size() + arena_unit - 1) / arena_unit);
  }
  [[nodiscard]] std::string_view entry_at(ArenaPlace place) const;
  void add_gap(std::uint32_t start, std::uint32_t units);
  void remove_gap(std::uint32_t start);
  void set_free(std::uint32_t start, std::uint32_t end);

  char* bytes_;
  Arena arena_;
  // The first units stay zero, so that "none" reads as an empty entry of any kind.
  std::uint32_t end_ = 4;
  std::unordered_map<std::string_view, ArenaPlace> places_;
  std::unordered_map<ArenaPlace, std::uint32_t> holders_;
  std::map<std::uint32_t, std::uint32_t> gaps_;  // their sizes, by their starts
  std::set<std::pair<std::uint32_t, std::uint32_t>> gaps_by_size_;
  std::size_t free_units_ = 0;
};

}  // namespace weir::ipc::inline server
