#pragma once

// The rows that the transaction system keeps. Each transaction has its state, and one *place*: a
// row in the table of queues, of timers or of finished ones, according to its status. So the places
// are the indexes by which the daemon finds what to run, to wake and to expire.

#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "core/tx/rewind.h"
#include "core/tx/state.h"
#include "persist/store/audit.h"
#include "persist/store/pieces.h"

namespace weir::persist::inline tx {

// --- Places.

struct TxPlace {
  static TxPlace of(const core::TxState& state);
  bool operator==(const TxPlace&) const = default;
  [[nodiscard]] bool is_in_a_queue() const { return table == Table::tx_queues; }

  Table table{};
  std::string key;  // it ends with the transaction's id
};

void put_place(Draft& draft, const TxPlace& place);
void erase_place(Draft& draft, const TxPlace& place);
bool has_place(Draft& draft, const TxPlace& place);

// Reads committed places in order. It starts on the first, if there is one.
class PlaceReader {
 public:
  // A queue's runs that come after `after`, oldest first.
  static PlaceReader queue(const Snapshot& snapshot, core::GroupId group, core::Stage stage,
                           core::Sequence after);
  // Those of all the queues. It has no runs.
  static PlaceReader queues(const Snapshot& snapshot);
  // The sleeping transactions, earliest first.
  static PlaceReader timers(const Snapshot& snapshot);
  // Those that ended with this status, oldest first, from the place `from` on if it is given.
  static PlaceReader finished(const Snapshot& snapshot, core::TxStatus status,
                              const TxPlace& from = {});

  [[nodiscard]] bool done() const { return key_.empty(); }
  void advance() { stand_on(rows_.next()); }

  // These three need a reader that is not done. Only a queue has runs.
  [[nodiscard]] TxPlace place() const { return {.table = table_, .key = std::string(key_)}; }
  [[nodiscard]] core::TxId id() const;
  [[nodiscard]] core::Sequence run() const;
  // When it wakes, or when its retention began. It is `never` once the reader is done.
  [[nodiscard]] core::Instant time() const;

 private:
  PlaceReader(const Snapshot& snapshot, Table table, std::string prefix, const std::string& from);
  void stand_on(const std::optional<Row>& row);

  Table table_;
  Cursor rows_;
  std::string prefix_;
  std::string_view key_;
};

// Whether that run of the transaction is in one of the group's queues.
bool is_queued(const Snapshot& snapshot, core::GroupId group, core::Sequence run, core::TxId id);
std::size_t count_sleeping(const Snapshot& snapshot);

// --- States.

// `rows` is a Snapshot or a Draft. Throws `damaged`.
std::optional<std::string> load_tx_bytes(auto& rows, core::TxId id) {
  return get_pieces(rows, Table::tx_states, key_of(id), "a transaction's state");
}

// `old_size` is that of the state that it replaces, or 0.
void save_tx_bytes(Draft& draft, core::TxId id, std::string_view bytes, std::size_t old_size);
void erase_tx_bytes(Draft& draft, core::TxId id);
std::optional<core::TxId> first_tx_after(Draft& draft, core::TxId id);

struct TxQuery {
  std::optional<core::TxStatus> status;  // not `running`
  std::string after;                     // from the page before
  std::size_t limit = 0;
  bool newest_first = false;
};

// Visits them in order of id, or in order of place if the query has a status. Returns `after` for
// the next page, which is empty if there is none.
std::string list_transactions(const Snapshot& snapshot, const TxQuery& query,
                              const std::function<void(core::TxState)>& visit);

// --- Pipelines, groups and rewinds.

// Oldest first.
void visit_pipelines(const Snapshot& snapshot, const std::function<void(core::Pipeline)>& visit);
void save_pipeline(Draft& draft, const core::Pipeline& pipeline);
void erase_pipeline(Draft& draft, core::PipelineVersion version);

std::map<core::GroupId, core::TxGroup> load_groups(const Snapshot& snapshot);
// A group with no name is erased.
void save_group(Draft& draft, core::GroupId id, const core::TxGroup& group);

std::vector<core::TxRewind> load_rewinds(Draft& draft);
void save_rewinds(Draft& draft, std::span<const core::TxRewind> rewinds);

// Verifies that each state is whole and has its place, that there are no other places, and what
// UseAudit does.
void audit_transactions(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat);

}  // namespace weir::persist::inline tx
