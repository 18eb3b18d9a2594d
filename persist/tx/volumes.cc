#include "persist/tx/volumes.h"

#include <algorithm>
#include <iterator>

#include "core/base/hash.h"
#include "persist/store/pieces.h"

namespace weir::persist::inline tx {
namespace {

using core::raw;
using core::TxId;

constexpr unsigned shard_shift = 26;  // so a volume's facets are in 64 rows
constexpr std::string_view indexed_key = "e";
constexpr std::string_view rewound_key = "r";

Facet facet_of(char kind, std::string_view value) {
  return static_cast<Facet>(core::hash(value, static_cast<unsigned char>(kind)));
}

std::string volume_key(TxId last) { return 'v' + key_of(last); }
std::string shard_key(TxId last, unsigned shard) {
  return 'f' + key_of(last) + static_cast<char>(shard);
}
std::string visits_prefix(std::string_view group) {
  return 'g' + core::sortable(core::hash(group, 0));
}

TxId id_at(const Snapshot& snapshot, std::string_view key) {
  const auto row = snapshot.get(Table::tx_volumes, key);
  return row ? core::ByteReader(*row).number<TxId>() : TxId{};
}

// All but the group. `holder` is a state or a selection.
void visit_fixed_facets(const auto& holder, TxId parent, const auto& visit) {
  if (!holder.pipeline.empty()) visit(facet_of('p', holder.pipeline));
  if (!holder.owner.empty()) visit(facet_of('o', holder.owner));
  if (!holder.key.empty()) visit(facet_of('k', holder.key));
  if (parent != TxId{}) visit(facet_of('c', key_of(parent)));
}

std::vector<TxId> ids_in_group(const Snapshot& snapshot, const Volume& volume,
                               std::string_view group) {
  std::vector<TxId> ids = ids_with(snapshot, volume, group_facet(group));
  const std::string prefix = visits_prefix(group);
  const std::string end = prefix + key_of(volume.last);
  Cursor rows = snapshot.cursor(Table::tx_volumes);
  for (auto row = rows.at_or_after(prefix + key_of(volume.first)); row && row->key <= end;
       row = rows.next()) {
    ids.push_back(TxId{core::from_sortable(row->key.substr(prefix.size()))});
  }
  std::ranges::sort(ids);
  ids.erase(std::ranges::unique(ids).begin(), ids.end());
  return ids;
}

}  // namespace

Facet group_facet(std::string_view group) { return facet_of('g', group); }

void for_each_facet(const core::TxState& state, const std::function<void(Facet)>& visit) {
  visit_fixed_facets(state, state.rare.parent, visit);
  if (!state.home_group().empty()) visit(group_facet(state.home_group()));
}

void OpenVolume::add(const core::TxState& state) {
  if (count_++ == 0) volume_.first = state.id;
  volume_.last = state.id;
  volume_.earliest = std::min(volume_.earliest, state.created);
  volume_.latest = std::max(volume_.latest, state.created);
  for_each_facet(state, [this, id = state.id](Facet facet) { facets_.emplace_back(facet, id); });
  if (!state.first_group.empty()) facets_.emplace_back(group_facet(state.group_name), state.id);
}

// A shard has each of its facets, with the gaps between the ids that have it.
void OpenVolume::save(Draft& draft) {
  std::ranges::sort(facets_);
  std::string row;
  std::string gaps;
  for (auto entry = facets_.begin(); entry != facets_.end();) {
    const Facet facet = entry->first;
    gaps.clear();
    for (TxId last = volume_.first; entry != facets_.end() && entry->first == facet; ++entry) {
      core::pack(gaps, raw(entry->second) - raw(std::exchange(last, entry->second)));
    }
    core::pack(row, facet, gaps);
    const unsigned shard = raw(facet) >> shard_shift;
    if (entry != facets_.end() && raw(entry->first) >> shard_shift == shard) continue;
    put_pieces(draft, Table::tx_volumes, shard_key(volume_.last, shard), std::exchange(row, {}));
  }
  draft.put(Table::tx_volumes, volume_key(volume_.last),
            core::packed(volume_.first, core::to_millis(volume_.earliest),
                         core::to_millis(volume_.latest)));
  draft.put(Table::tx_volumes, indexed_key, core::packed(volume_.last));
  volume_ = {};
  count_ = 0;
  facets_.clear();
}

TxId indexed_until(const Snapshot& snapshot) { return id_at(snapshot, indexed_key); }

std::optional<Volume> volume_from(const Snapshot& snapshot, TxId id) {
  const auto row = snapshot.cursor(Table::tx_volumes).at_or_after(volume_key(id));
  if (!row) return std::nullopt;
  core::ByteReader in(row->value);
  Volume volume{.first = in.number<TxId>(),
                .last = TxId{core::from_sortable(row->key.substr(1))},
                .earliest = core::from_millis(in.number()),
                .latest = core::from_millis(in.number())};
  if (volume.first <= id_at(snapshot, rewound_key)) volume.earliest = {};
  return volume;
}

void erase_volume(Draft& draft, const Volume& volume) {
  for (unsigned shard = 0; shard <= UINT32_MAX >> shard_shift; ++shard) {
    erase_pieces(draft, Table::tx_volumes, shard_key(volume.last, shard));
  }
  draft.erase(Table::tx_volumes, volume_key(volume.last));
}

void note_rewind_in_volumes(Draft& draft, TxId last) {
  draft.put(Table::tx_volumes, rewound_key, core::packed(last));
}

bool has_facets(const core::TxSelection& selection) {
  bool any = !selection.group.empty();
  visit_fixed_facets(selection, selection.parent, [&](Facet) { any = true; });
  return any;
}

std::vector<TxId> ids_with(const Snapshot& snapshot, const Volume& volume, Facet facet) {
  const std::string row =
      get_pieces(snapshot, Table::tx_volumes, shard_key(volume.last, raw(facet) >> shard_shift),
                 "the index of transactions")
          .value_or("");
  std::vector<TxId> ids;
  for (core::ByteReader in(row); !in.done() && ids.empty();) {
    const bool wanted = in.number<Facet>() == facet;
    std::uint64_t id = raw(volume.first);
    for (core::ByteReader gaps(in.text()); wanted && !gaps.done();) {
      const std::uint64_t gap = gaps.number();
      if (gap != 0 || ids.empty()) ids.push_back(TxId{id += gap});
    }
  }
  return ids;
}

std::vector<TxId> candidates_in(const Snapshot& snapshot, const Volume& volume,
                                const core::TxSelection& selection) {
  std::vector<TxId> all;
  bool first = true;
  const auto narrow = [&](std::vector<TxId> ids) {
    if (!std::exchange(first, false))
      std::erase_if(ids, [&](TxId id) { return !std::ranges::binary_search(all, id); });
    all = std::move(ids);
  };
  visit_fixed_facets(selection, selection.parent,
                     [&](Facet facet) { narrow(ids_with(snapshot, volume, facet)); });
  if (!selection.group.empty()) narrow(ids_in_group(snapshot, volume, selection.group));
  return all;
}

std::string visit_key(const core::TxState& state) {
  return state.first_group.empty() ? "" : visits_prefix(state.group_name) + key_of(state.id);
}

void move_visit(Draft& draft, const std::string& before, const std::string& after) {
  if (before == after) return;
  if (!before.empty()) draft.erase(Table::tx_volumes, before);
  if (!after.empty()) draft.put(Table::tx_volumes, after, {});
}

}  // namespace weir::persist::inline tx
