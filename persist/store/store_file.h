#pragma once

// What the parts of the store share in their dealings with LMDB.

#include <filesystem>
#include <memory>
#include <string_view>

struct MDB_env;
struct MDB_txn;

namespace weir::persist::inline store {

// Turns one of LMDB's codes, or an errno, into a failure to do `action`.
void check_lmdb(int code, std::string_view action);
// The same for a change. It names the store, and says so if there is no room for the change.
void check_write(MDB_env* environment, int code, std::string_view action);

using Reader = std::unique_ptr<MDB_txn, void (*)(MDB_txn*)>;
Reader begin_reader(MDB_env* environment);

// The first process to open a store sets the number of the last commit in lock.mdb to 0, and later
// to the true one. If it dies or fails in between, one that was waiting for it goes on with the 0.
bool lock_file_is_half_reset(MDB_env* environment);

// Builds the file under another name, and renames it once it is whole. So an empty data.mdb always
// means damage, and never a new store.
void create_store_file(const std::filesystem::path& file);

}  // namespace weir::persist::inline store
