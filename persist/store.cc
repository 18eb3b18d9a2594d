#include "persist/store.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <lmdb.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>

#include "core/failure.h"
#include "core/ids.h"
#include "core/text.h"
#include "persist/store_file.h"

namespace weir::persist {
namespace {

constexpr std::array<const char*, table_count> table_names{
    "meta",          "journal",          "replies",           "seen.log",      "seen.runs",
    "seen.pages",    "bucket.policies",  "bucket.accounts",   "bucket.states", "bucket.names",
    "bucket.alerts", "mail.cabinets",    "mail.positions",    "mail.drawers",  "mail.folders",
    "mail.payloads", "mail.bundles",     "mail.acknowledged", "tx.pipelines",  "tx.groups",
    "tx.states",     "tx.queues",        "tx.timers",         "tx.finished",   "outbox.letters",
    "outbox.bodies", "outbox.due",       "outbox.done",       "outbox.urls",   "quota.services",
    "quota.plans",   "quota.accounts",   "quota.labels",      "meter.series",  "meter.names",
    "meter.spans",   "meter.attributes", "meter.cursors",     "meter.rollups", "meter.uniques",
    "meter.traces",  "meter.throttles",  "fleet.state"};

// The map is sparse, and cannot be resized while any transaction is open.
constexpr std::size_t largest_map = 4ULL << 40U;
constexpr std::size_t smallest_map = 256ULL << 20U;

MDB_val to_val(std::string_view bytes) { return {bytes.size(), const_cast<char*>(bytes.data())}; }

std::string_view to_view(const MDB_val& value) {
  return {static_cast<const char*>(value.mv_data), value.mv_size};
}

void check_write(MDB_env* environment, int code, std::string_view action) {
  if (code == MDB_SUCCESS) return;
  const char* directory = "";
  mdb_env_get_path(environment, &directory);
  if (code == MDB_MAP_FULL || code == EFBIG) {
    throw core::unavailable(fmt::format(
        "cannot {}: the disk is full as far as this process may use it, since the store in {} has "
        "reached its cap of {} MiB; raise the limit on address space or file size",
        action, core::printable(directory), cap_of(environment) >> 20U));
  }
  check_lmdb(is_out_of_room(environment, code) && code != EDQUOT ? ENOSPC : code,
             fmt::format("{} in {}", action, core::printable(directory)));
}

// Text that is printed to a closed standard stream would land in whichever file took its number.
// A descriptor of a path alone holds the number, and still fails every read and write.
void hold_standard_descriptors() {
  int held = -1;
  do {
    held = ::open("/", O_PATH | O_CLOEXEC);
  } while (held >= 0 && held <= STDERR_FILENO);
  if (held >= 0) ::close(held);
}

}  // namespace

void sync_path(std::filesystem::path directory) {
  for (; directory.has_relative_path(); directory = directory.parent_path()) {
    const int file = ::open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (file < 0) continue;  // not ours to read, so not one that we created
    const int code = ::fsync(file) == 0 || errno == EINVAL || errno == EROFS ? 0 : errno;
    ::close(file);
    check_lmdb(code, "sync " + core::printable(directory.native()));
  }
}

void Cursor::Close::operator()(MDB_cursor* cursor) const { mdb_cursor_close(cursor); }

std::optional<Row> Cursor::move(int operation, std::string_view key) {
  MDB_val found = to_val(key);
  MDB_val value{};
  const int code =
      mdb_cursor_get(cursor_.get(), &found, &value, static_cast<MDB_cursor_op>(operation));
  if (code == MDB_NOTFOUND) return std::nullopt;
  check_lmdb(code, "read the store");
  return Row{to_view(found), to_view(value)};
}

std::optional<Row> Cursor::first() { return move(MDB_FIRST); }
std::optional<Row> Cursor::last() { return move(MDB_LAST); }
std::optional<Row> Cursor::next() { return move(MDB_NEXT); }
std::optional<Row> Cursor::previous() { return move(MDB_PREV); }
std::optional<Row> Cursor::at_or_after(std::string_view key) { return move(MDB_SET_RANGE, key); }

std::optional<Row> Cursor::at_or_before(std::string_view key) {
  const auto row = at_or_after(key);
  if (!row) return last();
  return row->key == key ? row : previous();
}

void Snapshot::Abort::operator()(MDB_txn* transaction) const { mdb_txn_abort(transaction); }

Snapshot::Snapshot(const Store& store, bool writable) : store_(&store) {
  MDB_txn* transaction = nullptr;
  check_lmdb(
      mdb_txn_begin(store.environment_.get(), nullptr, writable ? 0 : MDB_RDONLY, &transaction),
      "begin a transaction in the store");
  transaction_.reset(transaction);
}

unsigned Snapshot::handle(Table table) const { return store_->tables_[core::raw(table)]; }

std::optional<std::string_view> Snapshot::get(Table table, std::string_view key) const {
  MDB_val wanted = to_val(key);
  MDB_val value{};
  const int code = mdb_get(transaction_.get(), handle(table), &wanted, &value);
  if (code == MDB_NOTFOUND) return std::nullopt;
  check_lmdb(code, "read the store");
  return to_view(value);
}

Cursor Snapshot::cursor(Table table) const {
  MDB_cursor* cursor = nullptr;
  check_lmdb(mdb_cursor_open(transaction_.get(), handle(table), &cursor), "read the store");
  return Cursor(cursor);
}

std::size_t Snapshot::rows(Table table) const {
  MDB_stat statistics{};
  check_lmdb(mdb_stat(transaction_.get(), handle(table), &statistics), "read the store");
  return statistics.ms_entries;
}

void Transaction::put(Table table, std::string_view key, std::string_view value) {
  std::array row{to_val(key), to_val(value)};
  check_write(mdb_txn_env(transaction_.get()),
              mdb_put(transaction_.get(), handle(table), row.data(), &row[1], 0),
              "write to the store");
}

void Transaction::append(Table table, std::string_view key, std::string_view value) {
  std::array row{to_val(key), to_val(value)};
  check_write(mdb_txn_env(transaction_.get()),
              mdb_put(transaction_.get(), handle(table), row.data(), &row[1], MDB_APPEND),
              "append to the store");
}

void Transaction::erase(Table table, std::string_view key) {
  MDB_val wanted = to_val(key);
  const int code = mdb_del(transaction_.get(), handle(table), &wanted, nullptr);
  if (code != MDB_NOTFOUND) check_lmdb(code, "delete from the store");
}

void Transaction::put(Cursor& place, std::string_view key, std::string_view value) {
  std::array row{to_val(key), to_val(value)};
  check_write(mdb_txn_env(mdb_cursor_txn(place.cursor_.get())),
              mdb_cursor_put(place.cursor_.get(), row.data(), &row[1], 0), "write to the store");
}

void Transaction::erase(Cursor& place, std::string_view key) {
  if (place.move(MDB_SET, key))
    check_write(mdb_txn_env(mdb_cursor_txn(place.cursor_.get())),
                mdb_cursor_del(place.cursor_.get(), 0), "delete from the store");
}

void Transaction::erase_before(Table table, std::string_view end) {
  Cursor rows = cursor(table);
  for (auto row = rows.first(); row && row->key < end; row = rows.first()) {
    check_write(mdb_txn_env(mdb_cursor_txn(rows.cursor_.get())),
                mdb_cursor_del(rows.cursor_.get(), 0), "delete from the store");
  }
}

std::size_t Transaction::erase_under(Table table, std::string_view prefix, std::size_t limit) {
  Cursor rows = cursor(table);
  std::size_t count = 0;
  for (; count < limit; ++count) {
    const auto row = rows.at_or_after(prefix);
    if (!row || !row->key.starts_with(prefix)) break;
    check_write(mdb_txn_env(mdb_cursor_txn(rows.cursor_.get())),
                mdb_cursor_del(rows.cursor_.get(), 0), "delete from the store");
  }
  return count;
}

void Transaction::clear(Table table) {
  check_write(mdb_txn_env(transaction_.get()), mdb_drop(transaction_.get(), handle(table), 0),
              "delete from the store");
}

void Transaction::append_all(Table table, std::span<const Row> rows) {
  const Cursor end = cursor(table);
  for (const auto& [key, value] : rows) {
    std::array row{to_val(key), to_val(value)};
    check_write(mdb_txn_env(mdb_cursor_txn(end.cursor_.get())),
                mdb_cursor_put(end.cursor_.get(), row.data(), &row[1], MDB_APPEND),
                "append to the store");
  }
}

void Transaction::commit() {
  MDB_env* const environment = mdb_txn_env(transaction_.get());
  check_write(environment, mdb_txn_commit(transaction_.release()), "commit to the store");
}

class Store::DirectoryLock {
 public:
  explicit DirectoryLock(const std::filesystem::path& directory)
      : file_(::open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)) {
    const std::string shown = core::printable(directory.native());
    check_lmdb(file_ < 0 ? errno : 0, "open the data directory " + shown);
    if (::flock(file_, LOCK_EX | LOCK_NB) == 0) return;
    const int code = errno;
    ::close(file_);
    check_lmdb(code == EWOULDBLOCK ? 0 : code, "lock the data directory " + shown);
    throw core::unavailable(fmt::format(
        "another daemon already uses the store in {}; stop it, or choose another with --data",
        shown));
  }
  DirectoryLock(const DirectoryLock&) = delete;
  DirectoryLock& operator=(const DirectoryLock&) = delete;
  ~DirectoryLock() { ::close(file_); }

