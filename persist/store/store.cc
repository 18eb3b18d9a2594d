#include "persist/store/store.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <lmdb.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <fstream>
#include <thread>

#include "core/base/failure.h"
#include "core/base/ids.h"
#include "core/base/text.h"
#include "persist/store/row_log.h"
#include "persist/store/store_file.h"
#include "persist/store/store_guard.h"
#include "persist/store/store_migration.h"
#include "persist/store/store_pages.h"
#include "persist/store/store_seal.h"

namespace weir::persist::inline store {
namespace {

constexpr std::array<const char*, table_count> table_names{"meta",
                                                           "journal",
                                                           "replies",
                                                           "seen.log",
                                                           "seen.runs",
                                                           "seen.pages",
                                                           "bucket.policies",
                                                           "bucket.accounts",
                                                           "bucket.states",
                                                           "bucket.names",
                                                           "bucket.alerts",
                                                           "mail.cabinets",
                                                           "mail.positions",
                                                           "mail.drawers",
                                                           "mail.folders",
                                                           "mail.payloads",
                                                           "mail.bundles",
                                                           "mail.acknowledged",
                                                           "tx.pipelines",
                                                           "tx.groups",
                                                           "tx.states",
                                                           "tx.queues",
                                                           "tx.timers",
                                                           "tx.finished",
                                                           "outbox.letters",
                                                           "outbox.bodies",
                                                           "outbox.due",
                                                           "outbox.done",
                                                           "outbox.urls",
                                                           "quota.services",
                                                           "quota.plans",
                                                           "quota.accounts",
                                                           "quota.labels",
                                                           "meter.series",
                                                           "meter.names",
                                                           "meter.spans",
                                                           "meter.attributes",
                                                           "meter.cursors",
                                                           "meter.rollups",
                                                           "meter.uniques",
                                                           "meter.traces",
                                                           "meter.throttles",
                                                           "fleet.state",
                                                           "posts",
                                                           "tx.lines",
                                                           "tx.turns",
                                                           "tx.shelf",
                                                           "tx.fans",
                                                           "tx.volumes",
                                                           "tx.schedules",
                                                           "log"};

// The map is sparse, and cannot be resized while any snapshot or update is open.
constexpr std::uint64_t largest_map = 4ULL << 40U;
constexpr std::uint64_t smallest_map = 16ULL << 20U;
// So that a start takes a bounded time. `weir check` reads the rest.
constexpr std::size_t pages_checked_at_start = 4096;
constexpr int most_attempts_to_open = 500;

// Under a limit on address space, the store's growth gets half of what is left, and the heap,
// threads and segments the other half, up to 8 GiB. So a higher limit leaves neither of them less.
std::uint64_t map_size_for(const std::filesystem::path& file) {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  ::getrlimit(RLIMIT_AS, &limit);
  std::uint64_t mapped_pages = 0;
  std::ifstream("/proc/self/statm") >> mapped_pages;
  std::error_code error;
  const std::uint64_t size = std::filesystem::file_size(file, error);
  const std::uint64_t stored = error ? 0 : size;
  const std::uint64_t taken = stored + (mapped_pages * static_cast<std::uint64_t>(::getpagesize()));
  const std::uint64_t left = limit.rlim_cur - std::min<std::uint64_t>(limit.rlim_cur, taken);
  const std::uint64_t growth = left - std::min<std::uint64_t>(left / 2, 8ULL << 30U);
  return std::clamp(stored + growth, smallest_map, largest_map) >> 20U << 20U;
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

const char* name_of(Table table) { return table_names[core::raw(table)]; }

void sync_path(std::filesystem::path directory) {
  for (; directory.has_relative_path(); directory = directory.parent_path()) {
    const int file = ::open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (file < 0) continue;  // not ours to read, so not one that we created
    const int code = ::fsync(file) == 0 || errno == EINVAL || errno == EROFS ? 0 : errno;
    ::close(file);
    check_lmdb(code, "sync " + core::printable(directory.native()));
  }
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

Store::Store(const std::filesystem::path& directory, Access access, const Notice& notice)
    : directory_(std::filesystem::absolute(directory).lexically_normal()) {
  if (!directory_.has_filename()) directory_ = directory_.parent_path();
  hold_standard_descriptors();
  guard_store(directory_);
  if (access == Access::inspect) {
    // No daemon has a store without a lock file. One made here could shut its daemon's user out.
    const bool lockable = ::access((directory_ / "lock.mdb").c_str(), F_OK) == 0;
    open_environment(MDB_RDONLY | (lockable ? 0U : unsigned{MDB_NOLOCK}), 62);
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
  log_ = std::make_shared<RowLog>();
  log_->rows = Snapshot(*this, false).read_log();
  if (!sealed_) {
    const InsideStore inside;
    seal_all_rows(*this, notice);
  }
  sealed_ = true;
  // A daemon killed between writing and syncing leaves a commit that only the page cache holds.
  // Some file systems refuse even that when they are full, and then the first commit syncs it.
  const int code = mdb_env_sync(environment_.get(), 1);
  check_lmdb(code == ENOSPC || code == EDQUOT ? 0 : code, "sync the store");
  sync_path(directory_);
}

void Store::copy_to(int descriptor) const {
  const InsideStore inside;
  check_lmdb(mdb_env_copyfd2(environment_.get(), descriptor, MDB_CP_COMPACT), "write the copy");
}

void Store::check_every_page(const Heartbeat& heartbeat) const {
  check_pages(environment_.get(), every_page, heartbeat);
}

void Store::open_environment(unsigned flags, unsigned readers) {
  check_store_head(directory_ / "data.mdb");
  map_environment(flags, readers);
  // The next process that opens the store alone mends the lock file. The pauses differ between
  // processes, so that two do not keep each other from being alone.
  for (int attempts = 1; lock_file_is_half_reset(environment_.get()); ++attempts) {
    environment_.reset();
    if (attempts == most_attempts_to_open) {
      throw core::unavailable(fmt::format(
          "cannot open the store in {}: another program has its lock.mdb open; end that program",
          core::printable(directory_.native())));
    }
    std::this_thread::sleep_for(std::chrono::milliseconds{1 + (::getpid() * 1L * attempts % 19)});
    map_environment(flags, readers);
  }
  check_pages(environment_.get(), 0);
}

void Store::map_environment(unsigned flags, unsigned readers) {
  int code = ENOMEM;
  // A smaller address space gets a smaller map.
  for (std::size_t size = map_size_for(directory_ / "data.mdb");
       (code == ENOMEM || code == EINVAL) && size >= smallest_map; size /= 2) {
    MDB_env* environment = nullptr;
    check_lmdb(mdb_env_create(&environment), "create an LMDB environment");
    environment_.reset(environment);
    check_lmdb(mdb_env_set_mapsize(environment, size), "size the store's map");
    check_lmdb(mdb_env_set_maxdbs(environment, 64), "size the store's tables");
    check_lmdb(mdb_env_set_maxreaders(environment, readers), "size the store's readers");
    code = mdb_env_open(environment, directory_.c_str(), MDB_NOTLS | flags, 0600);
  }
  check_lmdb(code, "open the store in " + core::printable(directory_.native()));
}

void Store::open_tables(bool writable) {
  const InsideStore inside;
  Update update(*this, writable);
  MDB_txn* const handle = update.handle_.get();
  MDB_dbi root = 0;
  MDB_stat statistics{};
  check_lmdb(mdb_dbi_open(handle, nullptr, 0, &root), "open the store's tables");
  check_lmdb(mdb_stat(handle, root, &statistics), "open the store's tables");
  const bool is_new = statistics.ms_entries == 0;
  if (is_new) {
    sealed_ = true;
  } else {
    check_format(update);
    check_pages(environment_.get(), pages_checked_at_start);
    check_table_names(update);
  }
  for (std::size_t i = 0; i < table_count; ++i) {
    const int code = mdb_dbi_open(handle, table_names[i], writable ? MDB_CREATE : 0, &tables_[i]);
    if (code == MDB_NOTFOUND && !is_new) {
      tables_[i] = no_table;  // an earlier format lacks it
    } else {
      check_lmdb(code, "open the store's tables");
    }
  }
  if (is_new) update.put(Table::meta, format_key, std::to_string(format_version));
  update.commit();
}

// It opens only `meta`, since another format may lack any other table, or keep it differently.
void Store::check_format(const Snapshot& snapshot) {
  constexpr std::size_t meta = core::raw(Table::meta);
  const int code = mdb_dbi_open(snapshot.handle_.get(), table_names[meta], 0, &tables_[meta]);
  const bool has_meta = code != MDB_NOTFOUND && code != MDB_INCOMPATIBLE;
  if (has_meta) check_lmdb(code, "open the store's tables");
  const auto found = has_meta ? snapshot.get(Table::meta, format_key) : std::nullopt;
  const std::string shown = core::printable(directory_.native());
  if (!found && has_meta && snapshot.get(Table::meta, "progress"))
    throw damaged_row(Table::meta, format_key, "is missing");
  if (!found) {
    throw core::bad_input(fmt::format(
        "{} holds an LMDB database that is not Weir's; choose another with --data", shown));
  }
  sealed_ = *found == std::to_string(format_version);
  if (!sealed_ && *found != "1" && *found != migrating_version) {
    throw core::bad_input(
        fmt::format("the store in {} has format version {}, and this program reads version {}; use "
                    "a newer Weir",
                    shown, core::printable(*found), format_version));
  }
}

// A table whose name is damaged would otherwise be made afresh, and be empty.
void Store::check_table_names(const Snapshot& snapshot) const {
  MDB_dbi root = 0;
  MDB_cursor* opened = nullptr;
  check_lmdb(mdb_dbi_open(snapshot.handle_.get(), nullptr, 0, &root), "list the tables");
  check_lmdb(mdb_cursor_open(snapshot.handle_.get(), root, &opened), "list the tables");
  Cursor names(opened, Table::meta, Cursor::Reading::as_stored);
  for (auto row = names.first(); row; row = names.next()) {
    if (std::ranges::count(table_names, row->key) != 0) continue;
    throw core::damaged(fmt::format(
        "the store in {} is damaged: it has an unknown table {}; restore the store from a copy",
        core::printable(directory_.native()), core::quote(row->key)));
  }
}

}  // namespace weir::persist::inline store
