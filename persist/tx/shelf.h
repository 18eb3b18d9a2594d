#pragma once

// The rows of the shelf (see core/tx/shelf.h), and of the fans, whose elements and whose children's
// ends are on the shelf too.

#include <optional>
#include <string>

#include "core/tx/fan.h"
#include "core/tx/shelf.h"
#include "persist/store/pieces.h"

namespace weir::persist::inline tx {

std::string shelf_key(core::TxId origin, std::string_view label);

class StoredShelf final : public core::Shelf {
 public:
  static constexpr std::size_t elements_per_row = 32;

  // It adds the size of what it reads to `bytes_read`.
  StoredShelf(Draft& draft, std::size_t& bytes_read) : draft_(draft), bytes_read_(bytes_read) {}

  // Erases up to `most` of an origin's rows. True once it has none left.
  bool erase_some(core::TxId origin, std::size_t most);

  void put_elements(const core::Fan& fan, std::span<const core::JsonPart> elements);
  // Throws `damaged` if it is missing.
  std::string element(const core::Fan& fan, std::uint64_t index);
  // The state in which the element's latest child ended, under this parent or one before it.
  void put_end(const core::Fan& fan, core::TxState child);
  std::optional<core::TxState> end_of(const core::Fan& fan, std::uint64_t index);

 private:
  void put(core::TxId origin, std::string_view label, std::string_view value) override;
  std::optional<std::string> get(core::TxId origin, std::string_view label) override;

  Draft& draft_;
  std::size_t& bytes_read_;
  std::string erased_to_;  // so that a search does not walk over erasures that are not committed
};

// By the parent's id. `rows` is a Snapshot or a Draft.
std::optional<core::Fan> load_fan(auto& rows, core::TxId parent) {
  const auto bytes = get_pieces(rows, Table::tx_fans, key_of(parent), "an each step");
  return bytes ? std::optional(core::Fan::decode(*bytes)) : std::nullopt;
}
void save_fan(Draft& draft, core::TxId parent, const core::Fan& fan);
void erase_fan(Draft& draft, core::TxId parent);
std::optional<core::TxId> first_fan_after(const Snapshot& snapshot, core::TxId parent);

}  // namespace weir::persist::inline tx
