// Mail through the command line and HTTP.

#include <fmt/core.h>

#include "tests/support/http_client.h"
#include "tests/support/mail_fixture.h"

namespace weir::test {
namespace {

std::string line_of(std::string_view more) {
  return fmt::format(R"({{"recipient":"r","domain":"d","type":"A"{}}})"
                     "\n",
                     more);
}

TEST(MailCommand, SavesPeeksAndAcknowledges) {
  const TestPlane served;
  EXPECT_EQ(served.run({"mail", "peek", "r"}).status, 1);
  const Ran saved =
      served.run({"mail", "save", "-"},
                 "Recipient;Domain;Type;Weight;Bundleable\nr;d;A;7;\nr;e;A;;FALSE\nr;d;A;;\n");
  EXPECT_THAT(columns(saved, {"accepted", "duplicates", "rejected"}), ElementsAre("3 0 0"));
  EXPECT_THAT(columns(served.run({"mail", "list"}), {"domain", "events", "first_sequence"}),
              ElementsAre("d 2 1", "e 1 2"));
  EXPECT_EQ(served.run({"mail", "peek", "r", "--domain", "x", "--domain", "e"})["events"].at(0).at(
                "bundleable"),
            false);
  const Ran peeked = served.run({"mail", "peek", "r", "--domain", "d"});
  EXPECT_EQ(peeked["weight"], 8);
  const std::string bundle(peeked["bundle"].as_string());
  EXPECT_EQ(served.run({"mail", "ack", "s", bundle}).status, 1);
  EXPECT_EQ(served.run({"mail", "ack", "r", "nonsense"}).status, 1);
  EXPECT_EQ(served.run({"mail", "ack", "r", bundle})["repeated"], false);
  EXPECT_EQ(served.run({"mail", "ack", "r", bundle})["repeated"], true);
  EXPECT_THAT(
      columns(served.run({"tail", "--kind", "mail", "--from", "3"}), {"kind", "domain", "weight"}),
      ElementsAre("Save d 1", "Bundle e 1", "Bundle d 8", "Ack d 8"));
}

TEST(MailCommand, AnAcknowledgementWithNextShowsTheNextBundle) {
  const TestPlane served;
  served.run({"mail", "save", "-"}, repeated(line_of(R"(,"bundleable":false)"), 2));
  const std::string first(served.run({"mail", "peek", "r"})["bundle"].as_string());
  EXPECT_THAT(served.run({"mail", "ack", "r", first, "--wait", "1s"}).err, HasSubstr("--next"));
  EXPECT_EQ(served.run({"mail", "ack", "r", first, "--next", "--wait", "soon"}).status, 2);
  EXPECT_THAT(served.run({"mail", "ack", "r", "x", "--next"}).err, HasSubstr("has no bundle"));
  EXPECT_EQ(served.run({"status"}).number("mail_events"), 2);
  const Ran second = served.run({"mail", "ack", "r", first, "--next", "--domain", "d"});
  EXPECT_EQ(second["events"].at(0).at("sequence"), 2);
  const Ran last = served.run(
      {"mail", "ack", "r", std::string(second["bundle"].as_string()), "--next", "--wait", "10ms"});
  EXPECT_EQ(last.status, 1);
  EXPECT_EQ(last.out, served.run({"mail", "peek", "r"}).out);
  EXPECT_EQ(served.run({"status"}).number("mail_events"), 0);
}

TEST(MailCommand, APayloadComesBackAsItWasWritten) {
  const TestPlane served;
  const Words payloads{
      R"("payload":{"a:":[1.10,123456789012345678901234567890,"} \""],"payload":0})",
      R"("payload":"{\"text\": \"é\\n\"}")", R"("payload":null,"payload_base64":"/wA=")",
      R"("payload":false)"};
  for (const std::string& payload : payloads) {
    ASSERT_EQ(served.run({"mail", "save", "-"}, line_of("," + payload)).status, 0) << payload;
    EXPECT_THAT(served.run({"mail", "peek", "r"}).out, HasSubstr(payload + "}]}"));
    drain(served.attach().mail());
  }
  const std::string largest = repeated("\\u0001", max_payload_size);
  EXPECT_EQ(served.run({"mail", "save", "-"}, line_of(R"(,"payload":")" + largest + "\"")).status,
            0);
  EXPECT_EQ(served.run({"mail", "peek", "r"})["weight"], 1024);
}

TEST(MailCommand, BadRecordsAreNamedAndTheRestSaved) {
  const TestPlane served(usual_policies, "cabinets = 1");
  const Ran ran = served.run(
      {"mail", "save", "-"},
      line_of(R"(,"id":1)") + line_of(R"(,"weight":0)") + line_of(R"(,"bundleable":"maybe")") +
          line_of(R"(,"id":"1","weight":2)") + line_of(R"(,"id":"1")") + "{\"recipient\":\"r\"}\n" +
          line_of(R"(,"payload_base64":"a=b=")") +
          line_of(R"(,"payload":")" + repeated("x", max_payload_size + 1) + "\""));
  EXPECT_EQ(ran.status, 2);
  EXPECT_THAT(columns(ran, {"accepted", "duplicates", "rejected"}), ElementsAre("1 1 6"));
  for (const char* fault :
       {"line 2: weight", "line 3: bundleable", "line 4: id \"1\" has been seen",
        "line 6: domain is missing", "line 7: payload_base64", "line 8: payload is too long"}) {
    EXPECT_THAT(ran.err, HasSubstr(fault));
  }
  const Ran full = served.run({"mail", "save", "-"}, "recipient,domain,type\ns,d,A\nr,d,A\n");
  EXPECT_EQ(full.status, 3);
  EXPECT_EQ(full["accepted"], 1);
  EXPECT_THAT(
      full.err,
      HasSubstr(R"(line 2: the catalog is full, and has no room for cabinet ("s", "d", "A"))"));
}

