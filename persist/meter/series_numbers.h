#pragma once

// Gives each series its number for the store's life.
//
// A series is too long for a key, so `meter.names` finds it by its hash. Writing that row at once
// would cost a page for each new series. So those rows wait in memory, and each commit writes a
// few that are neighbours. After a restart, the missing ones are made again from `meter.series`.

#include <boost/unordered/unordered_flat_map.hpp>
#include <map>

#include "core/base/hash.h"
#include "persist/meter/events.h"

namespace weir::persist::inline meter {

class SeriesNumbers {
 public:
  SeriesNumbers(Draft& draft, std::uint64_t seed);

  // Call it first. `count` is how many series the store has.
  void recover(std::uint64_t count);

  [[nodiscard]] std::uint64_t count() const { return count_; }
  // Throws `damaged` unless the bytes are a sound series.
  core::SeriesId number_of(std::string_view bytes);
  // Writes a few of the rows that wait. Call it for each commit.
  void write_some();
  // Starts to write the rows that wait, however few they are, unless others are being written.
  void begin_round();
  // The room for the rows that wait, which go into pages that they are likely to split.
  [[nodiscard]] std::uint64_t owed_bytes() const {
    return (waiting_.size() + writing_.size()) * 96;
  }

 private:
  struct Hash {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
    using is_avalanching = void;  // NOLINT(readability-identifier-naming)
    std::size_t operator()(std::string_view bytes) const { return core::hash(bytes, seed); }

    std::uint64_t seed;
  };
  using Shard = boost::unordered_flat_map<std::string, core::SeriesId, Hash, std::equal_to<>>;
  using Names = std::map<std::uint64_t, core::SeriesId>;  // by hash

  std::optional<core::SeriesId> named(std::uint64_t hash);
  core::SeriesId find_or_name(std::string_view bytes, std::uint64_t hash, core::SeriesId fresh);
  void write_names(std::size_t most);
  void save_written_to(std::uint64_t series);

  Draft& draft_;
  std::uint64_t seed_;
  std::uint64_t count_ = 0;
  std::vector<Shard> cache_;  // in many parts, so that none takes long to grow or to empty
  Names waiting_;
  Names writing_;
  std::uint64_t writing_to_ = 0;  // the series below it are named once `writing_` is empty
  std::size_t added_ = 0;         // since the last commit
};

}  // namespace weir::persist::inline meter
