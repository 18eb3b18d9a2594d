#include "persist/store/row_log.h"

#include <algorithm>
#include <utility>

#include "core/base/bytes.h"

namespace weir::persist::inline store {
namespace {

// Each step of the stream is one of these and a text: a table's name, or a key. A put then has its
// value. Tables are named so that their numbers can change.
enum class LogStep : std::uint8_t { table, put, erase };

core::Failure unreadable_log() {
  return core::damaged("the store's table log is damaged; restore the store from a copy");
}

Table table_named(std::string_view name) {
  for (Table table{}; core::raw(table) < table_count; table = core::next(table)) {
    if (name == name_of(table) && table != Table::log) return table;
  }
  throw unreadable_log();
}

}  // namespace

void read_changes(std::string_view stream, const std::function<void(Table, RowChange)>& visit) {
  std::optional<Table> table;
  for (core::ByteReader in(stream); !in.done();) {
    const auto step = in.number<LogStep>();
    const std::string_view text = in.text();
    if (step == LogStep::table) {
      table = table_named(text);
    } else if (!table || step > LogStep::erase || text.empty()) {
      throw unreadable_log();
    } else {
      visit(*table, {text, step == LogStep::put ? std::optional(in.text()) : std::nullopt});
    }
  }
}

LoggedRows::Rows& LoggedRows::of(Table table) {
  std::optional<Rows>& made = tables_[core::raw(table)];
  return made ? *made : made.emplace(&arena_);
}

std::string_view LoggedRows::keep(std::string_view bytes) {
  bytes_ += bytes.size();
  char* const own = static_cast<char*>(arena_.allocate(bytes.size() + 1, 1));
  return {own, bytes.copy(own, bytes.size())};
}

LogView::LogView(std::shared_ptr<LoggedRows> rows, std::size_t length)
    : rows_(std::move(rows)), end_(length) {
  const std::scoped_lock lock(rows_->mutex_);
  const auto later =
      std::ranges::lower_bound(rows_->totals_, end_, {}, &LoggedRows::Totals::offset);
  if (later != rows_->totals_.begin()) totals_ = *(later - 1);
}

LogView::LogView(std::shared_ptr<LoggedRows> rows, InTable in_table)
    : LogView(std::move(rows), SIZE_MAX) {
  in_table_ = std::move(in_table);
  totals_.offset = rows_->length_;
}

// An erased row that its table never had is of no interest to a reader.
std::optional<RowChange> LogView::seen(const LoggedRows::Rows::value_type& row) const {
  const LoggedRows::Version* version = row.second.newest;
  while (version != nullptr && version->offset >= end_) {
    version = version->older;
  }
  if (version == nullptr || (!version->value && !row.second.in_table)) return std::nullopt;
  return RowChange{row.first, version->value};
}

std::optional<RowChange> LogView::find(Table table, std::string_view key) const {
  if (!changes(table)) return std::nullopt;
  const std::scoped_lock lock(rows_->mutex_);
  const LoggedRows::Rows& rows = rows_->of(table);
  const auto row = rows.find(key);
  return row == rows.end() ? std::nullopt : seen(*row);
}

std::optional<RowChange> LogView::after(Table table, std::string_view key, bool or_at) const {
  if (!changes(table)) return std::nullopt;
  const std::scoped_lock lock(rows_->mutex_);
  const LoggedRows::Rows& rows = rows_->of(table);
  for (auto row = or_at ? rows.lower_bound(key) : rows.upper_bound(key); row != rows.end(); ++row) {
    if (const auto change = seen(*row)) return change;
  }
  return std::nullopt;
}

std::optional<RowChange> LogView::before(Table table, std::optional<std::string_view> key) const {
  if (!changes(table)) return std::nullopt;
  const std::scoped_lock lock(rows_->mutex_);
  const LoggedRows::Rows& rows = rows_->of(table);
  for (auto row = key ? rows.lower_bound(*key) : rows.end(); row != rows.begin();) {
    if (const auto change = seen(*--row)) return change;
  }
  return std::nullopt;
}

void LogView::change(Table table, RowChange change) {
  LoggedRows& all = *rows_;
  std::unique_lock lock(all.mutex_);
  LoggedRows::Rows& rows = all.of(table);
  auto row = change.appended && (rows.empty() || rows.rbegin()->first < change.key)
                 ? rows.end()
                 : rows.lower_bound(change.key);
  if (row == rows.end() || row->first != change.key) {
    lock.unlock();  // the look may have to wait for the disk
    const bool in_table = !change.appended && in_table_(table, change.key);
    if (!in_table && !change.value) return;
    lock.lock();
    row = rows.emplace_hint(row, all.keep(change.key),
                            LoggedRows::History{nullptr, in_table, change.appended});
  }
  LoggedRows::History& history = row->second;
  const bool existed = history.exists();
  all.rows_ -= history.is_scattered() ? 1U : 0U;
  history.newest =
      std::pmr::polymorphic_allocator<>(&all.arena_)
          .new_object<LoggedRows::Version>(
              totals_.offset, change.value ? std::optional(all.keep(*change.value)) : std::nullopt,
              history.newest);
  all.rows_ += history.is_scattered() ? 1U : 0U;
  all.bytes_ += sizeof(LoggedRows::Version);
  all.length_ = SIZE_MAX;  // until `close`
  lock.unlock();
  totals_.changed.set(core::raw(table));
  totals_.added[core::raw(table)] += (change.value ? 1 : 0) - (existed ? 1 : 0);
  write(table, change);
}

void LogView::write(Table table, RowChange change) {
  if (std::exchange(stream_table_, table) != table)
    core::pack(stream_, LogStep::table, std::string_view(name_of(table)));
  core::pack(stream_, change.value ? LogStep::put : LogStep::erase, change.key);
  if (change.value) core::pack(stream_, *change.value);
}

void LogView::close(std::size_t length) {
  const std::scoped_lock lock(rows_->mutex_);
  if (length > totals_.offset) rows_->totals_.push_back(totals_);
  rows_->length_ = length;
}

}  // namespace weir::persist::inline store
