#pragma once

// A *fan* is an `each` step under way. Its children are transactions of their own, and its parent
// sleeps until all that were started have ended. The fan is stored apart from the parent, whose
// data may be large, so a child's end costs the same however many there are.

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/json_keys.h"
#include "core/tx/rules.h"

namespace weir::core::inline tx {

inline constexpr std::size_t max_elements = 100'000;
inline constexpr std::int64_t max_parallel = 1000;
inline constexpr std::uint64_t max_fan_depth = 4;

// The keys of an `each` step.
struct EachStep {
  // Throws `bad_input`.
  static EachStep read(JsonKeys& keys);

  std::string field;
  std::string child;
  std::string into;  // empty if the results are not wanted
  std::uint64_t parallel = 0;
  bool keeps_going = false;  // after a child has ended without success
};

struct Fan {
  static Fan decode(std::string_view bytes);
  [[nodiscard]] std::string encode() const;

  [[nodiscard]] bool may_start() const {
    return !stopped && next < count && running.size() < parallel;
  }
  [[nodiscard]] bool is_over() const { return running.empty() && (stopped || next == count); }
  // The element that comes next. Children are compensated from the last to the first.
  [[nodiscard]] std::uint64_t next_element() const { return undoing ? count - 1 - next : next; }

  // Starts no more children. Of several reasons the gravest counts, and of equals the first.
  void stop(TxStatus status, std::string_view why);
  void child_ended(const TxState& ended);

  // The shelf has its elements, and its children's ends, under this.
  [[nodiscard]] std::uint64_t mark() const { return mark_of(serial, step); }
  // The first state of an element's child, ready for TxRules::start.
  [[nodiscard]] TxState new_child(TxId parent, std::uint64_t element, std::string data) const;

  // From the parent and its step.
  TxId origin{};
  Instant first_started{};
  std::string owner{};
  int priority = 0;
  std::uint64_t depth = 0;
  std::uint64_t serial = 0;
  std::uint64_t step = 0;
  std::string child{};
  std::uint64_t count = 0;
  std::uint64_t parallel = 0;
  bool keeps_going = false;
  bool undoing = false;

  std::uint64_t next = 0;  // how many elements have been dealt with, or are running
  bool stopped = false;
  bool cancels = false;  // the children that are running have yet to be cancelled
  std::vector<TxId> running{};
  Joined joined{};
};

}  // namespace weir::core::inline tx
