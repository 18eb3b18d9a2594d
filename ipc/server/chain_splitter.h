#pragma once

// Doubles the key table's chains while clients use them, so that a chain stays about one cell long.
// ipc/shm/key_table.h has the table's rules, and tests/models/split.pml a model of these.
//
// A chain is split into itself and a *twin*, which gets the keys whose next bit of the hash is set.
//  1. The twin's head is pointed into the old chain's list. Then one CAS raises the depth in the
//  old
//     head, which is what leads callers to the twin. Both chains now share one list, which has all
//     the keys of each, and a caller passes over the other's as it does over any other key.
//  2. The shared cells are then unlinked, front to back, each from the chain that it does not
//  belong
//     to. Every unlinking moves that chain's version, so whoever was still on the cell starts again
//     before the other chain's next link is changed.
//  3. Callers need nobody to finish a split. The board says which chain is being split, and the
//  next
//     daemon finishes that one before it unlinks anything else.

#include <vector>

#include "ipc/server/growth.h"
#include "ipc/shm/key_table.h"

namespace weir::ipc::inline server {

class ChainSplitter {
 public:
  // For new segments, before any KeyTable is made: gives them enough chains for so many cells.
  static void prepare(const Segments& segments, Growth& growth, std::size_t cells);

  // It finishes the split that the last daemon was making.
  ChainSplitter(const Segments& segments, Growth& growth);

  // Does a bounded part of the work, if the chains are too few for so many keys. True if there is
  // more to do at once.
  bool turn(std::size_t keys);

 private:
  [[nodiscard]] std::size_t chains() const;
  void note(std::size_t splits, bool splitting) const;
  void prefetch(std::size_t chain) const;
  void split(std::size_t chain);
  void separate(Shared64& old, Shared64& twin);
  [[nodiscard]] bool goes_to_twin(std::uint32_t link) const;
  void list(std::uint32_t first, std::vector<std::uint32_t>& links) const;

  const Segments& segments_;
  Growth& growth_;
  Board& board_;
  KeyTable table_;
  std::size_t splits_ = 0;  // since the chains last doubled
  std::vector<std::uint32_t> in_old_;
  std::vector<std::uint32_t> in_twin_;
};

}  // namespace weir::ipc::inline server
