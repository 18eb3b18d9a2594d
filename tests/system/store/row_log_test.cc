#include "persist/store/row_log.h"

#include <deque>
#include <map>
#include <random>
#include <thread>

#include "tests/support/mail_fixture.h"

namespace weir::test {
namespace {

using persist::Cursor;
using persist::Row;
using persist::Snapshot;
using persist::Store;
using persist::Table;
using persist::Update;
using TableModel = std::map<std::string, std::string>;

constexpr Table logged_table = Table::tx_states;

// Reads at random, in both directions, as the model does.
void expect_as_modelled(const Snapshot& snapshot, const TableModel& model, std::mt19937& random) {
  ASSERT_EQ(snapshot.rows(logged_table), model.size());
  Cursor rows = snapshot.cursor(logged_table);
  auto at = model.end();
  const auto before = [&](auto place) { return place == model.begin() ? model.end() : --place; };
  for (int step = 0; step < 60; ++step) {
    const std::string key = std::to_string(random() % 70);
    ASSERT_EQ(snapshot.get(logged_table, key),
              model.contains(key) ? std::optional(model.at(key)) : std::nullopt);
    std::optional<Row> row;
    switch (const auto move = random() % (at == model.end() ? 4 : 16);
            move < 4 ? move : (move % 2) + 4) {
      case 0:
        row = rows.first();
        at = model.begin();
        break;
      case 1:
        row = rows.last();
        at = before(model.end());
        break;
      case 2:
        row = rows.at_or_after(key);
        at = model.lower_bound(key);
        break;
      case 3:
        row = rows.at_or_before(key);
        at = before(model.upper_bound(key));
        break;
      case 4:
        row = rows.next();
        ++at;
        break;
      default:
        row = rows.previous();
        at = before(at);
    }
    ASSERT_EQ(row.has_value(), at != model.end());
    if (row) {
      ASSERT_EQ(TableModel::value_type(row->key, row->value), *at);
    }
  }
}

void change_at_random(Update& update, TableModel& model, std::mt19937& random) {
  Cursor place = update.cursor(logged_table);
  for (auto left = random() % 12; left > 0; --left) {
    const std::string key = std::to_string(random() % 60);
    const bool by_cursor = random() % 2 == 0;
    if (random() % 5 < 2) {
      by_cursor ? Update::erase(place, key) : update.erase(logged_table, key);
      model.erase(key);
      continue;
    }
    const std::string& value = model[key] = std::string(
        random() % (random() % 20 == 0 ? 4000 : 300), static_cast<char>('a' + (random() % 26)));
    by_cursor ? Update::put(place, key, value) : update.put(logged_table, key, value);
  }
}

class RowLogTest : public testing::Test {
 protected:
  RowLogTest() { open(); }

  void open() {
    store.reset();
    store = std::make_unique<Store>(data);
    ASSERT_EQ(store->tend_room().level, persist::Room::Level::ample);
  }
  void put_quickly(const std::string& key, const std::string& value) const {
    Update update(*store, {.rows = 1, .bytes = value.size()});
    update.put(logged_table, key, value);
    update.commit();
  }
  [[nodiscard]] std::size_t pieces() const { return Snapshot(*store).rows(Table::log); }

