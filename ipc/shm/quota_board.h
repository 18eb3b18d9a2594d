#pragma once

// Quotas in shared memory, and how any process reads them without a lock.
//
// An application has a *cell*, whose counter names two things: its terms, in the *arena*,
// and a *block* with the values of all its limited counters. Neither changes while a counter
// names it, so one CAS moves all of an application's metrics and periods at once.
//
//  1. Every cell and every lane owns exactly one block. A writer fills its lane's block, swaps it
//     in, and then owns the block that came out. See quota_writer.h.
//  2. A block or an entry in the arena is reused as soon as nothing names it. So a reader may see
//     anything: it stays within bounds, and trusts what it saw only if the counter, the
//     service's word and the shape (see quota_tables.h) are still the same afterwards.
//  3. Only the daemon writes the arena, the index and the services' words. See quota_poster.h.

#include <cstring>
#include <optional>
#include <string_view>

#include "core/base/hash.h"
#include "core/quota/terms.h"
#include "ipc/shm/segments.h"

namespace weir::ipc::inline shm {

// A place in the arena, in units of 16 bytes. 0 means none.
enum class ArenaPlace : std::uint32_t {};
inline constexpr std::size_t arena_unit = 16;

// The value of a cell's counter: generation:28 terms:26 block:22.
struct QuotaCellValue {
  static QuotaCellValue of(Counter counter) {
    const std::uint64_t low = counter.low();
    return {.block = static_cast<std::uint32_t>(low & 0x3fffffU),
            .terms = static_cast<ArenaPlace>((low >> 22U) & 0x3ffffffU),
            .generation =
                static_cast<std::uint32_t>(((low >> 48U) << 12U) | (counter.high() & 0xfffU))};
  }
  // The generation's low bits go into the high half, which every change must alter.
  [[nodiscard]] core::Wide packed() const {
    return (core::Wide{generation & 0xfffU} << 64U) | (std::uint64_t{generation >> 12U} << 48U) |
           (std::uint64_t{raw(terms)} << 22U) | block;
  }

  std::uint32_t block = 0;
  ArenaPlace terms{};            // none: the cell is empty
  std::uint32_t generation = 0;  // the daemon's changes, which are no links in the chain
};

// A cell's counter as a link: only the tag counts.
constexpr Counter link_of(Counter counter) {
  return {0, counter.version(), counter.writer(), Mode::live};
}

// Applications' cells come after the buckets' cells in lane records.
constexpr CellId quota_cell_id(std::uint32_t cell) { return CellId{first_quota_cell + cell}; }

// Entries in the arena. Each starts with its size in bytes.

// Then the token, the name, a hash table of 1 + a metric's id, a MetricRow each, and their names.
struct ServiceHead {
  std::uint32_t size;
  core::ServiceId id;
  std::uint16_t token_size;
  std::uint16_t name_size;
  std::uint16_t table_size;  // a power of two
  std::uint8_t suspended;
  std::uint8_t upstream;  // it may know more applications and metrics
  std::uint16_t lets_through;
  std::uint16_t shared;
  std::uint32_t metrics;
};

struct MetricRow {
  std::uint32_t name_at;  // from the entry's start
  std::uint16_t name_size;
  core::MetricId parent;
};

// Then a LimitRow for each limit, and the name.
struct PlanHead {
  std::uint32_t size;
  core::PlanId id;
  std::uint32_t limits;
  std::uint32_t name_size;
};

struct LimitRow {
  core::Units max;
  core::MetricId metric;
  core::Period period;
  std::array<char, 5> padding;
};

// Then the id, the user key, and each key after its 16-bit size.
struct AppHead {
  std::uint32_t size;
  core::ServiceId service;
  ArenaPlace plan;
  std::uint16_t id_size;
  std::uint16_t user_key_size;
  std::uint16_t keys;
  core::AppState state;
  std::uint8_t all_keys;
};
static_assert(sizeof(ServiceHead) == 24 && sizeof(MetricRow) == 8 && sizeof(PlanHead) == 16 &&
              sizeof(LimitRow) == 16 && sizeof(AppHead) == 20);

// It keeps the size that the arena had when it was made. Whatever lies outside reads as zeros.
class Arena {
 public:
  explicit Arena(const Segments& segments)
      : bytes_(segments.quota_arena()), size_(segments.size(Area::quota_arena)) {}

