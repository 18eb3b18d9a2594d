#include "persist/store_file.h"

#include <fmt/core.h>
#include <lmdb.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstring>
#include <memory>

#include "core/crash_point.h"
#include "core/failure.h"
#include "core/text.h"

namespace weir::persist {
namespace {

core::Failure cut_short(const std::filesystem::path& file, std::uintmax_t size) {
  return core::damaged(fmt::format("{} is cut short, at {} bytes; restore the store from a copy",
                                   core::printable(file.native()), size));
}

// How many of the free pages are at `first` or later. Table 0 lists them: each value is a count,
// and that many page numbers.
std::size_t free_pages_from(MDB_txn* transaction, std::size_t first) {
  MDB_cursor* cursor = nullptr;
  if (mdb_cursor_open(transaction, 0, &cursor) != MDB_SUCCESS) return 0;
  std::size_t count = 0;
  for (MDB_val key{}, value{}; mdb_cursor_get(cursor, &key, &value, MDB_NEXT) == MDB_SUCCESS;) {
    const auto word = [&](std::size_t index) {
      std::size_t number = 0;
      std::memcpy(&number, static_cast<const char*>(value.mv_data) + (index * sizeof number),
                  sizeof number);
      return number;
    };
    for (std::size_t i = 1; i <= word(0) && i < value.mv_size / sizeof(std::size_t); ++i) {
      count += word(i) >= first ? 1U : 0U;
    }
  }
  mdb_cursor_close(cursor);
  return count;
}

// The list may itself be past the file's end, so a child process reads it.
bool all_free(MDB_txn* transaction, std::size_t first, std::size_t end) {
  const pid_t child = ::fork();
  check_lmdb(child < 0 ? errno : 0, "look at the store's end");
  if (child == 0) {
    std::ignore = std::signal(SIGBUS, [](int) { ::_exit(1); });
    ::_exit(free_pages_from(transaction, first) == end - first ? 0 : 1);
  }
  int status = 0;
  while (::waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  return status == 0;
}

}  // namespace

void check_lmdb(int code, std::string_view action) {
  if (code == MDB_SUCCESS) return;
  if (code == ENOSPC || code == EDQUOT) {
    throw core::unavailable(fmt::format("cannot {}: the disk is full ({}); free some space on it",
                                        action, mdb_strerror(code)));
  }
  if (code == MDB_READERS_FULL) {
    throw core::unavailable(fmt::format(
        "cannot {}: too many reads of it are under way; try again when some have ended", action));
  }
  const std::string message = fmt::format("cannot {}: {}", action, mdb_strerror(code));
  const bool damage = code == MDB_CORRUPTED || code == MDB_PAGE_NOTFOUND || code == MDB_INVALID ||
                      code == MDB_PANIC || code == MDB_KEYEXIST;
  throw damage ? core::damaged(message) : core::unavailable(message);
}

void create_store_file(const std::filesystem::path& file) {
  const std::string draft = file.native() + ".new";
  const std::string action = "create " + core::printable(file.native());
  ::unlink(draft.c_str());
  MDB_env* created = nullptr;
  check_lmdb(mdb_env_create(&created), action);
  const std::unique_ptr<MDB_env, decltype(&mdb_env_close)> environment(created, mdb_env_close);
  check_lmdb(mdb_env_open(created, draft.c_str(), MDB_NOSUBDIR | MDB_NOLOCK, 0600), action);
  check_lmdb(mdb_env_sync(created, 1), action);
  WEIR_CRASH_POINT("first.store_written");
  check_lmdb(::rename(draft.c_str(), file.c_str()) == 0 ? 0 : errno, action);
}

void check_store_head(const std::filesystem::path& file) {
  std::error_code error;  // LMDB reports it
  const std::uintmax_t size = std::filesystem::file_size(file, error);
  if (!error && size < 8192) throw cut_short(file, size);
}

// LMDB does not write a page that was freed in the commit that first used it, so a sound file can
// end before its last page.
void check_store_length(MDB_env* environment, const std::filesystem::path& file) {
  MDB_envinfo info{};
  MDB_stat statistics{};
  check_lmdb(mdb_env_info(environment, &info), "look at the store");
  check_lmdb(mdb_env_stat(environment, &statistics), "look at the store");
  std::error_code error;
  const std::uintmax_t size = std::filesystem::file_size(file, error);
  const std::size_t pages = size / statistics.ms_psize;
  if (error || pages > info.me_last_pgno) return;
  MDB_txn* begun = nullptr;
  check_lmdb(mdb_txn_begin(environment, nullptr, MDB_RDONLY, &begun), "look at the store");
  const std::unique_ptr<MDB_txn, decltype(&mdb_txn_abort)> transaction(begun, mdb_txn_abort);
  if (!all_free(begun, pages, info.me_last_pgno + 1)) throw cut_short(file, size);
}

}  // namespace weir::persist
