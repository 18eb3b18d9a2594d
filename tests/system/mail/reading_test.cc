// Reading bundles through shared memory, and acknowledging and peeking in one call.

#include <csignal>
#include <future>

#include "ipc/shm/bundle_cache.h"
#include "ipc/shm/mail_catalog.h"
#include "ipc/shm/tx_cache.h"
#include "ipc/wire/mail.h"
#include "tests/support/mail_fixture.h"

namespace weir::test {
namespace {

class MailReading : public testing::Test {
 protected:
  // How many bundles were read from the cache, and how many pages were fetched.
  using Reads = std::pair<std::uint64_t, std::uint64_t>;

  [[nodiscard]] auto segments(ipc::Segments::Access access = ipc::Segments::Access::client) const {
    return ipc::Segments::open(ipc::PlaneDirectory(served_.name()), access);
  }

  [[nodiscard]] Reads reads() const {
    const auto shared = segments();
    return {shared->roster().cached_bundle_reads, shared->roster().fetched_bundle_pages};
  }

  [[nodiscard]] std::int64_t metric(std::string_view name) const {
    std::int64_t total = 0;
    for (const auto& slot : served_.run({"metrics", "--slot", "100s"}).rows()) {
      total += slot.at(name).as_int64();
    }
    return total;
  }

  void save_each_alone(const Words& payloads) const {
    for (const std::string& payload : payloads) {
      mail_.save(event_of("A", payload, 0, false));
    }
  }

