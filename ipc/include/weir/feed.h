#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

#include "weir/decision.h"

namespace weir {

// One published record. Its fields depend on its kind, and later releases may add more of both.
struct WEIR_API Change {
  using Value = std::variant<std::int64_t, std::string>;

  // Empty if there is no such field of that type.
  [[nodiscard]] std::optional<std::int64_t> number(std::string_view field) const noexcept;
  [[nodiscard]] std::optional<std::string_view> text(std::string_view field) const noexcept;

  std::uint64_t sequence = 0;
  std::chrono::sys_time<std::chrono::milliseconds> time;
  std::string system;  // "bucket", "mail", "tx", "quota" or "meter"
  std::string kind;    // "Take", "Alert" and so on
  std::vector<std::pair<std::string, Value>> fields;
};

// A reader of the published records, in order, with no gap or repeat, across daemon restarts too.
// The daemon keeps nothing for it, so it may be as slow as it likes. One thread uses it at a time.
class WEIR_API Feed {
 public:
  // Empty if nothing more is published within `timeout`. Throws Error with the code `not_found` if
  // retention or a restore has removed the next record, and `unavailable` if the daemon stays down
  // for all of `timeout`; after that one, the call can be repeated.
  std::optional<Change> next(Timeout timeout = {});

  // Where a new feed would start to carry on from here.
  [[nodiscard]] std::uint64_t position() const noexcept;

  struct State;

 private:
  friend class Plane;

  explicit Feed(std::unique_ptr<State, void (*)(State*)> state) : state_(std::move(state)) {}

  std::unique_ptr<State, void (*)(State*)> state_;
};

}  // namespace weir
