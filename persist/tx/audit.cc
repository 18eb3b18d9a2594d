#include "persist/tx/audit.h"

#include <map>
#include <set>

#include "core/base/text.h"
#include "core/tx/cron.h"
#include "persist/tx/places.h"
#include "persist/tx/shelf.h"
#include "persist/tx/tables.h"
#include "persist/tx/uses.h"
#include "persist/tx/volumes.h"

namespace weir::persist::inline tx {
namespace {

using core::concat;
using core::damaged;
using core::raw;
using core::TxId;
using core::TxState;

// What the states say that the other tables must hold.
class TxAudit {
 public:
  TxAudit(const Snapshot& snapshot, Audit& audit) : snapshot_(snapshot), audit_(audit) {}

  // In order of id. Throws `damaged`.
  void add(const TxState& state) {
    const TxPlace place = TxPlace::of(state);
    if (snapshot_.get(place.table, place.key) != place.value)
      throw damaged(concat("it is ", core::name_of(state.status), ", and not listed as that"));
    core::StepHistory::read(state.history);
    check_key(state);
    count_turn(state);
    check_shelf(state);
    check_fan(state);
    check_index(state);
  }

  void compare_the_rest() {
    if (!key_has_line_.empty() && !are_keys_in_use(snapshot_))
      audit_.report("transactions have keys, and the store says that none has");
    std::map<std::string, std::uint64_t> stored;
    Cursor turns = snapshot_.cursor(Table::tx_turns);
    for (auto row = turns.first(); row; row = turns.next()) {
      stored[std::string(row->key)] = core::ByteReader(row->value).number();
    }
    if (stored != turns_) audit_.report("the counts of the owners' turns are wrong");
    for (auto id = first_fan_after(snapshot_, {}); id; id = first_fan_after(snapshot_, *id)) {
      if (!fans_.contains(*id))
        audit_.report(concat("transaction ", raw(*id), " has children, and waits for none"));
    }
    for (const auto& [child, parent] : children_) {
      audit_.report(concat("transaction ", raw(parent), " waits for its child ", raw(child),
                           ", which is not under way"));
    }
    Cursor shelf = snapshot_.cursor(Table::tx_shelf);
    for (auto row = shelf.first(); row;) {
      const TxId origin{core::from_sortable(row->key)};
      if (!shelved_.contains(origin))
        audit_.report(concat("values are kept for transaction ", raw(origin), ", which has gone"));
      row = shelf.at_or_after(key_of(core::next(origin)));
    }
  }

 private:
  // The first of a key's unfinished transactions is never in its line, or nothing would let it go.
  void check_key(const TxState& state) {
    if (state.key.empty() || core::is_final(state.status)) return;
    const auto [place, first] = key_has_line_.try_emplace(core::Line::of_key(state).name);
    const bool held = state.hold == core::Hold::key;
    if (first && held) throw damaged("it waits for its key, which no earlier one has");
    if (state.has_key && place->second)
      throw damaged("it has gone ahead of an earlier one with its key");
    if (!state.has_key && !held && state.status != core::TxStatus::queued)
      throw damaged("it has begun without its key");
    place->second |= held;
  }

  void count_turn(const TxState& state) {
    if (state.turn == 0) return;
    const std::string rounds = rounds_key(state.group, state.priority);
    ++turns_[rounds];
    ++turns_[turns_key(rounds, state.stage, state.owner)];
  }

  void check_shelf(const TxState& state) {
    if (state.shelved) shelved_.insert(state.origin);
    if (core::is_final(state.status)) return;  // its values may be expiring
    const auto check = [&](std::string_view kept) {
      if (kept.starts_with('#') &&
          !get_pieces(snapshot_, Table::tx_shelf, shelf_key(state.origin, kept), "a value"))
        throw damaged("its input, or the output of one of its steps, is missing");
    };
    check(state.input);
    std::ranges::for_each(state.undo, check, &core::Undo::output);
  }

