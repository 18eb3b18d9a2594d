// Reading and writing rows, with their seals.
//
// A flipped bit in a key could hide a row from a search, and not only spoil it. But whichever key
// misleads a binary search ends up next to the place where it stops, in a leaf or in a branch. So a
// search that finds no exact match verifies the rows on both sides, and that they enclose its key.

#include <fmt/core.h>
#include <lmdb.h>

#include <algorithm>
#include <tuple>

#include "core/base/ids.h"
#include "persist/store/row_log.h"
#include "persist/store/store.h"
#include "persist/store/store_file.h"
#include "persist/store/store_guard.h"
#include "persist/store/store_seal.h"

namespace weir::persist::inline store {
namespace {

constexpr std::string_view out_of_order = "is out of order";

MDB_val to_val(std::string_view bytes) { return {bytes.size(), const_cast<char*>(bytes.data())}; }

std::string_view to_view(const MDB_val& value) {
  return {static_cast<const char*>(value.mv_data), value.mv_size};
}

// The value as it was put. A store of format 1 has rows without a seal.
std::string_view unsealed(Table table, const Row& row, bool strict) {
  if (table == Table::journal && !row.value.empty()) {
    // Its reader is outside the guard, so a wrong size or page must show here.
    const std::string_view block = row.value.substr(0, page_value_size);
    std::ignore = *static_cast<const volatile char*>(&block.back());
    return block;
  }
  const Seal seal = seal_of(table, row);
  if (seal == Seal::none && strict) throw damaged_row(table, row.key, "fails its checksum");
  return row.value.substr(0, row.value.size() - (seal == Seal::added ? core::checksum_size : 0));
}

// `put` is one of LMDB's functions, given the key, the value and the flags.
int put_sealed(Table table, const Row& row, unsigned flags, const auto& put) {
  const InsideStore inside;
  MDB_val key = to_val(row.key);
  MDB_val value = to_val(row.value);
  if (seal_of(table, row) == Seal::own) return put(&key, &value, flags);
  const std::uint64_t seal = sum_of(row.key, row.value) ^ mark_of(table);
  value.mv_size += sizeof seal;
  const int code = put(&key, &value, flags | MDB_RESERVE);
  if (code == MDB_SUCCESS)
    std::memcpy(std::ranges::copy(row.value, static_cast<char*>(value.mv_data)).out, &seal, 8);
  return code;
}

MDB_stat statistics_of(MDB_txn* reader, unsigned table) {
  const InsideStore inside;
  MDB_stat statistics{};
  check_lmdb(mdb_stat(reader, table, &statistics), "read the store");
  return statistics;
}

}  // namespace

std::uint64_t mark_of(Table table) {
  static const auto marks = [] {
    std::array<std::uint64_t, table_count> made{};
    for (Table each{}; core::raw(each) < table_count; each = core::next(each)) {
      made[core::raw(each)] = core::hash(name_of(each), 0);
    }
    return made;
  }();
  return marks[core::raw(table)];
}

core::Failure damaged_row(Table table, std::string_view key, std::string_view fault) {
  key = key.substr(0, 64);
  std::string shown = "0x";
  for (const char byte : key) {
    shown += fmt::format("{:02x}", static_cast<unsigned char>(byte));
  }
  if (std::ranges::all_of(key, [](char byte) { return byte >= ' ' && byte <= '~'; }))
    shown = core::quote(key);
  return core::damaged(
      fmt::format("the store's table {} is damaged: the row with key {} {}; restore the store from "
                  "a copy",
                  name_of(table), shown, fault));
}

void Cursor::Close::operator()(MDB_cursor* cursor) const { mdb_cursor_close(cursor); }

std::optional<Row> Cursor::move(int operation, std::string_view key) {
  const InsideStore inside;
  MDB_val found = to_val(key);
  MDB_val value{};
  const int code =
      mdb_cursor_get(cursor_.get(), &found, &value, static_cast<MDB_cursor_op>(operation));
  if (code == MDB_NOTFOUND) {
    at_.clear();
    return std::nullopt;
  }
  check_lmdb(code, "read the store");
  Row row{to_view(found), to_view(value)};
  if (reading_ == Reading::as_stored) return row;
  row.value = unsealed(table_, row, reading_ == Reading::checked);
  if (reading_ == Reading::unchecked) return row;
  if (!at_.empty() &&
      ((operation == MDB_NEXT && row.key <= at_) || (operation == MDB_PREV && row.key >= at_))) {
    throw damaged_row(table_, row.key, out_of_order);
  }
  at_ = row.key;
  return row;
}

// It leaves the cursor before the result, unless that has the very key.
std::optional<Row> Cursor::search(std::string_view key) {
  const auto after = move(MDB_SET_RANGE, key);
  if (reading_ != Reading::checked || (after && after->key == key)) return after;
  if (after && after->key < key) throw damaged_row(table_, after->key, out_of_order);
  const auto before = move(after ? MDB_PREV : MDB_LAST);
  if (before && before->key >= key) throw damaged_row(table_, before->key, out_of_order);
  return after;
}

std::optional<Row> Cursor::seek(std::string_view key) {
  const auto after = search(key);
  if (reading_ != Reading::checked || (after && after->key == key)) return after;
  // Back to where the search had stopped, whose row is verified already.
  const InsideStore inside;
  MDB_val wanted = to_val(key);
  MDB_val value{};
  mdb_cursor_get(cursor_.get(), &wanted, &value, MDB_SET_RANGE);
  at_ = after ? after->key : "";
  return after;
}

std::optional<Row> Cursor::at_or_before(std::string_view key) {
  const auto row = at_or_after(key);
  if (!row) return last();
  return row->key == key ? row : previous();
}

void Cursor::put(const Row& row, unsigned flags) {
  at_.clear();
  const int code = put_sealed(table_, row, flags, [&](MDB_val* key, MDB_val* value, unsigned all) {
    return mdb_cursor_put(cursor_.get(), key, value, all);
  });
  if (code != MDB_SUCCESS)
    check_write(mdb_txn_env(mdb_cursor_txn(cursor_.get())), code, "write to the store");
}

void Cursor::erase() {
  const InsideStore inside;
  at_.clear();
  check_write(mdb_txn_env(mdb_cursor_txn(cursor_.get())), mdb_cursor_del(cursor_.get(), 0),
              "delete from the store");
}

void Snapshot::Abort::operator()(MDB_txn* handle) const {
  const InsideStore inside;
  mdb_txn_abort(handle);
}

void Snapshot::begin(bool writable) {
  const InsideStore inside;
  MDB_txn* begun = nullptr;
  check_lmdb(mdb_txn_begin(store_->environment_.get(), nullptr, writable ? 0 : MDB_RDONLY, &begun),
             "begin a transaction in the store");
  handle_.reset(begun);
}

unsigned Snapshot::handle(Table table) const { return store_->tables_[core::raw(table)]; }

// A sound row is hashed once. Any other takes the long way, which names what is wrong with it.
std::optional<std::string_view> Snapshot::get_verified(Table table, std::string_view key,
                                                       std::string_view what) const {
  if (!log_ || !log_->find(table, key)) {
    const InsideStore inside;
    MDB_val wanted = to_val(key);
    MDB_val value{};
    if (mdb_get(handle_.get(), handle(table), &wanted, &value) == 0) {
      if (const auto content = core::checked(key, to_view(value))) return content;
    }
  }
  const auto value = get(table, key);
  return value ? std::optional(core::verified(key, *value, what)) : std::nullopt;
}

std::optional<std::string_view> Snapshot::get(Table table, std::string_view key) const {
  if (const auto logged = log_ ? log_->find(table, key) : std::nullopt) return logged->value;
  const InsideStore inside;
  MDB_val wanted = to_val(key);
  MDB_val value{};
  const int code = mdb_get(handle_.get(), handle(table), &wanted, &value);
  if (code == MDB_NOTFOUND) {
    const auto row = cursor(table).search(key);
    return row && row->key == key ? std::optional(row->value) : std::nullopt;
  }
  check_lmdb(code, "read the store");
  return unsealed(table, {key, to_view(value)}, store_->sealed_);
}

Cursor Snapshot::open(Table table, Cursor::Reading reading) const {
  const InsideStore inside;
  MDB_cursor* cursor = nullptr;
  check_lmdb(mdb_cursor_open(handle_.get(), handle(table), &cursor), "read the store");
  const bool merges =
      log_ && reading != Cursor::Reading::as_stored && (log_->is_writing() || log_->changes(table));
  return {cursor, table, reading, merges ? log_.get() : nullptr};
}

Cursor Snapshot::cursor(Table table) const {
  const bool checked = store_->sealed_ && table != Table::journal;
  return open(table, checked ? Cursor::Reading::checked : Cursor::Reading::unchecked);
}

std::size_t Snapshot::rows(Table table) const {
  return statistics_of(handle_.get(), handle(table)).ms_entries +
         static_cast<std::size_t>(log_ ? log_->added(table) : 0);
}

std::uint64_t Snapshot::leaf_bytes(Table table) const {
  const MDB_stat statistics = statistics_of(handle_.get(), handle(table));
  return statistics.ms_leaf_pages * statistics.ms_psize;
}

void Update::check(int code, std::string_view action) const {
  check_write(store_->environment_.get(), code, action);
}

void Update::put(Table table, const Row& row, unsigned flags) {
  if (log_) {
    log(*log_, table, {row.key, row.value, flags == MDB_APPEND});
    return;
  }
  const auto put_row = [&](MDB_val* key, MDB_val* value, unsigned all) {
    return mdb_put(handle_.get(), handle(table), key, value, all);
  };
  check(put_sealed(table, row, flags, put_row), "write to the store");
}

void Update::put(Table table, std::string_view key, std::string_view value) {
  put(table, {key, value}, 0);
}

void Update::append(Table table, std::string_view key, std::string_view value) {
  put(table, {key, value}, MDB_APPEND);
}

void Update::erase(Table table, std::string_view key) {
  if (log_) {
    log(*log_, table, {key, std::nullopt});
    return;
  }
  const InsideStore inside;
  MDB_val wanted = to_val(key);
  const int code = mdb_del(handle_.get(), handle(table), &wanted, nullptr);
  if (code != MDB_NOTFOUND) check(code, "delete from the store");
}

void Update::put(Cursor& place, std::string_view key, std::string_view value) {
  if (place.log_ != nullptr) {
    log(*place.log_, place.table_, {key, value});
  } else {
    place.put({key, value}, 0);
  }
}

void Update::erase(Cursor& place, std::string_view key) {
  if (place.log_ != nullptr) {
    log(*place.log_, place.table_, {key, std::nullopt});
    return;
  }
  const InsideStore inside;
  MDB_val wanted = to_val(key);
  const int code = mdb_cursor_get(place.cursor_.get(), &wanted, nullptr, MDB_SET);
  if (code == MDB_NOTFOUND) return;
  check_lmdb(code, "delete from the store");
  place.erase();
}

// A damaged row expires like any other. Its key may be the wrong part, so it goes only once the
// next row shows that it lies before the end.
void Update::erase_before(Table table, std::string_view end) {
  require_full();
  const InsideStore inside;
  Cursor rows = stored_cursor(table);
  for (auto row = rows.first(); row; row = rows.first()) {
    const bool damaged = seal_of(table, *row) == Seal::none;
    if (damaged) row = rows.next();
    if (!row || row->key > end || (row->key == end && !damaged)) return;
    if (damaged) rows.first();
    rows.erase();
  }
}

std::size_t Update::erase_under(Table table, std::string_view prefix, std::size_t limit) {
  require_full();
  const InsideStore inside;
  Cursor rows = stored_cursor(table);
  std::size_t count = 0;
  for (; count < limit; ++count) {
    const auto row = rows.at_or_after(prefix);
    if (!row || !row->key.starts_with(prefix)) break;
    rows.erase();
  }
  return count;
}

void Update::clear(Table table) {
  require_full();
  const InsideStore inside;
  check(mdb_drop(handle_.get(), handle(table), 0), "delete from the store");
}

void Update::append_all(Table table, std::span<const Row> rows) {
  Cursor end = cursor(table);
  for (const Row& row : rows) {
    log_ ? log(*log_, table, {row.key, row.value, true}) : end.put(row, MDB_APPEND);
  }
}

void Update::commit() {
  if (log_) append_to_log();
  const InsideStore inside;
  check(mdb_txn_commit(handle_.release()), "commit to the store");
}

}  // namespace weir::persist::inline store
