#include "persist/draft.h"

#include <algorithm>
#include <ranges>

#include "core/ids.h"

namespace weir::persist {

using core::raw;

void RowWrites::save(Transaction& transaction) const {
  std::vector<Row> rows;
  for (Table table{}; raw(table) < table_count; table = core::next(table)) {
    rows.clear();
    for (const auto& [key, value] : appended[raw(table)]) {
      rows.push_back({key, value});
    }
    if (!std::ranges::is_sorted(rows, {}, &Row::key)) std::ranges::sort(rows, {}, &Row::key);
    if (!rows.empty()) transaction.append_all(table, rows);
    for (const auto& [key, value] : changed[raw(table)]) {
      value ? transaction.put(table, key, *value) : transaction.erase(table, key);
    }
  }
}

const Snapshot& Draft::snapshot() {
  if (snapshot_) return *snapshot_;
  ++snapshots_;
  return snapshot_.emplace(store_);
}

std::optional<std::string_view> Draft::get(Table table, std::string_view key) {
  for (const auto& layer : layers_) {
    const RowWrites::Changes& changes = layer->changed[raw(table)];
    if (const auto found = changes.find(key); found != changes.end()) return found->second;
  }
  return snapshot().get(table, key);
}

std::optional<Row> Draft::at_or_after(Table table, std::string key) {
  Cursor stored = snapshot().cursor(table);
  while (true) {
    std::optional<Row> least = key.empty() ? stored.first() : stored.at_or_after(key);
    bool erased = false;
    for (const auto& layer : std::views::reverse(layers_)) {
      const RowWrites::Changes& changes = layer->changed[raw(table)];
      const auto found = changes.lower_bound(key);
      if (found == changes.end() || (least && least->key < found->first)) continue;
      const std::optional<std::string>& value = found->second;
      erased = !value;
      least = {found->first, value ? std::string_view(*value) : ""};
    }
    if (!least || !erased) return least;
    key.assign(least->key).push_back('\0');
  }
}

void Draft::put(Table table, std::string key, std::string value) {
  layers_.front()->bytes += key.size() + value.size();
  layers_.front()->changed[raw(table)].insert_or_assign(std::move(key), std::move(value));
}

void Draft::erase(Table table, std::string key) {
  layers_.front()->bytes += key.size();
  layers_.front()->changed[raw(table)].insert_or_assign(std::move(key), std::nullopt);
}

void Draft::append(Table table, std::string key, std::string value) {
  layers_.front()->bytes += key.size() + value.size();
  layers_.front()->appended[raw(table)].emplace_back(std::move(key), std::move(value));
}

std::shared_ptr<const RowWrites> Draft::take() {
  layers_.push_front(std::make_shared<RowWrites>());
  return layers_[1];
}

void Draft::committed() {
  layers_.pop_back();
  release();
}

}  // namespace weir::persist
