#include "core/quota/fetch_rules.h"

#include <gtest/gtest.h>

#include <random>

#include "tests/unit/quota/examples.h"

namespace weir::test::quota {
namespace {

using namespace std::chrono_literals;
using core::Period;

std::optional<core::Units> after_fetch(const core::Application& application,
                                       const core::Fetched::Counter& counter,
                                       const core::Fetched& fetched = {}) {
  return core::counter_after_fetch(application, example_service(), fetched, counter,
                                   morning_minute);
}

TEST(Fetches, ACounterBecomesTheUpstreamsFigurePlusWhatIsUnconfirmedInItsWindow) {
  core::Application application{.author = core::Author::upstream};
  application.count(use_of(search, 5), morning);
  application.count(use_of(hits, 100, 2), morning);  // at 09:59
  application.count(use_of(storage, 1000), morning);
  application.sent.add({.minute = morning_minute, .metric = hits, .units = 2}, morning_minute);
  EXPECT_EQ(after_fetch(application, hits_counter(Period::hour, 40)), 47);
  EXPECT_EQ(after_fetch(application, hits_counter(Period::day, 40)), 147);
}

TEST(Fetches, AFigureForAPastWindowIsIgnoredAndOneForALaterWindowLowersNothing) {
  core::Application application;
  application.count(use_of(hits, 9), morning);
  EXPECT_EQ(after_fetch(application, hits_counter(Period::minute, 40, morning_minute - 1)),
            std::nullopt);
  EXPECT_EQ(after_fetch(application, hits_counter(Period::minute, 0, morning_minute + 1)), 9);
  EXPECT_EQ(after_fetch(application, hits_counter(Period::minute, 0)), 0);
}

TEST(Fetches, WhenTheClocksDifferAllTheBacklogCountsInTheUpstreamsWindow) {
  core::Application application{.author = core::Author::upstream};
  application.count(use_of(hits, 100, 30), morning);
  EXPECT_EQ(after_fetch(application, hits_counter(Period::minute, 40, morning_minute - 90),
                        {.clock_differs = true}),
            140);
}

// The model is an upstream that other hosts report to as well. Reports succeed or fail at random.
TEST(Fetches, NoMixOfCallsAndReportsMakesAFetchLoseOrRepeatUsage) {
  const core::QuotaService service = example_service();
  const auto all = [](const core::Unreported&) { return true; };
  for (unsigned seed = 0; seed < 20; ++seed) {
    std::mt19937 random(seed);
    core::Application application{.author = core::Author::upstream};
    core::Units used = 0;  // today, through any host
    core::Units upstream_counted = 0;
    core::Minute now = morning_minute;
    for (int step = 0; step < 300; ++step) {
      now += static_cast<core::Minute>(random() % 2);
      const auto units = static_cast<core::Units>(1 + (random() % 9));
      const auto event = random() % 8;
      if (event < 4) {
        application.count(use_of(event < 2 ? hits : search, units), core::start_of(now));
        used += units;
      } else if (event == 4) {  // another host reports
        upstream_counted += units;
        used += units;
      } else if (application.sent.empty()) {
        application.sent = application.pending.take(static_cast<std::size_t>(units), all);
      } else if (event == 5) {  // the report is taken
        upstream_counted += std::exchange(application.sent, {}).units();
      } else {  // it fails
        const core::Backlog returned = std::exchange(application.sent, {});
        for (const core::Unreported& item : returned.all()) {
          application.pending.add(item, now);
        }
      }
      const auto counter = hits_counter(Period::day, upstream_counted);
      ASSERT_EQ(core::counter_after_fetch(application, service, {}, counter, now), used)
          << "seed " << seed << ", step " << step;
    }
  }
}

TEST(Fetches, OnlyAReplyThatLookedAtTheMetricsProvesThatTheyExist) {
  core::QuotaService service = example_service();
  const core::Wanted wanted{.app = {}, .app_key = {}, .metrics = {"uploads"}};
  EXPECT_FALSE(core::learn_metrics(service, wanted, {.metrics_known = false}).changed);
  EXPECT_FALSE(service.offers("uploads"));
  EXPECT_TRUE(core::learn_metrics(service, wanted, {}).changed);
  EXPECT_TRUE(service.offers("uploads"));
  EXPECT_FALSE(core::learn_metrics(service, wanted, {}).changed);

  service.metrics.resize(core::max_metrics, {.name = "other", .offered = true});
  EXPECT_FALSE(core::learn_metrics(service, {{}, {}, {"more"}}, {}).fit);
}

TEST(Fetches, ALearnedParentGoesWhenAReplyThatLimitsItNoLongerListsTheChild) {
  core::QuotaService service = example_service();
  const core::Fetched limited{.counters = {hits_counter(Period::day, 0)}};
  core::Fetched listing = limited;
  listing.parents = {{"storage", "hits"}};
  core::learn_metrics(service, {}, listing);
  core::learn_metrics(service, {}, {});  // a plan without limits lists no hierarchy
  EXPECT_TRUE(service.feeds(storage, hits));
  EXPECT_TRUE(core::learn_metrics(service, {}, limited).changed);
  EXPECT_FALSE(service.feeds(storage, hits));
  EXPECT_TRUE(service.feeds(search, hits));  // the configuration gave it that parent
}

TEST(Fetches, ProvenKeysAreKeptOnlyIfTheUpstreamListsNoneAndTheyAreFew) {
  using Keys = std::vector<std::string>;
  const core::AppTerms unlisted{.keys = {"b"}, .all_keys = false};
  EXPECT_EQ(core::with_proven_keys(unlisted, Keys{"a", "b"}).keys, (Keys{"b", "a"}));
  EXPECT_EQ(core::with_proven_keys(unlisted, Keys(core::most_proven_keys, "a")).keys, Keys{"b"});
  EXPECT_EQ(core::with_proven_keys({.keys = {"b"}}, Keys{"a"}).keys, Keys{"b"});
}

TEST(Fetches, ClocksAgreeWithinThirtySecondsOfTheTimeThatAFetchTook) {
  const auto match = [](core::Duration earliest, core::Duration latest) {
    return core::match_clocks({morning + earliest, morning + latest}, morning, morning + 5s);
  };
  EXPECT_EQ(match(35s, 35s), core::ClockMatch::agrees);
  EXPECT_EQ(match(36s, 36s), core::ClockMatch::differs);
  EXPECT_EQ(match(-30s, -30s), core::ClockMatch::agrees);
  EXPECT_EQ(match(-31s, -31s), core::ClockMatch::differs);
  EXPECT_EQ(match(-1min, 59min), core::ClockMatch::unknown);
}

}  // namespace
}  // namespace weir::test::quota
