#pragma once

// The index by which lists find transactions. A row for each owner and key of each transaction
// would make every start write to pages all over the store. So transactions are indexed a *volume*
// at a time: 4,096 in order of id, written together after the last has started. A volume has the
// range of their times, and for each *facet* (a pipeline, an owner, a key, a group or a parent) the
// ids of those that have it. Those after the last volume are read one by one.
//
// Only the group can change. A transaction that is in another than its own has a row that says so.

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "core/tx/selection.h"
#include "persist/store/draft.h"

namespace weir::persist::inline tx {

inline constexpr std::size_t volume_size = 4096;

// A hash, so what is found by it must still be compared.
enum class Facet : std::uint32_t {};
Facet group_facet(std::string_view group);

struct Volume {
  core::TxId first{};
  core::TxId last{};
  core::Instant earliest = core::end_of_time;  // of their creation
  core::Instant latest{};
};

// The volume that is still to be written.
class OpenVolume {
 public:
  // In order of id.
  void add(const core::TxState& state);
  [[nodiscard]] bool is_full() const { return count_ == volume_size; }
  // Also empties it.
  void save(Draft& draft);

 private:
  Volume volume_;
  std::size_t count_ = 0;
  std::vector<std::pair<Facet, core::TxId>> facets_;
};

// The last id of the last volume that was written, although that may have been erased since.
core::TxId indexed_until(const Snapshot& snapshot);
// The first that ends at `id` or later. Times that a step back of the clock may have moved are
// allowed for.
std::optional<Volume> volume_from(const Snapshot& snapshot, core::TxId id);
void erase_volume(Draft& draft, const Volume& volume);
// The times of the transactions up to `last` may move back.
void note_rewind_in_volumes(Draft& draft, core::TxId last);

// Whether the volumes can narrow it by more than time.
bool has_facets(const core::TxSelection& selection);
// Ascending. It has all of the volume's that match in their facets, and may have others.
std::vector<core::TxId> candidates_in(const Snapshot& snapshot, const Volume& volume,
                                      const core::TxSelection& selection);
std::vector<core::TxId> ids_with(const Snapshot& snapshot, const Volume& volume, Facet facet);
void for_each_facet(const core::TxState& state, const std::function<void(Facet)>& visit);

// The key of the row that says which group it is in. Empty if that is its own.
std::string visit_key(const core::TxState& state);
void move_visit(Draft& draft, const std::string& before, const std::string& after);

}  // namespace weir::persist::inline tx
