#include "core/tx/cron.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "core/base/failure.h"
#include "core/base/instant.h"

namespace weir::core::inline tx {
namespace {

// The next three, from Thursday the 1st of January 2026 on.
std::string next_three(std::string_view line) {
  const Cron cron(line);
  WallMinute time = std::chrono::local_days{std::chrono::year{2026} / 1 / 1};
  std::string all;
  for (int i = 0; i < 3; ++i, ++time) {
    time = cron.at_or_after(time).value_or(WallMinute{});
    all += (i == 0 ? "" : " ") + format_instant(Instant{time.time_since_epoch()}).substr(2, 14);
  }
  return all;
}

TEST(TxCron, ReadsListsRangesStepsNamesAndWords) {
  EXPECT_EQ(next_three("*/20 * * * *"), "26-01-01T00:00 26-01-01T00:20 26-01-01T00:40");
  EXPECT_EQ(next_three(" 5,10-50/40\t3 * * *"), "26-01-01T03:05 26-01-01T03:10 26-01-01T03:50");
  EXPECT_EQ(next_three("30 2 * * MON-wed"), "26-01-05T02:30 26-01-06T02:30 26-01-07T02:30");
  EXPECT_EQ(next_three("0 0 * * sat-sun"), "26-01-03T00:00 26-01-04T00:00 26-01-10T00:00");
  EXPECT_EQ(next_three("0 0 * * 7"), next_three("@weekly"));
  EXPECT_EQ(next_three("0 0 31 * *"), "26-01-31T00:00 26-03-31T00:00 26-05-31T00:00");
  EXPECT_EQ(next_three("0 12 29 feb *"), "28-02-29T12:00 32-02-29T12:00 36-02-29T12:00");
}

TEST(TxCron, TakesEitherKindOfDayUnlessOneStartsWithAStar) {
  EXPECT_EQ(next_three("0 0 6 * fri"), "26-01-02T00:00 26-01-06T00:00 26-01-09T00:00");
  EXPECT_EQ(next_three("0 0 */2 * fri"), "26-01-09T00:00 26-01-23T00:00 26-02-13T00:00");
}

TEST(TxCron, NamesWhatIsWrong) {
  for (const auto& [line, words] : std::vector<std::pair<std::string, std::string>>{
           {"", "five fields"},
           {"* * * * * *", "five fields"},
           {"60 * * * *", "the minute must be from 0 to 59"},
           {"* * 0 * *", "the day of the month"},
           {"1, * * * *", "the minute"},
           {"*/0 * * * *", "the step"},
           {"*/90 * * * *", "the step"},
           {"* 9-5 * * *", "runs backwards"},
           {"0 0 30 2 *", "no day that exists"}}) {
    const std::string& given = line;
    EXPECT_THAT([&] { return Cron(given); },
                testing::ThrowsMessage<Failure>(testing::HasSubstr(words)));
  }
}

}  // namespace
}  // namespace weir::core::inline tx
