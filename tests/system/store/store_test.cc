// A store that is damaged or is put back.

#include "persist/store/store.h"

#include <fcntl.h>
#include <lmdb.h>
#include <unistd.h>

#include "core/base/hash.h"
#include "core/base/instant.h"
#include "core/base/text.h"
#include "ipc/shm/descriptor.h"
#include "persist/bucket/audit.h"
#include "persist/bucket/live_accounts.h"
#include "persist/bucket/tables.h"
#include "persist/store/journal.h"
#include "persist/store/progress.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

namespace fs = std::filesystem;
using persist::Table;

// Changes the store of a daemon that has stopped.
void tamper(TestPlane& served, const std::function<void(persist::Update&)>& change) {
  const persist::Store store(served.data());
  persist::Update transaction(store);
  change(transaction);
  transaction.commit();
}

void flip_a_bit_in_block(persist::Update& transaction, std::uint64_t first) {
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
std::string check_forged(const std::function<void(core::BucketEntry&)>& forge) {
  TestPlane served;
  take_three_times(served);
  served.shut_down();
  tamper(served, [&](persist::Update& transaction) {
    core::BucketEntry entry =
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
  tamper(served, [](persist::Update& transaction) {
    persist::BucketWrites writes;
    writes.states = persist::recover_accounts(transaction);
    core::Counter& counter = writes.states.at(0).account.counter;
    counter = {0, counter.version(), {}, counter.mode()};
    writes.save(transaction);
  });
  served.start();
  EXPECT_THAT(served.run({"check"}).out, HasSubstr("the stored balance differs"));
}

TEST(Store, ACheckInSharesOfTheAccountsFindsTheSame) {
  TestPlane served;
  std::string entities;
  for (int i = 0; i < 700; ++i) {
    entities += std::to_string(i) + "\n";
  }
  served.run({"bucket", "take", "-", "--policy", "fixed"}, repeated(entities, 3));
  served.shut_down();
  tamper(served, [](persist::Update& transaction) {
    persist::BucketWrites writes;
    writes.states = persist::recover_accounts(transaction);
    writes.states.pop_back();  // which stays sound
    for (core::PlacedAccount& placed : writes.states) {
      core::Counter& counter = placed.account.counter;
      counter = {0, counter.version(), {}, counter.mode()};
    }
    writes.save(transaction);
  });
  const persist::Store store(served.data());
  for (const std::uint64_t shares : {1U, 2U, 3U, 7U}) {
    persist::Audit audit;
    persist::audit_buckets(persist::Snapshot(store), shares, audit, [](std::uint64_t) {});
    EXPECT_EQ(audit.problem_count, 699) << shares;
    EXPECT_THAT(audit.problems, testing::Each(HasSubstr("the stored balance differs")));
    EXPECT_EQ(audit.accounts, 700) << shares;
    EXPECT_EQ(audit.entries, 2800) << shares;
  }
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

// Removes a table, which Weir itself never does.
void drop_table(const TestPlane& served, const char* name) {
  MDB_env* environment = nullptr;
  ASSERT_EQ(mdb_env_create(&environment), 0);
  const std::unique_ptr<MDB_env, decltype(&mdb_env_close)> closer(environment, mdb_env_close);
  ASSERT_EQ(mdb_env_set_maxdbs(environment, 1), 0);
  ASSERT_EQ(mdb_env_set_mapsize(environment, 256U << 20U), 0);
  ASSERT_EQ(mdb_env_open(environment, served.data().c_str(), 0, 0600), 0);
  MDB_txn* transaction = nullptr;
  MDB_dbi table = 0;
  ASSERT_EQ(mdb_txn_begin(environment, nullptr, 0, &transaction), 0);
  ASSERT_EQ(mdb_dbi_open(transaction, name, 0, &table), 0);
  ASSERT_EQ(mdb_drop(transaction, table, 1), 0);
  ASSERT_EQ(mdb_txn_commit(transaction), 0);
}

// Hashes, so that a difference does not print megabytes.
Words store_and_segments(const TestPlane& served) {
  const fs::path plane = served.name();
  Words hashes;
  for (const fs::path& file :
       {served.data() / "data.mdb", plane / "board", plane / "lanes", plane / "counters"}) {
    const std::string bytes = harness::read_file(file);
    EXPECT_FALSE(bytes.empty()) << file;
    hashes.push_back(core::concat(file.filename().native(), " ", core::hash(bytes, 0)));
  }
  return hashes;
}

void expect_refused_untouched(const TestPlane& served, const std::string& words) {
  const Words before = store_and_segments(served);
  const Ran serve = served.run({"serve", "--data", served.data()});
  EXPECT_EQ(serve.status, 2);
  EXPECT_THAT(serve.err, HasSubstr(words));
  const Ran status = served.run({"status", "--data", served.data()});
  EXPECT_EQ(status.status, 3);
  EXPECT_THAT(status.err, HasSubstr(words));
  EXPECT_THAT(status.out, testing::Not(HasSubstr("stored_last")));
  EXPECT_EQ(store_and_segments(served), before);
}

TEST(Store, ANewerFormatIsRefusedUntouchedWhateverItsTables) {
  TestPlane served;
  take_three_times(served);
  served.daemon().kill();  // which leaves the segments
  tamper(served, [](auto& transaction) { transaction.put(Table::meta, "format", "99"); });
  const std::string words = core::concat("has format version 99, and this program reads version ",
                                         persist::format_version, "; use a newer Weir");
  expect_refused_untouched(served, words);
  drop_table(served, "journal");
  expect_refused_untouched(served, words);
}

// `weir status` opens the store while no daemon runs. The first to open it resets LMDB's lock file,
// under a lock for which the daemon waits. Here it gets no further, as if it had been killed.
TEST(Store, AReaderThatEndsWhileItOpensTheStoreDoesNotKeepTheDaemonFromStarting) {
  TestPlane served;
  take_three_times(served);
  served.daemon().kill();
  MDB_env* environment = nullptr;
  mdb_env_create(&environment);
  mdb_env_set_mapsize(environment, 1ULL << 62U);
  ASSERT_EQ(mdb_env_open(environment, served.data().c_str(), MDB_RDONLY, 0600), ENOMEM);
  mdb_env_close(environment);
  {
    const auto file = ipc::Descriptor::open(served.data() / "lock.mdb", O_RDWR);
    ASSERT_EQ(::lockf(file.number(), F_TLOCK, 1), 0);
    served.launch();
    const std::string waiter = core::concat("READ ", served.daemon().pid(), " ");
    ASSERT_TRUE(eventually(
        [&] { return harness::read_file("/proc/locks").find(waiter) != std::string::npos; }));
  }
  ASSERT_TRUE(
      eventually([&] { return served.daemon().poll() || served.run({"check"}).status == 0; }));
  ASSERT_FALSE(served.daemon().poll()) << served.log();
  EXPECT_EQ(served.spent("a"), 3);
}

TEST(Store, AnotherProgramsDatabaseIsRefusedUntouched) {
  TestPlane served;
  served.daemon().kill();
  drop_table(served, "meta");
  expect_refused_untouched(served, "holds an LMDB database that is not Weir's");
}

}  // namespace
}  // namespace weir::test
