// Labels of this file: threads

#include "persist/meter/rollups.h"
#include "persist/meter/sweep.h"
#include "tests/support/meter_fixture.h"
#include "tools/serve/config.h"
#include "tools/systems/meter/json.h"
#include "tools/systems/meter/report.h"
#include "tools/systems/meter/usage_table.h"

namespace weir::test {
namespace {

using persist::Snapshot;
using persist::Table;

// Tenant number `i` has `i` bytes on each of three days, and a user for each event.
void record_three_days(const TestPlane& served, int tenants) {
  const Plane plane = served.attach();
  const Meters meters = plane.meters();
  for (int i = 0; i < 3 * tenants; ++i) {
    const std::string tenant = fmt::format("t{:07}", i % tenants);
    const auto day = std::chrono::sys_days{2025y / 12 / 1} + (24h * (i / tenants));
    const Decision decision = meters.record(
        {.tenant = tenant, .attributes = {{"bytes", i % tenants}, {"user", i}}, .time = day},
        patience);
    ASSERT_TRUE(decision.allowed());
  }
  ASSERT_EQ(plane.sync(patience), Sync::published);
}

void commit_draft(const persist::Store& store, persist::Draft& draft) {
  draft.release();
  persist::Update update(store);
  draft.take()->save(update);
  update.commit();
  draft.committed();
}

std::size_t stored_rows(TestPlane& served, Table table) {
  served.shut_down();
  const std::size_t rows = Snapshot(persist::Store(served.data())).rows(table);
  served.start();
  return rows;
}

// A stopped plane's store, with events of 1,000 series.
class MeterSweep : public testing::Test {
 protected:
  MeterSweep() {
    record_three_days(served, 1000);
    served.advance("0s");
    served.shut_down();
    store = std::make_unique<persist::Store>(served.data());
  }

  void forget_rollups() const {
    persist::Update update(*store);
    update.clear(Table::meter_rollups);
    update.erase(Table::meter_cursors, persist::rollup_cursor);
    update.commit();
  }

  [[nodiscard]] std::string report() const {
    std::string rows;
    meter::Reporter(*store).report(config, {"bytes", "tenant,day"},
                                   [&](const meter::ReportRow& row) {
                                     rows += meter::report_json(meter::ReportLine::of(row), row.by);
                                   },
                                   {});
    return rows;
  }

