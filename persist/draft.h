#pragma once

// The store as it will be once all that the sequencer has done is committed. One thread uses it.

#include <array>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "core/bytes.h"
#include "core/ids.h"
#include "persist/store.h"

namespace weir::persist {

inline std::string key_of(auto id) { return core::sortable(core::raw(id)); }

// One commit's rows.
struct RowWrites {
  void save(Transaction& transaction) const;

  // No value: the row is erased.
  using Changes = std::map<std::string, std::optional<std::string>, std::less<>>;
  std::array<Changes, table_count> changed;
  std::array<std::vector<std::pair<std::string, std::string>>, table_count> appended;
  std::size_t bytes = 0;
};

// What its reads return lasts until its next write or `release`.
class Draft {
 public:
  explicit Draft(const Store& store) : store_(store) {}

  // What is committed, as of the last `committed` or later.
  const Snapshot& snapshot();
  // Call it often: a snapshot keeps freed pages from being reused.
  void release() { snapshot_.reset(); }
  // Differs for each snapshot.
  [[nodiscard]] std::uint64_t snapshot_number() const { return snapshots_; }

  std::optional<std::string_view> get(Table table, std::string_view key);
  std::optional<Row> at_or_after(Table table, std::string key);

  void put(Table table, std::string key, std::string value);
  void erase(Table table, std::string key);
  // Much cheaper, but the row cannot be read until it is committed, and its key must be above all
  // those of earlier commits.
  void append(Table table, std::string key, std::string value);

  [[nodiscard]] std::size_t bytes() const { return layers_.front()->bytes; }
  // The writes since the last call. Call `committed` once for each, in order.
  std::shared_ptr<const RowWrites> take();
  void committed();

 private:
  const Store& store_;
  std::optional<Snapshot> snapshot_;
  std::uint64_t snapshots_ = 0;
  std::deque<std::shared_ptr<RowWrites>> layers_{std::make_shared<RowWrites>()};  // newest first
};

}  // namespace weir::persist
