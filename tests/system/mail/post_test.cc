// Posts of events, starts and acknowledgements: what they come to, and their order among a
// process's other writes.

#include <sys/wait.h>

#include <csignal>
#include <thread>

#include "tests/support/http_client.h"
#include "tests/support/mail_fixture.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

class Posts : public testing::Test {
 protected:
  void post(std::string_view payload) const {
    ASSERT_TRUE(mail.post(event_of("t", payload), patience).allowed());
  }
  [[nodiscard]] Saving save_async(std::string_view payload) const {
    return mail.save_async(std::array{event_of("t", payload)}, patience);
  }
  void sync() const { ASSERT_EQ(plane.sync(patience), Sync::published); }
  [[nodiscard]] std::int64_t gauge(std::string_view name) const {
    return served.run({"status"}).number(name);
  }

  HttpPlane served{R"(pipeline.p.steps = [{ type = "pass" }])",
                   "cabinets = 3\nlanes = 8\nlane_size = '256KiB'"};
  Plane plane = served.attach();
  Mail mail = plane.mail();
  Transactions transactions = plane.transactions();
};

TEST_F(Posts, AreAcceptedWithNoDaemonAndTakeEffectOnceWithEveryField) {
  served.daemon().kill();
  const MailEvent event{"r", "d", "t", "id", "[1]", 7, false, true};
  const Start start{.pipeline = "p", .data = "[2]", .owner = "o", .external_id = "x", .delay = 1h};
  for (int times = 0; times < 2; ++times) {
    ASSERT_TRUE(mail.post(event).allowed());
    ASSERT_TRUE(transactions.post(start).allowed());
  }
  EXPECT_FALSE(mail.waiting("r"));
  EXPECT_EQ(plane.sync(0ms), Sync::timed_out);
  served.start();
  sync();
  served.crash();

  Bundle bundle = must_peek(mail);
  ASSERT_EQ(bundle.size(), 1);
  const BundledEvent& got = *bundle.next();
  EXPECT_EQ(std::tie(got.id, got.payload, got.weight, got.bundleable, got.json),
            std::tie(event.id, event.payload, event.weight, event.bundleable, event.json));
  const Transaction started = transactions.find("o", "x").value_or(Transaction{});
  EXPECT_EQ(started.data, "[2]");
  EXPECT_EQ(started.wakes, started.created + 1h);

  served.daemon().kill();
  ASSERT_TRUE(mail.post_ack("r", bundle.id()).allowed());
  ASSERT_TRUE(mail.post_ack("r", bundle.id()).allowed());
  served.start();
  sync();
  EXPECT_TRUE(eventually([&] { return !mail.waiting("r"); }));
  EXPECT_EQ(total(served, "posts_applied"), 3);
  EXPECT_EQ(total(served, "posts_duplicate"), 3);
  EXPECT_TRUE(served.balances());
}

TEST_F(Posts, ThatTheCallerCanFaultAreDeniedByName) {
  const auto expect_denied = [](Decision decision, const char* words) {
    EXPECT_EQ(decision.outcome(), Decision::Outcome::invalid) << words;
    EXPECT_THAT(decision.reason(), HasSubstr(words));
  };
  const std::string large(max_post_size, 'x');
  expect_denied(mail.post({"", "d", "t"}), "the recipient");
  expect_denied(mail.post({"r", "\u00a0 ", "t"}), "the domain");
  expect_denied(mail.post({"r", "d", "\xff"}), "the type");
  expect_denied(mail.post({"r", "d", "t", std::string(129, 'i')}), "the id");
  expect_denied(mail.post(event_of("t", large)), "use save or start");
  expect_denied(mail.post_ack("r", 0), "the bundle");
  expect_denied(transactions.post({"no pipeline"}), "the pipeline");
  expect_denied(transactions.post({"p", "{"}), "not valid JSON");
  expect_denied(transactions.post({.pipeline = "p", .owner = "\xff"}), "the owner");
  expect_denied(transactions.post({.pipeline = "p", .external_id = large}), "the external id");
  expect_denied(transactions.post({.pipeline = "p", .webhook = "ftp://h/"}), "the webhook");
  EXPECT_EQ(gauge("lag"), 0);

  const TestPlane tiny("", "lanes = 2\nlane_size = '4KiB'");
  const Mail narrow = tiny.attach().mail();
  expect_denied(narrow.post(event_of("t", large.substr(0, 1022))), "a quarter of plane.lane_size");
  for (int times = 0; times < 20; ++times) {
    ASSERT_TRUE(narrow.post(event_of("t", large.substr(0, 1021)), patience).allowed());
  }
}