  static std::size_t at(ArenaPlace place) { return raw(place) * arena_unit; }
  [[nodiscard]] std::size_t size() const { return size_; }

  template <typename Value>
  [[nodiscard]] Value get(std::size_t offset) const {
    Value value{};
    if (offset + sizeof value <= size_) std::memcpy(&value, bytes_ + offset, sizeof value);
    return value;
  }
  [[nodiscard]] std::string_view text(std::size_t offset, std::size_t size) const {
    return offset + size <= size_ ? std::string_view(bytes_ + offset, size) : std::string_view();
  }
  void prefetch(ArenaPlace place) const { __builtin_prefetch(text(at(place), 1).data()); }

 private:
  const char* bytes_;
  std::size_t size_;
};

// Its time depends on the sizes alone.
inline bool same_credential(std::string_view offered, std::string_view known) {
  if (offered.size() != known.size()) return false;
  const std::size_t size = known.size();
  const auto differ = [&]<typename Word>(std::size_t at, Word one) {
    Word other = 0;
    std::memcpy(&one, offered.data() + at, sizeof one);
    std::memcpy(&other, known.data() + at, sizeof other);
    return static_cast<Word>(one ^ other);
  };
  // The last word overlaps the one before it, so no bytes are left over.
  const auto by_words = [&](auto zero) {
    auto difference = differ(size - sizeof zero, zero);
    for (std::size_t at = 0; at + sizeof zero < size; at += sizeof zero) {
      difference |= differ(at, zero);
    }
    return difference == 0;
  };
  if (size >= 8) return by_words(std::uint64_t{});
  return size >= 4 ? by_words(std::uint32_t{}) : size == 0 || by_words(std::uint8_t{});
}

class ServiceView {
 public:
  ServiceView(Arena arena, const Shared64& word)
      : arena_(arena),
        word_(&word),
        seen_(word.load(std::memory_order_acquire)),  // pairs with QuotaPoster::post_service
        at_(Arena::at(static_cast<ArenaPlace>(seen_))),
        head_(arena.get<ServiceHead>(at_)) {}

  [[nodiscard]] bool still() const {
    std::atomic_thread_fence(std::memory_order_acquire);
    return word_->load(std::memory_order_relaxed) == seen_;
  }

  [[nodiscard]] const ServiceHead& head() const { return head_; }
  [[nodiscard]] std::string_view token() const {
    return arena_.text(at_ + sizeof head_, head_.token_size);
  }
  [[nodiscard]] std::string_view name() const {
    return arena_.text(at_ + sizeof head_ + head_.token_size, head_.name_size);
  }

  [[nodiscard]] MetricRow row(core::MetricId metric) const {
    return arena_.get<MetricRow>(table() + (head_.table_size * 2UL) +
                                 (raw(metric) * sizeof(MetricRow)));
  }
  [[nodiscard]] std::string_view name_of(core::MetricId metric) const {
    const MetricRow found = row(metric);
    return arena_.text(at_ + found.name_at, found.name_size);
  }
  // Each offered metric that has a parent, and the parent.
  [[nodiscard]] std::vector<std::pair<std::string_view, std::string_view>> parents() const {
    std::vector<std::pair<std::string_view, std::string_view>> pairs;
    for (core::MetricId metric{};
         raw(metric) < std::min<std::size_t>(head_.metrics, core::max_metric_places);
         metric = core::next(metric)) {
      const core::MetricId parent = row(metric).parent;
      if (parent == core::MetricId::none || find_metric(name_of(metric)) != metric) continue;
      pairs.emplace_back(name_of(metric), name_of(parent));
    }
    return pairs;
  }
  // Only those that the service offers.
  [[nodiscard]] core::MetricId find_metric(std::string_view metric) const {
    const std::size_t start = core::hash(metric, 0);
    for (std::size_t i = start; i - start < head_.table_size; ++i) {
      const auto entry = arena_.get<std::uint16_t>(table() + (2 * (i & (head_.table_size - 1U))));
      const auto id = static_cast<core::MetricId>(entry - 1U);
      if (entry == 0 || same_credential(metric, name_of(id))) return id;
    }
    return core::MetricId::none;
  }

