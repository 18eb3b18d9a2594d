// The table of buckets grows under running clients, and shares out its room at the ceiling.

#include <sys/resource.h>

#include <csignal>

#include "core/base/text.h"
#include "ipc/client/with_lane.h"
#include "ipc/shm/bucket_board.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

constexpr std::string_view hourly_policies = R"(
bucket.ip = { capacity = 100, refill = 100, period = "1h" }
bucket.user = { capacity = 100, refill = 100, period = "1h" }
bucket.crowd = { capacity = 100, refill = 100, period = "1h", when_full = "forget" }
)";

// Takes one token from each of the keys from `first` on. Returns how many had a full bucket before
// the first that did not.
int add_keys(const Buckets& buckets, int first, int count, Timeout timeout = {}) {
  for (int i = 0; i < count; ++i) {
    if (buckets.take(std::to_string(first + i), 1, timeout).tokens() != 99) return i;
  }
  return count;
}

// How many of those keys still lack exactly that token.
int count_known(const Buckets& buckets, int first, int count) {
  int known = 0;
  for (int i = first; i < first + count; ++i) {
    known += buckets.peek(std::to_string(i)).value_or(Balance{}).tokens == 99 ? 1 : 0;
  }
  return known;
}

TEST(KeyHomes, MostOfAHundredThousandKeysAreInTheCellsThatACallerFetchesFirst) {
  const TestPlane served(hourly_policies, "");
  constexpr int keys = 100'000;
  ASSERT_EQ(add_keys(served.attach().buckets("ip"), 0, keys, patience), keys);
  const auto segments =
      ipc::Segments::open(ipc::PlaneDirectory(served.name()), ipc::Segments::Access::client);
  const ipc::KeyTable table(*segments);
  const core::PolicyId place =
      ipc::place_of(ipc::find_policy(segments->board(), "ip").value_or(ipc::PolicyHandle{}));
  int at_home = 0;
  for (int number = 0; number < keys; ++number) {
    const std::string text = std::to_string(number);
    const ipc::Key key = table.key(place, text);
    at_home += raw(table.find(key).cell) / 2 == table.far_home(key) / 2 ? 1 : 0;
  }
  EXPECT_GT(at_home, keys * 2 / 3);
}

TEST(KeyHomes, BucketsAreEvictedInTheOrderOfTheirRowsInTheStore) {
  const TestPlane served(hourly_policies, "");
  constexpr int keys = 10'000;
  const Plane plane = served.attach();
  ASSERT_EQ(add_keys(plane.buckets("ip"), 0, keys, patience), keys);
  ASSERT_EQ(plane.sync(patience), Sync::published);
  served.advance("2h");
  std::vector<int> evicted;
  for (const auto& entry : served.run({"tail", "--kind", "Evict"}).rows()) {
    evicted.push_back(std::stoi(entry.at("entity").as_string().c_str()));
  }
  EXPECT_EQ(evicted.size(), keys);
  EXPECT_TRUE(std::ranges::is_sorted(evicted));
}

void flood_with_default_sizes(int keys) {
  TestPlane served(hourly_policies, "");
  EXPECT_LT(served.run({"status"}).number("memory_bytes"), 64'000'000);
  const Plane plane = served.attach();
  const Buckets ip = plane.buckets("ip");
  ASSERT_EQ(add_keys(ip, 0, keys), keys);
  ASSERT_EQ(plane.sync(300s), Sync::published);
  EXPECT_EQ(served.run({"status"}).number("buckets"), keys);
  EXPECT_EQ(count_known(ip, 0, keys), keys);
  served.reboot();
  EXPECT_EQ(count_known(ip, 0, keys), keys);
  EXPECT_TRUE(served.balances());
}

