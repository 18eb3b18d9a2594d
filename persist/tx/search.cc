#include "persist/tx/search.h"

#include <algorithm>

#include "persist/tx/places.h"
#include "persist/tx/tables.h"
#include "persist/tx/volumes.h"

namespace weir::persist::inline tx {
namespace {

using core::raw;
using core::TxId;
using core::TxStatus;

// No key of a queue starts so.
constexpr std::string_view in_lines = "\xff\xff";

class Search {
 public:
  Search(const Snapshot& snapshot, const TxQuery& query, const TxVisitor& visitor)
      : snapshot_(snapshot), query_(query), visitor_(visitor), passed_(query.after) {}

  std::string by_place(TxStatus status) {
    if (core::is_final(status)) {
      walk(Table::tx_finished, finished_prefix(status), {});
    } else if (status == TxStatus::sleeping) {
      walk(Table::tx_timers, {}, {});
    } else if (query_.newest_first) {
      if (passed_.empty() || passed_.starts_with(in_lines)) walk(Table::tx_lines, {}, in_lines);
      if (!stopped_ && passed_.starts_with(in_lines)) passed_ = "\xff\xfe";
      if (!stopped_) walk(Table::tx_queues, {}, {});
    } else {
      if (!passed_.starts_with(in_lines)) walk(Table::tx_queues, {}, {});
      if (!stopped_ && !passed_.starts_with(in_lines)) passed_ = in_lines;
      if (!stopped_) walk(Table::tx_lines, {}, in_lines);
    }
    return stopped_ ? passed_ : "";
  }

  std::string by_id() {
    check_cursor();
    const core::TxSelection& selection = query_.selection;
    const bool faceted = has_facets(selection);
    std::optional<Volume> volume;
    for (std::optional<TxId> id; !stopped_ && (id = next_id());) {
      if (!volume || *id < volume->first || *id > volume->last)
        volume = volume_from(snapshot_, *id);
      const bool indexed = volume && *id >= volume->first;
      if (indexed && (volume->latest < selection.since || volume->earliest >= selection.until)) {
        pass(*volume);
      } else if (indexed && faceted) {
        among(candidates_in(snapshot_, *volume, selection));
        if (!stopped_) pass(*volume);
      } else {
        examine(*id, key_of(*id));
      }
    }
    return stopped_ ? passed_ : "";
  }

  std::string among(std::vector<TxId> ids) {
    check_cursor();
    if (query_.newest_first) std::ranges::reverse(ids);
    for (auto id = ids.begin(); !stopped_ && id != ids.end(); ++id) {
      std::string key = key_of(*id);
      if (passed_.empty() || (query_.newest_first ? key < passed_ : key > passed_))
        examine(*id, std::move(key));
    }
    return stopped_ ? passed_ : "";
  }

 private:
  static constexpr std::size_t most_bytes = 4U << 20U;
  static constexpr std::size_t bytes_of_a_read = 1024;

  void spend(std::size_t bytes) {
    spent_ += bytes + bytes_of_a_read;
    stopped_ |= spent_ >= most_bytes;
  }

  // It stops at the first match after the limit, so that the last page is known as such.
  void examine(TxId id, std::string key) {
    const auto bytes = id <= query_.last ? load_tx_bytes(snapshot_, id) : std::nullopt;
    if (bytes) {
      core::TxState state = core::TxState::decode(*bytes);
      if (visitor_.wants(state)) {
        stopped_ = taken_++ == query_.limit;
        if (stopped_) return;
        visitor_.take(std::move(state));
      }
    }
    passed_ = std::move(key);
    spend(bytes ? bytes->size() : 0);
  }

  void walk(Table table, const std::string& prefix, std::string_view mark) {
    const std::string after = passed_.substr(std::min(mark.size(), passed_.size()));
    Cursor rows = snapshot_.cursor(table);
    const auto step = [&] { return query_.newest_first ? rows.previous() : rows.next(); };
    std::optional<Row> row =
        query_.newest_first
            ? rows.at_or_before(after.empty() ? prefix + std::string(32, '\xff') : after)
            : rows.at_or_after(std::max(after, prefix) + '\0');
    if (row && row->key == after) row = step();
    for (; !stopped_ && row && row->key.starts_with(prefix); row = step()) {
      examine(id_in_place(row->key), std::string(mark).append(row->key));
    }
  }

  std::optional<TxId> next_id() {
    const std::string last_piece = "\xff\xff";
    std::optional<Row> row;
    if (!query_.newest_first) {
      row = passed_.empty() ? states_.first() : states_.at_or_after(passed_ + last_piece);
    } else if (passed_.empty()) {
      row = states_.last();
    } else if (const std::uint64_t passed = core::from_sortable(passed_); passed > 0) {
      row = states_.at_or_before(core::sortable(passed - 1));
    }
    if (!row) return std::nullopt;
    const TxId id{core::from_sortable(row->key)};
    return query_.newest_first || id <= query_.last ? std::optional(id) : std::nullopt;
  }

  void pass(const Volume& volume) {
    passed_ = key_of(query_.newest_first ? volume.first : volume.last);
    spend(0);
  }

  void check_cursor() const {
    if (!passed_.empty() && passed_.size() != sizeof(TxId))
      throw core::bad_input("a page must start where one of the same list ended");
  }

  const Snapshot& snapshot_;
  const TxQuery& query_;
  const TxVisitor& visitor_;
  Cursor states_ = snapshot_.cursor(Table::tx_states);
  std::string passed_;  // all up to here has been dealt with
  std::size_t taken_ = 0;
  std::size_t spent_ = 0;
  bool stopped_ = false;
};

// Most transactions have succeeded, and few share an owner, a key or a parent.
bool goes_by_place(const TxQuery& query) {
  const core::TxSelection& selection = query.selection;
  if (!selection.status || query.in_order_of_id) return false;
  if (selection.status == TxStatus::success)
    return selection == core::TxSelection{selection.status};
  return selection.owner.empty() && selection.key.empty() && selection.parent == TxId{};
}

}  // namespace

std::string search_transactions(const Snapshot& snapshot, const TxQuery& query,
                                const TxVisitor& visitor) {
  Search search(snapshot, query, visitor);
  return goes_by_place(query) ? search.by_place(query.selection.status.value_or(TxStatus{}))
                              : search.by_id();
}

std::string search_among(const Snapshot& snapshot, std::vector<TxId> ids, const TxQuery& query,
                         const TxVisitor& visitor) {
  return Search(snapshot, query, visitor).among(std::move(ids));
}

}  // namespace weir::persist::inline tx
