#include "persist/store/store_file.h"

#include <fmt/core.h>
#include <lmdb.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <memory>

#include "core/base/crash_point.h"
#include "core/base/failure.h"
#include "core/base/text.h"
#include "persist/store/store_room.h"

namespace weir::persist::inline store {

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
  constexpr std::array signs_of_damage{MDB_CORRUPTED,    MDB_PAGE_NOTFOUND,   MDB_INVALID,
                                       MDB_KEYEXIST,     MDB_CURSOR_FULL,     MDB_PAGE_FULL,
                                       MDB_INCOMPATIBLE, MDB_VERSION_MISMATCH};
  if (std::ranges::count(signs_of_damage, code) != 0)
    throw core::damaged(message + "; the store is damaged, so restore it from a copy");
  throw code == MDB_PANIC ? core::damaged(message) : core::unavailable(message);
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

Reader begin_reader(MDB_env* environment) {
  MDB_txn* begun = nullptr;
  check_lmdb(mdb_txn_begin(environment, nullptr, MDB_RDONLY, &begun), "look at the store");
  return {begun, mdb_txn_abort};
}

bool lock_file_is_half_reset(MDB_env* environment) {
  MDB_envinfo from_data_file{};
  mdb_env_info(environment, &from_data_file);
  return from_data_file.me_last_txnid != 0 && mdb_txn_id(begin_reader(environment).get()) == 0;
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

}  // namespace weir::persist::inline store
