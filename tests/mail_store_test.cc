// Drawers, retention, damage, and the window of seen ids.

#include <fmt/core.h>

#include <map>
#include <random>

#include "core/bytes.h"
#include "persist/seen_ids.h"
#include "tests/mail_fixture.h"

namespace weir::test {
namespace {

using persist::Table;

std::size_t rows_in(TestPlane& served, Table table) {
  served.shut_down();
  const std::size_t rows = persist::Snapshot(persist::Store(served.data())).rows(table);
  served.start();
  return rows;
}

TEST(MailStore, OnlyDrawersThatAreWhollyAcknowledgedAreRemoved) {
  TestPlane served("mail.max_weight = 15000");
  const Mail mail = served.attach().mail();
  Words numbers;
  std::vector<Event> events;
  numbers.reserve(25'000);
  events.reserve(25'000);
  for (int i = 0; i < 25'000; ++i) {
    events.push_back(event_of("A", numbers.emplace_back(fmt::format("{:064}", i))));
  }
  mail.save(events);
  EXPECT_EQ(served.run({"mail", "list"}).number("drawers"), 3);
  const std::uint64_t first = must_peek(mail).id();
  mail.ack("r", first);
  const std::size_t folders = rows_in(served, Table::mail_folders);
  served.advance("6d");
  EXPECT_EQ(mail.ack("r", first), Ack::repeated);
  EXPECT_EQ(rows_in(served, Table::mail_folders), folders);
  served.advance("400d");
  EXPECT_EQ(mail.ack("r", first), Ack::not_found);
  EXPECT_NEAR(
      static_cast<double>(rows_in(served, Table::mail_folders)) / static_cast<double>(folders), 0.6,
      0.01);
  EXPECT_TRUE(served.balances());

  Bundle rest = must_peek(mail);
  EXPECT_TRUE(payloads_of(rest) == Words(numbers.begin() + 15'000, numbers.end()));
  mail.ack("r", rest.id());
  served.advance("31d");
  for (const Table table : {Table::mail_folders, Table::mail_drawers, Table::mail_bundles,
                            Table::mail_cabinets, Table::mail_positions}) {
    EXPECT_EQ(rows_in(served, table), 0) << core::raw(table);
  }
}

TEST(MailStore, TheSpaceOfRemovedDrawersIsReused) {
  const TestPlane served("store.retention = '7d'");
  const Mail mail = served.attach().mail();
  const std::string large(100'000, 'x');
  std::vector<Event> events(20'000, event_of("A", "small"));
  events.insert(events.end(), 40, event_of("B", large));
  std::vector<std::uintmax_t> sizes;
  for (int round = 0; round < 10; ++round) {
    mail.save(events);
    drain(mail);
    served.advance("8d");
    sizes.push_back(std::filesystem::file_size(served.data() / "data.mdb"));
  }
  EXPECT_LT(sizes.back(), sizes[2] * 11 / 10);
}

TEST(MailStore, AFlippedBitIsReportedAndNeverDelivered) {
  for (const auto& [table, words] : {std::pair{Table::mail_folders, "folder of events from 1"},
                                     {Table::mail_payloads, "payload of event 1"}}) {
    TestPlane served;
    served.attach().mail().save(event_of("A", std::string(5000, 'x')));
    must_peek(served.attach().mail());
    served.shut_down();
    {
      const persist::Store store(served.data());
      persist::Transaction transaction(store);
      const persist::Row row = transaction.cursor(table).first().value_or(persist::Row{});
      std::string value(row.value);
      value.at(4) ^= 1;
      transaction.put(table, std::string(row.key), value);
      transaction.commit();
    }
    served.start();
    EXPECT_THAT(served.run({"check"}).out, HasSubstr(words));
    EXPECT_THAT([&] { must_peek(served.attach().mail()).next(); },
                throws(Error::Code::damaged, words));
  }
}

// Tiny runs and almost no cache, so that it merges through several tiers and reads filters from
// disk.
TEST(SeenIds, AgreeWithAMapThroughMergesExpiryAndRestarts) {
  const harness::ScratchDirectory directory("/dev/shm");
  const persist::Store store(directory.path());
  persist::Draft draft(store);
  const auto start = [&] {
    return std::make_unique<persist::SeenIds>(draft, 7, persist::SeenIds::Sizes{300, 20'000});
  };
  auto seen = start();
  std::map<std::uint64_t, std::pair<core::Instant, std::uint64_t>> model;
  std::mt19937_64 random(1);
  core::Instant now{};
  std::uint64_t highest_tier = 0;
  std::size_t most_runs = 0;
  const auto step = [&] {
    const std::uint64_t id = random() % 150'000;
    auto& [until, note] = model[id];
    const persist::IdHash hash = seen->hash('t', std::to_string(id));
    ASSERT_EQ(seen->find(hash, now), now < until ? std::optional(note) : std::nullopt) << id;
    if (now < until) return;
    until = now + 400s;
    note = random() & persist::SeenId::note_mask;
    ASSERT_EQ(seen->add({hash, note, until}, now), std::nullopt);
  };
  for (int round = 0; round < 900 && !HasFailure(); ++round, now += 1s) {
    for (int i = 0; i < 150; ++i) {
      step();
    }
    const persist::SeenWrites writes = seen->take();
    const bool restart = round % 97 == 0;
    if (!restart) step();  // while that is being committed
    persist::Transaction transaction(store);
    persist::save_seen_ids(transaction, writes, now);
    for (const persist::SeenRun& run : persist::load_seen_runs(transaction)) {
      highest_tier = std::max(highest_tier, run.usable() ? run.tier : 0);
    }
    most_runs = std::max(most_runs, transaction.rows(Table::seen_runs));
    transaction.commit();
    draft.release();
    seen->committed();
    if (restart) seen = start();
  }
  EXPECT_EQ(highest_tier, 2);
  EXPECT_LT(most_runs, 32);

  draft.release();
  persist::Transaction transaction(store);
  for (now += 400s; persist::seen_runs_need_tending(transaction, now);) {
    persist::tend_seen_runs(transaction, now, 1000);
  }
  EXPECT_EQ(transaction.rows(Table::seen_pages), 0);
}

}  // namespace
}  // namespace weir::test
