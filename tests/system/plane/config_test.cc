#include "tools/serve/config.h"

#include "core/base/failure.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

serve::Config load(std::string_view text) {
  const harness::ScratchDirectory directory(harness::scratch_disk());
  harness::write_file(directory.path() / "weir.toml", text);
  return serve::load_config(directory.path() / "weir.toml");
}

TEST(Config, ReadsEveryKey) {
  const serve::Config config = load(R"(
    store.retention = "2d"
    [plane]
    max_memory = "1GiB"
    buckets = 7
    lanes = 3
    lane_size = "2MiB"
    workers = 9
    evict_after = "1h"
    group = "0"
    [bucket.a]
    capacity = 10
    refill = 3
    period = "90s"
    smooth = true
    floor = -4
    when_full = "forget"
    alerts = true
    dedup_window = "1h"
    costs = { valid_key = 1, invalid_key = 5, confirmed_transaction = -3, invalid_transaction = 2 }
    severity = { healthy = 90, medium = 60, high = 10 }
  )");
  EXPECT_EQ(
      config.caps,
      (ipc::Caps{.memory = 1 << 30, .lanes = 3, .lane_size = 2 << 20, .buckets = 7, .workers = 9}));
  EXPECT_EQ(config.group, 0);
  EXPECT_THAT(config.buckets.forgetting_policies, ElementsAre("a"));
  EXPECT_EQ(config.buckets.evict_after, 1h);
  EXPECT_EQ(config.journal_retention, 48h);
  EXPECT_EQ(config.buckets.policies.at("a"),
            (core::Policy{{10, 3, 90s, true}, -4, -1, -5, 3, -2, 1h, {90, 60, 10}, 1}));
}

TEST(Config, PixKeepsWhatIsNotOverridden) {
  core::Policy wanted = core::pix_policy();
  wanted.limit = {500, 2, 1min, false};
  EXPECT_EQ(load("\xef\xbb\xbf[bucket.pix]\r\ncapacity = 500\r\n").buckets.policies.at("pix"),
            wanted);
}

TEST(Config, AFaultNamesFileLineAndKey) {
  for (const auto& [text, place] : std::initializer_list<std::pair<std::string, std::string>>{
           {"[bucket.a]\ncapacity = 0", "2: bucket.a.capacity"},
           {"[bucket.a]\ncapacity = \"5\"", "2: bucket.a.capacity"},
           {"[bucket.a]\ncapacity = 1.0", "2: bucket.a.capacity"},
           {"[bucket.a]\n\ncapcity = 5", "3: bucket.a.capcity"},
           {"\n[bucket.a]\ncapacity = 5\nperiod = \"1s\"", "2: bucket.a.refill"},
           {"[bucket.pix]\nperiod = \"0s\"", "2: bucket.pix.period"},
           {"[bucket.pix]\nperiod = \"soon\"", "2: bucket.pix.period"},
           {"[bucket.pix]\nfloor = 1", "2: bucket.pix.floor"},
           {"[bucket.pix.severity]\nmedium = 80", "2: bucket.pix.severity.medium"},
           {"[bucket.\"a b\"]", "1: bucket.a b"},
           {"[plane]\nmax_memory = '1MiB'", "2: plane.max_memory"},
           {"[bucket.pix]\nwhen_full = 'drop'", "2: bucket.pix.when_full"},
           {"[plane]\nlane_size = 5000", "2: plane.lane_size"},
           {"[plane]\nlane_size = 4294971392", "2: plane.lane_size"},
           {"[buckets.a]", "1: buckets"},
           {"[bucket.a]\ncapacity = = 1", "2: \"capacity\""}}) {
    EXPECT_THAT([&text = text] { load(text); },
                testing::ThrowsMessage<core::Failure>(HasSubstr("weir.toml:" + place)))
        << text;
  }
}

}  // namespace
}  // namespace weir::test