  harness::ScratchDirectory directory{harness::scratch_disk()};
  std::filesystem::path data = directory.path() / "data";
  std::unique_ptr<Store> store;
};

TEST_F(RowLogTest, EverySnapshotReadsWhatWasCommittedWhenItBegan) {
  std::mt19937 random(20);
  TableModel committed;
  std::deque<std::pair<Snapshot, TableModel>> held;
  std::size_t most_pieces = 0;
  for (int round = 0; round < 600 && !HasFatalFailure(); ++round) {
    {
      Update update = random() % 15 == 0 ? Update(*store) : Update(*store, Update::Quick{});
      TableModel changed = committed;
      change_at_random(update, changed, random);
      expect_as_modelled(update, changed, random);
      expect_as_modelled(Snapshot(*store), committed, random);
      if (random() % 8 != 0) {
        update.commit();
        committed = changed;
      }
    }
    most_pieces = std::max(most_pieces, pieces());
    held.emplace_back(Snapshot(*store), committed);
    if (held.size() > 20) held.pop_front();
    const auto& [old, then] = held[random() % held.size()];
    expect_as_modelled(old, then, random);
    if (round % 100 != 99) continue;
    held.clear();
    store.reset();
    const Store inspected(data, Store::Access::inspect);
    expect_as_modelled(Snapshot(inspected), committed, random);
    open();
  }
  EXPECT_GT(most_pieces, 10);
}

TEST_F(RowLogTest, AQuickUpdateLeavesTheTableAloneUntilAFullOne) {
  put_quickly("a", "1");
  EXPECT_EQ(Snapshot(*store).get(logged_table, "a"), "1");
  EXPECT_FALSE(Snapshot(*store).stored_cursor(logged_table).first());
  Update(*store).commit();
  EXPECT_EQ(Snapshot(*store).stored_cursor(logged_table).first().value_or(Row{}).key, "a");
  EXPECT_EQ(pieces(), 0);
}

TEST_F(RowLogTest, TheLogEmptiesItselfOnceItHasGrown) {
  std::size_t most_pieces = 0;
  for (int round = 0; round < 400; ++round) {
    put_quickly("a", std::string(3000, 'x'));
    most_pieces = std::max(most_pieces, pieces());
  }
  EXPECT_THAT(most_pieces, AllOf(testing::Gt(250), testing::Lt(360)));
}

TEST_F(RowLogTest, WhatTheLogCannotHoldIsRefusedBeforeItIsCommitted) {
  put_quickly("a", "1");
  EXPECT_THROW(Update(*store, Update::Quick{}).clear(logged_table), Update::NotQuick);
  EXPECT_THROW(put_quickly(std::string(512, 'k'), "2"), Update::NotQuick);
  {
    Update update(*store, Update::Quick{});
    update.put(logged_table, "a", std::string(1U << 20U, 'x'));
    EXPECT_THROW(update.commit(), Update::NotQuick);
  }
  put_quickly("b", "3");
  EXPECT_EQ(Snapshot(*store).get(logged_table, "a"), "1");
  EXPECT_EQ(Snapshot(*store).rows(logged_table), 2);
}

TEST_F(RowLogTest, AStoreWhoseLogLacksAPieceIsRefused) {
  Update update(*store);
  update.put(Table::log, core::sortable(1), "x");
  update.commit();
  EXPECT_THAT([&] { open(); }, testing::ThrowsMessage<core::Failure>(HasSubstr("follows a gap")));
}

// Labels: threads
TEST_F(RowLogTest, AReaderOnAnotherThreadSeesOnlyWholeCommits) {
  constexpr std::size_t commits = 600;
  const std::jthread writer([&] {
    for (std::size_t count = 1; count <= commits; ++count) {
      Update update = count % 7 == 0 ? Update(*store) : Update(*store, Update::Quick{});
      update.put(logged_table, core::sortable(count), "");
      update.put(Table::meta, "count", core::sortable(count));
      update.commit();
    }
  });
  for (std::size_t count = 0; count < commits;) {
    const Snapshot snapshot(*store);
    count = core::from_sortable(snapshot.get(Table::meta, "count").value_or(core::sortable(0)));
    ASSERT_EQ(snapshot.rows(logged_table), count);
    const auto last = snapshot.cursor(logged_table).last();
    ASSERT_EQ(last ? core::from_sortable(last->key) : 0, count);
  }
}

std::uint64_t bytes_written_by(pid_t process) {
  const std::string io = harness::read_file("/proc/" + std::to_string(process) + "/io");
  return std::stoull(io.substr(io.find("wchar:") + 6));
}

TEST(RowLog, ASmallSaveWritesFewPagesAndSurvivesAKill) {
  TestPlane served;
  const Mail mail = served.attach().mail();
  constexpr std::size_t saves = 1000;
  const std::uint64_t before = bytes_written_by(served.daemon().pid());
  for (std::size_t count = 0; count < saves; ++count) {
    mail.save({.recipient = "r", .domain = "d", .type = "t", .payload = std::string(64, 'x')},
              patience);
  }
  EXPECT_LT((bytes_written_by(served.daemon().pid()) - before) / saves, 24U << 10U);

  served.crash();
  EXPECT_EQ(must_have(mail.peek("r", {}, patience)).size(), saves);
  EXPECT_TRUE(served.balances());
}

}  // namespace
}  // namespace weir::test
