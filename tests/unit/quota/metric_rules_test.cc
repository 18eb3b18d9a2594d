#include "core/quota/metric_rules.h"

#include <gtest/gtest.h>

#include "tests/unit/quota/examples.h"

namespace weir::test::quota {
namespace {

using core::MetricId;
using Leavers = std::vector<MetricId>;

// It adds the metrics 3 to 6, which are not offered.
core::QuotaService service_with_old_metrics() {
  core::QuotaService service = example_service();
  service.metrics.insert(service.metrics.end(), {{"a"}, {"b"}, {"c"}, {"d"}});
  return service;
}

TEST(MetricRules, AMetricLeavesUnlessItIsOfferedKeptOrAnAncestorOfSuch) {
  core::QuotaService service = service_with_old_metrics();
  service.set_parent(storage, MetricId{5});
  service.set_parent(MetricId{4}, MetricId{6});
  EXPECT_TRUE(core::mark_leaving(service, {MetricId{4}}, 1));
  EXPECT_FALSE(core::mark_leaving(service, {MetricId{4}}, 2));
  EXPECT_EQ(core::take_leavers(service, {}, 1), Leavers{MetricId{3}});
}

TEST(MetricRules, OneThatIsOfferedAgainStaysWithItsAncestorsEvenIfItIsTakenOutOnceMore) {
  core::QuotaService service = service_with_old_metrics();
  service.set_parent(MetricId{3}, MetricId{4});
  core::mark_leaving(service, {}, 1);
  service.metrics[3].offered = true;
  core::keep_offered(service);
  service.metrics[3].offered = false;
  EXPECT_EQ(core::take_leavers(service, {}, 1), (Leavers{MetricId{5}, MetricId{6}}));
}

TEST(MetricRules, OneThatIsStillHeldAtTheEndStaysWithItsAncestorsAndCanLeaveLater) {
  core::QuotaService service = service_with_old_metrics();
  service.set_parent(MetricId{6}, MetricId{3});
  core::mark_leaving(service, {MetricId{5}}, 1);
  core::mark_leaving(service, {}, 2);
  EXPECT_EQ(core::take_leavers(service, {MetricId{6}}, 1), Leavers{MetricId{4}});
  service.metrics[4] = {};
  EXPECT_EQ(core::take_leavers(service, {}, 2), Leavers{MetricId{5}});
  service.metrics[5] = {};
  core::mark_leaving(service, {}, 3);
  EXPECT_EQ(core::take_leavers(service, {}, 3), (Leavers{MetricId{3}, MetricId{6}}));
}

TEST(MetricRules, AnUpstreamsMetricsGiveWayByAgeUnlessALimitOrTheConfigurationNeedsThem) {
  core::QuotaService service = example_service();
  service.metrics.insert(service.metrics.end(),
                         {{.name = "method", .parent = storage, .offered = true, .learned = true},
                          {.name = "recent", .offered = true, .used = 9},
                          {.name = "old", .offered = true, .used = 5}});
  core::withdraw_idle_metrics(service, {storage}, 1);
  EXPECT_FALSE(service.offers("old"));
  EXPECT_TRUE(service.offers("recent"));
  core::withdraw_idle_metrics(service, {storage}, 9);
  EXPECT_FALSE(service.offers("recent"));
  EXPECT_EQ(service.offered_metrics(), 4U);
}

}  // namespace
}  // namespace weir::test::quota
