#pragma once

// How much more the store can hold, and a reserve from which expiry can commit on a full disk.
//
// The reserve is space that is allocated past the end of data.mdb, so another program that fills
// the volume cannot take it. Where a file system cannot do that, it is only counted.

#include <atomic>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <mutex>

struct MDB_env;

namespace weir::persist::inline store {

struct Room {
  enum class Level : std::uint8_t {
    ample,
    low,   // time to warn
    full,  // little more than the reserve is left
  };

  Level level = Level::ample;
  // How far the file can grow (the volume's free space plus the reserve, but not past the store's
  // cap), plus the free pages inside it, minus what is owed. See Reserve::tend.
  std::uint64_t bytes_left = 0;
  // The part of that above the last half of the reserve, which only expiry may use.
  std::uint64_t spare = 0;
};

class Reserve {
 public:
  static constexpr std::chrono::milliseconds longest_wait_for_readers{100};

  explicit Reserve(MDB_env* environment);

  // Tops the reserve up as far as it can, and measures. Any thread may call it. `owed` is what rows
  // that are written behind will take. It is set aside like the reserve, since nothing can expire
  // until they are written.
  Room tend(std::uint64_t owed);

  // For whoever is about to commit. The pages that commits free are not reused while an earlier
  // snapshot is open, so a run of quick commits could use up the reserve before a reader that has
  // lost its core gets it back. With less than two reserves left, this waits a little for them.
  void let_readers_finish() const;

  // How many rows the row log may hold. Nothing can expire until they are moved to their tables,
  // so that must fit a quarter of the reserve, and none are logged once the room is low.
  [[nodiscard]] std::size_t rows_to_log() const { return rows_to_log_.load(); }

 private:
  std::uint64_t top_up(std::uint64_t end, std::uint64_t volume_free);

  MDB_env* environment_;
  int file_ = -1;  // LMDB's
  std::mutex mutex_;
  std::uint64_t allocated_ = 0;  // the file has blocks up to here
  std::uint64_t reusable_ = 0;
  std::chrono::steady_clock::time_point counted_;  // when `reusable_` was last counted
  Room::Level level_ = Room::Level::ample;
  std::atomic<std::size_t> rows_to_log_{0};
  std::atomic<bool> tight_{false};
};

// The most that the store's file may grow to: the size of its map, or the limit on a file's size.
std::uint64_t cap_of(MDB_env* environment);

// Whether a write that failed with `code` did so for want of space.
bool is_out_of_room(MDB_env* environment, int code);

// LMDB writes its table of readers through a map, where a full disk would be a SIGBUS. This
// allocates the table first, out of the reserve if it must, and returns how many readers fit.
unsigned allocate_readers(const std::filesystem::path& directory);

}  // namespace weir::persist::inline store
