// How snapshots, updates and cursors use the row log. See row_log.h.

#include <lmdb.h>

#include <utility>

#include "core/base/bytes.h"
#include "core/base/checksum.h"
#include "core/base/crash_point.h"
#include "persist/store/row_log.h"
#include "persist/store/store_file.h"
#include "persist/store/store_guard.h"
#include "persist/store/store_seal.h"

namespace weir::persist::inline store {
namespace {

constexpr std::size_t log_piece_size = page_value_size - core::checksum_size;
// Up to this size LMDB keeps a piece in its leaf, and the next commit adds to it. Larger ones get
// pages of their own. So the log stays a single leaf for long, and a commit copies no branch.
constexpr std::size_t largest_open_piece = 2000;
constexpr std::size_t longest_key = 511;  // that LMDB takes
// The log may have this many bytes for each row that it has room for.
constexpr std::size_t bytes_per_logged_row = 512;

}  // namespace

// ---- Snapshots and updates ----

Snapshot::Snapshot(const Store& store) : store_(&store) {
  std::shared_ptr<LoggedRows> copy;
  if (store.log_) {
    const std::scoped_lock lock(store.log_->mutex);
    begin(false);
    copy = store.log_->rows;
  } else {
    begin(false);
  }
  const std::size_t length = log_length();
  if (length > 0) log_ = std::make_shared<LogView>(copy ? copy : read_log(), length);
}

// Whoever reads the pieces verifies them.
std::size_t Snapshot::log_length() const {
  if (handle(Table::log) == Store::no_table) return 0;
  const InsideStore inside;
  const auto last = stored_cursor(Table::log).last();
  return last ? core::from_sortable(last->key) + last->value.size() - core::checksum_size : 0;
}

std::shared_ptr<LogView> Snapshot::view_to_write(std::shared_ptr<LoggedRows> copy) const {
  const auto in_table = [reader = handle_.get(), store = store_](Table table,
                                                                 std::string_view key) {
    const InsideStore inside;
    MDB_val wanted{key.size(), const_cast<char*>(key.data())};
    MDB_val value{};
    const int code = mdb_get(reader, store->tables_[core::raw(table)], &wanted, &value);
    if (code != MDB_NOTFOUND) check_lmdb(code, "read the store");
    return code == MDB_SUCCESS;
  };
  return std::make_shared<LogView>(std::move(copy), in_table);
}

std::shared_ptr<LoggedRows> Snapshot::read_log() const {
  std::string stream;
  Cursor pieces = cursor(Table::log);
  for (auto piece = pieces.first(); piece; piece = pieces.next()) {
    if (piece->key != core::sortable(stream.size()))
      throw damaged_row(Table::log, piece->key, "follows a gap");
    stream += piece->value;
  }
  auto copy = std::make_shared<LoggedRows>();
  const std::shared_ptr<LogView> view = view_to_write(copy);
  read_changes(stream, [&](Table table, RowChange change) { view->change(table, change); });
  view->close(stream.size());
  return copy;
}

// Only the thread that has the update open replaces the copy, so it reads that without the lock.
std::shared_ptr<LoggedRows> Update::current_copy() const {
  RowLog& log = *store_->log_;
  if (log.rows->length() != log_length()) {
    std::shared_ptr<LoggedRows> copy = read_log();
    const std::scoped_lock lock(log.mutex);
    log.rows.swap(copy);
  }
  return log.rows;
}

Update::Update(const Store& store) : Snapshot(store, true) { empty_log(current_copy()); }

Update::Update(const Store& store, Quick size) : Snapshot(store, true) {
  std::shared_ptr<LoggedRows> copy = current_copy();
  if (log_has_room(*copy, size)) {
    log_ = view_to_write(std::move(copy));
  } else {
    empty_log(std::move(copy));
  }
}

bool Update::log_has_room(const LoggedRows& copy, Quick more) const {
  const std::size_t most = store_->reserve_->rows_to_log();
  return copy.rows() + more.rows < most && copy.bytes() + more.bytes < most * bytes_per_logged_row;
}

void Update::empty_log(std::shared_ptr<LoggedRows> copy) {
  const std::size_t length = copy->length();
  if (length == 0) return;
  const LogView logged(std::move(copy), length);
  for (Table table{}; core::raw(table) < table_count; table = core::next(table)) {
    if (!logged.changes(table)) continue;
    Cursor place = stored_cursor(table);
    const std::string last(place.last().value_or(Row{}).key);
    for (auto change = logged.after(table, {}, true); change;
         change = logged.after(table, change->key, false)) {
      if (change->value) {
        place.put({change->key, *change->value}, change->key > last ? MDB_APPEND : 0);
      } else {
        erase(place, change->key);
      }
    }
  }
  clear(Table::log);
  WEIR_CRASH_POINT("log.emptied");
}

// A key that LMDB refuses must fail now, and not when it is moved to its table.
void Update::log(LogView& view, Table table, RowChange change) {
  if (change.key.empty() || change.key.size() > longest_key) throw NotQuick();
  view.change(table, change);
}

void Update::require_full() const {
  if (log_) throw NotQuick();
}

void Update::append_to_log() {
  const std::shared_ptr<LogView> view = std::exchange(log_, nullptr);
  if (!log_has_room(view->rows(), {})) throw NotQuick();
  std::size_t offset = log_length();
  std::string stream(view->stream());
  const auto last = offset > 0 ? cursor(Table::log).last() : std::nullopt;
  if (last && last->value.size() <= largest_open_piece) {
    offset -= last->value.size();
    stream.insert(0, last->value);
  }
  for (std::string_view rest = stream; !rest.empty();) {
    const std::string_view piece = rest.substr(0, log_piece_size);
    put(Table::log, core::sortable(offset), piece);
    offset += piece.size();
    rest.remove_prefix(piece.size());
  }
  view->close(offset);
  WEIR_CRASH_POINT("log.appended");
}

// ---- Cursors ----

std::optional<Row> Cursor::first() {
  if (log_ == nullptr) return move(MDB_FIRST);
  stored_ = move(MDB_FIRST);
  return merge_forward({}, true);
}

std::optional<Row> Cursor::at_or_after(std::string_view key) {
  if (log_ == nullptr) return seek(key);
  stored_ = seek(key);
  return merge_forward(key, true);
}

std::optional<Row> Cursor::next() {
  if (log_ == nullptr) return move(MDB_NEXT);
  if (heading_ == Heading::none) return first();
  if (!place_) return heading_ == Heading::forward ? std::nullopt : first();
  if (heading_ == Heading::backward) stored_ = seek(*place_);
  return merge_forward(*place_, false);
}

std::optional<Row> Cursor::last() {
  if (log_ == nullptr) return move(MDB_LAST);
  stored_ = move(MDB_LAST);
  return merge_backward(std::nullopt);
}

std::optional<Row> Cursor::previous() {
  if (log_ == nullptr) return move(MDB_PREV);
  if (!place_) return heading_ == Heading::backward ? std::nullopt : last();
  if (heading_ == Heading::forward && !stored_) stored_ = move(MDB_LAST);
  return merge_backward(place_);
}

// `stored_` is the table's first row at or after the key.
std::optional<Row> Cursor::merge_forward(std::string_view key, bool or_at) {
  for (heading_ = Heading::forward;; or_at = false) {
    if (!or_at && stored_ && stored_->key <= key) stored_ = move(MDB_NEXT);
    const std::optional<RowChange> logged = log_->after(table_, key, or_at);
    if (!logged || (stored_ && stored_->key < logged->key)) return stop_at(stored_);
    if (logged->value) return stop_at(Row{logged->key, *logged->value});
    key = logged->key;
  }
}

// `stored_` is the table's last row before the key, or the one after that.
std::optional<Row> Cursor::merge_backward(std::optional<std::string_view> key) {
  for (heading_ = Heading::backward;;) {
    if (key && stored_ && stored_->key >= *key) stored_ = move(MDB_PREV);
    const std::optional<RowChange> logged = log_->before(table_, key);
    if (!logged || (stored_ && stored_->key > logged->key)) return stop_at(stored_);
    if (logged->value) return stop_at(Row{logged->key, *logged->value});
    key = logged->key;
  }
}

std::optional<Row> Cursor::stop_at(std::optional<Row> row) {
  place_ = row ? std::optional(row->key) : std::nullopt;
  return row;
}

}  // namespace weir::persist::inline store
