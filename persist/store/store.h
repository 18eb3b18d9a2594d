#pragma once

// LMDB, behind a few types that own its handles and turn its codes into failures.
//
// Every row is stored with a checksum of its key and value. A read that meets a damaged row, or
// that a damaged key could have misled, throws `damaged` and names the row. The journal's blocks
// are the exception: JournalReader verifies them, and can say which entries are lost.
//
// The latest changes may be in the row log and not yet in their tables, which no reader can tell.
// See row_log.h.

#include <array>
#include <climits>
#include <cstdint>
#include <exception>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "persist/store/audit.h"
#include "persist/store/store_room.h"

struct MDB_env;
struct MDB_txn;
struct MDB_cursor;

namespace weir::persist::inline store {

inline constexpr std::uint64_t format_version = 2;

// docs/formats.md gives each table's keys and values.
enum class Table : std::uint8_t {
  meta,
  journal,
  replies,
  seen_log,
  seen_runs,
  seen_pages,
  bucket_policies,
  bucket_accounts,
  bucket_states,
  bucket_names,
  bucket_alerts,
  mail_cabinets,
  mail_positions,
  mail_drawers,
  mail_folders,
  mail_payloads,
  mail_bundles,
  mail_acknowledged,
  tx_pipelines,
  tx_groups,
  tx_states,
  tx_queues,
  tx_timers,
  tx_finished,
  outbox_letters,
  outbox_bodies,
  outbox_due,
  outbox_done,
  outbox_urls,
  quota_services,
  quota_plans,
  quota_accounts,
  quota_labels,
  meter_series,
  meter_names,
  meter_spans,
  meter_attributes,
  meter_cursors,
  meter_rollups,
  meter_uniques,
  meter_traces,
  meter_throttles,
  fleet_state,
  posts,
  tx_lines,
  tx_turns,
  tx_shelf,
  tx_fans,
  tx_volumes,
  tx_schedules,
  log,
};
inline constexpr std::size_t table_count = 51;

const char* name_of(Table table);

// The largest value that fits one of LMDB's overflow pages, if it ends in the checksum of
// core/base/checksum.h. To any other value the store adds eight bytes of checksum. A larger value
// would need several free pages in a row.
inline constexpr std::size_t page_value_size = 4080;

// Its views last until the Snapshot that gave it ends, or the Update that gave it writes.
struct Row {
  std::string_view key;
  std::string_view value;
};

class LoggedRows;
class LogView;
struct RowChange;
struct RowLog;

// It must not outlive its Snapshot or Update.
class Cursor {
 public:
  std::optional<Row> first();
  std::optional<Row> last();
  std::optional<Row> next();
  std::optional<Row> previous();
  std::optional<Row> at_or_after(std::string_view key);
  std::optional<Row> at_or_before(std::string_view key);

 private:
  friend class Snapshot;
  friend class Store;
  friend class Update;
  struct Close {
    void operator()(MDB_cursor* cursor) const;
  };

  enum class Reading : std::uint8_t { checked, unchecked, as_stored };
  enum class Heading : std::uint8_t { none, forward, backward };

  Cursor(MDB_cursor* cursor, Table table, Reading reading, LogView* log = nullptr)
      : cursor_(cursor), table_(table), reading_(reading), log_(log) {}
  // These five see only the table.
  std::optional<Row> move(int operation, std::string_view key = {});
  std::optional<Row> search(std::string_view key);
  std::optional<Row> seek(std::string_view key);
  void put(const Row& row, unsigned flags);
  void erase();

  std::optional<Row> merge_forward(std::string_view key, bool or_at);
  std::optional<Row> merge_backward(std::optional<std::string_view> key);
  std::optional<Row> stop_at(std::optional<Row> row);

  std::unique_ptr<MDB_cursor, Close> cursor_;
  Table table_;
  Reading reading_;
  std::string at_;  // the key of the row that it last read, if it is still there

  // For merging the table's rows with logged ones.
  LogView* log_;  // null if there can be none
  Heading heading_ = Heading::none;
  std::optional<std::string_view> place_;  // the key that it gave last; none at either end
  std::optional<Row> stored_;              // where it stands in the table
};

class Store;

// A consistent view. It may move between threads. Keep it briefly: while it lives, no page that
// is freed after it began can be reused.
class Snapshot {
 public:
  explicit Snapshot(const Store& store);

  [[nodiscard]] std::optional<std::string_view> get(Table table, std::string_view key) const;
  // For a value that ends with the checksum of core/base/checksum.h. It verifies and removes that,
  // and throws `damaged` with a message that starts with `what`.
  [[nodiscard]] std::optional<std::string_view> get_verified(Table table, std::string_view key,
                                                             std::string_view what) const;
  [[nodiscard]] Cursor cursor(Table table) const;
  // For work that must get past damage. A damaged row comes as it is stored, so its value may end
  // with the eight bytes of its checksum.
  [[nodiscard]] Cursor unchecked_cursor(Table table) const {
    return open(table, Cursor::Reading::unchecked);
  }
  // Checks nothing, leaves the checksums on, and passes over the row log.
  [[nodiscard]] Cursor stored_cursor(Table table) const {
    return open(table, Cursor::Reading::as_stored);
  }
  [[nodiscard]] std::size_t rows(Table table) const;
  // The size of the pages that hold its rows, however full they are.
  [[nodiscard]] std::uint64_t leaf_bytes(Table table) const;

