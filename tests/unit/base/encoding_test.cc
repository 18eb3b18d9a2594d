#include <gtest/gtest.h>

#include "core/base/bytes.h"
#include "core/base/checksum.h"
#include "core/base/percent.h"

namespace weir::core::inline base {
namespace {

using namespace std::string_view_literals;

TEST(Bytes, ANumberTakesSevenBitsInEachByteLowestFirst) {
  EXPECT_EQ(packed(0), "\0"sv);
  EXPECT_EQ(packed(127), "\x7f");
  EXPECT_EQ(packed(300), "\xac\x02");
  EXPECT_EQ(packed(UINT64_MAX).size(), 10U);
}

TEST(Bytes, APaddedNumberKeepsItsSizeUntilItOutgrowsIt) {
  for (const std::uint64_t number : {0UL, 300UL, (1UL << 21U) - 1, 1UL << 21U, UINT64_MAX}) {
    const std::string bytes = encoded(10, [&](ByteWriter& out) { out.padded_number(number, 3); });
    EXPECT_EQ(bytes.size(), std::max<std::size_t>(packed(number).size(), 3));
    EXPECT_EQ(ByteReader(bytes).number(), number);
  }
}

TEST(Bytes, SignedNumbersAlternateAroundZero) {
  const std::string bytes = encoded(40, [](ByteWriter& out) {
    for (const std::int64_t number : {0, -1, 1, -2}) {
      out.signed_number(number);
    }
  });
  EXPECT_EQ(bytes, "\0\1\2\3"sv);
}

TEST(Bytes, WhatIsPackedIsReadBackInOrder) {
  const std::string bytes = packed(UINT64_MAX, "text", Bare{"rest"});
  ByteReader in(bytes);
  EXPECT_EQ(in.number(), UINT64_MAX);
  EXPECT_EQ(in.text(), "text");
  EXPECT_EQ(in.rest(), "rest");
}

TEST(Bytes, ANumberOrTextThatIsCutShortIsDamage) {
  EXPECT_TRUE(damage_in([] { ByteReader("\x80").number(); }));
  EXPECT_TRUE(damage_in([] { ByteReader("\5four").text(); }));
  EXPECT_TRUE(damage_in([] { from_sortable("seven.."); }));
}

TEST(Bytes, SortableKeysSortAsTheirNumbersDo) {
  EXPECT_LT(sortable(127), sortable(128));
  EXPECT_LT(sortable(255), sortable(256));
  EXPECT_EQ(from_sortable(sortable(256) + "more"), 256U);
}

TEST(Checksum, AValueFailsUnderAnotherKeyOrWithAnyByteChanged) {
  const std::string stored = with_checksum("key", "value");
  EXPECT_EQ(checked("key", stored), "value");
  EXPECT_FALSE(checked("other", stored));
  EXPECT_FALSE(checked("key", "short"));
  for (std::size_t at = 0; at < stored.size(); ++at) {
    std::string changed = stored;
    ++changed[at];
    EXPECT_FALSE(checked("key", changed)) << at;
  }
}

TEST(Percent, OnlyLettersDigitsAndTheGivenBytesStayPlain) {
  EXPECT_EQ(percent_encoded("a-1 /\xff", "-"), "a-1%20%2F%FF");
  EXPECT_EQ(percent_decoded("a-1%20%2f%FF"), "a-1 /\xff");
}

TEST(Percent, APlusIsASpaceOnlyIfAskedAndAPercentNeedsTwoDigits) {
  EXPECT_EQ(percent_decoded("a+b"), "a+b");
  EXPECT_EQ(percent_decoded("a+b", true), "a b");
  EXPECT_FALSE(percent_decoded("%2"));
  EXPECT_FALSE(percent_decoded("%2g"));
}

}  // namespace
}  // namespace weir::core::inline base