 private:
  int file_;
};

void Store::Close::operator()(MDB_env* environment) const { mdb_env_close(environment); }

Store::Store(const std::filesystem::path& directory, Access access)
    : directory_(std::filesystem::absolute(directory).lexically_normal()) {
  if (!directory_.has_filename()) directory_ = directory_.parent_path();
  hold_standard_descriptors();
  if (access == Access::inspect) {
    // No daemon has a store without a lock file. One made here could shut its daemon's user out.
    const bool lockable = ::access((directory_ / "lock.mdb").c_str(), F_OK) == 0;
    open_environment(MDB_RDONLY | (lockable ? 0U : unsigned{MDB_NOLOCK}), 1);
    open_tables(false);
    return;
  }
  std::error_code ignored;  // mkdir reports it
  std::filesystem::create_directories(directory_.parent_path(), ignored);
  check_lmdb(::mkdir(directory_.c_str(), 0700) == 0 || errno == EEXIST ? 0 : errno,
             "create the data directory " + core::printable(directory_.native()));
  lock_ = std::make_shared<DirectoryLock>(directory_);
  const std::filesystem::path file = directory_ / "data.mdb";
  if (::access(file.c_str(), F_OK) != 0 && errno == ENOENT) create_store_file(file);
  open_environment(0, allocate_readers(directory_));
  reserve_ = std::make_unique<Reserve>(environment_.get());
  open_tables(true);
  // A daemon killed between writing and syncing leaves a commit that only the page cache holds.
  check_lmdb(mdb_env_sync(environment_.get(), 1), "sync the store");
  sync_path(directory_);
}

