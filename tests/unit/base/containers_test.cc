#include <gtest/gtest.h>

#include <algorithm>
#include <memory>
#include <random>
#include <vector>

#include "core/base/sharded_map.h"
#include "core/base/sorted_runs.h"

namespace weir::core::inline base {
namespace {

TEST(ShardedMap, FindsWhatWasAddedAndNotErased) {
  ShardedMap<int, std::unique_ptr<int>> map;
  for (int key = 0; key < 5000; ++key) {
    map.add(key, std::make_unique<int>(2 * key));
  }
  map.add(7, nullptr);
  map.erase(8);
  map.erase(8);
  EXPECT_EQ(map.size(), 4999);
  EXPECT_EQ(**map.find(7), 14);
  EXPECT_EQ(map.find(8), nullptr);
  int sum = 0;
  map.for_each([&](int key, const std::unique_ptr<int>& value) { sum += *value - key; });
  EXPECT_EQ(sum, (4999 * 5000 / 2) - 8);
}

TEST(SortedRuns, GivesBackItsItemsLowestFirst) {
  for (const std::size_t count : {1U, 4096U, 4097U, 30'000U}) {
    std::minstd_rand random(count);
    std::vector<std::uint64_t> items;
    SortedRuns<std::uint64_t> runs;
    while (runs.size() < count) {
      runs.push(items.emplace_back(random() % 20'000));
    }
    std::ranges::sort(items);
    for (const std::uint64_t item : items) {
      ASSERT_EQ(runs.pop(), item);
    }
    EXPECT_TRUE(runs.empty());
  }
}

TEST(SortedRuns, AnItemThatComesLateTakesItsPlace) {
  SortedRuns<int> runs;
  runs.push(5);
  runs.push(3);
  EXPECT_EQ(runs.pop(), 3);
  runs.push(4);
  EXPECT_EQ(runs.pop(), 4);
  EXPECT_EQ(runs.pop(), 5);
}

}  // namespace
}  // namespace weir::core::inline base
