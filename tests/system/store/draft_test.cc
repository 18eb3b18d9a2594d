#include "persist/store/draft.h"

#include <gtest/gtest.h>

#include <random>

namespace weir::test {
namespace {

TEST(Draft, OrdersKeysByTheirUnsignedBytesAndThenByLength) {
  std::mt19937 random(1);
  constexpr std::string_view letters("\0\x01\x7f\x80\xff", 5);
  const auto lengthened = [&](std::string key) {
    for (auto more = random() % 14; more > 0; --more) {
      key += letters[random() % letters.size()];
    }
    return key;
  };
  for (int pair = 0; pair < 20'000; ++pair) {
    const std::string shared = lengthened(lengthened(""));
    const std::string left = lengthened(shared);
    const std::string right = lengthened(shared);
    ASSERT_EQ(persist::RowWrites::KeyOrder()(left, right), left < right);
  }
}

}  // namespace
}  // namespace weir::test
