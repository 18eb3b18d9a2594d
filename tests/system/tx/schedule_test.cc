#include <fmt/core.h>

#include "core/base/instant.h"
#include "tests/support/http_client.h"
#include "tests/support/tx_fixture.h"
#include "tools/systems/tx/timetable.h"

namespace weir::test {
namespace {

// The next ones, each as its day and time in UTC.
std::string occurrences(std::string_view cron, const std::string& zone, std::string_view from,
                        int count) {
  const tx::Timetable timetable(cron, zone);
  core::Instant time = core::parse_instant(from).value();
  std::string all;
  for (; count > 0; --count) {
    time = timetable.after(time);
    all += (all.empty() ? "" : " ") + core::format_instant(time).substr(8, 8);
  }
  return all;
}

// Berlin's clocks go from 02:00 to 03:00 on 29 March 2026, and back on 25 October, at 01:00 UTC.
TEST(TxTimetable, ATimeOfDayRunsOnceThoughTheClocksSkipOrRepeatIt) {
  EXPECT_EQ(occurrences("30 2 * * *", "Europe/Berlin", "2026-03-28T00:00:00Z", 3),
            "28T01:30 29T01:00 30T00:30");
  EXPECT_EQ(occurrences("30 2 * * *", "Europe/Berlin", "2026-10-24T00:00:00Z", 3),
            "24T00:30 25T00:30 26T01:30");
  EXPECT_EQ(occurrences("30 2 * * *", "Europe/Berlin", "2026-10-25T01:10:00Z", 1), "26T01:30");
  EXPECT_EQ(occurrences("0,30 2,3 * * *", "Europe/Berlin", "2026-03-29T00:00:00Z", 3),
            "29T01:00 29T01:30 30T00:00");
}

TEST(TxTimetable, ALineForEveryHourFollowsTheTimeThatPasses) {
  EXPECT_EQ(occurrences("15,45 * * * *", "Europe/Berlin", "2026-03-29T00:20:00Z", 3),
            "29T00:45 29T01:15 29T01:45");
  EXPECT_EQ(occurrences("15,45 * * * *", "Europe/Berlin", "2026-10-25T00:00:00Z", 5),
            "25T00:15 25T00:45 25T01:15 25T01:45 25T02:15");
}

Words started_by(const TestPlane& served, const std::string& owner) {
  return columns(served.run({"tx", "list", "--owner", owner}), {"external_id"});
}

std::string hourly(std::string_view name, std::string_view keys = "") {
  return fmt::format(R"(schedule.{0} = {{ pipeline = "p", cron = "@hourly", owner = "{0}"{1} }}
                     )",
                     name, keys);
}

constexpr std::string_view one_pipeline = "pipeline.p.steps = [{ type = 'checkpoint' }]\n";

TEST(TxSchedule, EachOccurrenceStartsOnceThroughCrashesAndReloads) {
  const std::string config = std::string(one_pipeline) + "tx.external_id_window = '1ms'\n" +
                             hourly("s", ", data = { n = 1 }");
  TestPlane served(config);
  served.advance("59m");
  EXPECT_THAT(started_by(served, "s"), IsEmpty());
  served.advance("1m");
  served.crash();
  served.reload(config);
  served.advance("1s");
  served.reboot();
  served.advance("1h");
  EXPECT_THAT(started_by(served, "s"),
              ElementsAre("s@2026-01-01T01:00:00Z", "s@2026-01-01T02:00:00Z"));
  const Ran listed = served.run({"tx", "schedules"});
  EXPECT_EQ(listed["next"], "2026-01-01T03:00:00Z");
  EXPECT_THAT(served.run({"tx", "status", std::string(listed["last"].as_string())}).out,
              HasSubstr(R"("data":{"n":1})"));
  EXPECT_THAT(served.run({"tx", "remove", "--schedule", "s"}).err,
              HasSubstr("in the configuration"));
  served.reload(one_pipeline);
  served.advance("1h");
  EXPECT_EQ(started_by(served, "s").size(), 2);
  EXPECT_TRUE(served.balances());
}

TEST(TxSchedule, ThoseThatWereMissedFollowItsRule) {
  const TestPlane served(std::string(one_pipeline) + hourly("all") +
                         hourly("latest", ", missed = 'latest'") +
                         hourly("skip", ", missed = 'skip'"));
  served.advance("3h30m");
  EXPECT_EQ(started_by(served, "all").size(), 3);
  EXPECT_THAT(started_by(served, "latest"), ElementsAre("latest@2026-01-01T03:00:00Z"));
  EXPECT_THAT(started_by(served, "skip"), IsEmpty());
  served.advance("31m");
  EXPECT_THAT(started_by(served, "skip"), ElementsAre("skip@2026-01-01T04:00:00Z"));
  served.advance("3650d");
  EXPECT_EQ(started_by(served, "all").size(), 1004);
}

TEST(TxSchedule, OneThatOverlapsTheLastFollowsItsRule) {
  const TestPlane served(std::string(one_pipeline) + hourly("queue", ", overlap = 'queue'") +
                         hourly("skip", ", overlap = 'skip'"));
  served.advance("1h");
  served.advance("1h");
  EXPECT_THAT(columns(served.run({"tx", "list", "--owner", "queue"}), {"held_by"}),
              ElementsAre("-", "key"));
  EXPECT_THAT(served.run({"tx", "schedules"})["error"].as_string().c_str(),
              HasSubstr("has not ended"));
  served.run({"tx", "cancel", "--owner", "skip"});
  served.advance("1h");
  EXPECT_THAT(started_by(served, "skip"),
              ElementsAre("skip@2026-01-01T01:00:00Z", "skip@2026-01-01T03:00:00Z"));
}

TEST(TxSchedule, IsSetAndRemovedAtRunTimeAndAFaultIsNamed) {
  const HttpPlane served(one_pipeline);
  const Words set{"tx",        "schedule",    "s",          "--pipeline", "p", "--cron",
                  "0 9 * * *", "--time-zone", "Asia/Tokyo", "--owner",    "o"};
  EXPECT_EQ(served.run(set)["next"], "2026-01-02T00:00:00Z");
  served.advance("1d");
  served.run(set);
  EXPECT_EQ(served.ask("PUT /api/v1/tx/schedules/s",
                       R"({"pipeline":"p","cron":"@daily","owner":"o"})")["time_zone"],
            "UTC");
  served.advance("1m");
  EXPECT_THAT(started_by(served, "o"), ElementsAre("s@2026-01-02T00:00:00Z"));
  for (const auto& [body, words] : std::map<std::string, std::string>{
           {R"({"pipeline":"q","cron":"@daily"})", "no pipeline"},
           {R"({"pipeline":"p","cron":"* *"})", "cron: "},
           {R"({"pipeline":"p","cron":"@daily","time_zone":"../passwd"})", "time_zone: "},
           {R"({"pipeline":"p","cron":"@daily","missed":"some"})", "all, latest, skip"},
           {R"({"pipeline":"p","cron":"@daily","timezone":"UTC"})", "not a known key"}}) {
    EXPECT_TRUE(is_problem(served.ask("PUT /api/v1/tx/schedules/t", body), 400, words));
  }
  EXPECT_EQ(served.ask("GET /api/v1/tx/schedules")["schedules"].as_array().size(), 1);
  EXPECT_EQ(served.ask("DELETE /api/v1/tx/schedules/s").status, 200);
  EXPECT_EQ(served.ask("DELETE /api/v1/tx/schedules/s").status, 404);
}

}  // namespace
}  // namespace weir::test
