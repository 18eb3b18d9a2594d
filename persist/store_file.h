#pragma once

// LMDB takes an empty file for a new store, and meets a short one with SIGBUS. These see to it that
// a file that was cut is refused by name.

#include <filesystem>

struct MDB_env;

namespace weir::persist {

// Turns one of LMDB's codes, or an errno, into a failure to do `action`.
void check_lmdb(int code, std::string_view action);

// Makes the file whole under another name first, so an empty one is never a new one.
void create_store_file(const std::filesystem::path& file);

// These throw `damaged`: the first before LMDB opens the file, and the second after.
void check_store_head(const std::filesystem::path& file);
void check_store_length(MDB_env* environment, const std::filesystem::path& file);

}  // namespace weir::persist