  // Passes more through the cache than either ring holds.
  void turn_the_ring() const {
    const std::string payload(60'000, 'f');
    mail_.save(std::vector(80, MailEvent{"other", "d", "A", "", payload, 0, false}));
    EXPECT_EQ(drain(mail_, "other"), Words(80, payload));
  }

  TestPlane served_{"pipeline.p.steps = [{ type = 'work' }]"};
  Plane plane_ = served_.attach();
  Mail mail_ = plane_.mail();
};

TEST_F(MailReading, AFreshBundleIsReadWholeWhileTheDaemonIsStopped) {
  const std::string apart(5000, 'x');
  const std::uint64_t first = mail_.save({"r", "d", "A", "id", "{}", 7, true, true}).sequence;
  mail_.save(std::array{event_of("A", apart), event_of("A", "")});
  Bundle bundle = must_peek(mail_);
  served_.daemon().stop();
  const BundledEvent& event = *bundle.next(0ms);
  EXPECT_EQ(std::tuple(event.sequence, event.id, event.payload, event.weight, event.json),
            std::tuple(first, "id", "{}", 7, true));
  EXPECT_EQ(event.time, std::chrono::sys_days{std::chrono::year{2026} / 1 / 1});
  EXPECT_THAT(payloads_of(bundle), ElementsAre(apart, ""));
  served_.daemon().signal(SIGCONT);
  EXPECT_EQ(reads(), Reads(1, 0));
  EXPECT_TRUE(eventually([&] { return metric("mail_cached_reads") == 1; }));
}

TEST_F(MailReading, ABundleThatIsAPartOfAFolderHasOnlyItsOwnEvents) {
  mail_.save(std::array{event_of("A", "1"), event_of("A", "2"), event_of("A", "3", 0, false),
                        event_of("A", "4")});
  mail_.save(event_of("A", "5"));
  EXPECT_THAT(drain(mail_), ElementsAre("1 2", "3", "4 5"));
  EXPECT_EQ(reads(), Reads(3, 0));
}

TEST_F(MailReading, ALargeBundleIsFetchedAndWritesNothingToTheCache) {
  const std::string large(70'000, 'x');
  mail_.save(event_of("A", large));
  mail_.save(std::vector(513, event_of("B", "")));
  EXPECT_THAT(drain(mail_), ElementsAre(large, ""));
  EXPECT_EQ(reads(), Reads(0, 2));
  EXPECT_EQ(segments()->board().bundles.reserved, 0);
  EXPECT_TRUE(eventually([&] { return metric("mail_fetched_pages") == 2; }));
}

TEST_F(MailReading, WhatIsOverwrittenIsFetchedAndTheStatesOfTransactionsStay) {
  const core::TxId id{plane_.transactions().start({"p"}).id};
  ASSERT_TRUE(plane_.transactions().status(core::raw(id)));
  mail_.save(event_of("A", "mine"));
  Bundle late = must_peek(mail_);
  turn_the_ring();
  EXPECT_THAT(payloads_of(late), ElementsAre("mine"));
  EXPECT_EQ(reads(), Reads(80, 1));
  EXPECT_TRUE(ipc::read_cached(segments()->board(), id, {}));
  EXPECT_THAT(drain(mail_), ElementsAre("mine"));
  EXPECT_EQ(reads(), Reads(81, 1)) << "a peek puts an open bundle back";
}

TEST_F(MailReading, AnEntryThatIsShorterThanItsBundleIsFinishedOverTheSocket) {
  const core::Sequence first{mail_.save(event_of("A", "1")).sequence};
  const auto shared = segments(ipc::Segments::Access::daemon);
  ipc::Board& board = shared->board();
  // As a daemon leaves it that dies before it commits a bundle of the first event alone.
  std::string page;
  ipc::add_to_page(page, first, {}, {.payload = "1"});
  mail_.save(event_of("A", "2"));
  Bundle bundle = must_peek(mail_);
  ipc::cache_events(board, first, page, core::never);
  EXPECT_THAT(payloads_of(bundle), ElementsAre("1", "2"));
  EXPECT_EQ(reads(), Reads(1, 1));
}

TEST_F(MailReading, ABundleOutlivesARestartButNotARestoreThatReusesItsNumbers) {
  ASSERT_EQ(served_.run({"backup", served_.file("backup")}).status, 0);
  mail_.save(event_of("A", "old"));
  Bundle restarted = must_peek(mail_);
  Bundle restored = must_peek(mail_);
  served_.crash();
  EXPECT_THAT(payloads_of(restarted), ElementsAre("old"));

  ASSERT_EQ(served_.shut_down(), 0);
  std::filesystem::rename(served_.file("backup") / "data.mdb", served_.data() / "data.mdb");
  served_.start();
  mail_.save(event_of("A", "new"));
  Bundle fresh = must_peek(mail_);
  ASSERT_EQ(fresh.id(), restored.id());
  EXPECT_THAT([&] { restored.next(); }, throws(Error::Code::unavailable, "peek again"));
  EXPECT_THAT(payloads_of(fresh), ElementsAre("new"));
}

TEST_F(MailReading, AcknowledgingGivesTheNextBundleOfTheDomainsAndMayBeRepeated) {
  save_each_alone({"1", "2"});
  mail_.save({"r", "e", "A", "", "3"});
  const std::uint64_t first = must_peek(mail_).id();
  for (int tries = 0; tries < 2; ++tries) {
    Bundle next = must_have(mail_.ack_and_peek("r", first, {"e"}));
    EXPECT_EQ(next.id(), first + 2) << "only the acknowledgement lies between";
    EXPECT_THAT(payloads_of(next), ElementsAre("3"));
  }
  EXPECT_FALSE(mail_.ack_and_peek("r", first + 2, {"e"}));
  EXPECT_THAT(drain(mail_), ElementsAre("2"));
  EXPECT_TRUE(served_.balances());
}

TEST_F(MailReading, AnUnknownBundleOrABadDomainChangesNothing) {
  save_each_alone({"1", "2"});
  mail_.save({"s", "d", "A"});
  const std::uint64_t id = must_peek(mail_).id();
  const auto fails = [&](std::string_view recipient, std::uint64_t bundle,
                         std::string_view domain) {
    return [=, this] { std::ignore = mail_.ack_and_peek(recipient, bundle, {domain}, patience); };
  };
  EXPECT_THAT(fails("r", id + 1, "d"), throws(Error::Code::not_found, "has no bundle"));
  EXPECT_THAT(fails("s", id, "d"), throws(Error::Code::not_found, "has no bundle"));
  EXPECT_THAT(fails("r", id, ""), throws(Error::Code::bad_input, "domain"));
  EXPECT_EQ(served_.run({"status"}).number("published"), id);
  EXPECT_THAT(drain(mail_), ElementsAre("1", "2"));
}

TEST_F(MailReading, WithNoNextBundleTheAcknowledgementIsPublishedBeforeTheWait) {
  save_each_alone({"1"});
  const std::uint64_t id = must_peek(mail_).id();
  const auto shared = segments();
  const std::uint64_t recipient = ipc::catalog_hash(*shared, "r");
  EXPECT_FALSE(ipc::may_sleep_on_catalog(*shared, recipient));
  auto next =
      std::async(std::launch::async, [&] { return mail_.ack_and_peek("r", id, {}, patience); });
  EXPECT_TRUE(eventually([&] { return ipc::may_sleep_on_catalog(*shared, recipient); }));
  EXPECT_EQ(mail_.ack("r", id), Ack::repeated);
  save_each_alone({"2"});
  Bundle bundle = must_have(next.get());
  EXPECT_THAT(payloads_of(bundle), ElementsAre("2"));
}

}  // namespace
}  // namespace weir::test