TEST(MailCommand, EachAlertIsDeliveredOnceThroughCrashes) {
  TestPlane served("mail.alerts_to = 'desk'");
  const Buckets pix = served.attach().buckets("pix");
  for (int i = 0; i < 3; ++i) {
    ASSERT_TRUE(pix.take("a", 500).allowed());
    served.crash();
  }
  served.advance("1d");
  served.reboot();
  std::vector<boost::json::value> delivered;
  const boost::json::value events = served.run({"mail", "peek", "desk"})["events"];
  for (const boost::json::value& event : events.as_array()) {
    delivered.push_back(event.at("payload"));
  }
  EXPECT_EQ(delivered.size(), 6);
  EXPECT_EQ(delivered, served.run({"bucket", "alerts"}).rows());
}

TEST(MailRoutes, SavePeekAndAcknowledge) {
  const HttpPlane served;
  EXPECT_EQ(served.ask("POST /api/v1/mail/peek?recipient=r").status, 204);
  const HttpReply saved =
      served.ask("POST /api/v1/mail/save", repeated(line_of(""), 3000) + "{}\n" +
                                               R"({"recipient":"s","domain":"d","type":"A"})");
  EXPECT_TRUE(is_problem(saved, 422, "1 of the records"));
  EXPECT_EQ(saved["accepted"], 3001);
  EXPECT_EQ(served.ask("GET /api/v1/mail/list?limit=1")["after"], "r");
  EXPECT_EQ(served.ask("GET /api/v1/mail/list?after=r")["cabinets"].at(0).at("recipient"), "s");
  const HttpReply peeked = served.ask("POST /api/v1/mail/peek?recipient=r&domain=x&domain=d");
  EXPECT_EQ(peeked["events"].as_array().size(), 3000);
  const std::string bundle(peeked["bundle"].as_string());
  EXPECT_TRUE(is_problem(served.ask("POST /api/v1/mail/ack?recipient=s&bundle=" + bundle), 404,
                         "no bundle"));
  EXPECT_EQ(served.ask("POST /api/v1/mail/ack?recipient=r&bundle=" + bundle)["repeated"], false);
  EXPECT_THAT(served.ask("GET /metrics").body,
              AllOf(HasSubstr("\nweir_mail_acknowledged_total 3000\n"),
                    HasSubstr("\nweir_mail_events 1\n")));
  EXPECT_EQ(served.ask("GET /api/v1/status")["mail_events"], 1);
  EXPECT_EQ(served.run({"status"}).number("mail_events"), 1);
}

TEST(MailRoutes, AcknowledgingForTheNextBundleIsALongPollThatOutlastsTheOldOne) {
  const HttpPlane served("mail.retention = '1h'");
  const Mail mail = served.attach().mail();
  mail.save(std::vector(2, event_of("A", "old", 0, false)));
  const std::string route = "POST /api/v1/mail/ack/next?recipient=r&bundle=";
  EXPECT_TRUE(is_problem(served.ask(route + "99"), 404, "no bundle"));
  const HttpReply second = served.ask(route + std::to_string(must_peek(mail).id()) + "&domain=d");
  EXPECT_EQ(second["events"].at(0).at("sequence"), 2);
  const std::string id(second["bundle"].as_string());
  HttpClient waiter = served.connect();
  waiter.send(route + id + "&wait=60s HTTP/1.1\r\nHost: localhost\r\n\r\n");
  ASSERT_TRUE(eventually([&] { return !mail.waiting("r"); }));
  EXPECT_EQ(served.ask(route + id).status, 204);
  served.advance("2h");
  ASSERT_TRUE(eventually([&] { return served.ask(route + id).status == 404; }));
  mail.save(event_of("A", "new"));
  EXPECT_EQ(waiter.receive()["events"].at(0).at("payload"), "new");
}

TEST(MailRoutes, LongPollsHoldNoWorkerAndAllGetTheBundle) {
  HttpPlane served;
  std::vector<HttpClient> waiters;
  for (int i = 0; i < 41; ++i) {
    waiters.push_back(served.connect());
    waiters.back().send(fmt::format(
        "POST /api/v1/mail/peek?recipient={}&wait=60s HTTP/1.1\r\nHost: localhost\r\n\r\n",
        i == 0 ? "s" : "r"));
  }
  EXPECT_EQ(served.ask("POST /api/v1/mail/peek?recipient=r&wait=100ms").status, 204);
  EXPECT_EQ(served.ask("POST /api/v1/mail/save", line_of("")).status, 200);
  for (HttpClient& waiter : std::span(waiters).subspan(1)) {
    EXPECT_EQ(waiter.receive()["bundle"], "2");
  }
  EXPECT_EQ(served.shut_down(), 0);
  EXPECT_EQ(waiters[0].receive().status, 204);
}

}  // namespace
}  // namespace weir::test
