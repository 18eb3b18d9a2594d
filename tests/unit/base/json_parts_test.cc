#include "core/base/json_parts.h"

#include <gtest/gtest.h>

namespace weir::core::inline base {
namespace {

TEST(JsonParts, AStringLosesItsQuotesAndEscapes) {
  EXPECT_EQ(plain_text(R"("a\"\\\/\b\f\n\r\tz")"), "a\"\\/\b\f\n\r\tz");
  EXPECT_EQ(plain_text(R"("\u0041\u00e9\u20AC\ud83d\ude00\\")"), "Aé€😀\\");
  EXPECT_EQ(plain_text("1.50"), "1.50");
}

TEST(JsonParts, MembersAreReplacedAndTheOthersKeepTheirNumbersAndNames) {
  const std::vector<JsonPart> members{{"a", "[1]"}, {"new\n", "null"}};
  EXPECT_EQ(with_members(R"({"a": 0, "b\"": 1.10})", members),
            R"({"b\"":1.10,"a":[1],"new\u000a":null})");
  EXPECT_EQ(with_members(" { } ", {}), "{}");
}

}  // namespace
}  // namespace weir::core::inline base
