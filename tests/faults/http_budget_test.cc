// What slow, stalled and departed HTTP clients may hold, and that quick work goes on beside them.
//
// Labels of this file: threads

#include <fmt/core.h>

#include "tests/support/http_client.h"
#include "tests/support/tx_fixture.h"
#include "tools/fronts/http/listener.h"

namespace weir::test {
namespace {

constexpr std::string_view quick_take = "POST /api/v1/bucket/take?entity=a";
constexpr std::string_view quick_save = "POST /api/v1/mail/save";
constexpr std::string_view one_letter = R"({"recipient":"q","domain":"d","type":"t"})";
constexpr std::string_view empty_poll = "POST /api/v1/mail/peek?recipient=nobody&wait=60s";

// Each sends the request, and reads nothing.
std::vector<HttpClient> crowd_asking(const HttpPlane& served, std::string_view line, int count) {
  const std::uint16_t port = served.http_port();
  std::vector<HttpClient> crowd;
  for (int i = 0; i < count; ++i) {
    crowd.emplace_back(port).send(fmt::format("{} HTTP/1.1\r\nHost: localhost\r\n\r\n", line));
  }
  return crowd;
}

void save_large_bundle(const HttpPlane& served) {
  const std::string payload(1'000'000, 'x');
  const MailEvent event{
      .recipient = "r", .domain = "d", .type = "t", .payload = payload, .weight = 1};
  served.attach().mail().save(std::vector(6, event), patience);
}

void make_many_buckets(const HttpPlane& served) {
  std::string entities;
  for (int i = 0; i < 8000; ++i) {
    entities += fmt::format("{:0120}\n", i);
  }
  served.run({"bucket", "take", "-", "--summary"}, entities);
}

TEST(HttpBudget, StalledSmallRequestsAreShedAndKeepNoWholeOneOut) {
  const HttpPlane served;
  // Each of these headers takes about 200 KB once it is parsed.
  const std::string stalled =
      fmt::format("{} HTTP/1.1\r\nHost: localhost\r\n{}Content-Length: 9\r\n\r\n", quick_save,
                  repeated("a:\r\n", 3000));
  std::vector<HttpClient> crowd;
  while (crowd.size() < 300) {
    crowd.emplace_back(served.http_port()).send(stalled);
  }
  EXPECT_TRUE(is_problem(crowd.back().receive(), 503, "too many requests of over 4 KiB"));
  EXPECT_FALSE(crowd.front().answered());
  EXPECT_EQ(served.ask(quick_take).status, 200);
  EXPECT_EQ(served.ask(quick_take, {}, {"Cookie: " + repeated("c", 8000)}).status, 200);
}

TEST(HttpBudget, LongPollsThatHangUpGiveTheirConnectionsBack) {
  const HttpPlane served("http.connections = 50");
  for (int i = 0; i < 60; ++i) {
    const auto poll = crowd_asking(served, empty_poll, 1);
  }
  // With their places still taken, a further long poll would be refused.
  EXPECT_TRUE(eventually([&] {
    return served.ask("POST /api/v1/mail/peek?recipient=nobody&wait=1ms").status == 204 &&
           std::ranges::all_of(crowd_asking(served, quick_take, 48),
                               [](HttpClient& client) { return client.receive().status != 503; });
  }));
}

TEST(HttpBudget, LongPollsLeaveATenthOfTheConnectionsToQuickWork) {
  const HttpPlane served("http.connections = 50");
  const auto polls = crowd_asking(served, empty_poll, 46);
  ASSERT_TRUE(eventually([&] { return total(served, "requests_shed") == 1; }));
  EXPECT_TRUE(is_problem(served.ask(empty_poll), 503, "too many long polls"));
  EXPECT_EQ(served.ask(quick_take).status, 200);
  EXPECT_EQ(served.ask(quick_save, one_letter).status, 200);
}

TEST(HttpBudget, AReaderThatStallsIsCutOffAndCounted) {
  const HttpPlane served("http.idle_timeout = '500ms'");
  save_large_bundle(served);
  auto stalled = crowd_asking(served, "POST /api/v1/mail/peek?recipient=r", 1);
  ASSERT_TRUE(eventually([&] { return total(served, "readers_cut_off") == 1; }));
  EXPECT_EQ(stalled[0].receive().status, 0);
}

// Labels: unsanitized
TEST(HttpBudgetUnderAMemoryCap, FiveHundredUnreadBundlesKeepNoReaderOutNorDelayTheStop) {
  ASSERT_EQ(http::make_room_for(600), 600);
  HttpPlane served("http.idle_timeout = '1h'");
  save_large_bundle(served);
  harness::cap_heap(served.daemon().pid(), 400);
  const auto crowd = crowd_asking(served, "POST /api/v1/mail/peek?recipient=r", 500);
  EXPECT_EQ(served.ask(quick_save, one_letter).status, 200);
  EXPECT_EQ(served.ask("POST /api/v1/mail/peek?recipient=q")["count"], 1);
  const HttpReply whole = served.ask("POST /api/v1/mail/peek?recipient=r");
  ASSERT_EQ(whole.status, 200) << whole.body;
  EXPECT_EQ(whole["events"].as_array().size(), 6);
  EXPECT_GT(total(served, "readers_cut_off"), 0);
  EXPECT_LT(harness::heap_megabytes(served.daemon().pid()), 250);
  EXPECT_EQ(served.shut_down(), 0);
  EXPECT_THAT(served.log(), testing::Not(HasSubstr("alloc")));
}

// Labels: unsanitized
TEST(HttpBudgetUnderAMemoryCap, FiveHundredSlowReadersOfAllBucketsLeaveTakesAndSavesAlone) {
  ASSERT_EQ(http::make_room_for(600), 600);
  HttpPlane served("http.idle_timeout = '1h'", "buckets = 10000");
  make_many_buckets(served);
  harness::cap_heap(served.daemon().pid(), 400);
  auto crowd = crowd_asking(served, "GET /api/GetAllBuckets", 500);
  HttpClient client = served.connect();
  for (int i = 0; i < 20; ++i) {
    ASSERT_EQ(client.ask(quick_take).status, 200);
    ASSERT_EQ(client.ask(quick_save, one_letter).status, 200);
  }
  EXPECT_GE(crowd.front().receive().json().as_array().size(), 8000);
  EXPECT_EQ(served.shut_down(), 0);
}

constexpr std::string_view something_of_each = R"(
pipeline.p.steps = [{ type = "sleep", duration = "1s" }]
meter.calls = { aggregate = "count" }
)";

// Returns the routes that read them.
Words make_something_of_each(const HttpPlane& served) {
  EXPECT_EQ(served.ask(quick_take).status, 200);
  EXPECT_EQ(served.ask(quick_save, one_letter).status, 200);
  const HttpReply started =
      served.ask("POST /api/v1/tx/start", R"({"pipeline":"p","external_id":"x"})");
  return {"bucket/get?entity=a",
          "bucket/ledger?entity=a",
          "bucket/list",
          "bucket/alerts?policy=pix",
          "mail/list",
          fmt::format("tx/status?id={}", started["id"].as_string().c_str()),
          "tx/status?external_id=x",
          "tx/list",
          "tx/groups",
          "tx/pipelines",
          "webhook/list",
          "quota/services",
          "quota/list",
          "meter/report?meter=calls",
          "meter/list",
          "meter/throttles",
          "status",
          "metrics"};
}

void expect_only_reads(const HttpPlane& served, const Words& routes, std::string_view reason) {
  ASSERT_TRUE(eventually([&] {
    // The take needs a commit. The start has no body, so until it gets 503 it gets 400 at once.
    return served.ask(quick_take).status == 200 &&
           is_problem(served.ask("POST /api/v1/tx/start"), 503, reason);
  }));
  for (const std::string& route : routes) {
    const HttpReply reply = served.ask("GET /api/v1/" + route);
    EXPECT_EQ(reply.status, 200) << route << reply.body;
  }
  EXPECT_EQ(served.ask("GET /api/GetAllBuckets").json().as_array().size(), 1);
  EXPECT_EQ(served.run({"tail"}).status, 0);
  EXPECT_TRUE(is_problem(served.ask(quick_save, one_letter), 503, reason));
  EXPECT_TRUE(is_problem(served.ask("POST /api/v1/bucket/notify", notification("a", "1", "1")), 503,
                         reason));
}

TEST(HttpBudget, ReadsAreAnsweredAndChangesRefusedWhileCommitsFail) {
  HttpPlane served(something_of_each);
  served.preload_faults();
  const Words routes = make_something_of_each(served);
  harness::write_file(served.file("broken"), "");
  expect_only_reads(served, routes, "Input/output error");
  std::filesystem::remove(served.file("broken"));
  EXPECT_TRUE(eventually([&] { return served.ask(quick_save, one_letter).status == 200; }));
}

TEST(HttpBudget, ReadsAreAnsweredAndChangesRefusedWhileTheDiskIsFull) {
  HttpPlane served(something_of_each);
  served.shut_down();
  served.set_daemon_program(daemon_on_own_tmpfs(served.data(), "64m"));
  served.start();
  const Words routes = make_something_of_each(served);
  fill_up(seen_by(served.daemon(), served.data() / "filler"));
  expect_only_reads(served, routes, "disk is full");
  EXPECT_EQ(served.shut_down(), 0);
}

TEST(HttpBudget, PostsAndWhatFreesSpaceAreServedWhileTheDiskIsFull) {
  HttpPlane served(something_of_each);
  served.shut_down();
  served.set_daemon_program(daemon_on_own_tmpfs(served.data(), "64m"));
  served.start();
  const Plane plane = served.attach();
  const Mail mail = plane.mail();
  for (const char* type : {"a", "b", "c"}) {
    mail.save({"q", "d", type});
  }
  ASSERT_TRUE(mail.post_ack("q", 99).allowed());
  ASSERT_EQ(plane.sync(patience), Sync::published);
  fill_up(seen_by(served.daemon(), served.data() / "filler"));
  expect_only_reads(served, {}, "disk is full");

  const auto acknowledge = [&](std::string_view route) {
    const auto bundle = mail.peek("q");
    return served
        .ask(fmt::format("POST /api/v1/mail/{}recipient=q&bundle={}", route,
                         bundle ? bundle->id() : 0))
        .status;
  };
  EXPECT_EQ(acknowledge("ack?"), 200);
  EXPECT_EQ(acknowledge("ack/next?"), 200);
  EXPECT_EQ(acknowledge("ack?post=true&"), 202);
  EXPECT_TRUE(eventually([&] { return !mail.waiting("q"); }));
  EXPECT_EQ(served.ask("POST /api/v1/mail/save?post=true", one_letter).status, 202);
  EXPECT_EQ(served.ask("POST /api/v1/post/drop?all=true").json().at("dropped"), 1);
}

TEST(HttpServer, AnAbsoluteTargetMayBeHttpsOrInUpperCase) {
  const HttpPlane served;
  for (const char* target : {"https://localhost/healthz", "HTTP://LOCALHOST:80/healthz",
                             "HttpS://localhost", "http://localhost?a=/b"}) {
    EXPECT_EQ(served.ask(fmt::format("GET {}", target)).status, 200) << target;
  }
  EXPECT_TRUE(is_problem(served.ask("GET HTTPS://other.example/healthz"), 421, "http.hosts"));
  EXPECT_EQ(served.ask("GET ftp://localhost/healthz").status, 404);
}

}  // namespace
}  // namespace weir::test