// Labels: unsanitized
TEST(Growth, NoKeyIsRefusedWithDefaultSizes) { flood_with_default_sizes(300'000); }
TEST(SlowGrowth, NorAreTwoMillion) { flood_with_default_sizes(2'000'000); }

TEST(Growth, AReloadRaisesACapAndClientsGrowTheTableWithNoDaemon) {
  TestPlane served(hourly_policies, "buckets = 10");
  const Plane plane = served.attach();
  const Buckets ip = plane.buckets("ip");
  EXPECT_EQ(add_keys(ip, 0, 11), 10);
  ASSERT_EQ(plane.sync(), Sync::published);
  EXPECT_THAT(served.run({"status"}).out, HasSubstr("near its ceiling of 10 buckets"));
  served.configure(config_of(hourly_policies, "buckets = 50000"));
  ASSERT_EQ(served.run({"reload"}).status, 0);
  EXPECT_THAT(served.run({"status"})["warnings"].as_array(), IsEmpty());
  served.daemon().kill();
  EXPECT_EQ(add_keys(ip, 10, 30'000), 30'000);
  served.start();
  EXPECT_EQ(count_known(ip, 0, 30'011), 30'010);
  EXPECT_TRUE(served.balances());
}

TEST(Growth, StopsAtTheCeilingOfMemoryWhichAReloadRaises) {
  TestPlane served(hourly_policies, "max_memory = '20MiB'");
  const Plane plane = served.attach();
  const Buckets ip = plane.buckets("ip");
  const int added = add_keys(ip, 0, 200'000, 500ms);
  EXPECT_THAT(added, AllOf(testing::Gt(15'000), testing::Lt(80'000)));
  std::uintmax_t bytes = 0;
  for (const auto& file : std::filesystem::directory_iterator(served.name())) {
    bytes += file.is_regular_file() ? file.file_size() : 0;
  }
  EXPECT_LE(bytes, 20 << 20);
  EXPECT_TRUE(eventually([&] { return served.log().find("table_full") != std::string::npos; }));
  EXPECT_EQ(add_keys(plane.buckets("user"), 0, 1000), 1000);
  EXPECT_NO_THROW(plane.mail().save({"anybody", "d", "t"}));
  served.configure(config_of(hourly_policies, "max_memory = '40MiB'"));
  ASSERT_EQ(served.run({"reload"}).status, 0);
  EXPECT_EQ(add_keys(ip, added, 30'000, patience), 30'000);
}

// Labels: unsanitized
TEST(Growth, ANeighbourThatFillsTheTmpfsCausesRefusalsAndNoFault) {
  const SmallVolume volume("64m");
  TestPlane served(hourly_policies, "buckets = 10");
  served.shut_down();
  std::filesystem::remove_all(served.name());
  std::filesystem::create_directory(volume.path() / "plane");
  std::filesystem::permissions(volume.path() / "plane", std::filesystem::perms::owner_all);
  const std::string name = volume.path() / "plane";
  const auto weir = [&](Words words) {
    words.insert(words.begin(), {harness::weir_program(), "--plane", name});
    return words;
  };
  const Child daemon(weir({"serve", "--data", served.data(), "--config", served.file("weir.toml")}),
                     {});
  const Plane plane = attach(name, patience);
  const Buckets ip = plane.buckets("ip");
  served.configure(config_of(hourly_policies, ""));
  ASSERT_EQ(harness::run_program(weir({"reload"})).status, 0);
  fill_up(volume.path() / "neighbour");
  const int added = add_keys(ip, 0, 20'000, 100ms);
  EXPECT_LT(added, 20'000);
  EXPECT_EQ(plane.sync(patience), Sync::published);
  std::filesystem::remove(volume.path() / "neighbour");
  EXPECT_EQ(add_keys(ip, added, 20'000, patience), 20'000);
  EXPECT_EQ(harness::run_program(weir({"check"})).status, 0);
}

// Labels: unsanitized
TEST(Growth, AClientWithLittleAddressSpaceFollowsTheTable) {
  constexpr int keys = 100'000;
  TestPlane served(hourly_policies, "buckets = 100\nlanes = 1\nlane_size = '64KiB'");
  const auto stage = harness::shared_with_children<std::atomic<int>>();
  Child cramped([&] {
    const rlimit limit{256U << 20U, 256U << 20U};
    ::setrlimit(RLIMIT_AS, &limit);
    const Plane plane = served.attach();
    const Buckets ip = plane.buckets("ip");
    if (add_keys(ip, -1, 1) != 1) return 1;
    *stage = 1;
    eventually([&] { return *stage == 2; }, 120s);
    if (count_known(ip, -1, keys + 1) != keys + 1) return 2;
    return add_keys(ip, keys, keys, patience) == keys && plane.sync() == Sync::published ? 0 : 3;
  });
  ASSERT_TRUE(eventually([&] { return *stage == 1; }));
  served.configure(config_of(hourly_policies, "lanes = 4\nlane_size = '64KiB'"));
  ASSERT_EQ(served.run({"reload"}).status, 0);
  ASSERT_EQ(add_keys(served.attach().buckets("ip"), 0, keys, patience), keys);
  *stage = 2;
  EXPECT_EQ(cramped.wait(), 0);
  EXPECT_EQ(served.run({"status"}).number("buckets"), (2 * keys) + 1);
}

TEST(Ceiling, AFloodOfKeysLeavesEachOtherPolicyItsTwentieth) {
  TestPlane served(hourly_policies, "buckets = 2000");
  const Plane plane = served.attach();
  const Buckets ip = plane.buckets("ip");
  const int at_once = add_keys(ip, 0, 2000);
  EXPECT_EQ(at_once + add_keys(ip, at_once, 2000, 1s), 1700);
  served.crash();
  EXPECT_EQ(ip.take("new").outcome(), Decision::Outcome::table_full);
  for (int key = 0; key < 100; key += 10) {
    ASSERT_EQ(add_keys(plane.buckets("user"), key, 10), 10);
    ASSERT_EQ(plane.sync(), Sync::published);  // so that the daemon shares out the room meanwhile
  }
  EXPECT_EQ(add_keys(plane.buckets("user"), 100, 1, 300ms), 0);
  EXPECT_EQ(count_known(ip, 0, 1700), 1700);
  EXPECT_TRUE(plane.buckets("pix").take("new").allowed());
}

// The caller passes for one that found the bucket just before it was evicted.
TEST(Ceiling, AnAcceptedCommandGetsACellThoughItsPolicyHasNoRoom) {
  const TestPlane served(hourly_policies, "buckets = 100");
  const Buckets ip = served.attach().buckets("ip");
  ASSERT_EQ(add_keys(ip, 0, 100, 300ms), 85);
  const auto client =
      ipc::Client::attach(ipc::PlaneDirectory(served.name()), ipc::deadline_after(patience));
  const auto send = [](ipc::HeldLane& held) {
    const ipc::BucketBody body{
        .policy = ipc::find_policy(held.segments().board(), "ip").value_or(ipc::PolicyHandle{}),
        .entity = "evicted",
        .own_limit = {7, 7, 1h, false}};
    held.scratch.set_command(held.segments().roster().command_tickets.fetch_add(1), 0);
    held.scratch.seal(ipc::RecordKind::set_limit, 0, body.write(held.scratch), held.lane.now());
    held.lane.send_command(held.scratch);
    return Decision(Decision::Outcome::allowed);
  };
  ASSERT_TRUE(ipc::with_lane(*client, patience, send).allowed());
  EXPECT_EQ(client->sync(ipc::deadline_after(patience)), Sync::published);
  EXPECT_EQ(ip.peek("evicted").value_or(Balance{}).limit.capacity, 7);
}

TEST(Ceiling, APolicyThatForgetsKeepsItsEmptiestBucketsAndThoseOfOthers) {
  TestPlane served(hourly_policies, "buckets = 1000");
  const Plane plane = served.attach();
  const Buckets crowd = plane.buckets("crowd");
  ASSERT_EQ(add_keys(plane.buckets("user"), 0, 200), 200);
  for (int tokens = 2; tokens <= 100; ++tokens) {
    ASSERT_TRUE(crowd.take(core::concat("heavy ", tokens), tokens).allowed());
  }
  ASSERT_TRUE(crowd.set_limit("special", Limit{7, 7, 1h}).allowed());
  ASSERT_EQ(add_keys(crowd, 0, 5000, patience), 5000);
  for (int tokens = 2; tokens <= 100; ++tokens) {
    EXPECT_EQ(crowd.peek(core::concat("heavy ", tokens)).value_or(Balance{}).tokens, 100 - tokens);
  }
  EXPECT_EQ(crowd.peek("special").value_or(Balance{}).limit.capacity, 7);
  EXPECT_EQ(count_known(plane.buckets("user"), 0, 200), 200);
  EXPECT_THAT(served.ledger("crowd", "0"), ElementsAre("Take -1 99", "Forget 1 100"));
  // Each of the flood's buckets is either live, or has its entry.
  EXPECT_TRUE(eventually([&] {
    const auto forgotten = std::ssize(served.run({"tail", "--kind", "Forget"}).rows());
    return forgotten + count_known(crowd, 0, 5000) == 5000;
  }));
  served.crash();
  EXPECT_TRUE(served.balances());
}

TEST(Ceiling, WhatAPolicyForgetsDoesNotGoToAnothersFlood) {
  const TestPlane served(hourly_policies, "buckets = 1000");
  const Plane plane = served.attach();
  const Buckets crowd = plane.buckets("crowd");
  const Buckets ip = plane.buckets("ip");
  ASSERT_EQ(add_keys(crowd, 0, 400), 400);
  int flood = 0;
  for (int round = 1; round <= 20; ++round) {
    flood += add_keys(ip, flood, 1000, 20ms);
    ASSERT_EQ(add_keys(crowd, round * 400, 60, patience), 60);
  }
  EXPECT_LE(flood, 500);
  EXPECT_GE(count_known(crowd, 0, 21 * 400), 280);
}

}  // namespace
}  // namespace weir::test
