#include "persist/store/store_room.h"

#include <fcntl.h>
#include <lmdb.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <memory>
#include <string_view>
#include <thread>

#include "core/base/less.h"
#include "core/base/text.h"
#include "persist/store/store_file.h"
#include "persist/store/store_guard.h"

namespace weir::persist::inline store {
namespace {

constexpr std::uint64_t largest_reserve = 64ULL << 20U;
constexpr std::uint64_t largest_warning = 1ULL << 30U;
constexpr std::uint64_t scattered_row_bytes = 8192;  // LMDB copies a leaf and a branch

struct Volume {
  std::uint64_t size = UINT64_MAX / 2;  // for a file system that does not say
  std::uint64_t free = UINT64_MAX / 2;
};

Volume volume_of(int file) {
  struct statvfs status{};
  if (::fstatvfs(file, &status) != 0 || status.f_blocks == 0) return {};
  return {status.f_blocks * status.f_frsize, status.f_bavail * status.f_frsize};
}

std::uint64_t page_size_of(MDB_env* environment) {
  MDB_stat statistics{};
  mdb_env_stat(environment, &statistics);
  return statistics.ms_psize;
}

std::uint64_t bytes_in_use(MDB_env* environment) {
  MDB_envinfo info{};
  mdb_env_info(environment, &info);
  return (info.me_last_pgno + 1) * page_size_of(environment);
}

// LMDB tells of its readers only as lines of text, each of which ends in the number of the commit
// that the reader sees.
std::uint64_t oldest_reader(MDB_env* environment) {
  std::uint64_t oldest = UINT64_MAX;
  const auto note = [](const char* line, void* least) {
    const char* const last = std::strrchr(line, ' ');
    const std::uint64_t number = last != nullptr ? std::strtoull(last, nullptr, 10) : 0;
    auto& found = *static_cast<std::uint64_t*>(least);
    if (number != 0) found = std::min(found, number);
    return 0;
  };
  mdb_reader_check(environment, nullptr);  // forgets those of processes that have died
  mdb_reader_list(environment, note, &oldest);
  return oldest;
}

// Table 0 lists the pages that each commit freed. Those freed after a reader began are still its.
// The count stops early in a very long list, which by then has shown several reserves' worth.
std::uint64_t reusable_bytes(MDB_env* environment) {
  const InsideStore inside;
  MDB_txn* begun = nullptr;
  if (mdb_txn_begin(environment, nullptr, MDB_RDONLY, &begun) != MDB_SUCCESS) return 0;
  const std::unique_ptr<MDB_txn, decltype(&mdb_txn_abort)> reader(begun, mdb_txn_abort);
  MDB_cursor* opened = nullptr;
  if (mdb_cursor_open(begun, 0, &opened) != MDB_SUCCESS) return 0;
  const std::unique_ptr<MDB_cursor, decltype(&mdb_cursor_close)> cursor(opened, mdb_cursor_close);
  const std::uint64_t oldest = oldest_reader(environment);
  std::uint64_t pages = 0;
  MDB_val key{};
  MDB_val list{};
  for (int rows = 0; rows < 65'536 && mdb_cursor_get(opened, &key, &list, MDB_NEXT) == 0; ++rows) {
    std::uint64_t commit = 0;
    std::memcpy(&commit, key.mv_data, sizeof commit);
    if (commit > oldest) break;
    pages += core::less(list.mv_size / sizeof(std::size_t), 1);
  }
  return pages * page_size_of(environment);
}

// Returns an errno. A file system that cannot allocate ahead is no failure.
int allocate(int file, std::uint64_t from, std::uint64_t size) {
  const int result =
      ::fallocate(file, FALLOC_FL_KEEP_SIZE, static_cast<off_t>(from), static_cast<off_t>(size));
  return result == 0 ? 0 : errno;
}

bool is_no_space(int code) { return code == ENOSPC || code == EDQUOT; }

// A store that was full must gain some room before it takes writes again. Pages that expiry has
// freed are used for as long as the reserve is whole, however little the volume has.
bool is_full(std::uint64_t left, std::uint64_t reusable, std::uint64_t reserve, bool was_full) {
  const std::uint64_t many_pages = std::max<std::uint64_t>(reserve / 16, 512U << 10U);
  if (reusable >= (was_full ? many_pages : many_pages / 2))
    return left < reserve + (was_full ? reserve / 16 : 0);
  return left < reserve + (reserve / (was_full ? 2 : 4));
}

}  // namespace

Reserve::Reserve(MDB_env* environment) : environment_(environment) {
  struct stat status{};
  mdb_env_get_fd(environment, &file_);
  if (::fstat(file_, &status) == 0)
    allocated_ = static_cast<std::uint64_t>(status.st_blocks) * 512 / 4096 * 4096;
}

// Returns what is still free on the volume. It asks only for blocks that the file lacks, because a
// tmpfs that cannot give all of a range takes back the whole of it.
std::uint64_t Reserve::top_up(std::uint64_t end, std::uint64_t volume_free) {
  const std::uint64_t size = std::min(core::less(end, allocated_), volume_free) / 4096 * 4096;
  if (size == 0) return volume_free;
  const int code = allocate(file_, allocated_, size);
  if (code != 0) return is_no_space(code) ? 0 : volume_free;
  allocated_ += size;
  return volume_free - size;
}

Room Reserve::tend(std::uint64_t owed) {
  const std::lock_guard one_at_a_time(mutex_);
  const std::uint64_t cap = cap_of(environment_);
  const std::uint64_t used = bytes_in_use(environment_);
  Volume volume = volume_of(file_);
  const std::uint64_t whole = std::min(volume.size, cap);
  const std::uint64_t reserve = std::min(largest_reserve, whole / 8);

  allocated_ = std::max(allocated_, used);
  // It takes an eighth more than it needs, so that most commits find nothing to do here.
  if (allocated_ < used + owed + reserve)
    volume.free = top_up(std::min(cap, used + owed + reserve + (reserve / 8)), volume.free);
  const std::uint64_t growth = core::less(std::min(cap, allocated_ + volume.free), used);

  const std::uint64_t low = reserve + (reserve / 2) + std::min(largest_warning, whole / 10);
  const auto now = std::chrono::steady_clock::now();
  if (growth < owed + (2 * reserve) || now - counted_ > std::chrono::seconds{1}) {
    reusable_ = reusable_bytes(environment_);
    counted_ = now;
  }
  const std::uint64_t left = core::less(growth + reusable_, owed);
  const bool full = is_full(left, reusable_, reserve, level_ == Room::Level::full);
  level_ = left < low ? Room::Level::low : Room::Level::ample;
  if (full) level_ = Room::Level::full;
  rows_to_log_.store(level_ == Room::Level::ample ? reserve / 4 / scattered_row_bytes : 0);
  tight_.store(left < 2 * reserve);
  return {level_, left, core::less(left, reserve / 2)};
}

void Reserve::let_readers_finish() const {
  if (!tight_.load()) return;
  MDB_envinfo info{};
  mdb_env_info(environment_, &info);
  const auto give_up = std::chrono::steady_clock::now() + longest_wait_for_readers;
  while (oldest_reader(environment_) < info.me_last_txnid &&
         std::chrono::steady_clock::now() < give_up) {
    std::this_thread::sleep_for(std::chrono::milliseconds{1});
  }
}

std::uint64_t cap_of(MDB_env* environment) {
  MDB_envinfo info{};
  mdb_env_info(environment, &info);
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  ::getrlimit(RLIMIT_FSIZE, &limit);
  return std::min<std::uint64_t>(info.me_mapsize, limit.rlim_cur);
}

// LMDB reports a write that was cut short as EIO, just as it does a failing device.
bool is_out_of_room(MDB_env* environment, int code) {
  if (code != EIO) return is_no_space(code) || code == EFBIG || code == MDB_MAP_FULL;
  int file = -1;
  struct stat status{};
  mdb_env_get_fd(environment, &file);
  if (::fstat(file, &status) != 0) return false;
  const auto size = static_cast<std::uint64_t>(status.st_size);
  return size >= cap_of(environment) || volume_of(file).free < (256U << 10U) ||
         allocate(file, size, 4096) == EDQUOT;
}

unsigned allocate_readers(const std::filesystem::path& directory) {
  constexpr std::uint64_t reader_size = 64;  // the table's header takes as much as two readers
  constexpr unsigned usual = 2046;
  constexpr unsigned fewest = 62;
  const std::filesystem::path path = directory / "lock.mdb";
  const int file = ::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
  if (file < 0) return usual;  // LMDB reports it
  const auto fits = [&](unsigned readers) {
    return !is_no_space(allocate(file, 0, (readers + 2) * reader_size));
  };
  unsigned readers = usual;
  if (!fits(usual)) {
    std::error_code error;  // cutting a file at its own end gives back what lies past it
    const std::uintmax_t size = std::filesystem::file_size(directory / "data.mdb", error);
    if (!error) std::filesystem::resize_file(directory / "data.mdb", size, error);
    if (!fits(usual)) readers = fits(fewest) ? fewest : 0;
  }
  ::close(file);
  check_lmdb(readers == 0 ? ENOSPC : 0, "create " + core::printable(path.native()));
  return readers;
}

}  // namespace weir::persist::inline store
