// Sound requests with a few bytes changed, sent to a live daemon on both of its sockets.

#include <random>

#include "core/base/bytes.h"
#include "core/mail/event.h"
#include "core/meter/event.h"
#include "ipc/client/channel.h"
#include "ipc/wire/control_socket.h"
#include "ipc/wire/feed_page.h"
#include "ipc/wire/tx.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

using core::packed;

class GarbledRequests : public testing::Test {
 protected:
  void TearDown() override {
    EXPECT_GT(answered_, 100);
    EXPECT_GT(refused_, 100);
    EXPECT_TRUE(served.balances()) << served.log();
    served.crash();
    EXPECT_TRUE(served.balances()) << served.log();
  }

  std::string garbled(std::string bytes) {
    for (auto left = random_() % 4; left > 0 && !bytes.empty(); --left) {
      const std::size_t at = random_() % bytes.size();
      const auto way = random_() % 5;
      if (way <= 1) bytes[at] = static_cast<char>(way == 0 ? random_() : random_() % 8);
      if (way == 2) bytes.replace(at, 1, packed(random_() >> (random_() % 64)));
      if (way == 3) bytes.erase(at, 1 + (random_() % 3));
      if (way == 4) bytes += bytes.substr(at);
    }
    return bytes;
  }

  // The daemon must answer or refuse.
  void expect_a_reply(const std::function<void()>& ask) {
    try {
      ask();
      ++answered_;
    } catch (const core::Failure& failure) {
      ASSERT_FALSE(served.daemon().poll()) << failure.what() << served.log();
      ASSERT_NE(failure.kind(), core::Failure::Kind::in_doubt) << failure.what();
      ++refused_;
    }
  }

  TestPlane served{R"(pipeline.p.steps = [{ type = "checkpoint" }]
                      service.shop.app.a = {}
                      meter.calls = {})"};
  ipc::PlaneDirectory directory{served.name()};

 private:
  std::mt19937_64 random_{1};
  int answered_ = 0;
  int refused_ = 0;
};

TEST_F(GarbledRequests, OnTheChannelLeaveTheBooksWhole) {
  std::string save = packed(0, "r", "d", "t");
  core::write_mail_content(save, {1, true, false, "id", "payload"});
  std::string start;
  ipc::append_start(start, {{"p", "{}", "owner", "id"}, "key", -3});
  std::string selection;
  core::TxSelection{.status = core::TxStatus::queued, .owner = "owner"}.write(selection);
  std::string event = packed("id");
  const std::string series = core::Series{{"request", "tenant"}}.encode();
  core::Arrival{.series = series}.write(event);
  using enum ipc::Verb;
  const std::vector<std::pair<ipc::Verb, std::string>> sound{
      {tx_start, start},
      {mail_save, save},
      {mail_peek, packed("r", "d")},
      {mail_ack, packed("r", 4)},
      {mail_ack_and_peek, packed("r", 4, "d")},
      {tx_get, packed(0, "owner", "id")},
      {tx_switch, packed(2, "name", "1")},
      {tx_cancel, packed(3)},
      {tx_retry, packed(2)},
      {tx_define, packed("q", R"({"steps":[{"type":"fail"}]})")},
      {tx_group, packed("main", 1, 1000, 3, 10)},
      {tx_compensate, packed(2)},
      {tx_history, packed(2)},
      {tx_list, selection + packed(core::sortable(9), 5)},
      {tx_cancel_all, selection + packed("")},
      {tx_retry_all, selection + packed(packed(9) + core::sortable(1))},
      {tx_configure_group, packed("main", R"({"fair":true,"weights":{"a":2}})")},
      {tx_schedule, packed("s", R"({"pipeline":"p","cron":"1 2 * * *"})")},
      {tx_remove_schedule, packed("s")},
      {tx_pipeline, packed(1)},
      {tx_remove_pipeline, packed("q")},
      {tx_remove_group, packed("main")},
      {meter_save, event},
      {ipc::Verb{999}, packed("a later request")}};
  ipc::Channel channel(directory);
  for (int round = 0; round < 400 && !HasFailure(); ++round) {
    std::vector<std::shared_ptr<ipc::Channel::Call>> calls;
    calls.reserve(sound.size());
    for (const auto& [verb, body] : sound) {
      calls.push_back(channel.send(verb, garbled(body), ipc::deadline_after(patience)));
    }
    for (const auto& call : calls) {
      expect_a_reply([&] { channel.await(*call, ipc::deadline_after(patience)); });
    }
  }
}

TEST_F(GarbledRequests, NorDoThoseOnTheControlSocketHarmThem) {
  served.attach().mail().save({"r", "d", "t", {}, "payload"});
  served.run({"bucket", "take", "a"});
  using enum ipc::FrameKind;
  const std::vector<std::pair<ipc::FrameKind, std::string>> sound{
      {feed, ipc::encode(ipc::FeedRequest{1, 0, {"Take"}})},
      {versions, packed(1, 2)},
      {ipc::FrameKind{'?'}, "a later request"},
      {events, packed(2, 0, 1)},
      {messages, packed(0, 0, 0, true)},
      {command, R"({"action":"bucket.ledger","policy":"pix","entity":"a"})"},
      {command, R"({"action":"bucket.alerts","policy":"pix","after":1})"},
      {command, R"({"action":"meter.report","meter":"calls","by":"day","from":"2026-01-01"})"},
      {command, R"({"action":"quota.app","service":"shop","name":"b","definition":"{}"})"}};
  for (int round = 0; round < 200 && !HasFailure(); ++round) {
    for (const auto& request : sound) {
      expect_a_reply([&] {
        ipc::ask_daemon(directory, {request.first, garbled(request.second)}, patience, [](auto) {});
      });
    }
  }
}

}  // namespace
}  // namespace weir::test
