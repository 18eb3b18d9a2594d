#include "persist/tx/shelf.h"

namespace weir::persist::inline tx {
namespace {

std::string label_in_fan(char kind, const core::Fan& fan, std::uint64_t number) {
  return kind + core::sortable(fan.mark()) + core::sortable(number).substr(4);
}

}  // namespace

std::string shelf_key(core::TxId origin, std::string_view label) {
  return key_of(origin).append(label);
}

void StoredShelf::put(core::TxId origin, std::string_view label, std::string_view value) {
  put_pieces(draft_, Table::tx_shelf, shelf_key(origin, label), value);
}

std::optional<std::string> StoredShelf::get(core::TxId origin, std::string_view label) {
  auto value =
      get_pieces(draft_, Table::tx_shelf, shelf_key(origin, label), "a transaction's value");
  if (value) bytes_read_ += value->size();
  return value;
}

bool StoredShelf::erase_some(core::TxId origin, std::size_t most) {
  const std::string prefix = key_of(origin);
  if (!erased_to_.starts_with(prefix)) erased_to_ = prefix;
  for (; most > 0; --most) {
    const auto row = draft_.at_or_after(Table::tx_shelf, erased_to_);
    if (!row || !row->key.starts_with(prefix)) return true;
    erased_to_ = row->key;
    draft_.erase(Table::tx_shelf, erased_to_);
  }
  return false;
}

void StoredShelf::put_elements(const core::Fan& fan, std::span<const core::JsonPart> elements) {
  for (std::size_t first = 0; first < elements.size(); first += elements_per_row) {
    std::string row;
    for (const core::JsonPart& element :
         elements.subspan(first, std::min(elements_per_row, elements.size() - first))) {
      core::pack(row, element.text);
    }
    put(fan.origin, label_in_fan('e', fan, first), row);
  }
}

std::string StoredShelf::element(const core::Fan& fan, std::uint64_t index) {
  const std::uint64_t place = index % elements_per_row;
  const std::string row = get(fan.origin, label_in_fan('e', fan, index - place)).value_or("");
  core::ByteReader in(row);
  for (std::uint64_t before = place; before > 0; --before) {
    in.text();
  }
  return std::string(in.text());
}

void StoredShelf::put_end(const core::Fan& fan, core::TxState child) {
  child.history.clear();
  child.progress.clear();
  put(fan.origin, label_in_fan('c', fan, child.rare.element), child.encode());
}

std::optional<core::TxState> StoredShelf::end_of(const core::Fan& fan, std::uint64_t index) {
  const auto bytes = get(fan.origin, label_in_fan('c', fan, index));
  return bytes ? std::optional(core::TxState::decode(*bytes)) : std::nullopt;
}

void save_fan(Draft& draft, core::TxId parent, const core::Fan& fan) {
  put_pieces(draft, Table::tx_fans, key_of(parent), fan.encode());
}

void erase_fan(Draft& draft, core::TxId parent) {
  erase_pieces(draft, Table::tx_fans, key_of(parent));
}

std::optional<core::TxId> first_fan_after(const Snapshot& snapshot, core::TxId parent) {
  const auto row = snapshot.cursor(Table::tx_fans).at_or_after(key_of(core::next(parent)));
  return row ? std::optional(core::TxId{core::from_sortable(row->key)}) : std::nullopt;
}

}  // namespace weir::persist::inline tx
