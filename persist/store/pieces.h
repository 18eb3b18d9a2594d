#pragma once

// Values of any size, kept as checksummed pieces of at most a page. The first is under the key
// itself, and the others under the key and their number. A piece that is full is followed by
// another.

#include <optional>
#include <string>

#include "core/base/checksum.h"
#include "persist/store/draft.h"

namespace weir::persist::inline store {

inline constexpr std::size_t piece_size = page_value_size - core::checksum_size;

inline std::string piece_key(std::string key, std::size_t piece) {
  return piece == 0 ? key : key.append(core::sortable(piece), 6);
}

inline std::string piece_row(std::string_view own_key, std::string_view value, std::size_t piece) {
  const std::string_view part = value.substr(piece * piece_size, piece_size);
  std::string row;
  row.reserve(part.size() + core::checksum_size);
  return core::with_checksum(own_key, std::move(row.append(part)));
}

// `rows` is a Snapshot or a Draft. Throws `damaged`, naming `what`.
std::optional<std::string> get_pieces(auto& rows, Table table, const std::string& key,
                                      std::string_view what) {
  std::string whole;
  for (std::size_t piece = 0; whole.size() == piece * piece_size; ++piece) {
    const std::string own_key = piece_key(key, piece);
    const auto value = rows.get_verified(table, own_key, what);
    if (!value && piece == 0) return std::nullopt;
    whole += value ? *value : core::verified(own_key, "", what);
  }
  return whole;
}

// Calls `visit` with the number and the value of each row of a table whose keys are numbers.
void visit_pieces(const Snapshot& snapshot, Table table, std::string_view what, const auto& visit) {
  Cursor rows = snapshot.cursor(table);
  for (auto row = rows.first(); row; row = rows.next()) {
    if (row->key.size() != sizeof(std::uint64_t)) continue;  // a later piece
    visit(core::from_sortable(row->key),
          get_pieces(snapshot, table, std::string(row->key), what).value_or(""));
  }
}

// Given `old_size`, the size of the value that it replaces, it erases that value's surplus pieces.
// Otherwise they stay until the key is erased.
inline void put_pieces(Draft& draft, Table table, const std::string& key, std::string_view value,
                       std::size_t old_size = 0) {
  for (std::size_t piece = 0; piece <= std::max(value.size(), old_size) / piece_size; ++piece) {
    const std::string own_key = piece_key(key, piece);
    if (piece > value.size() / piece_size) {
      draft.erase(table, own_key);
    } else {
      draft.put(table, own_key, piece_row(own_key, value, piece));
    }
  }
}

// As with Draft::append, the key must be above all earlier ones, and the value cannot be read until
// it is committed.
inline void append_pieces(Draft& draft, Table table, const std::string& key,
                          std::string_view value) {
  for (std::size_t piece = 0; piece <= value.size() / piece_size; ++piece) {
    const std::string own_key = piece_key(key, piece);
    draft.append(table, own_key, piece_row(own_key, value, piece));
  }
}

inline void erase_pieces(Draft& draft, Table table, const std::string& key) {
  for (std::size_t piece = 0; draft.get(table, piece_key(key, piece)); ++piece) {
    draft.erase(table, piece_key(key, piece));
  }
}

}  // namespace weir::persist::inline store
