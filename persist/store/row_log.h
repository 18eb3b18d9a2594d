#pragma once

// The row log makes small commits cheap. LMDB copies a few pages of each table that a commit
// changes, and whoever waits for the commit waits for them all. So a *quick* update changes no
// table. It appends its puts and erases to the table `log`, and the next *full* update moves all
// that is logged into the tables. Meanwhile every snapshot reads the logged rows, from a copy in
// memory, as if they were in their tables.
//
//  1. The log is one stream of changes. Each of its rows is a *piece* of that, under its offset. A
//     full update empties the log in the commit that writes its changes to the tables.
//  2. The copy keeps every version of a row, each with the offset at which its commit begins. A
//     snapshot in which the log has N bytes sees the versions from before offset N.
//  3. An update adds to the copy before it commits. So an update that begins replaces the copy,
//     unless that is as long as the log. This also undoes an update that failed.
//  4. A snapshot begins, and takes the copy, under the lock by which the copy is replaced.

#include <array>
#include <bitset>
#include <functional>
#include <map>
#include <memory>
#include <memory_resource>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/ids.h"
#include "persist/store/store.h"

namespace weir::persist::inline store {

struct RowChange {
  std::string_view key;
  std::optional<std::string_view> value;  // none: the row is erased
  bool appended = false;                  // its key is above all of the table's
};

// Calls `visit` for each change in the log's stream. Throws `damaged`.
void read_changes(std::string_view stream, const std::function<void(Table, RowChange)>& visit);

// The copy in memory. One thread changes it, and any may read it through a LogView.
class LoggedRows {
 public:
  // Only for the thread that changes it.
  [[nodiscard]] std::size_t length() const { return length_; }
  // How many rows a full update may have to change far apart, and about how much memory it takes.
  [[nodiscard]] std::size_t rows() const { return rows_; }
  [[nodiscard]] std::size_t bytes() const { return bytes_; }

 private:
  friend class LogView;

  struct Version {
    std::size_t offset;
    std::optional<std::string_view> value;
    const Version* older;
  };
  struct History {
    const Version* newest;
    bool in_table;  // the table has a row with this key
    bool appended;

    [[nodiscard]] bool exists() const {
      return newest != nullptr ? newest->value.has_value() : in_table;
    }
    [[nodiscard]] bool is_scattered() const {
      return newest != nullptr && !appended && (in_table || exists());
    }
  };
  using Rows = std::pmr::map<std::string_view, History>;
  // What the log comes to, with the commit that begins at `offset`.
  struct Totals {
    std::size_t offset = 0;
    std::bitset<table_count> changed{};
    std::array<std::int32_t, table_count> added{};
  };

  Rows& of(Table table);
  std::string_view keep(std::string_view bytes);

  std::mutex mutex_;
  std::pmr::monotonic_buffer_resource arena_;
  std::array<std::optional<Rows>, table_count> tables_;
  std::vector<Totals> totals_;
  std::size_t length_ = 0;
  std::size_t rows_ = 0;
  std::size_t bytes_ = 0;
};

// The logged rows as one snapshot or update sees them. What it returns lasts as long as it does.
class LogView {
 public:
  using InTable = std::function<bool(Table, std::string_view key)>;

  // For a snapshot in which the log has this length.
  LogView(std::shared_ptr<LoggedRows> rows, std::size_t length);
  // For adding the changes of one commit, which it sees as well.
  LogView(std::shared_ptr<LoggedRows> rows, InTable in_table);

  [[nodiscard]] bool is_writing() const { return in_table_ != nullptr; }
  [[nodiscard]] const LoggedRows& rows() const { return *rows_; }
  [[nodiscard]] bool changes(Table table) const { return totals_.changed[core::raw(table)]; }
  // How many more rows the table has than are stored in it.
  [[nodiscard]] std::int32_t added(Table table) const { return totals_.added[core::raw(table)]; }

  [[nodiscard]] std::optional<RowChange> find(Table table, std::string_view key) const;
  // The nearest change on one side of the key. With no key, `before` gives the last.
  [[nodiscard]] std::optional<RowChange> after(Table table, std::string_view key, bool or_at) const;
  [[nodiscard]] std::optional<RowChange> before(Table table,
                                                std::optional<std::string_view> key) const;

  void change(Table table, RowChange change);
  // The changes made through this view, for the log.
  [[nodiscard]] std::string_view stream() const { return stream_; }
  // No more changes follow, and the log now has this length.
  void close(std::size_t length);

 private:
  [[nodiscard]] std::optional<RowChange> seen(const LoggedRows::Rows::value_type& row) const;
  void write(Table table, RowChange change);

  std::shared_ptr<LoggedRows> rows_;
  std::size_t end_;  // it sees the versions from before this offset
  LoggedRows::Totals totals_;
  InTable in_table_;
  std::string stream_;
  std::optional<Table> stream_table_;
};

// A store's present copy. See point 4 above.
struct RowLog {
  std::mutex mutex;
  std::shared_ptr<LoggedRows> rows = std::make_shared<LoggedRows>();
};

}  // namespace weir::persist::inline store