 private:
  friend class Store;
  friend class Update;
  struct Abort {
    void operator()(MDB_txn* handle) const;
  };

  // It sees only the tables.
  Snapshot(const Store& store, bool writable) : store_(&store) { begin(writable); }
  void begin(bool writable);
  [[nodiscard]] unsigned handle(Table table) const;
  [[nodiscard]] Cursor open(Table table, Cursor::Reading reading) const;
  [[nodiscard]] std::size_t log_length() const;
  [[nodiscard]] std::shared_ptr<LoggedRows> read_log() const;
  [[nodiscard]] std::shared_ptr<LogView> view_to_write(std::shared_ptr<LoggedRows> copy) const;

  const Store* store_;
  std::unique_ptr<MDB_txn, Abort> handle_;
  std::shared_ptr<LogView> log_;  // null if it sees no logged rows
};

// LMDB's write transaction. It reads its own writes, and is abandoned unless `commit` is called.
// Only one is open at a time.
class Update : public Snapshot {
 public:
  // About how much a quick update will write.
  struct Quick {
    std::size_t rows = 0;
    std::size_t bytes = 0;
  };
  // Thrown by a quick update that is asked to erase a range, or outgrows the log. Abandon it, and
  // do the work again in a full one.
  struct NotQuick : std::exception {};

  // A full update.
  explicit Update(const Store& store);
  // A quick one, if the log has room.
  Update(const Store& store, Quick size);

  void put(Table table, std::string_view key, std::string_view value);
  // `key` must be above every key in the table.
  void append(Table table, std::string_view key, std::string_view value);
  void erase(Table table, std::string_view key);
  // These two work through a cursor of this update. For keys in order they seldom have to search
  // the tree.
  static void put(Cursor& place, std::string_view key, std::string_view value);
  static void erase(Cursor& place, std::string_view key);
  void erase_before(Table table, std::string_view end);
  // Erases up to `limit` rows whose keys start with `prefix`, and returns how many.
  std::size_t erase_under(Table table, std::string_view prefix, std::size_t limit = SIZE_MAX);
  void clear(Table table);
  // Faster than `append` for many rows, which must be in order.
  void append_all(Table table, std::span<const Row> rows);

  // Returns once the data is synced to disk.
  void commit();

 private:
  friend class Store;

  Update(const Store& store, bool writable) : Snapshot(store, writable) {}
  void put(Table table, const Row& row, unsigned flags);
  void check(int code, std::string_view action) const;

  [[nodiscard]] std::shared_ptr<LoggedRows> current_copy() const;
  [[nodiscard]] bool log_has_room(const LoggedRows& copy, Quick more) const;
  static void log(LogView& view, Table table, RowChange change);
  void require_full() const;
  void append_to_log();
  void empty_log(std::shared_ptr<LoggedRows> copy);
};

// Makes the directory's entries, and its own entry in each parent, survive a power loss.
void sync_path(std::filesystem::path directory);

class Store {
 public:
  enum class Access : std::uint8_t {
    // Creates the store if need be, and refuses one that another daemon has open. All that it
    // holds is synced to disk when the constructor returns.
    serve,
    inspect,  // read-only, for a short look; it keeps no daemon from starting
  };

  // Gets messages about the progress of a migration.
  using Notice = std::function<void(std::string_view)>;
  static void say_nothing(std::string_view) {}

  // Refuses a store of a later format, or whose pages are damaged, and writes nothing to it. One of
  // an earlier format is migrated if it is opened to serve.
  explicit Store(const std::filesystem::path& directory, Access access = Access::serve,
                 const Notice& notice = say_nothing);

  using Room = persist::Room;

  // Tops up the reserve of disk space, and says how much room is left. Any thread may call it, as
  // often as after each commit. Only for a store that is open to serve.
  [[nodiscard]] Room tend_room(std::uint64_t owed = 0) const { return reserve_->tend(owed); }
  void let_readers_finish() const { reserve_->let_readers_finish(); }
  // The most that the store can grow to in this process, whatever the disk has.
  [[nodiscard]] std::uint64_t cap() const { return cap_of(environment_.get()); }

  // Writes a compact copy of one snapshot, while commits go on. It does not sync the copy.
  void copy_to(int descriptor) const;

  // Throws `damaged` if LMDB's own structure is.
  void check_every_page(const Heartbeat& heartbeat) const;

  // False for a store of format 1, whose rows cannot all be verified.
  [[nodiscard]] bool sealed() const { return sealed_; }
  [[nodiscard]] const std::filesystem::path& directory() const { return directory_; }

 private:
  friend class Snapshot;
  friend class Update;
  struct Close {
    void operator()(MDB_env* environment) const;
  };
  class DirectoryLock;
  static constexpr unsigned no_table = UINT_MAX;  // a handle that LMDB refuses

  void open_environment(unsigned flags, unsigned readers);
  void map_environment(unsigned flags, unsigned readers);
  void open_tables(bool writable);
  void check_format(const Snapshot& snapshot);
  void check_table_names(const Snapshot& snapshot) const;

  std::filesystem::path directory_;
  std::shared_ptr<DirectoryLock> lock_;
  std::unique_ptr<MDB_env, Close> environment_;
  std::unique_ptr<Reserve> reserve_;
  std::shared_ptr<RowLog> log_;  // null unless it is open to serve
  std::array<unsigned, table_count> tables_{};
  bool sealed_ = false;
};

}  // namespace weir::persist::inline store
