// The catalog grows under running clients.

#include <atomic>
#include <map>
#include <thread>

#include "ipc/server/catalog_writer.h"
#include "tests/support/mail_fixture.h"

namespace weir::test {
namespace {

// Gives each of the recipients `from` to `to` one event, in one batch.
std::vector<Saved> save_numbered(const Mail& mail, std::size_t from, std::size_t to,
                                 WhenFull when_full = WhenFull::refuse_batch) {
  Words names(to - from);
  std::vector<MailEvent> events;
  for (std::string& name : names) {
    name = std::to_string(from++);
    events.push_back({name, "d", "A", "", "x"});
  }
  return mail.save_async(events, patience, when_full).wait(patience);
}

class MailGrowth : public testing::Test {
 protected:
  // The daemon's own lane takes the plane past the least that `max_memory` may be.
  static constexpr std::string_view sizes = "buckets = 1000\nlanes = 1\nlane_size = '8MiB'";

  [[nodiscard]] std::unique_ptr<ipc::Segments> open() const {
    return ipc::Segments::open(ipc::PlaneDirectory(served_.name()), ipc::Segments::Access::client);
  }
  [[nodiscard]] bool has_chains(std::size_t chains) const {
    return eventually([&] { return open()->board().catalog_chains.load() >= chains; });
  }
  [[nodiscard]] std::uint64_t refusals() const {
    return open()->roster().refusals[core::raw(ipc::Refusal::cabinets)].load();
  }
  [[nodiscard]] bool shows_ceiling(std::int64_t cabinets) const {
    return eventually([&] { return served_.run({"status"}).number("cabinets_max") == cabinets; });
  }
  void reload(const std::string& keys) const {
    served_.configure(config_of("", std::string(sizes) + "\n" + keys));
    ASSERT_EQ(served_.run({"reload"}).status, 0);
  }

