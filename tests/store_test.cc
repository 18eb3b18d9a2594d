// A store that is damaged or is put back.

#include "persist/store.h"

#include "core/instant.h"
#include "persist/bucket_tables.h"
#include "persist/journal.h"
#include "persist/progress.h"
#include "tests/fixture.h"

namespace weir::test {
namespace {

namespace fs = std::filesystem;
using persist::Table;

// Changes the store of a daemon that has stopped.
void tamper(TestPlane& served, const std::function<void(persist::Transaction&)>& change) {
  const persist::Store store(served.data());
  persist::Transaction transaction(store);
  change(transaction);
  transaction.commit();
}

void flip_a_bit_in_block(persist::Transaction& transaction, std::uint64_t first) {
  std::string block(transaction.get(Table::journal, core::sortable(first)).value_or(""));
  block.at(block.size() - 1) ^= 1;
  transaction.put(Table::journal, core::sortable(first), block);
}

// Entries 1 and 2, then 3, then 4, in three blocks.
void take_three_times(const TestPlane& served) {
  for (int i = 0; i < 3; ++i) {
    served.run({"bucket", "take", "a", "--policy", "fixed"});
  }
}

TEST(Store, AFlippedBitIsReportedWithItsSequenceRange) {
  TestPlane served;
  take_three_times(served);
  served.shut_down();
  tamper(served, [](auto& transaction) { flip_a_bit_in_block(transaction, 1); });
  served.start();  // which shows that it reads no history
  const Ran check = served.run({"check"});
  EXPECT_EQ(check.status, 1);
  EXPECT_THAT(check.out, HasSubstr("entries 1 to 2 are damaged"));
  EXPECT_THAT(served.run({"bucket", "ledger", "a", "--policy", "fixed"}).err,
              HasSubstr("entries 1 to 2 are damaged"));
  EXPECT_THAT(served.run({"tail"}).err, HasSubstr("entries 1 to 2 are damaged"));
  EXPECT_THAT([&] { served.attach().feed(1).next(); },
              throws(Error::Code::damaged, "entries 1 to 2 are damaged"));
}

TEST(Store, AnExportDoesNotPassOverAFlippedBit) {
  TestPlane served("meter.calls = {}");
  ASSERT_TRUE(served.attach().meters().record({.tenant = "a"}).allowed());
  ASSERT_EQ(served.run({"meter", "report", "calls"}).number("value"), 1);
  served.shut_down();
  tamper(served, [](auto& transaction) { flip_a_bit_in_block(transaction, 1); });
  served.start();
  EXPECT_THAT(served.run({"meter", "export", served.file("out")}).err,
              HasSubstr("entries 1 to 1 are damaged"));
}

TEST(Store, ALedgerReadsNoOtherEntitysBlocks) {
  TestPlane served;
  take_three_times(served);
  served.run({"bucket", "take", "b", "--policy", "fixed"});
  served.shut_down();
  tamper(served, [](auto& transaction) { flip_a_bit_in_block(transaction, 3); });
  served.start();
  EXPECT_THAT(served.ledger("fixed", "b"), ElementsAre("Take -1 999999999"));
}

TEST(Store, DamageInTheTailStopsTheDaemonFromStarting) {
  TestPlane served;
  take_three_times(served);
  served.daemon().kill();
  tamper(served, [](auto& transaction) {
    persist::Progress progress = persist::load_progress(transaction);
    progress.checkpoint = {};
    persist::save_progress(transaction, progress);
    transaction.erase(Table::journal, core::sortable(3));
  });
  served.launch();
  EXPECT_EQ(served.daemon().wait(), 3);
  EXPECT_THAT(served.log(), HasSubstr("entries 3 to 3 are damaged"));
}

// Rewrites entry 3 with a sound checksum, and returns what `check` says.
std::string check_forged(const std::function<void(core::Entry&)>& forge) {
  TestPlane served;
  take_three_times(served);
  served.shut_down();
  tamper(served, [&](persist::Transaction& transaction) {
    core::Entry entry =
        core::decode_entry(persist::JournalReader(transaction).at(core::Sequence{3}));
    forge(entry);
    core::JournalWriter writer(core::Sequence{2});
    writer.append(core::raw(entry.kind), entry.time,
                  [&](core::ByteWriter& out) { core::encode_entry(out, entry); });
    transaction.put(Table::journal, core::sortable(3), writer.take_blocks().at(0).bytes);
  });
  served.start();
  return served.run({"check"}).out;
}

TEST(Store, CheckCatchesBooksThatDoNotAddUp) {
  EXPECT_THAT(check_forged([](auto&) {}), HasSubstr("\"ok\":true"));
  EXPECT_THAT(check_forged([](auto& entry) { entry.change = -2; }),
              HasSubstr("entry 3: its balance does not follow"));
  EXPECT_THAT(check_forged([](auto& entry) { entry.change = -fixed_capacity; }),
              HasSubstr("entry 3: it takes more"));
  EXPECT_THAT(check_forged([](auto& entry) { entry.previous = core::Sequence{1}; }),
              HasSubstr("entry 2: it is not in the chain"));
}

TEST(Store, CheckCatchesAWrongStoredBalance) {
  TestPlane served;
  take_three_times(served);
  served.shut_down();
  tamper(served, [](persist::Transaction& transaction) {
    persist::BucketWrites writes;
    writes.states = persist::recover_accounts(transaction);
    core::Counter& counter = writes.states.at(0).account.counter;
    counter = {0, counter.version(), {}, counter.mode()};
    persist::save_buckets(transaction, writes);
  });
  served.start();
  EXPECT_THAT(served.run({"check"}).out, HasSubstr("the stored balance differs"));
}

TEST(Store, ARestoredCopyRetiresTheSegmentsAndClientsFollow) {
  TestPlane served;
  const Plane plane = served.attach();
  const Buckets fixed = plane.buckets("fixed");
  ASSERT_TRUE(fixed.take("a", 1).allowed());
  served.shut_down();
  fs::copy(served.data() / "data.mdb", served.file("copy"));
  served.start();
  ASSERT_TRUE(fixed.take("a", 10).allowed());
  served.shut_down();
  fs::rename(served.file("copy"), served.data() / "data.mdb");
  served.start();
  EXPECT_EQ(fixed.take("a", 100).tokens(), fixed_capacity - 101);
  EXPECT_TRUE(served.balances());
}

TEST(Store, AnotherFormatIsRefusedAndLeftAlone) {
  TestPlane served;
  served.shut_down();
  tamper(served, [](auto& transaction) { transaction.put(Table::meta, "format", "99"); });
  const std::string before = harness::read_file(served.data() / "data.mdb");
  served.launch();
  EXPECT_EQ(served.daemon().wait(), 2);
  EXPECT_THAT(served.log(), HasSubstr("format version 99"));
  EXPECT_EQ(harness::read_file(served.data() / "data.mdb"), before);
}

}  // namespace
}  // namespace weir::test
