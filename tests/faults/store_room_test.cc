// The store's reserve of disk space, its readers and its descriptors.

#include <fcntl.h>

#include <deque>

#include "core/base/bytes.h"
#include "core/base/failure.h"
#include "persist/store/store.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

class StoreRoom : public testing::Test {
 protected:
  using Level = persist::Room::Level;

  // About 64 KiB.
  void write_some() {
    persist::Update transaction(*store_);
    for (int i = 0; i < 16; ++i) {
      transaction.put(persist::Table::replies, core::sortable(++rows_), std::string(4000, 'x'));
    }
    transaction.commit();
  }

  void erase_all() {
    for (std::uint64_t end = 0; end <= rows_ + 64; end += 64) {
      persist::Update transaction(*store_);
      transaction.erase_before(persist::Table::replies, core::sortable(end));
      transaction.commit();
    }
  }

  // The levels that it passes through.
  std::vector<Level> write_until_full() {
    std::vector<Level> levels{level()};
    while (levels.back() != Level::full) {
      write_some();
      if (level() != levels.back()) levels.push_back(level());
    }
    return levels;
  }

  Level level() { return store_->tend_room().level; }

  SmallVolume volume_{"8m"};
  std::filesystem::path data_ = volume_.path() / "data";
  std::unique_ptr<persist::Store> store_ = std::make_unique<persist::Store>(data_);
  std::uint64_t rows_ = 0;
};

TEST_F(StoreRoom, AStoreThatFillsItsVolumeWarnsFirstAndRecoversOnceItsRowsAreErased) {
  EXPECT_THAT(write_until_full(), ElementsAre(Level::ample, Level::low, Level::full));
  fill_up(volume_.path() / "ballast");
  erase_all();
  EXPECT_THAT(write_until_full(), ElementsAre(Level::ample, Level::low, Level::full));
}

TEST_F(StoreRoom, ANeighbourCannotTakeTheReserveEvenAcrossARestart) {
  ASSERT_EQ(level(), Level::ample);
  store_.reset();
  fill_up(volume_.path() / "ballast");
  store_ = std::make_unique<persist::Store>(data_);
  EXPECT_EQ(level(), Level::full);
  EXPECT_GT(store_->tend_room().bytes_left, 1'000'000);
  for (int i = 0; i < 8; ++i) {
    write_some();
  }
  std::filesystem::remove(volume_.path() / "ballast");
  EXPECT_EQ(level(), Level::ample);
}

TEST_F(StoreRoom, AStoreWithoutALockFileOpensOnAFullVolume) {
  ASSERT_EQ(level(), Level::ample);
  store_.reset();
  std::filesystem::remove(data_ / "lock.mdb");
  fill_up(volume_.path() / "ballast");
  store_ = std::make_unique<persist::Store>(data_);
  EXPECT_EQ(level(), Level::full);
  write_some();
}

TEST_F(StoreRoom, PagesThatAReaderStillHoldsAreNotRoom) {
  write_until_full();
  write_some();
  std::optional<persist::Snapshot> reader(*store_);
  write_some();
  erase_all();
  EXPECT_EQ(level(), Level::full);
  reader.reset();
  EXPECT_EQ(level(), Level::ample);
}

TEST_F(StoreRoom, OnAFullDiskACommitWaitsForAnEarlierReaderButNotForEver) {
  const persist::Snapshot reader(*store_);
  write_until_full();
  const auto start = std::chrono::steady_clock::now();
  store_->let_readers_finish();
  EXPECT_GE(std::chrono::steady_clock::now() - start, persist::Reserve::longest_wait_for_readers);
}

TEST_F(StoreRoom, ACommitThatDoesNotFitSaysThatTheDiskIsFull) {
  const auto overfill = [&] {
    for (int i = 0; i < 200; ++i) {
      write_some();
    }
  };
  EXPECT_THAT(overfill, testing::ThrowsMessage<core::Failure>(
                            AllOf(HasSubstr("the disk is full"), HasSubstr(data_.native()))));
}

TEST_F(StoreRoom, TwoThousandReadersFitAndOneTooManyIsToldSo) {
  std::deque<persist::Snapshot> readers;
  const auto crowd = [&] {
    while (readers.size() < 10'000) {
      readers.emplace_back(*store_);
    }
  };
  EXPECT_THAT(crowd, testing::ThrowsMessage<core::Failure>(HasSubstr("too many reads")));
  EXPECT_GT(readers.size(), 2000);
}

TEST_F(StoreRoom, NoFileOfTheStoreTakesTheNumberOfAClosedStandardStream) {
  store_.reset();
  Child child([&] {
    for (const int stream : {0, 1, 2}) {
      ::close(stream);
    }
    const persist::Store store(data_);
    return static_cast<int>(std::ranges::count_if(
        std::array{0, 1, 2}, [](int stream) { return (::fcntl(stream, F_GETFL) & O_PATH) == 0; }));
  });
  EXPECT_EQ(child.wait(), 0);
}

TEST(StoreSync, ADaemonStartsWhileSyncsFailForWantOfSpaceButNotOnABrokenDisk) {
  TestPlane served;
  served.preload_faults();
  served.run({"bucket", "take", "a", "--policy", "fixed"});
  served.daemon().kill();
  harness::write_file(served.file("broken"), "");
  served.launch();
  EXPECT_EQ(served.daemon().wait(), 3);
  EXPECT_THAT(served.log(), HasSubstr("cannot sync the store: Input/output error"));
  std::filesystem::rename(served.file("broken"), served.file("full"));
  served.launch();
  ASSERT_TRUE(eventually([&] {
    return served.run({"bucket", "get", "a", "--policy", "fixed"}).status == 0;
  })) << served.log();
  EXPECT_EQ(served.spent("a"), 1);
}

// 2,200,000 KiB holds a map of 2 GiB, and then little else.
// Labels: unsanitized
TEST(StoreAddressSpaceMemoryCap, TheDaemonStartsUnderEachLimitAndLogsACapThatRisesWithIt) {
  TestPlane served;
  std::int64_t earlier_cap = 0;
  for (const char* kib : {"1150000", "2120000", "2200000", "4300000"}) {
    SCOPED_TRACE(kib);
    served.set_daemon_program(
        {"sh", "-c", R"(ulimit -v "$0" && exec "$@")", kib, harness::weir_program()});
    served.crash();
    EXPECT_EQ(served.run({"bucket", "take", "a", "--policy", "fixed"}).status, 0);
    EXPECT_TRUE(served.balances());
    const std::string words = "the store can grow to ";
    const std::string log = served.log();
    const std::int64_t cap = std::stoll(log.substr(log.rfind(words) + words.size()));
    EXPECT_GT(cap, earlier_cap);
    earlier_cap = cap;
    EXPECT_LT(cap * 1024, std::stoll(kib));
  }
}

}  // namespace
}  // namespace weir::test
