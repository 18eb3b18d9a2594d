// Labels of this file: threads

#include <fmt/core.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <future>

#include "ipc/wire/channel.h"
#include "ipc/wire/control_socket.h"
#include "tests/support/mail_fixture.h"

namespace weir::test {
namespace {

using Outcome = Saved::Outcome;

std::vector<Outcome> outcomes(const std::vector<Saved>& answers) {
  std::vector<Outcome> all(answers.size());
  std::ranges::transform(answers, all.begin(), &Saved::outcome);
  return all;
}

TEST(Mail, ABundleIsOneCabinetsEventsUnlessOrderIsStrict) {
  const TestPlane served;
  const Mail mail = served.attach().mail();
  const std::array events{event_of("A", "A1"), event_of("B", "B2"), event_of("A", "A3")};
  mail.save(events);
  EXPECT_THAT(drain(mail), ElementsAre("A1 A3", "B2"));
  served.reload("mail.strict_order = true");
  mail.save(events);
  EXPECT_THAT(drain(mail), ElementsAre("A1", "B2", "A3"));
}

TEST(Mail, WeightAndBundleabilityEndABundle) {
  const TestPlane served;
  const Mail mail = served.attach().mail();
  mail.save(std::array{event_of("A", "heavy", 60'000), event_of("A", "a", 51'199),
                       event_of("A", "b", 1), event_of("A", "c", 2), event_of("A", "big", 51'199),
                       event_of("A", "alone", 1, false), event_of("A", "d"), event_of("A", "e")});
  EXPECT_THAT(drain(mail), ElementsAre("heavy", "a b", "c", "big", "alone", "d e"));
}

TEST(Mail, ABundleIsFrozenUntilAcknowledgedThroughCrashes) {
  TestPlane served;
  const Mail mail = served.attach().mail();
  mail.save(event_of("A", "first"));
  const std::uint64_t id = must_peek(mail).id();
  const std::uint64_t later = mail.save(event_of("A", "later")).sequence;
  served.crash();
  served.reboot();
  Bundle again = must_peek(mail);
  EXPECT_EQ(again.id(), id);
  EXPECT_THAT(payloads_of(again), ElementsAre("first"));
  EXPECT_EQ(mail.ack("other", id), Ack::not_found);
  EXPECT_EQ(mail.ack("r", id + 1), Ack::not_found);
  EXPECT_EQ(mail.ack("r", id), Ack::done);
  EXPECT_EQ(mail.ack("r", id), Ack::repeated);
  EXPECT_EQ(served.attach().mail().waiting("r").sequence, later);
  EXPECT_THAT(drain(mail), ElementsAre("later"));
}

TEST(Mail, ConcurrentPeeksGetTheSameBundle) {
  const TestPlane served;
  const Mail mail = served.attach().mail();
  const auto ids = harness::shared_with_children<std::array<std::atomic<std::uint64_t>, 6>>();
  std::vector<Child> consumers;
  const auto blocked_consumer = [&](std::atomic<std::uint64_t>& id) {
    Child consumer([&] {
      const auto bundle = mail.peek("r", {}, patience);
      id = bundle ? bundle->id() : 0;
      return bundle ? 0 : 1;
    });
    const std::string where = fmt::format("/proc/{}/stat", consumer.pid());
    EXPECT_TRUE(
        eventually([&] { return harness::read_file(where).find(") S ") != std::string::npos; }));
    return consumer;
  };
  for (auto& id : *ids) {
    consumers.push_back(blocked_consumer(id));
  }
  consumers[0].kill();  // a dead waiter takes no wake-up from the others, or from its replacement
  consumers[0] = blocked_consumer(ids->front());
  for (int i = 0; i < 20; ++i) {
    mail.save(event_of("A", "x"));
  }
  for (std::size_t i = 0; i < consumers.size(); ++i) {
    EXPECT_EQ(consumers[i].wait(10s), 0);
    EXPECT_EQ(ids->at(i), must_peek(mail).id());
  }
}

TEST(Mail, TheCatalogAnswersWithoutTheDaemonOrASystemCall) {
  TestPlane served;
  const Mail mail = served.attach().mail();
  const std::uint64_t sequence = mail.save(event_of("A", "x")).sequence;
  const auto agrees = [&] {
    const std::array<std::string_view, 1> other{"e"};
    return mail.waiting("r").sequence == sequence && !mail.waiting("r", other) &&
           !mail.waiting("s");
  };
  // Any system call but exit kills it.
  Child confined([&] {
    const std::array<sock_filter, 4> program{
        {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS)}};
    const sock_fprog filter{program.size(), const_cast<sock_filter*>(program.data())};
    if (::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0)
      return 2;
    return static_cast<int>(::syscall(SYS_exit_group, agrees() ? 0 : 1));
  });
  EXPECT_EQ(confined.wait(), 0);
  served.daemon().kill();
  EXPECT_TRUE(agrees());
  EXPECT_FALSE(mail.peek("s"));
}

TEST(Mail, AnIdCountsOnceWithinItsWindow) {
  TestPlane served;
  const Mail mail = served.attach().mail();
  const MailEvent first{"r", "d", "A", "id", "x"};
  const MailEvent changed{"r", "d", "A", "id", "y"};
  const MailEvent elsewhere{"s", "d", "A", "id", "x"};
  EXPECT_THAT(outcomes(mail.save(std::array{first, first, changed, event_of("A", "z"), elsewhere})),
              ElementsAre(Outcome::saved, Outcome::duplicate, Outcome::conflict, Outcome::saved,
                          Outcome::conflict));
  EXPECT_THAT(drain(mail), ElementsAre("x z"));
  served.advance("6d23h59m");
  served.crash();
  EXPECT_EQ(mail.save(first).outcome, Outcome::duplicate);
  served.advance("1m");
  EXPECT_EQ(mail.save(changed).outcome, Outcome::saved);
}

TEST(Mail, ABadOrOversizedBatchSavesNothing) {
  const TestPlane served;
  const Mail mail = served.attach().mail();
  const std::string largest(max_payload_size, 'x');
  EXPECT_THAT([&] { mail.save(std::array{event_of("A", "x"), event_of("", "x")}); },
              throws(Error::Code::bad_input, "event 1: type is empty"));
  EXPECT_THAT([&] { mail.save(event_of("A", largest + "x")); },
              throws(Error::Code::bad_input, "payload is too long"));
  EXPECT_THAT([&] { mail.save(std::vector(17, event_of("A", largest))); },
              throws(Error::Code::bad_input, "split it"));
  EXPECT_FALSE(mail.waiting("r"));
}

TEST(Mail, AFullCatalogRefusesNewCabinetsByName) {
  const TestPlane served(usual_policies, "cabinets = 2");
  const Mail mail = served.attach().mail();
  const std::array events{event_of("A", "a"), event_of("B", "b"), event_of("C", "c"),
                          event_of("A", "a")};
  EXPECT_THAT([&] { mail.save(events); }, throws(Error::Code::unavailable, R"(("r", "d", "C"))"));
  EXPECT_FALSE(mail.waiting("r"));
  EXPECT_THAT(outcomes(mail.save_async(events, patience, WhenFull::refuse_event).wait()),
              ElementsAre(Outcome::saved, Outcome::saved, Outcome::catalog_full, Outcome::saved));
  served.run({"bucket", "take", "a", "1999"});
  EXPECT_THAT(drain(mail, "monitoring"), ElementsAre(HasSubstr("Critical")));
  EXPECT_THAT(drain(mail), ElementsAre("a a", "b"));
  EXPECT_EQ(mail.save(events[2]).outcome, Outcome::saved);
}

TEST(Mail, ACatalogTooSmallForTheStoreHidesNothing) {
  TestPlane served;
  Words recipients;
  for (int i = 0; i < 40; ++i) {
    served.attach().mail().save({recipients.emplace_back(std::to_string(i)), "d", "A", "", "x"});
  }
  served.configure(config_of("", "cabinets = 1"));
  served.reboot();
  const Mail mail = served.attach().mail();
  for (const std::string& recipient : recipients) {
    ASSERT_THAT(drain(mail, recipient), ElementsAre("x"));
  }
  EXPECT_FALSE(mail.waiting("0"));
}

TEST(Mail, FiftyMegabytesComeThroughInOneBundle) {
  const TestPlane served;
  const Mail mail = served.attach().mail();
  Words payloads;
  for (std::size_t i = 0; i < 51; ++i) {
    payloads.push_back(fmt::format("{:x<{}}", i, max_payload_size).replace(i * 4000, 1, 1, '\0'));
  }
  for (std::size_t start = 0; start < 51; start += 15) {
    std::vector<MailEvent> batch;
    for (std::size_t i = start; i < std::min<std::size_t>(start + 15, 51); ++i) {
      batch.push_back(event_of("A", payloads[i]));
    }
    mail.save(batch);
  }
  Bundle bundle = must_peek(mail);
  EXPECT_EQ(bundle.weight(), 51'200);
  payloads.pop_back();
  EXPECT_TRUE(payloads_of(bundle) == payloads);
  EXPECT_TRUE(served.balances());
}

TEST(Mail, ARequestThatTimesOutSaysWhetherItWasSent) {
  TestPlane served;
  const Mail mail = served.attach().mail();
  served.daemon().stop();
  const Saving saving = mail.save_async(std::array{event_of("A", "sent")});
  EXPECT_THAT([&] { saving.wait(20ms); }, throws(Error::Code::in_doubt, "may or may not"));
  served.daemon().kill();
  EXPECT_THAT([&] { mail.save(event_of("A", "unsent"), 20ms); },
              throws(Error::Code::unavailable, "daemon"));
  served.start();
  EXPECT_EQ(saving.wait().at(0).sequence, 1);
  EXPECT_THAT(drain(mail), ElementsAre("sent"));
}

TEST(Mail, ASaveWhoseAnswerDiedWithTheDaemonIsNotRepeated) {
  TestPlane served;
  const Plane plane = served.attach();
  // The answers are too many for the socket, so some are still in the daemon when it is killed.
  std::vector<MailEvent> mixed(max_batch_events, MailEvent{"r", "d", "A", "id", "x"});
  mixed.back() = event_of("A", "no id");
  const Saving saving = plane.mail().save_async(mixed);
  ASSERT_TRUE(eventually([&] { return plane.published() == 2; }));
  served.crash();
  const std::vector<Saved> answers = saving.wait();
  EXPECT_EQ(answers.front().outcome, Outcome::saved);
  EXPECT_EQ(answers.back().sequence, 2);
  EXPECT_THAT(drain(plane.mail()), ElementsAre("x no id"));
}

TEST(Mail, AProducerStoppedInMidBatchHoldsNobodyUpAndShowsNothing) {
  const TestPlane served;
  const Mail mail = served.attach().mail();
  Child producer([&] {
    const std::string payload(max_payload_size, 'x');
    while (true) {
      mail.save(std::vector(15, MailEvent{"big", "d", "A", "", payload, 1}), patience);
    }
    return 0;
  });
  ASSERT_TRUE(eventually([&] { return mail.waiting("big").any; }));
  producer.stop();
  mail.save(event_of("A", "x"));
  EXPECT_THAT(drain(mail), ElementsAre("x"));
  producer.kill();
  EXPECT_EQ(must_peek(mail, "big").size() % 15, 0);
}

TEST(Mail, ThreadsShareTheConnectionAndEachKeepsItsOrder) {
  const TestPlane served;
  const Mail mail = served.attach().mail();
  const std::string large(300'000, 'x');
  std::vector<std::future<bool>> threads;
  for (const char* type : {"A", "B", "C", "D", "E", "F"}) {
    threads.push_back(std::async(std::launch::async, [&, type] {
      std::vector<std::uint64_t> sequences;
      for (int i = 0; i < 60; ++i) {
        const Saving saving =
            mail.save_async(std::array{event_of(type, i % 20 == 0 ? large : "x")});
        const std::uint64_t second = mail.save(event_of(type, "y")).sequence;
        sequences.insert(sequences.end(), {saving.wait().at(0).sequence, second});
      }
      return std::ranges::is_sorted(sequences);
    }));
  }
  for (auto& thread : threads) {
    EXPECT_TRUE(thread.get());
  }
  EXPECT_EQ(served.run({"check"}).number("mail_events"), 720);
}

// Labels: threads
TEST(Mail, ManyThreadsThatWaitLoseAndRepeatNothingThroughKills) {
  TestPlane served;
  const Mail mail = served.attach().mail();
  std::atomic<std::int64_t> saved = 0;
  {
    std::vector<std::jthread> threads(24);
    for (std::jthread& thread : threads) {
      thread = std::jthread([&](const std::stop_token& stop) {
        for (std::uint64_t last = 0; !stop.stop_requested(); ++saved) {
          const std::uint64_t sequence = mail.save(event_of("t", "x"), 4 * patience).sequence;
          EXPECT_GT(sequence, std::exchange(last, sequence));
        }
      });
    }
    for (int kills = 0; kills < 5; ++kills) {
      ASSERT_TRUE(eventually([&, enough = saved + 300] { return saved >= enough; }));
      served.crash();
    }
  }
  EXPECT_EQ(served.run({"check"}).number("mail_events"), saved);
}

TEST(Mail, ABatchToManyRecipientsComesIntoViewAtOnce) {
  const TestPlane served;
  const Mail mail = served.attach().mail();
  Words recipients(20'000);
  std::vector<MailEvent> events;
  for (std::string& recipient : recipients) {
    events.push_back({recipient = std::to_string(events.size()), "d", "A"});
  }
  const Saving saving = mail.save_async(events);
  for (const auto end = std::chrono::steady_clock::now() + patience; !mail.waiting("0");) {
    ASSERT_LT(std::chrono::steady_clock::now(), end);
  }
  EXPECT_TRUE(mail.waiting("19999"));
}

TEST(Mail, LargeBatchesTakeTurnsAndStalledOnesAreNotInTheWay) {
  TestPlane served;
  const Mail mail = served.attach().mail();
  const std::string payload(max_payload_size, 'x');
  const std::vector batch(15, event_of("A", payload));
  const ipc::RequestHeader header{ipc::max_request_size, ipc::Verb::mail_save};
  std::vector<ipc::Descriptor> stalled;
  for (int i = 0; i < 4; ++i) {
    stalled.push_back(
        ipc::connect_in(ipc::PlaneDirectory(served.name()), ipc::channel_socket_name));
    ASSERT_TRUE(
        ipc::send_all(stalled.back(), {reinterpret_cast<const char*>(&header), sizeof header}));
  }
  const auto peak = [&] {
    const std::string status =
        harness::read_file(fmt::format("/proc/{}/status", served.daemon().pid()));
    return std::stol(status.substr(status.find("RssAnon:") + 8)) >> 10U;
  };
  std::vector<Child> producers;
  producers.reserve(24);
  for (int i = 0; i < 24; ++i) {
    producers.emplace_back([&] { return mail.save(batch, 120s).size() == batch.size() ? 0 : 1; });
  }
  long most = 0;
  EXPECT_TRUE(eventually(
      [&] {
        most = std::max(most, peak());
        return std::ranges::all_of(producers, [](Child& producer) { return producer.poll() == 0; });
      },
      120s));
  EXPECT_EQ(served.run({"check"}).number("mail_events"), 24 * 15);
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)  // which need much more
  EXPECT_LT(most, 256);
#endif
}

}  // namespace
}  // namespace weir::test
