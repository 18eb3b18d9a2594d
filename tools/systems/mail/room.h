#pragma once

// Decides how many cabinets there may be, and has the catalog grow to hold them. A new cabinet
// needs three things:
//
//  1. A place under `plane.cabinets`.
//  2. An entry in the catalog, which is reserved before the save is admitted. A cabinet that has
//     closed keeps its entry until that is published, so it still counts here.
//  3. Room in the daemon's heap, of which a cabinet takes far more than of shared memory. The two
//     together must fit into what the other tables leave of the memory ceiling. That rule does not
//     apply to the first 100,000, or if `plane.cabinets` is given and `plane.max_memory` is not.

#include <cstddef>
#include <cstdint>

#include "ipc/server/catalog_writer.h"

namespace weir::mail {

class Room {
 public:
  Room(ipc::Growth& growth, ipc::CatalogWriter& catalog) : growth_(growth), catalog_(catalog) {}

  // Whether there may be `open` cabinets, beside the `closing` ones. If so, they all have entries.
  [[nodiscard]] bool make(std::size_t open, std::size_t closing);
  // Reserves entries whatever the cap, for cabinets that cannot be refused.
  bool reserve(std::size_t entries);
  // After memory has been refused, as much is not asked for again until this is called.
  void try_again() { refused_ = SIZE_MAX; }
  // Grows the catalog ahead of need, and shows the ceiling on the board.
  void tend(std::size_t entries);

 private:
  [[nodiscard]] std::size_t most() const;
  [[nodiscard]] std::size_t next_size(std::size_t entries) const;

  ipc::Growth& growth_;
  ipc::CatalogWriter& catalog_;
  std::size_t refused_ = SIZE_MAX;  // entries
};

}  // namespace weir::mail
