#include "tools/systems/tx/filter_input.h"

#include <algorithm>

#include "core/base/text.h"
#include "core/tx/state.h"

namespace weir::tx {

TxFilter parse_filter(const FilterWords& word) {
  const auto text = [&](std::string_view name) {
    const auto value = word(name);
    if (value) core::check_key(name, *value);
    return value.value_or("");
  };
  const auto time = [&](std::string_view name) -> std::optional<core::Instant> {
    constexpr std::string_view day = "YYYY-MM-DD";
    const std::string_view value = text(name);
    if (value.empty()) return std::nullopt;
    const auto parsed =
        core::parse_instant(core::concat(value, value.size() == day.size() ? "T00:00:00Z" : ""));
    if (!parsed) throw core::bad_input(core::concat(name, ": ", parsed.error()));
    return *parsed;
  };
  TxFilter filter{.pipeline = text("pipeline"),
                  .owner = text("owner"),
                  .key = text("key"),
                  .group = text("group"),
                  .since = time("since"),
                  .until = time("until")};
  if (const std::string_view status = text("status"); !status.empty())
    filter.status = weir::TxStatus{core::raw(core::parse_tx_status(status))};
  if (const std::string_view parent = text("parent"); !parent.empty()) {
    const std::int64_t id = core::parse_integer(parent).value_or(0);
    if (id < 1) throw core::bad_input("parent: " + core::quote(parent) + " is no transaction's id");
    filter.parent = static_cast<std::uint64_t>(id);
  }
  return filter;
}

std::optional<TxFilter> filter_in_place_of_id(bool has_id, bool all, const FilterWords& word) {
  const bool narrowed =
      std::ranges::any_of(filter_words, [&](auto name) { return word(name).has_value(); });
  if (std::ranges::count(std::array{has_id, all, narrowed}, true) != 1)
    throw core::bad_input(
        "give one of these: an id, a filter such as a pipeline or a status, or `all`");
  return has_id ? std::nullopt : std::optional(parse_filter(word));
}

}  // namespace weir::tx
