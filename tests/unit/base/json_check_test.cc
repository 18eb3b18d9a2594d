#include "core/base/json_check.h"

#include <gtest/gtest.h>

#include <string>

namespace weir::core {
namespace {

TEST(JsonCheck, TakesEachKindOfValue) {
  for (const char* text :
       {"{}", " [ ] ", "0", "-0.5e+10", "1E3", "true", "null", "\"\"", "\"é\x7f\"",
        R"("\"\\\/\b\f\n\r\t\u00e9\ud83d\ude00")", "{ \"a\" :\t[1,\n{\"b\":false}]\r}"}) {
    EXPECT_TRUE(is_json_text(text)) << text;
  }
}

TEST(JsonCheck, RefusesWhatIsNearlyJson) {
  for (const char* text : {"",
                           " ",
                           "{",
                           "[1,]",
                           "[1 2]",
                           "{\"a\"}",
                           "{\"a\":1,}",
                           "{a:1}",
                           "01",
                           "1.",
                           ".5",
                           "-",
                           "1e",
                           "+1",
                           "tru",
                           "nulll",
                           "{} {}",
                           "[}",
                           "\"open",
                           "\"\n\"",
                           "\"\xff\"",
                           R"("\x")",
                           R"("\u12")",
                           R"("\u-123")",
                           R"("\ud83d")",
                           R"("\ude00")",
                           R"("\ud83d\u0041")",
                           "\"\\"}) {
    EXPECT_FALSE(is_json_text(text)) << text;
  }
}

TEST(JsonCheck, StopsAtThirtyTwoLevels) {
  const auto nested = [](std::size_t levels) {
    return std::string(levels, '[') + std::string(levels, ']');
  };
  EXPECT_TRUE(is_json_text(nested(32)));
  EXPECT_FALSE(is_json_text(nested(33)));
}

}  // namespace
}  // namespace weir::core