void Store::copy_to(int descriptor) const {
  check_lmdb(mdb_env_copyfd2(environment_.get(), descriptor, MDB_CP_COMPACT), "write the copy");
}

void Store::open_environment(unsigned flags, unsigned readers) {
  check_store_head(directory_ / "data.mdb");
  int code = ENOMEM;
  // A smaller address space, or a limit on it, gets a smaller map.
  for (std::size_t size = largest_map; (code == ENOMEM || code == EINVAL) && size >= smallest_map;
       size /= 2) {
    MDB_env* environment = nullptr;
    check_lmdb(mdb_env_create(&environment), "create an LMDB environment");
    environment_.reset(environment);
    check_lmdb(mdb_env_set_mapsize(environment, size), "size the store's map");
    check_lmdb(mdb_env_set_maxdbs(environment, 64), "size the store's tables");
    check_lmdb(mdb_env_set_maxreaders(environment, readers), "size the store's readers");
    code = mdb_env_open(environment, directory_.c_str(), MDB_NOTLS | flags, 0600);
  }
  check_lmdb(code, "open the store in " + core::printable(directory_.native()));
  check_store_length(environment_.get(), directory_ / "data.mdb");
}

void Store::open_tables(bool writable) {
  Transaction transaction(*this, writable);
  MDB_txn* const handle = transaction.transaction_.get();
  MDB_dbi root = 0;
  MDB_stat statistics{};
  check_lmdb(mdb_dbi_open(handle, nullptr, 0, &root), "open the store's tables");
  check_lmdb(mdb_stat(handle, root, &statistics), "open the store's tables");
  const bool is_new = statistics.ms_entries == 0;
  if (!is_new) check_format(transaction);
  for (std::size_t i = 0; i < table_count; ++i) {
    check_lmdb(mdb_dbi_open(handle, table_names[i], writable ? MDB_CREATE : 0, &tables_[i]),
               "open the store's tables");
  }
  if (is_new) transaction.put(Table::meta, "format", std::to_string(format_version));
  transaction.commit();
}

// It opens only `meta`, since another format may lack any other table, or keep it differently.
void Store::check_format(const Snapshot& snapshot) {
  constexpr std::size_t meta = core::raw(Table::meta);
  const int code = mdb_dbi_open(snapshot.transaction_.get(), table_names[meta], 0, &tables_[meta]);
  const bool has_meta = code != MDB_NOTFOUND && code != MDB_INCOMPATIBLE;
  if (has_meta) check_lmdb(code, "open the store's tables");
  const auto found = has_meta ? snapshot.get(Table::meta, "format") : std::nullopt;
  const std::string shown = core::printable(directory_.native());
  if (!found) {
    throw core::bad_input(fmt::format(
        "{} holds an LMDB database that is not Weir's; choose another with --data", shown));
  }
  if (*found != std::to_string(format_version)) {
    throw core::bad_input(
        fmt::format("the store in {} has format version {}, and this program reads version {}; use "
                    "a newer Weir",
                    shown, core::printable(*found), format_version));
  }
}

}  // namespace weir::persist
