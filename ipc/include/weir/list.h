#pragma once

#include <initializer_list>
#include <span>

namespace weir {

// A span that can also be written inside a call, as {{"hits", 1}, {"search", 1}}. Written so, it
// lasts only until the end of that statement.
template <typename Item>
struct List : std::span<const Item> {
  using std::span<const Item>::span;
  List(std::span<const Item> all) : std::span<const Item>(all) {}
  List(std::initializer_list<Item> all) : std::span<const Item>(all.begin(), all.size()) {}
};

}  // namespace weir
