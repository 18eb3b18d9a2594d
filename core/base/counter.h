#pragma once

#include <bit>
#include <cstdint>

#include "core/base/ids.h"

namespace weir::core::inline base {

static_assert(std::endian::native == std::endian::little);

__extension__ using Wide = unsigned __int128;

// What a counter's cell is being used for. Values from `live` up belong to the counter's system.
enum class Mode : std::uint8_t {
  free = 0,
  claimed = 1,  // by `writer`, for a new key; once in the key table, it means an untouched counter
  evicted = 2,  // on its way back to free
  marked = 3,   // by `writer`'s call on several counters; `version` is that call's serial
  later = 4,    // 4 to 7: in use, as a kind of counter that a later release has added
  live = 8,
};

// The 16 bytes that one compare-and-swap changes: a 76-bit value, and a tag (version, writer and
// mode) that names the change. Each change raises the version by one, and its lane record holds the
// counter as it was before. So a counter's states form a chain of *links*, by which the daemon puts
// the records from different lanes in order.
class Counter {
 public:
  static constexpr unsigned value_bits = 76;
  static constexpr std::uint64_t version_mask = (1ULL << 36U) - 1;
  static constexpr unsigned max_writers = 1U << 12U;

  constexpr Counter() = default;
  constexpr Counter(Wide value, std::uint64_t version, LaneId writer, Mode mode)
      : low_(static_cast<std::uint64_t>(value)),
        high_((static_cast<std::uint64_t>(value >> 64U) & 0xfffU) |
              ((version & version_mask) << 12U) | (std::uint64_t{raw(writer)} << 48U) |
              (std::uint64_t{raw(mode)} << 60U)) {}

  static constexpr Counter from_halves(std::uint64_t low, std::uint64_t high) {
    Counter counter;
    counter.low_ = low;
    counter.high_ = high;
    return counter;
  }

  [[nodiscard]] constexpr Wide value() const { return (Wide{high_ & 0xfffU} << 64U) | low_; }
  [[nodiscard]] constexpr std::uint64_t version() const { return (high_ >> 12U) & version_mask; }
  [[nodiscard]] constexpr LaneId writer() const {
    return static_cast<LaneId>((high_ >> 48U) & (max_writers - 1));
  }
  [[nodiscard]] constexpr Mode mode() const { return static_cast<Mode>(high_ >> 60U); }
  [[nodiscard]] constexpr bool live() const { return mode() >= Mode::live; }
  // Such a counter holds its key, but this release can neither read nor change it. It is not
  // `live`, so the usual path of a call has no test for it.
  [[nodiscard]] constexpr bool of_later_kind() const { return mode() >= Mode::later && !live(); }
  [[nodiscard]] constexpr std::uint64_t low() const { return low_; }
  [[nodiscard]] constexpr std::uint64_t high() const { return high_; }

  // The next link in the chain.
  [[nodiscard]] constexpr Counter then(Wide value, LaneId writer, Mode mode) const {
    return {value, version() + 1, writer, mode};
  }
  // The same if the mode stays as it is.
  [[nodiscard]] constexpr Counter then(Wide value, LaneId writer) const {
    constexpr std::uint64_t version_bits = version_mask << 12U;
    return from_halves(static_cast<std::uint64_t>(value),
                       (static_cast<std::uint64_t>(value >> 64U) & 0xfffU) |
                           ((high_ + (1U << 12U)) & version_bits) |
                           (std::uint64_t{raw(writer)} << 48U) | (high_ >> 60U << 60U));
  }

  // Equal but for the writer, which the store does not keep.
  [[nodiscard]] constexpr bool same_link(Counter other) const {
    constexpr std::uint64_t writer_bits = std::uint64_t{max_writers - 1} << 48U;
    return low_ == other.low_ && ((high_ ^ other.high_) & ~writer_bits) == 0;
  }

  // Versions wrap, so "later" means by less than half their range.
  [[nodiscard]] constexpr bool later_than(Counter other) const {
    const std::uint64_t distance = (version() - other.version()) & version_mask;
    return distance != 0 && distance <= version_mask / 2;
  }

  constexpr bool operator==(const Counter&) const = default;

 private:
  std::uint64_t low_ = 0;
  std::uint64_t high_ = 0;  // mode:4 writer:12 version:36 value:12
};
static_assert(sizeof(Counter) == 16);

}  // namespace weir::core::inline base
