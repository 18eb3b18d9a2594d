#include "core/quota/terms.h"

#include <gtest/gtest.h>

#include "core/base/failure.h"
#include "core/quota/entry.h"
#include "tests/unit/quota/examples.h"

namespace weir::test::quota {
namespace {

TEST(QuotaTerms, AMetricCannotBecomeItsOwnAncestor) {
  core::QuotaService service = example_service();
  ASSERT_TRUE(service.set_parent(storage, search));
  EXPECT_TRUE(service.feeds(storage, hits));
  EXPECT_FALSE(service.set_parent(hits, storage));
  EXPECT_FALSE(service.set_parent(hits, hits));
  EXPECT_FALSE(service.feeds(hits, storage));
}

TEST(QuotaTerms, AFullServiceTakesANewMetricOnlyInAFreedPlace) {
  core::QuotaService service = example_service();
  service.metrics.resize(core::max_metric_places, {.name = "other"});
  EXPECT_EQ(service.metric_named("search"), search);
  EXPECT_EQ(service.metric_named("new"), std::nullopt);
  service.metrics[7] = {};
  EXPECT_EQ(service.metric_named("new"), core::MetricId{7});
  EXPECT_FALSE(service.offers("new"));
}

TEST(QuotaTerms, NamesThatTheProtocolCannotCarryAreRefused) {
  EXPECT_TRUE(core::is_metric_name("v1/search.hits"));
  for (const char* name : {"", "two words", "a[0]", "tab\t", "\xff"}) {
    EXPECT_FALSE(core::is_metric_name(name)) << name;
  }
  EXPECT_TRUE(core::is_credential(std::string(256, 'k')));
  EXPECT_FALSE(core::is_credential(std::string(257, 'k')));
}

TEST(QuotaTerms, ServicesAndPlansAreReadBackAsTheyWereWritten) {
  core::QuotaService service = example_service();
  service.token = "secret";
  service.lets_through = true;
  service.plans["gold"] = {.id = core::PlanId{4}, .author = core::Author::command};
  EXPECT_EQ(core::QuotaService::decode(service.encode()).encode(), service.encode());

  const core::QuotaPlan plan{.name = "gold", .limits = {{9, search, core::Period::week}}};
  const core::QuotaPlan read = core::QuotaPlan::decode(plan.encode());
  EXPECT_EQ(read.name, "gold");
  EXPECT_TRUE(read.limits == plan.limits);
}

TEST(QuotaUses, AChildsUsageIsChargedToItsParentButIsNotTheParentsOwn) {
  core::QuotaUse use = use_of(search, 3);
  ASSERT_TRUE(use.add(hits, 2, false, example_parent));
  const std::string bytes =
      core::encoded(core::QuotaUse::max_size, [&](core::ByteWriter& out) { use.write(out); });
  core::ByteReader in(bytes);
  core::QuotaUse read;
  read.read(in);
  ASSERT_EQ(read.charges().size(), 2U);
  EXPECT_EQ(read.find(search)->total, 3);
  EXPECT_EQ(read.find(hits)->total, 5);
  EXPECT_EQ(read.find(hits)->own, 2);
}

TEST(QuotaUses, ACallWithTooManyMetricsOrUnitsIsRefused) {
  core::QuotaUse many;
  const auto no_parent = [](core::MetricId) { return core::MetricId::none; };
  for (std::uint16_t i = 0; i < core::max_call_metrics; ++i) {
    ASSERT_TRUE(many.add(core::MetricId{i}, 1, false, no_parent));
  }
  EXPECT_FALSE(many.add(core::MetricId{100}, 1, false, no_parent));
  EXPECT_FALSE(use_of(search, core::max_units).add(hits, 1, false, example_parent));
}

TEST(QuotaEntries, AnUnknownKindIsDamage) {
  const std::string payload = core::packed(core::AppId{7});
  core::Frame frame{};
  frame.payload = payload;
  frame.kind = core::raw(core::QuotaKind::rewind);
  core::QuotaEntry entry;
  entry.read(frame);
  EXPECT_EQ(entry.app, core::AppId{7});
  ++frame.kind;
  EXPECT_THROW(entry.read(frame), core::Failure);
}

}  // namespace
}  // namespace weir::test::quota
