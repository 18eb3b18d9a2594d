#pragma once

// The store as it will be once all that the sequencer has done is committed. One thread uses it.

#include <algorithm>
#include <array>
#include <deque>
#include <map>
#include <memory>
#include <memory_resource>
#include <optional>
#include <string>
#include <vector>

#include "core/base/bytes.h"
#include "core/base/ids.h"
#include "persist/store/store.h"

namespace weir::persist::inline store {

inline std::string key_of(auto id) { return core::sortable(core::raw(id)); }

// One commit's rows.
class RowWrites {
 public:
  // LMDB's order. Keys are short, so comparing eight bytes as one number beats a call of memcmp.
  struct KeyOrder {
    bool operator()(std::string_view left, std::string_view right) const {
      const std::size_t shared = std::min(left.size(), right.size());
      if (shared < 8) return left < right;
      for (std::size_t next = 0; next < shared; next += 8) {
        const std::size_t at = std::min(next, shared - 8);  // the last word may overlap another
        const std::uint64_t one = core::from_sortable({left.data() + at, 8});
        const std::uint64_t other = core::from_sortable({right.data() + at, 8});
        if (one != other) return one < other;
      }
      return left.size() < right.size();
    }
  };
  // No value: the row is erased.
  using Changes = std::pmr::map<std::string_view, std::optional<std::string_view>, KeyOrder>;

  // Null if the table has no changes.
  [[nodiscard]] const Changes* changes(Table table) const {
    const std::optional<Changes>& rows = changed_[core::raw(table)];
    return rows ? &*rows : nullptr;
  }
  [[nodiscard]] std::size_t bytes() const { return bytes_; }
  [[nodiscard]] std::size_t count() const { return count_; }

  void change(Table table, std::string_view key, std::optional<std::string_view> value);
  void append(Table table, std::string key, std::string value);
  void save(Update& update) const;

 private:
  std::string_view keep(std::string_view bytes);

  std::pmr::monotonic_buffer_resource arena_;  // for the changes' keys, values and nodes
  std::array<std::optional<Changes>, table_count> changed_;
  std::array<std::optional<Changes::iterator>, table_count> hints_;
  std::array<std::vector<std::pair<std::string, std::string>>, table_count> appended_;
  std::size_t bytes_ = 0;
  std::size_t count_ = 0;
};

// Reads see the committed store, overlaid with the writes of the commits under way and of the batch
// that is being built. What a read returns lasts until the next write or `release`.
class Draft {
 public:
  explicit Draft(const Store& store) : store_(store) {}

  // What is committed, as of the last `committed` or later.
  const Snapshot& snapshot();
  // Call it often: a snapshot keeps freed pages from being reused.
  void release() { snapshot_.reset(); }
  // Changes whenever `snapshot` has begun a new one, so that a cache can tell that it is stale.
  [[nodiscard]] std::uint64_t snapshot_number() const { return snapshots_; }

  std::optional<std::string_view> get(Table table, std::string_view key);
  std::optional<std::string_view> get_verified(Table table, std::string_view key,
                                               std::string_view what);
  // Whether the row differs from what the last `committed` left.
  [[nodiscard]] bool has_changed(Table table, std::string_view key) const {
    return change_of(table, key) != nullptr;
  }
  std::optional<Row> at_or_after(Table table, std::string key);

  void put(Table table, std::string_view key, std::string_view value) {
    layers_.front()->change(table, key, value);
  }
  void erase(Table table, std::string_view key) { layers_.front()->change(table, key, {}); }
  // Much cheaper than `put`, but the row cannot be read until it is committed, and its key must be
  // above all those of earlier commits.
  void append(Table table, std::string key, std::string value) {
    layers_.front()->append(table, std::move(key), std::move(value));
  }

  [[nodiscard]] std::size_t bytes() const { return layers_.front()->bytes(); }
  // The writes since the last call. Reads go on seeing them until `committed` says that the store
  // has them. Call that once for each `take`, in order.
  std::shared_ptr<const RowWrites> take();
  void committed();

 private:
  // Null unless a layer has changed the row.
  [[nodiscard]] const std::optional<std::string_view>* change_of(Table table,
                                                                 std::string_view key) const;

  const Store& store_;
  std::optional<Snapshot> snapshot_;
  std::uint64_t snapshots_ = 0;
  std::deque<std::shared_ptr<RowWrites>> layers_{std::make_shared<RowWrites>()};  // newest first
};

}  // namespace weir::persist::inline store