TEST_F(Posts, OfEverySizeComeWholeAroundTheRingAndFromLaneToLane) {
  std::vector<std::string> sent;
  const auto post_of = [&](std::size_t size) {
    std::string& payload = sent.emplace_back(size, '\0');
    std::ranges::generate(payload,
                          [next = size]() mutable { return static_cast<char>(++next % 251); });
    post(payload);
  };
  served.daemon().stop();
  for (std::size_t size = 940; size < 1040; ++size) {
    post_of(size);
  }
  for (int times = 0; times < 12; ++times) {
    post_of(max_post_size - 3);
  }
  EXPECT_EQ(gauge("lag"), std::ssize(sent));
  served.crash();
  for (std::size_t size = 0; size < 30'000; size += 1 + (size / 100)) {
    post_of(size);
  }
  sync();
  Words received;
  for (auto bundle = mail.peek("r"); bundle; bundle = mail.ack_and_peek("r", bundle->id())) {
    std::ranges::move(payloads_of(*bundle), std::back_inserter(received));
  }
  EXPECT_TRUE(received == sent);
  EXPECT_TRUE(served.balances());
}

TEST_F(Posts, AreUnavailableOnceTheLanesAreFull) {
  served.daemon().stop();
  const std::string payload(20'000, 'x');
  std::int64_t accepted = 0;
  Decision last;
  while ((last = mail.post(event_of("t", payload))).allowed()) {
    ++accepted;
  }
  EXPECT_EQ(last.outcome(), Decision::Outcome::lane_full);
  served.daemon().signal(SIGCONT);
  sync();
  EXPECT_GT(accepted, 80);
  EXPECT_EQ(gauge("mail_events"), accepted);
}

// There are more than one turn reads, so each request would come first if it did not wait.
TEST_F(Posts, ComeBeforeTheRequestsThatFollowThem) {
  served.daemon().stop();
  for (int times = 0; times < 20'000; ++times) {
    ASSERT_TRUE(mail.post({"flood", "d", "t"}).allowed());
  }
  post("1");
  ASSERT_TRUE(transactions.post({.pipeline = "p", .external_id = "x"}).allowed());
  const Saving second = save_async("2");
  served.daemon().signal(SIGCONT);
  EXPECT_TRUE(transactions.find("", "x", patience));
  second.wait(patience);
  Bundle bundle = must_peek(mail);
  EXPECT_THAT(payloads_of(bundle), ElementsAre("1", "2"));
  ASSERT_TRUE(mail.post_ack("r", bundle.id()).allowed());
  EXPECT_FALSE(mail.peek("r"));
}

TEST_F(Posts, FollowRequestsThatNobodyWaitsForAlsoToTheNextDaemon) {
  mail.save(event_of("t", "0"));
  served.daemon().stop();
  std::ignore = save_async("1");
  post("2");
  EXPECT_THAT([&] { mail.save(event_of("t", "3"), 1ms); },
              throws(Error::Code::in_doubt, "in time"));
  post("4");
  post("5");
  served.crash();
  EXPECT_EQ(gauge("parked_posts"), 3);
  served.crash();
  EXPECT_EQ(gauge("parked_posts"), 3);
  EXPECT_TRUE(served.balances());
  sync();
  EXPECT_THAT(drain(mail), ElementsAre("0 1 2 3 4 5"));
  EXPECT_EQ(gauge("parked_posts"), 0);
  EXPECT_EQ(rows_in(served, persist::Table::posts), 0);
}

// A post names the request only within 10 ms of it. So there are several tries, and no long pause.
TEST_F(Posts, DoNotWaitForARequestThatTheLastDaemonAnswered) {
  for (int tries = 0; tries < 4; ++tries) {
    const Saving saving = save_async("1");
    ASSERT_TRUE(eventually([&] { return mail.waiting("r").any; }));
    served.daemon().stop();
    post("2");
    served.crash();
    saving.wait(patience);
    // This process makes no more calls that would reach the daemon.
    ASSERT_TRUE(eventually([&] { return served.run({"check"}).number("mail_events") == 2; }));
    EXPECT_THAT(drain(mail), ElementsAre("1 2"));
  }
}

TEST_F(Posts, ThatAreParkedHoldUpNobodyElseAndOutliveTheirProcess) {
  served.daemon().stop();  // so that only a part of the request is sent
  Child stalled([&] {
    const std::string large(max_payload_size, 'x');
    const Saving half =
        mail.save_async(std::vector(8, MailEvent{"other", "d", "t", {}, large}), 0ms);
    post("parked");
    return std::raise(SIGSTOP);
  });
  siginfo_t stopped{};
  ASSERT_EQ(::waitid(P_PID, static_cast<id_t>(stalled.pid()), &stopped, WSTOPPED), 0);
  served.daemon().signal(SIGCONT);
  ASSERT_TRUE(eventually([&] { return gauge("parked_posts") == 1; }));
  post("free");
  sync();
  EXPECT_THAT(drain(mail), ElementsAre("free"));
  stalled.kill();
  Bundle bundle = must_have(mail.peek("r", {}, patience));
  EXPECT_THAT(payloads_of(bundle), ElementsAre("parked"));
}

TEST_F(Posts, WaitBehindTheHeldEventsOfALargeBatch) {
  const Mail other = served.attach().mail();
  const Saving batch = other.save_async(std::vector(60'000, event_of("t", "")), patience);
  while (total(served, "mail_saves") == 0) {
    std::this_thread::yield();
  }
  post("after");
  sync();
  const std::uint64_t last = batch.wait(patience).back().sequence;
  EXPECT_EQ(served.run({"tail", "--from", std::to_string(last + 1)}).rows().size(), 1);
  EXPECT_TRUE(served.balances());
}

TEST_F(Posts, OfManyThreadsEachKeepTheirOwnOrderAmongSaves) {
  {
    std::vector<std::jthread> threads;
    for (const char* recipient : {"a", "b", "c"}) {
      threads.emplace_back([&, recipient] {
        for (int serial = 0; serial < 600; ++serial) {
          const std::string payload = std::to_string(serial);
          const MailEvent event{recipient, "d", "t", {}, payload};
          if (serial % 50 == 7) {
            mail.save(event, patience);
          } else if (serial % 20 == 3) {
            std::ignore = mail.save_async({&event, 1}, patience);
          } else {
            EXPECT_TRUE(mail.post(event, patience).allowed());
          }
        }
      });
    }
  }
  sync();
  std::string expected = "0";
  for (int serial = 1; serial < 600; ++serial) {
    expected += " " + std::to_string(serial);
  }
  for (const char* recipient : {"a", "b", "c"}) {
    EXPECT_THAT(drain(mail, recipient), ElementsAre(expected));
  }
}

TEST_F(Posts, ThatCannotBeAppliedAreKeptUntilTheyAreRetriedOrDropped) {
  mail.save(std::array<MailEvent, 3>{{{"a", "d", "t", "id"}, {"b", "d", "t"}, {"c", "d", "t"}}});
  const std::string large(10'000, 'x');
  ASSERT_TRUE(
      transactions.post({.pipeline = "later", .data = "[1]", .external_id = "x"}).allowed());
  post(large);
  ASSERT_TRUE(mail.post({"a", "d", "t", "id", "\xff"}).allowed());
  ASSERT_TRUE(mail.post_ack("a", 99).allowed());
  sync();
  EXPECT_EQ(total(served, "posts_failed"), 4);
  served.crash();

  const Ran listed = served.run({"post", "list"});
  EXPECT_THAT(
      columns(listed, {"id", "kind", "cause"}),
      ElementsAre(HasSubstr("1 start there is no pipeline \"later\""),
                  HasSubstr("2 save the catalog is full"),
                  HasSubstr("3 save the id \"id\" has been seen"), "4 ack \"a\" has no bundle 99"));
  EXPECT_EQ(listed.rows().at(1).at("request").at("payload"), large.c_str());
  EXPECT_EQ(listed.rows().at(2).at("request").at("payload_base64"), "/w==");
  EXPECT_THAT(served.run({"status"}).out, HasSubstr("4 posts could not be applied"));
  EXPECT_THAT(served.log(),
              AllOf(HasSubstr("post 1 could not"), Not(HasSubstr("post 2 could not"))));
  EXPECT_EQ(served.run({"post", "retry", "1"}).status, 1);

  transactions.define("later", R"({"steps": [{"type": "pass"}]})");
  drain(mail, "b");
  const Ran retried = served.run({"post", "retry", "--all"});
  EXPECT_EQ(retried.number("applied"), 2);
  EXPECT_EQ(retried.number("failed"), 2);
  EXPECT_EQ(transactions.find("", "x").value_or(Transaction{}).data, "[1]");
  EXPECT_THAT(drain(mail), ElementsAre(large));
  EXPECT_THAT(served.run({"post", "retry", "2"}).err, HasSubstr("there is no failed post 2"));
  EXPECT_EQ(served.run({"post", "drop"}).status, 2);
  EXPECT_EQ(served.run({"post", "drop", "4"}).number("dropped"), 1);
  EXPECT_THAT(columns(served.run({"post", "list"}), {"id"}), ElementsAre("3"));
  EXPECT_TRUE(served.balances());
  EXPECT_EQ(served.run({"post", "drop", "--all"}).number("dropped"), 1);
  EXPECT_EQ(gauge("failed_posts"), 0);
}

TEST_F(Posts, ComeFromTheCommandLine) {
  const std::string lines = R"({"recipient": "r", "domain": "d", "type": "t", "payload": ")";
  const Ran saved = served.run({"mail", "save", "-", "--post"},
                               lines + std::string(70'000, 'x') + "\"}\n" + lines + "1\"}\n");
  EXPECT_EQ(saved.status, 2);
  EXPECT_EQ(saved.number("accepted"), 1);
  EXPECT_THAT(saved.err, HasSubstr("line 1: a post's texts are at most 64 KiB"));
  const std::uint64_t bundle = must_have(mail.peek("r", {}, patience)).id();
  EXPECT_EQ(served.run({"mail", "ack", "r", "x", "--post"}).status, 2);
  EXPECT_EQ(served.run({"mail", "ack", "r", std::to_string(bundle), "--post"}).number("accepted"),
            1);
  EXPECT_EQ(served.run({"tx", "start", "p", "--post", "--data", "{"}).status, 2);
  EXPECT_EQ(served.run({"tx", "start", "p", "--post"}).number("accepted"), 1);
  EXPECT_EQ(served.run({"tx", "list"})["pipeline"], "p");
  EXPECT_THAT(served.run({"mail", "list"}).rows(), IsEmpty());
}

TEST_F(Posts, ComeOverHttp) {
  const std::string event = R"({"recipient": "r", "domain": "d", "type": "t"})";
  EXPECT_TRUE(
      is_problem(served.ask("POST /api/v1/mail/save?post=yes", event), 400, "true or false"));
  EXPECT_EQ(served.ask("POST /api/v1/mail/save?post=true", event).status, 202);
  const std::string bundle = std::to_string(must_have(mail.peek("r", {}, patience)).id());
  EXPECT_EQ(served.ask("POST /api/v1/mail/ack?post=true&recipient=r&bundle=" + bundle).status, 202);
  EXPECT_EQ(served.ask("POST /api/v1/mail/peek?recipient=r").status, 204);
  for (const std::string pipeline : {"p", "q", "q"}) {
    EXPECT_EQ(served.ask("POST /api/v1/tx/start?post=true", R"({"pipeline": ")" + pipeline + "\"}")
                  .status,
              202);
  }
  const HttpReply page = served.ask("GET /api/v1/post/list?limit=1");
  EXPECT_EQ(page["posts"].at(0).at("request").at("pipeline"), "q");
  EXPECT_EQ(page["from"], "2");
  EXPECT_THAT(served.ask("GET /metrics").body, HasSubstr("failed_posts 2"));
  EXPECT_TRUE(is_problem(served.ask("POST /api/v1/post/retry?id=1"), 409, "failed again"));
  EXPECT_TRUE(is_problem(served.ask("POST /api/v1/post/drop"), 400, "either id or all"));
  EXPECT_EQ(served.ask("POST /api/v1/post/drop?all=true")["dropped"], 2);
  EXPECT_TRUE(is_problem(served.ask("POST /api/v1/post/drop?id=1"), 404, "no failed post"));
}

}  // namespace
}  // namespace weir::test