 private:
  [[nodiscard]] std::size_t table() const {
    return at_ + sizeof head_ + head_.token_size + head_.name_size;
  }

  Arena arena_;
  const Shared64* word_;
  std::uint64_t seen_;  // a generation:32, and the ArenaPlace
  std::size_t at_;
  ServiceHead head_;
};

class PlanView {
 public:
  PlanView(Arena arena, ArenaPlace place, std::uint32_t most_limits)
      : arena_(arena), at_(Arena::at(place)), head_(arena.get<PlanHead>(at_)) {
    head_.limits = std::min(head_.limits, most_limits);
  }

  [[nodiscard]] core::PlanId id() const { return head_.id; }
  [[nodiscard]] std::size_t size() const { return head_.limits; }
  [[nodiscard]] LimitRow limit(std::size_t index) const {
    return arena_.get<LimitRow>(at_ + sizeof head_ + (index * sizeof(LimitRow)));
  }
  [[nodiscard]] std::string_view name() const {
    return arena_.text(at_ + sizeof head_ + (size() * sizeof(LimitRow)), head_.name_size);
  }

 private:
  Arena arena_;
  std::size_t at_;
  PlanHead head_;
};

class AppView {
 public:
  AppView(Arena arena, ArenaPlace place)
      : arena_(arena), at_(Arena::at(place)), head_(arena.get<AppHead>(at_)) {}

  [[nodiscard]] const AppHead& head() const { return head_; }
  // Empty if it has none of that kind.
  [[nodiscard]] std::string_view name(bool by_user_key) const {
    const std::size_t id = at_ + sizeof head_;
    return by_user_key ? arena_.text(id + head_.id_size, head_.user_key_size)
                       : arena_.text(id, head_.id_size);
  }
  void visit_keys(const auto& visit) const {
    std::size_t at = at_ + sizeof head_ + head_.id_size + head_.user_key_size;
    for (std::size_t i = 0; i < head_.keys; ++i) {
      const auto size = arena_.get<std::uint16_t>(at);
      visit(arena_.text(at + 2, size));
      at += 2U + size;
    }
  }
  [[nodiscard]] bool takes_key(std::string_view key) const {
    bool found = head_.keys == 0 && head_.all_keys != 0;
    visit_keys([&](std::string_view known) { found |= same_credential(key, known); });
    return found;
  }

 private:
  Arena arena_;
  std::size_t at_;
  AppHead head_;
};

// The index from names to cells. A name's entry is in one of two sets of a table, and never moves
// within it, so a reader cannot miss it. An entry is a tag:10 and 1 + the cell:22, and only a hint:
// the terms have the name.
struct IndexKey {
  static constexpr std::size_t set_size = 8;

  IndexKey() = default;
  IndexKey(const Segments& segments, core::ServiceId service, bool by_user_key,
           std::string_view text)
      : hash(core::hash(
            text, segments.board().hash_seed + (2ULL * raw(service)) + (by_user_key ? 1 : 0))) {}

  // Where a set starts in a table of `size` entries.
  [[nodiscard]] std::size_t set(unsigned which, std::size_t size) const {
    return ((hash >> (27U * which)) * set_size) & (size - 1);
  }
  [[nodiscard]] std::uint32_t entry(std::uint32_t cell) const { return tag() | (cell + 1); }
  // Beyond any table if the entry is not this key's.
  [[nodiscard]] std::uint32_t cell_in(std::uint32_t entry) const { return (entry ^ tag()) - 1; }

  std::uint64_t hash = 0;

 private:
  [[nodiscard]] std::uint32_t tag() const {
    return static_cast<std::uint32_t>((hash >> 54U) | 1U) << 22U;
  }
};

}  // namespace weir::ipc::inline shm
