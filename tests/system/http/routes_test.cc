// What the plane's and the buckets' routes answer.
//
// Labels of this file: threads

#include <fmt/core.h>

#include <boost/json/parse.hpp>

#include "tests/support/http_client.h"
#include "tests/support/quota_fixture.h"
#include "tools/harness/nginx.h"

namespace weir::test {
namespace {

namespace json = boost::json;

Words rate_headers(const HttpReply& reply) {
  return {reply.header("RateLimit-Policy"), reply.header("RateLimit"), reply.header("Retry-After")};
}

TEST(HttpRoutes, ATakeGivesTheBalanceAndTheWaitInItsHeaders) {
  const HttpPlane served;
  const HttpReply allowed = served.ask("POST /api/v1/bucket/take?policy=web&entity=a&tokens=18");
  EXPECT_EQ(allowed.status, 200);
  EXPECT_EQ(allowed["tokens"], 2);
  EXPECT_THAT(rate_headers(allowed), ElementsAre("\"web\";q=20;w=4", "\"web\";r=2;t=4", "(none)"));

  const HttpReply denied = served.ask("POST /api/v1/bucket/take?policy=web&entity=a&tokens=8");
  EXPECT_TRUE(is_problem(denied, 429, "not enough"));
  EXPECT_EQ(denied["retry_after_ms"], 1200);
  EXPECT_THAT(rate_headers(denied), ElementsAre("\"web\";q=20;w=4", "\"web\";r=2;t=2", "2"));

  const HttpReply hopeless =
      served.ask("POST /api/v1/bucket/take?policy=web&tokens=21&deny=403", "", {"Weir-Entity: a"});
  EXPECT_TRUE(is_problem(hopeless, 403, "no wait will help"));
  EXPECT_THAT(rate_headers(hopeless), ElementsAre("\"web\";q=20;w=4", "\"web\";r=2", "(none)"));
  EXPECT_EQ(served.ask("POST /api/v1/bucket/give?policy=web&entity=a&tokens=3")["tokens"], 5);
  EXPECT_THAT(served.ledger("web", "a"), ElementsAre("Take -18 2", "Give 3 5"));
}

TEST(HttpRoutes, AnAnsweredTakeSurvivesTheDaemon) {
  HttpPlane served;
  HttpClient client = served.connect();
  for (int i = 0; i < 200; ++i) {
    ASSERT_EQ(client.ask("POST /api/v1/bucket/take?policy=fixed&entity=a").status, 200);
  }
  served.crash();
  EXPECT_EQ(served.spent("a"), 200);
}

TEST(HttpRoutes, BadArgumentsAreNamedAndChangeNothing) {
  const HttpPlane served;
  for (const auto& [query, why] : std::initializer_list<std::pair<std::string, std::string>>{
           {"", "entity is missing"},
           {"entity=", "is empty"},
           {"entity=a&token=5", "not a parameter"},
           {"entity=a&entity=b", "given twice"},
           {"entity=a&tokens=-1", "whole number"},
           {"entity=%ff", "UTF-8"},
           {"entity=%0", "hexadecimal"},
           {"entity=a&deny=200", "429 or 403"},
           {"entity=a&policy=x%0d%0aSet-Cookie:a", "x\\x0d\\x0aSet-Cookie"},
           {"entity=" + repeated("x", 129), "too long"}}) {
    EXPECT_TRUE(is_problem(served.ask("POST /api/v1/bucket/take?" + query), 400, why)) << query;
  }
  EXPECT_TRUE(is_problem(served.ask("POST /api/v1/bucket/take?entity=a", R"({"tokens":5})"), 400,
                         "no body"));
  EXPECT_EQ(served.ask("GET /api/v1/bucket/take?entity=a").header("Allow"), "POST");
  EXPECT_TRUE(is_problem(served.ask("GET /nothing"), 404, "no route"));
  EXPECT_EQ(served.run({"check"}).number("entries"), 0);
}

TEST(HttpRoutes, NotificationsAreAppliedOnceAndBadOnesNamed) {
  const HttpPlane served;
  const std::string good = notification("a", "PixKeyValidation", "invalid");
  const HttpReply reply = served.ask("POST /api/v1/bucket/notify?policy=once",
                                     good + notification("a", "BasicIncome", "valid") + good +
                                         "{\"a\":" + repeated("[", 40) + "\n");
  EXPECT_TRUE(is_problem(reply, 422, "2 of the records"));
  EXPECT_EQ(reply["accepted"], 1);
  EXPECT_EQ(reply["duplicates"], 1);
  EXPECT_EQ(reply["errors"].at(0).at("line"), 2);
  EXPECT_THAT(reply.body, HasSubstr("too deep"));
  EXPECT_EQ(served.ask("POST /api/v1/bucket/notify", "[" + good + "]").status, 200);
  EXPECT_EQ(served.tokens("pix", "a"), 1990);
}

TEST(HttpRoutes, BucketsComeAsDocuments) {
  const HttpPlane served;
  EXPECT_EQ(served.ask("GET /api/GetAllBuckets").json(), json::array());
  served.run({"bucket", "take", "Kao/Bank +é", "634"});
  const json::value document =
      json::parse(R"({"entity":"Kao/Bank +é","tokens":1366,"tokenCountSeverity":2,
      "uniqueKey":"Bucket_Kao/Bank +é","id":"Bucket_Kao/Bank +é","createdTimeUtc":"2026-01-01T00:00:00Z","policy":"pix"})");
  EXPECT_EQ(served.ask("GET /api/GetBucket/Kao%2FBank%20+%C3%A9").json(), document);
  EXPECT_EQ(served.ask("GET /api/GetAllBuckets").json().at(0), document);
  EXPECT_TRUE(is_problem(served.ask("GET /api/GetBucket/nobody"), 404, "has no bucket"));
}

TEST(HttpRoutes, ABucketHasTheFieldsOfItsCommand) {
  const HttpPlane served;
  served.ask("POST /api/v1/bucket/take?policy=web&entity=a&tokens=3");
  const HttpReply reply = served.ask("GET /api/v1/bucket/get?policy=web&entity=a");
  EXPECT_EQ(reply["tokens"], 17);
  EXPECT_EQ(reply.json(), served.run({"bucket", "get", "a", "--policy", "web"}).rows().at(0));
  EXPECT_TRUE(is_problem(served.ask("GET /api/v1/bucket/get?entity=a"), 404, "under policy pix"));
}

TEST(HttpRoutes, OnePolicysAlertsArePagedPastThoseOfOthers) {
  const HttpPlane served(
      "bucket.rare = { capacity = 1, refill = 0, period = \"1s\", alerts = true }\n"
      "bucket.busy = { capacity = 1, refill = 0, period = \"1s\", alerts = true }");
  std::string crowd;
  for (int i = 0; i < 300; ++i) {
    crowd += fmt::format("e{}\n", i);
  }
  served.run({"bucket", "take", "first", "--policy", "rare"});
  served.run({"bucket", "take", "-", "--summary", "--policy", "busy"}, crowd);
  served.run({"bucket", "take", "second", "--policy", "rare"});
  ASSERT_EQ(served.ask("GET /api/v1/bucket/alerts?limit=1000")["alerts"].as_array().size(), 302);

  const std::string route = "GET /api/v1/bucket/alerts?policy=rare&limit=1";
  const HttpReply newest = served.ask(route);
  EXPECT_EQ(newest["alerts"].at(0).at("entity"), "second");
  const HttpReply oldest =
      served.ask(fmt::format("{}&before={}", route, newest["before"].as_int64()));
  EXPECT_EQ(oldest["alerts"].at(0).at("entity"), "first");
  EXPECT_EQ(oldest["before"], nullptr);
}

// A command, its route if it has one, and words of their refusal.
struct UnknownName {
  Words command;
  std::string route;
  std::string words;
  std::string body{};
};

void expect_refusals(int exit_status, unsigned http_status, const std::vector<UnknownName>& cases) {
  const HttpPlane served(shop);
  for (const auto& [command, route, words, body] : cases) {
    SCOPED_TRACE(testing::PrintToString(command));
    const Ran ran = served.run(command);
    EXPECT_EQ(ran.status, exit_status);
    EXPECT_THAT(ran.err, HasSubstr(words));
    if (route.empty()) continue;
    EXPECT_TRUE(is_problem(served.ask(route, body), http_status, words));
  }
}

TEST(HttpRoutes, WhatARequestIsAboutIsNotFoundIfUnknown) {
  const std::string services = " /api/v1/quota/services/";
  const std::string trace = repeated("a", 32);
  expect_refusals(
      1, 404,
      {{{"bucket", "get", "x"}, "GET /api/v1/bucket/get?entity=x", "no bucket"},
       {{"bucket", "ledger", "x"}, "GET /api/v1/bucket/ledger?entity=x", "no bucket"},
       {{"mail", "ack", "r", "9"}, "POST /api/v1/mail/ack?recipient=r&bundle=9", "no bundle"},
       {{"tx", "status", "9"}, "GET /api/v1/tx/status?id=9", "no transaction"},
       {{"tx", "status", "--external-id", "x"},
        "GET /api/v1/tx/status?external_id=x",
        "no transaction"},
       {{"tx", "switch", "9", "a", "1"},
        "POST /api/v1/tx/switch?id=9&name=a&value=1",
        "no transaction"},
       {{"tx", "cancel", "9"}, "POST /api/v1/tx/cancel?id=9", "no transaction"},
       {{"tx", "retry", "9"}, "POST /api/v1/tx/retry?id=9", "no transaction"},
       {{"tx", "pause", "x"}, "PATCH /api/v1/tx/groups/x", "no group", R"({"paused":true})"},
       {{"tx", "remove", "--group", "x"}, "DELETE /api/v1/tx/groups/x", "no group"},
       {{"tx", "remove", "--pipeline", "x"}, "DELETE /api/v1/tx/pipelines/x", "no pipeline"},
       {{"webhook", "redeliver", "9"}, "POST /api/v1/webhook/redeliver?id=9", "no webhook"},
       {{"meter", "trace", trace}, "GET /api/v1/meter/trace?id=" + trace, "no retained event"},
       {{"quota", "get", "x", "a"}, "GET" + services + "x/apps/a", "no service"},
       {{"quota", "get", "shop", "x"}, "GET" + services + "shop/apps/x", "no application"},
       {{"quota", "list", "x"}, "GET /api/v1/quota/list?service=x", "no service"},
       {{"quota", "flush", "x"}, "POST /api/v1/quota/flush?service=x", "no service"},
       {{"quota", "app", "x", "a"}, "PUT" + services + "x/apps/a", "no service", "{}"},
       {{"quota", "remove", "x"}, "DELETE" + services + "x", "no service"},
       {{"quota", "remove", "shop", "--plan", "x"},
        "DELETE" + services + "shop/plans/x",
        "no plan"},
       {{"quota", "remove", "shop", "--app", "x"},
        "DELETE" + services + "shop/apps/x",
        "no application"}});
}

TEST(HttpRoutes, WhatARequestOnlyUsesIsBadInputIfUnknown) {
  expect_refusals(
      2, 400,
      {{{"bucket", "take", "a", "--policy", "x"},
        "POST /api/v1/bucket/take?entity=a&policy=x",
        "policy"},
       {{"bucket", "give", "a", "1", "--policy", "x"},
        "POST /api/v1/bucket/give?entity=a&policy=x",
        "policy"},
       {{"bucket", "notify", "-", "--policy", "x"},
        "POST /api/v1/bucket/notify?policy=x",
        "policy",
        "[]"},
       {{"bucket", "get", "a", "--policy", "x"},
        "GET /api/v1/bucket/get?entity=a&policy=x",
        "policy"},
       {{"bucket", "ledger", "a", "--policy", "x"},
        "GET /api/v1/bucket/ledger?entity=a&policy=x",
        "policy"},
       {{"bucket", "list", "--policy", "x"}, "GET /api/v1/bucket/list?policy=x", "policy"},
       {{"bucket", "alerts", "--policy", "x"}, "GET /api/v1/bucket/alerts?policy=x", "policy"},
       {{"meter", "report", "x"}, "GET /api/v1/meter/report?meter=x", "no meter"},
       {{"tx", "start", "x"}, "POST /api/v1/tx/start", "no pipeline", R"({"pipeline":"x"})"},
       {{"quota", "app", "shop", "a", "--plan", "x"},
        "PUT /api/v1/quota/services/shop/apps/a",
        "no plan",
        R"({"plan":"x"})"},
       {{"quota", "authrep", "x", "a"}, "", "no service"},
       {{"quota", "report", "x", "a", "hits=1"}, "", "no service"}});
}

TEST(HttpRoutes, LongListsAreStreamedOrPaged) {
  const HttpPlane served(usual_policies, "buckets = 2000");
  std::string entities;
  for (int i = 1000; i < 1900; ++i) {
    entities += fmt::format("e{}\n", i);
  }
  served.run({"bucket", "take", "-", "--summary"}, entities);
  const HttpReply all = served.ask("GET /api/GetAllBuckets");
  EXPECT_EQ(all.header("Transfer-Encoding"), "chunked");
  EXPECT_EQ(all.json().as_array().size(), 900);
  HttpClient old = served.connect();
  old.send("GET /api/GetAllBuckets HTTP/1.0\r\n\r\n");
  EXPECT_EQ(old.receive().body, all.body);

  EXPECT_EQ(served.ask("GET /api/v1/bucket/list?prefix=e11&limit=60")["after"], "e1159");
  const HttpReply rest = served.ask("GET /api/v1/bucket/list?prefix=e11&limit=60&after=e1159");
  EXPECT_EQ(rest["buckets"].as_array().size(), 40);
  EXPECT_EQ(rest["after"], nullptr);
}

TEST(HttpRoutes, ALedgersPagesAddUpToTheLedger) {
  const HttpPlane served;
  for (const char* pause : {"1m", "0s", "2d", "3m", "1m"}) {  // the long one evicts the bucket
    served.ask("POST /api/v1/bucket/take?entity=a&tokens=600");
    served.advance(pause);
  }
  const std::vector<json::value> whole = served.run({"bucket", "ledger", "a"}).rows();
  for (const int limit : {1, 2, 3, 100}) {
    std::vector<json::value> lines;
    for (std::string before; true;) {
      const json::value page =
          served.ask(fmt::format("GET /api/v1/bucket/ledger?entity=a&limit={}{}", limit, before))
              .json();
      lines.insert(lines.begin(), page.at("lines").as_array().begin(),
                   page.at("lines").as_array().end());
      if (page.at("before").is_null()) break;
      before = fmt::format("&before={}", page.at("before").as_int64());
    }
    EXPECT_EQ(lines, whole) << limit;
  }
  const std::vector<json::value> alerts = served.run({"bucket", "alerts"}).rows();
  const json::value before = served.ask("GET /api/v1/bucket/alerts?limit=1")["before"];
  EXPECT_EQ(
      served.ask(fmt::format("GET /api/v1/bucket/alerts?before={}", before.as_int64()))["alerts"]
          .at(0),
      alerts.at(alerts.size() - 2));
}

TEST(HttpRoutes, MetricsPassPromtool) {
  const HttpPlane served;
  served.run({"bucket", "take", "-", "--policy", "web"}, repeated("a\n", 23));
  served.advance("1ms");
  const HttpReply metrics = served.ask("GET /metrics");
  EXPECT_THAT(metrics.body, AllOf(HasSubstr("\nweir_bucket_takes_total 20\n"),
                                  HasSubstr("\nweir_bucket_denials_total 3\n")));
  const Ran check = harness::run_program({"promtool", "check", "metrics"}, metrics.body);
  EXPECT_EQ(check.status, 0) << check.out << check.err;
  EXPECT_EQ(served.ask("GET /healthz")["ok"], true);
}

TEST(HttpRoutes, EveryLinkInTheDescriptionLeadsSomewhere) {
  const HttpPlane served;
  const HttpReply reply = served.ask("GET /openapi.json");
  const json::value description = reply.json();
  EXPECT_TRUE(description.at("paths").as_object().contains("/api/GetBucket/{entityId}"));
  int links = 0;
  for (std::size_t at = reply.body.find("\"#/"); at != std::string::npos;
       at = reply.body.find("\"#/", at + 1), ++links) {
    const std::string pointer = reply.body.substr(at + 2, reply.body.find('"', at + 1) - at - 2);
    json::error_code error;
    EXPECT_NE(description.find_pointer(pointer, error), nullptr) << pointer;
  }
  EXPECT_GT(links, 20);
}

TEST(HttpRoutes, TheManualsNginxSetUpLimitsASite) {
  const HttpPlane served;
  const std::string manual = harness::read_file(WEIR_SOURCE "/docs/http.md");
  const std::size_t start = manual.find("```nginx\n") + 9;
  std::string site = manual.substr(start, manual.find("```", start) - start);
  const auto replace = [&](std::string_view from, const std::string& to) {
    site.replace(site.find(from), from.size(), to);
  };
  const std::uint16_t port = harness::free_port();
  replace("listen 80;", fmt::format("listen 127.0.0.1:{};", port));
  replace("127.0.0.1:8080", fmt::format("127.0.0.1:{}", served.http_port()));
  const harness::ScratchDirectory pages("/dev/shm");
  std::filesystem::permissions(pages.path(), std::filesystem::perms{0755});  // for nginx's own user
  harness::write_file(pages.path() / "index.html", "home");
  std::filesystem::permissions(pages.path() / "index.html", std::filesystem::perms{0644});
  replace("/var/www/html", pages.path());
  const harness::Nginx nginx(site, 1);

  HttpClient visitor(port);
  for (int i = 0; i < 20; ++i) {
    const HttpReply reply =
        visitor.ask("GET /?x=1", "",
                    {"Host: shop.example", "Origin: http://other.example", "Weir-Entity: forged"});
    ASSERT_EQ(reply.body, "home");
    ASSERT_THAT(reply.header("RateLimit"), HasSubstr(fmt::format("r={};", 19 - i)));
  }
  const HttpReply denied = visitor.ask("POST /page", "a body");
  EXPECT_EQ(denied.status, 429);
  EXPECT_THAT(rate_headers(denied), ElementsAre("\"web\";q=20;w=4", "\"web\";r=0;t=1", "1"));
  EXPECT_EQ(served.tokens("web", "127.0.0.1"), 0);
}

}  // namespace
}  // namespace weir::test
