#pragma once

// Each transaction has one *place*: a row in the table of queues, of lines, of timers or of
// finished ones. The places are the indexes by which the daemon finds what to run, to wake and to
// expire.

#include <functional>
#include <optional>
#include <string>

#include "core/tx/lines.h"
#include "core/tx/rank.h"
#include "core/tx/turns.h"
#include "persist/store/draft.h"

namespace weir::persist::inline tx {

struct TxPlace {
  static TxPlace of(const core::TxState& state);
  bool operator==(const TxPlace&) const = default;
  // For one that has ended: its state is one piece, and the only other row that it has.
  [[nodiscard]] bool is_bare() const { return !value.empty(); }

  Table table{};
  std::string key{};  // it ends with the transaction's id
  std::string value{};
};

void put_place(Draft& draft, const TxPlace& place);
void erase_place(Draft& draft, const TxPlace& place);
bool has_place(Draft& draft, const TxPlace& place);

// Reads committed places in order. It starts on the first, if there is one.
class PlaceReader {
 public:
  // Those in the ring of `after` that come after it.
  static PlaceReader queue(const Snapshot& snapshot, core::GroupId group, const core::Rank& after);
  // Those of all the queues.
  static PlaceReader queues(const Snapshot& snapshot);
  // From its front.
  static PlaceReader line(const Snapshot& snapshot, core::Line line);
  // The sleeping transactions, earliest first.
  static PlaceReader timers(const Snapshot& snapshot);
  // Those that ended with this status, oldest first, from the place `from` on if it is given.
  static PlaceReader finished(const Snapshot& snapshot, core::TxStatus status,
                              const TxPlace& from = {});

  [[nodiscard]] bool done() const { return row_.key.empty(); }
  void advance() { stand_on(rows_.next()); }

  // These three need a reader that is not done. Only a `queue` has runs.
  [[nodiscard]] TxPlace place() const {
    return {.table = table_, .key = std::string(row_.key), .value = std::string(row_.value)};
  }
  [[nodiscard]] core::TxId id() const;
  [[nodiscard]] core::QueuedRun run() const;
  // When it wakes, gives up on a worker, or began its retention. It is `never` once the reader is
  // done.
  [[nodiscard]] core::Instant time() const;

 private:
  PlaceReader(const Snapshot& snapshot, Table table, std::string prefix, const std::string& from);
  void stand_on(const std::optional<Row>& row);

  Table table_;
  Cursor rows_;
  std::string prefix_;
  Row row_;
};

core::TxId id_in_place(std::string_view key);
// The keys of those that ended with this status start with this, and go on with the time.
inline std::string finished_prefix(core::TxStatus status) { return {static_cast<char>(status)}; }
std::size_t count_sleeping(const Snapshot& snapshot);

// --- Lines.

// The first transaction of the first line that comes after `line`, which becomes that line.
std::optional<core::TxId> first_of_next_line(const Snapshot& snapshot, core::Line& line);
// 0 if there is none.
core::TxId next_for_key(Draft& draft, core::Line line, core::TxId after);

// Whether any unfinished transaction has a key. If none has, a daemon that starts need not look.
bool are_keys_in_use(const Snapshot& snapshot);
void save_keys_in_use(Draft& draft, bool in_use);
// Visits each unfinished transaction that has a key and is not in that key's line.
void visit_keyed(const Snapshot& snapshot,
                 const std::function<void(core::Line, core::TxId)>& visit);

// --- Turns. A row is erased once it counts no job.

// The key of a group's rounds at one priority.
std::string rounds_key(core::GroupId group, int priority);
// The key of an owner's turns in those. Work that has begun has turns of its own.
std::string turns_key(const std::string& rounds, core::Stage stage, std::string_view owner);

std::optional<core::Rounds> load_rounds(Draft& draft, const std::string& key);
void save_rounds(Draft& draft, const std::string& key, const core::Rounds& rounds);
core::OwnerTurns load_turns(Draft& draft, const std::string& key);
void save_turns(Draft& draft, const std::string& key, const core::OwnerTurns& turns);

}  // namespace weir::persist::inline tx