  TestPlane served_{"", sizes};
  Mail mail_ = served_.attach().mail();
};

TEST_F(MailGrowth, EveryLookIsExactWhileTheCatalogGrows) {
  ASSERT_EQ(open()->size(ipc::Area::catalog_entries), 4096);
  const std::vector<Saved> first = save_numbered(mail_, 0, 2000);
  std::atomic<std::size_t> wrong = 0;
  std::jthread reader([&](const std::stop_token& stop) {
    for (std::size_t i = 0; !stop.stop_requested(); i = (i + 1) % first.size()) {
      const std::string name = std::to_string(i);
      if (mail_.waiting(name).sequence != first[i].sequence || mail_.waiting("-" + name)) ++wrong;
    }
  });
  for (std::size_t from = 2000; from < 40'000; from += 2000) {
    save_numbered(mail_, from, from + 2000);
  }
  EXPECT_TRUE(has_chains(40'000));
  reader = {};
  EXPECT_EQ(wrong, 0);
  for (std::size_t i = 0; i < 40'000; ++i) {
    ASSERT_NE(mail_.waiting(std::to_string(i)).sequence, 0) << i;
  }
  EXPECT_THAT(drain(mail_, "39999"), ElementsAre("x"));
  EXPECT_FALSE(mail_.waiting("39999"));
  EXPECT_EQ(refusals(), 0);
}

// The library also looks again twice a second, which would hide a lost wake-up. So this drives the
// writer itself, and watches the words that consumers sleep on.
TEST(MailCatalog, ASleepersWordMovesWhenItsChainIsSplitAndWhenItsHeldMailIsReleased) {
  const harness::ScratchDirectory memory("/dev/shm");
  const ipc::PlaneDirectory directory((memory.path() / "plane").native());
  const ipc::DaemonLock lock(directory, std::nullopt);
  const auto segments = ipc::Segments::create(directory, lock, ipc::Caps::min_lane_size, 1);
  ipc::Growth growth(*segments, {});
  ipc::CatalogWriter writer(*segments, growth);
  writer.clear();
  writer.expect(0);
  writer.complete();
  std::map<std::string, ipc::CatalogFutex> sleepers;
  for (std::uint64_t i = 1; i <= 1000; ++i) {
    const std::string name = std::to_string(i);
    writer.post(core::CabinetId{i}, {name, "d", "A"}, core::Sequence{i}, true);
    sleepers[name] = ipc::catalog_futex(*segments, name);
  }
  ASSERT_TRUE(writer.reserve(20'000));
  while (writer.spread()) {
  }
  std::size_t moved = 0;
  for (auto& [name, futex] : sleepers) {
    const ipc::CatalogFutex before = std::exchange(futex, ipc::catalog_futex(*segments, name));
    ASSERT_NE(before.word->load(), before.seen) << name;
    ASSERT_FALSE(ipc::look_in_catalog(*segments, name, {})) << name;
    moved += futex.word != before.word ? 1U : 0U;
  }
  EXPECT_GT(moved, 600);
  writer.release(core::Sequence{1000});
  writer.wake_some();
  for (const auto& [name, futex] : sleepers) {
    ASSERT_NE(futex.word->load(), futex.seen) << name;
    ASSERT_EQ(ipc::look_in_catalog(*segments, name, {}).sequence, std::stoul(name));
  }
}

TEST_F(MailGrowth, AReloadLowersAndRaisesTheCap) {
  save_numbered(mail_, 0, 3);
  reload("cabinets = 2");
  EXPECT_TRUE(shows_ceiling(2));
  EXPECT_THAT([&] { save_numbered(mail_, 2, 4); },
              throws(Error::Code::unavailable, "raise plane.cabinets"));
  EXPECT_EQ(save_numbered(mail_, 0, 3).size(), 3);
  reload("cabinets = 5000");
  EXPECT_TRUE(shows_ceiling(5000));
  const std::vector<Saved> answers = save_numbered(mail_, 0, 5002, WhenFull::refuse_event);
  EXPECT_EQ(answers[4999].outcome, Saved::Outcome::saved);
  EXPECT_EQ(answers[5000].outcome, Saved::Outcome::catalog_full);
  EXPECT_EQ(refusals(), 3);
}

TEST_F(MailGrowth, AtTheMemoryCeilingNewCabinetsAreRefusedAndTheRestStayExact) {
  reload("max_memory = " + std::to_string(open()->bytes() + (400U << 10U)));
  std::size_t saved = 0;
  for (std::size_t from = 0; from < 20'000; from += 5000) {
    saved += static_cast<std::size_t>(
        std::ranges::count(save_numbered(mail_, from, from + 5000, WhenFull::refuse_event),
                           Saved::Outcome::saved, &Saved::outcome));
  }
  ASSERT_THAT(saved, AllOf(testing::Gt(5000), testing::Lt(15'000)));
  EXPECT_EQ(refusals(), 20'000 - saved);
  for (std::size_t i = 0; i < 20'000; ++i) {
    ASSERT_EQ(mail_.waiting(std::to_string(i)).any, i < saved) << i;
  }
  EXPECT_THAT(drain(mail_, "0"), ElementsAre("x"));
  EXPECT_EQ(mail_.save(event_of("A", "x")).outcome, Saved::Outcome::saved);
  reload("");
  save_numbered(mail_, 20'000, 25'000);
  EXPECT_TRUE(served_.balances());
}

TEST_F(MailGrowth, TheCeilingCountsTheHeapButAllowsAHundredThousand) {
  reload("max_memory = '64MiB'");
  const auto ceiling = [&] { return served_.run({"status"}).number("cabinets_max"); };
  EXPECT_TRUE(eventually([&] { return ceiling() >= 100'000 && ceiling() < 125'000; })) << ceiling();
  reload("max_memory = '256MiB'");
  EXPECT_TRUE(eventually([&] { return ceiling() > 300'000 && ceiling() < 395'000; })) << ceiling();
}

TEST_F(MailGrowth, ARestartWithLessMemoryHidesNothingAndAReloadMakesItExactAgain) {
  const std::size_t at_first = open()->bytes();
  const std::vector<Saved> answers = save_numbered(mail_, 0, 20'000);
  served_.configure(config_of(
      "", std::string(sizes) + "\nmax_memory = " + std::to_string(at_first + (400U << 10U))));
  served_.reboot();
  const Mail mail = served_.attach().mail();
  EXPECT_TRUE(mail.waiting("nobody"));
  EXPECT_THAT(drain(mail, "19999"), ElementsAre("x"));
  reload("");
  EXPECT_TRUE(eventually([&] { return !mail.waiting("nobody"); }));
  for (std::size_t i = 0; i < 19'999; ++i) {
    ASSERT_EQ(mail.waiting(std::to_string(i)).sequence, answers[i].sequence) << i;
  }
}

}  // namespace
}  // namespace weir::test
