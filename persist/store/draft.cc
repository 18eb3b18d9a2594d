#include "persist/store/draft.h"

#include <algorithm>
#include <ranges>

#include "core/base/checksum.h"
#include "core/base/ids.h"

namespace weir::persist::inline store {

using core::raw;

std::string_view RowWrites::keep(std::string_view bytes) {
  if (bytes.empty()) return "";
  char* const own = static_cast<char*>(arena_.allocate(bytes.size(), 1));
  return {own, bytes.copy(own, bytes.size())};
}

void RowWrites::change(Table table, std::string_view key, std::optional<std::string_view> value) {
  bytes_ += key.size() + (value ? value->size() : 0);
  if (value) value = keep(*value);
  std::optional<Changes>& made = changed_[raw(table)];
  Changes& rows = made ? *made : made.emplace(&arena_);
  // Keys tend to come in order: at the table's end, or just after the last that did not.
  const KeyOrder before;
  const bool last = rows.empty() || before(rows.rbegin()->first, key);
  std::optional<Changes::iterator>& hint = hints_[raw(table)];
  auto place = rows.end();
  if (!last) {
    const bool follows =
        hint && before((*hint)->first, key) && !before((place = std::next(*hint))->first, key);
    if (!follows) place = rows.lower_bound(key);
  }
  if (!last && !before(key, place->first)) {
    place->second = value;
  } else {
    ++count_;
    place = rows.emplace_hint(place, keep(key), value);
  }
  if (!last) hint = place;
}

void RowWrites::append(Table table, std::string key, std::string value) {
  bytes_ += key.size() + value.size();
  ++count_;
  appended_[raw(table)].emplace_back(std::move(key), std::move(value));
}

void RowWrites::save(Update& update) const {
  std::vector<Row> rows;
  for (Table table{}; raw(table) < table_count; table = core::next(table)) {
    rows.clear();
    for (const auto& [key, value] : appended_[raw(table)]) {
      rows.push_back({key, value});
    }
    if (!std::ranges::is_sorted(rows, {}, &Row::key)) std::ranges::sort(rows, {}, &Row::key);
    if (!rows.empty()) update.append_all(table, rows);
    const Changes* const changed = changes(table);
    if (changed == nullptr) continue;
    Cursor place = update.cursor(table);
    for (const auto& [key, value] : *changed) {
      value ? Update::put(place, key, *value) : Update::erase(place, key);
    }
  }
}

const Snapshot& Draft::snapshot() {
  if (snapshot_) return *snapshot_;
  ++snapshots_;
  return snapshot_.emplace(store_);
}

const std::optional<std::string_view>* Draft::change_of(Table table, std::string_view key) const {
  const RowWrites::KeyOrder before;
  for (const auto& layer : layers_) {
    const RowWrites::Changes* const changes = layer->changes(table);
    if (changes == nullptr || before(key, changes->begin()->first) ||
        before(changes->rbegin()->first, key))
      continue;
    if (const auto found = changes->find(key); found != changes->end()) return &found->second;
  }
  return nullptr;
}

std::optional<std::string_view> Draft::get(Table table, std::string_view key) {
  if (const auto* const changed = change_of(table, key)) return *changed;
  return snapshot().get(table, key);
}

std::optional<std::string_view> Draft::get_verified(Table table, std::string_view key,
                                                    std::string_view what) {
  const auto* const changed = change_of(table, key);
  if (changed == nullptr) return snapshot().get_verified(table, key, what);
  return *changed ? std::optional(core::verified(key, **changed, what)) : std::nullopt;
}

std::optional<Row> Draft::at_or_after(Table table, std::string key) {
  Cursor stored = snapshot().cursor(table);
  while (true) {
    std::optional<Row> least = key.empty() ? stored.first() : stored.at_or_after(key);
    bool erased = false;
    for (const auto& layer : std::views::reverse(layers_)) {
      const RowWrites::Changes* const changes = layer->changes(table);
      if (changes == nullptr) continue;
      const auto found = changes->lower_bound(key);
      if (found == changes->end() || (least && least->key < found->first)) continue;
      const std::optional<std::string_view>& value = found->second;
      erased = !value;
      least = {found->first, value.value_or("")};
    }
    if (!least || !erased) return least;
    key.assign(least->key).push_back('\0');
  }
}

std::shared_ptr<const RowWrites> Draft::take() {
  layers_.push_front(std::make_shared<RowWrites>());
  return layers_[1];
}

void Draft::committed() {
  layers_.pop_back();
  release();
}

}  // namespace weir::persist::inline store