  // A parent comes before its children.
  void check_fan(const TxState& state) {
    if (state.rare.parent != TxId{} && !core::is_final(state.status) &&
        children_.erase(state.id) == 0) {
      throw damaged("its parent does not wait for it");
    }
    if (state.hold != core::Hold::children) return;
    const std::optional<core::Fan> fan = load_fan(snapshot_, state.id);
    if (!fan || fan->next > fan->count || fan->running.size() > fan->parallel)
      throw damaged("it waits for children, whose list is missing or wrong");
    fans_.insert(state.id);
    for (const TxId child : fan->running) {
      children_[child] = state.id;
    }
  }

  void check_index(const TxState& state) {
    if (const std::string key = visit_key(state);
        !key.empty() && !snapshot_.get(Table::tx_volumes, key))
      throw damaged("it cannot be found by its group");
    if (state.id > indexed_until_) return;
    if (state.id > volume_.last) {
      volume_ = volume_from(snapshot_, state.id).value_or(Volume{});
      facets_.clear();
    }
    bool found = state.id >= volume_.first && state.created >= volume_.earliest &&
                 state.created <= volume_.latest;
    for_each_facet(state, [&](Facet facet) {
      const auto [ids, added] = facets_.try_emplace(facet);
      if (added) ids->second = ids_with(snapshot_, volume_, facet);
      found &= std::ranges::binary_search(ids->second, state.id);
    });
    if (!found) throw damaged("it is missing from the index that lists use");
  }

  const Snapshot& snapshot_;
  Audit& audit_;
  std::map<std::uint64_t, bool> key_has_line_;
  std::map<std::string, std::uint64_t> turns_;
  std::set<TxId> shelved_;
  std::set<TxId> fans_;
  std::map<TxId, TxId> children_;  // that have yet to be met, with their parents
  TxId indexed_until_ = indexed_until(snapshot_);
  Volume volume_;
  std::map<Facet, std::vector<TxId>> facets_;  // of that volume
};

void audit_settings(const Snapshot& snapshot) {
  for (const auto& [id, group] : load_groups(snapshot)) {
    load_group_rules(snapshot, id);
  }
  visit_schedules(snapshot, [](const core::Schedule& schedule) {
    try {
      core::Cron{schedule.terms.cron};
    } catch (const core::Failure& failure) {
      throw damaged(concat("the schedule ", schedule.name, ": ", failure.what()));
    }
  });
}

}  // namespace

void audit_transactions(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat) {
  UseAudit uses(snapshot, audit);
  const std::uint64_t earlier_problems = audit.problem_count;
  TxAudit tables(snapshot, audit);
  Cursor rows = snapshot.cursor(Table::tx_states);
  for (auto row = rows.first(); row; row = rows.next()) {
    if (row->key.size() != sizeof(TxId)) continue;
    if (++audit.transactions % 65'536 == 0) heartbeat(audit.entries + audit.transactions);
    const TxId id = id_in_place(row->key);
    const auto damage = core::damage_in([&] {
      const TxState state = TxState::decode(load_tx_bytes(snapshot, id).value_or(""));
      tables.add(state);
      uses.add(state);
    });
    if (damage) audit.report(concat("transaction ", raw(id), ": ", *damage));
  }
  const std::size_t places = snapshot.rows(Table::tx_queues) + snapshot.rows(Table::tx_timers) +
                             snapshot.rows(Table::tx_finished) + snapshot.rows(Table::tx_lines);
  if (places != audit.transactions) {
    audit.report(concat("there are ", audit.transactions, " transactions, and ", places,
                        " are queued, asleep or finished"));
  }
  if (audit.problem_count != earlier_problems) return;
  uses.compare_counts();
  tables.compare_the_rest();
  if (const auto damage = core::damage_in([&] { audit_settings(snapshot); })) audit.report(*damage);
}

}  // namespace weir::persist::inline tx