  TestPlane served{usual_meters};
  meter::Config config = serve::load_config(served.file("weir.toml")).metering;
  std::unique_ptr<persist::Store> store;
};

TEST_F(MeterSweep, EachCommitIsSmallAndLeavesReportsExactWhereverTheSweepIsCutOff) {
  const std::string whole = report();
  ASSERT_THAT(whole, HasSubstr(R"({"tenant":"t0000999","day":"2025-12-03","value":999,)"));
  forget_rollups();
  persist::Draft draft(*store);
  std::unique_ptr<persist::RollupSweep> sweep;
  std::set<std::string> written;
  for (int step = 0;; ++step) {
    if (step % 3 == 0) sweep = std::make_unique<persist::RollupSweep>(2000);
    const auto writes = sweep->step(Snapshot(*store), {}, 1);
    if (!writes) break;
    if (step % 5 == 1) continue;  // as if its commit was refused
    EXPECT_EQ(writes->values.size(), 9) << "one run of series, on three days in three grains";
    for (const auto& value : writes->values) {
      EXPECT_TRUE(written.insert(value.key).second) << "a sweep writes each row once";
    }
    writes->save(draft);
    commit_draft(*store, draft);
    ASSERT_EQ(report(), whole) << step;
    persist::Audit audit;
    persist::audit_meters(Snapshot(*store), audit, {});
    EXPECT_THAT(audit.problems, IsEmpty());
  }
  EXPECT_EQ(written.size(), 16 * 9);
}

TEST_F(MeterSweep, MoreUniqueValuesThanThereIsRoomForAreCountedInPasses) {
  const Snapshot snapshot(*store);
  const meter::Calendar calendar("UTC");
  const persist::Heartbeat heartbeat = [](std::uint64_t) {};
  const meter::UsageTable::Subject subject{snapshot, config.meter("users"), calendar, "",
                                           heartbeat};
  const std::vector by{meter::UsageColumn{std::nullopt, 10}};
  meter::UsageTable table(subject, by, {3, 100, true});
  table.fill({}, core::end_of_time);
  EXPECT_THAT(table.rows(),
              AllOf(testing::SizeIs(3), testing::Each(testing::Field(&meter::UsageTable::Row::value,
                                                                     core::Decimal(1000)))));
  EXPECT_THROW(meter::UsageTable(subject, by, {2, 100, true}).fill({}, core::end_of_time),
               meter::UsageOutgrown);
}

TEST(MeterUpkeep, ARemovedMetersValuesStayForThirtyDaysAndThenGo) {
  TestPlane served(usual_meters);
  record_three_days(served, 10);
  served.advance("31d");  // the raw events go
  for (int round = 0; round < 2; ++round) {
    served.reload("");
    served.advance("0s");
    served.advance("29d");
    served.reload(usual_meters);
    served.advance("0s");
    EXPECT_THAT(usage_rows(served, {"users"}), ElementsAre("30"));
  }
  served.reload("");
  served.advance("0s");
  EXPECT_GT(stored_rows(served, Table::meter_uniques), 0);
  served.advance("30d");
  EXPECT_EQ(stored_rows(served, Table::meter_uniques), 0);
  served.reload(usual_meters);
  EXPECT_THAT(usage_rows(served, {"bytes"}), ElementsAre("135"));
  EXPECT_TRUE(served.balances());
}

TEST(MeterUpkeep, ASeriesKeepsItsNumberWhenTheDaemonDiesBeforeItsNameIsWritten) {
  TestPlane served(usual_meters);
  for (const int tenants : {2000, 2500, 2500}) {
    record_three_days(served, tenants);
    served.crash();
  }
  EXPECT_EQ(stored_rows(served, Table::meter_series), 2500);
  EXPECT_TRUE(served.balances());
}

TEST(MeterUpkeep, StatusShowsHowLongEventsHaveWaitedForTheRollups) {
  TestPlane served(usual_meters);
  served.preload_faults();
  const Plane plane = served.attach();
  const auto lag = [&] { return served.run({"status"}).number("meters_lag_ms"); };
  harness::write_file(served.file("slow"), "100");
  // It tries again if the event is rolled up before the clock moves, or the lag goes unseen.
  ASSERT_TRUE(eventually(
      [&] {
        EXPECT_TRUE(plane.meters().record({.tenant = "a"}).allowed());
        Child advance(served.command({"clock", "advance", "1h"}), {});
        bool seen = false;
        EXPECT_TRUE(eventually([&] { return (seen = lag() == 3'596'000) || advance.poll(); }));
        if (seen) std::filesystem::remove(served.file("slow"));
        return advance.wait() == 0 && seen;
      },
      120s));
  EXPECT_EQ(lag(), 0);
}

TEST(MeterUpkeep, ReportsTracesAndListsNeedNoCommit) {
  TestPlane served(
      fmt::format("bucket.api = {{ capacity = 9, refill = 1, period = \"1s\" }}\n"
                  "throttle.cap = {{ policy = \"api\", meter = \"calls\", max_usage = 1 }}\n{}",
                  usual_meters));
  served.preload_faults();
  const Plane plane = served.attach();
  const TraceId trace = TraceId::make("a");
  ASSERT_TRUE(plane.meters().record({.tenant = "a"}).allowed());
  served.advance("1s");
  ASSERT_TRUE(plane.meters()
                  .record({.trace = &trace, .attributes = {{"bytes", 7}, {"user", "u"}}})
                  .allowed());
  ASSERT_EQ(plane.sync(patience), Sync::published);
  harness::write_file(served.file("broken"), "");
  ASSERT_TRUE(plane.meters().record({.tenant = "unpublished"}).allowed());
  ASSERT_TRUE(
      eventually([&] { return served.log().find("nothing is published") != std::string::npos; }));

  EXPECT_THAT(usage_rows(served, {"bytes", "--by", "tenant"}), ElementsAre("a,7"));
  EXPECT_THAT(usage_rows(served, {"users"}), ElementsAre("1"));
  EXPECT_EQ(served.run({"meter", "trace", trace.to_string()}).rows().size(), 1);
  EXPECT_EQ(served.run({"meter", "list"}).rows().size(), 5);
  EXPECT_THAT(columns(served.run({"meter", "throttles"}), {"entity"}), ElementsAre("a"));
  EXPECT_EQ(served.run({"meter", "export", served.file("out")}).number("events"), 2);
  std::filesystem::remove(served.file("broken"));
  ASSERT_EQ(plane.sync(patience), Sync::published);
  EXPECT_THAT(usage_rows(served, {"calls"}), ElementsAre("3,0.0012"));
}

}  // namespace
}  // namespace weir::test
