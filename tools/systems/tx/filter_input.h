#pragma once

// Reads a filter from the words of a command or the parameters of a request.

#include <array>
#include <functional>
#include <optional>
#include <string_view>

#include "weir/tx.h"

namespace weir::tx {

inline constexpr std::array<std::string_view, 8> filter_words{
    "status", "pipeline", "owner", "key", "group", "parent", "since", "until"};
// The value of one of those, if it is given.
using FilterWords = std::function<std::optional<std::string_view>(std::string_view)>;

// It points into the words. Throws `bad_input`, also for a value that is empty, since that would
// widen the filter where its user meant to narrow it.
TxFilter parse_filter(const FilterWords& word);

// For a cancel or a retry, which is either for one transaction or for a filter. Empty for the
// first. Throws `bad_input` unless exactly one of an id, a filter and `all` is given.
std::optional<TxFilter> filter_in_place_of_id(bool has_id, bool all, const FilterWords& word);

}  // namespace weir::tx
