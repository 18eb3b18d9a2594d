// Input past the limits in docs/configuration.md. The daemon and the command both have little
// memory, so neither can have taken the whole of an endless input in.

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/resource.h>

#include <thread>

#include "core/base/bytes.h"
#include "ipc/client/channel.h"
#include "ipc/shm/layout.h"
#include "ipc/wire/control_socket.h"
#include "tests/support/http_client.h"
#include "tests/support/tx_fixture.h"

namespace weir::test {
namespace {

class UnderAMemoryCap : public testing::Test {
 protected:
  UnderAMemoryCap() { harness::cap_heap(served.daemon().pid(), 256); }
  void TearDown() override { EXPECT_TRUE(served.balances()); }

  // Its input is `start`, and then 200 MB of `filler` on the same line.
  [[nodiscard]] Ran flooded(const Words& words, const std::string& start,
                            const std::string& filler) const {
    Words command{"sh", "-c", R"(start=$0 filler=$1; shift
        { printf %s "$start"; head -c 200000000 /dev/zero | tr '\0' "$filler"; } | prlimit --data=100000000 "$@")",
                  start, filler};
    std::ranges::copy(served.command(words), std::back_inserter(command));
    return harness::run_program(command);
  }

  [[nodiscard]] std::string refusal(const Words& words, std::string_view input = {}) const {
    const auto start = std::chrono::steady_clock::now();
    const Ran ran = served.run(words, input);
    EXPECT_LT(std::chrono::steady_clock::now() - start, 10s) << words.at(0);
    EXPECT_EQ(ran.status, 2) << words.at(0) << ran.err;
    return ran.err;
  }

  [[nodiscard]] std::string refusal_of(const std::string& config) const {
    served.configure(config_of(config));
    return refusal({"reload"});
  }

  HttpPlane served{R"(service.shop.app.a = {}
                      pipeline.p.steps = [{ type = "checkpoint" }]
                      meter.calls = {})"};
};

// `pattern` for each number below `count`.
std::string numbered(std::string_view pattern, int count) {
  std::string all;
  for (int i = 0; i < count; ++i) {
    all += fmt::format(fmt::runtime(pattern), i);
  }
  return all;
}

// Labels: unsanitized
TEST_F(UnderAMemoryCap, AnEndlessRecordIsRefusedByEveryCommandThatReadsOne) {
  for (const Words& words :
       {Words{"bucket", "take", "-"}, Words{"bucket", "notify", "-"}, Words{"mail", "save", "-"},
        Words{"meter", "ingest", "-"}, Words{"meter", "allocate", "calls", "-"},
        Words{"tx", "start", "p", "--data", "-"}, Words{"tx", "define", "q", "-"},
        Words{"serve", "--config", "-"}}) {
    const Ran ran =
        flooded(words, words[0] == "tx" ? "[" : R"({"a":")", words[0] == "tx" ? "[" : "x");
    EXPECT_EQ(ran.status, 2) << words[0] << " " << words[1] << ran.err;
    EXPECT_THAT(ran.err,
                HasSubstr(words[1] == "allocate" ? "no amounts" : "longer than the limit"));
  }
}

// Labels: unsanitized
TEST_F(UnderAMemoryCap, NamesAndAmountsPastTheirLimitsAreRefused) {
  EXPECT_THAT(refusal({"bucket", "take", repeated("x", 129)}), HasSubstr("128"));
  EXPECT_THAT(refusal({"bucket", "give", "a", "4000000001"}), HasSubstr("4000000000"));
  EXPECT_THAT(refusal({"bucket", "notify", "-"}, notification("a", "1", "1", repeated("x", 129))),
              HasSubstr("128"));
  EXPECT_THAT(refusal({"quota", "service", repeated("x", 64)}), HasSubstr("63"));
  EXPECT_THAT(refusal({"quota", "app", "shop", repeated("x", 257)}), HasSubstr("256"));
  EXPECT_THAT(refusal({"quota", "report", "shop", "a", "hits=1000000000000001"}),
              HasSubstr("1000000000000000"));
  EXPECT_THAT(refusal({"clock", "advance", "20000w"}), HasSubstr("2399"));
  EXPECT_THAT(
      refusal({"meter", "ingest", "-"}, fmt::format(R"({{"data":"{}"}})", repeated("x", 65'536))),
      HasSubstr("65536"));
}

// Labels: unsanitized
TEST_F(UnderAMemoryCap, AConfigurationPastItsLimitsIsRefused) {
  EXPECT_THAT(
      refusal_of(numbered("bucket.b{} = {{ capacity = 1, refill = 1, period = \"1s\" }}\n", 1024)),
      HasSubstr("1024"));
  EXPECT_THAT(refusal_of(numbered("service.s{} = {{}}\n", 257)), HasSubstr("256 services"));
  EXPECT_THAT(refusal_of("service.s.metrics = [" + numbered("\"m{}\",", 2049) + "]"),
              HasSubstr("2048"));
  EXPECT_THAT(refusal_of("service.s.app.a.keys = [" + numbered("\"k{}\",", 257) + "]"),
              HasSubstr("256"));
  EXPECT_THAT(refusal_of(numbered("group.g{} = {{}}\n", 1025)), HasSubstr("1024"));
  EXPECT_THAT(
      refusal_of("pipeline.q.steps = [" + repeated("{ type = \"checkpoint\" },", 257) + "]"),
      HasSubstr("256"));
  EXPECT_THAT(refusal_of(repeated("# " + repeated("x", 1000) + "\n", 17'000)), HasSubstr("16 MiB"));
  EXPECT_THAT(refusal_of("a = " + repeated("[", 60'000)), HasSubstr("depth"));
}

// Labels: unsanitized
TEST_F(UnderAMemoryCap, LibraryCallsPastTheirLimitsAreRefused) {
  const Plane plane = served.attach();
  const auto refused = [](const std::string& words) {
    return throws(Error::Code::bad_input, words);
  };
  const std::string large(max_payload_size + 1, '1');
  const MailEvent event{"r", "d", "t", {}, std::string_view(large).substr(1)};
  EXPECT_THAT([&] { plane.mail().save({"r", "d", "t", {}, large}); }, refused("1048576"));
  EXPECT_THAT([&] { plane.mail().save(std::vector(17, event)); }, refused("16777216 bytes"));
  EXPECT_THAT([&] { plane.mail().save(std::vector(100'001, MailEvent{"r", "d", "t"})); },
              refused("100000 events"));

  const Transactions transactions = plane.transactions();
  EXPECT_THAT([&] { transactions.start({"p", large}); }, refused("1048576"));
  EXPECT_THAT([&] { transactions.start({"p", repeated("[", 33) + repeated("]", 33)}); },
              refused("JSON"));
  EXPECT_THAT([&] { transactions.start(std::vector(100'001, Start{"p"})); },
              refused("100000 starts"));
  EXPECT_THAT(
      [&] {
        transactions.define(
            "q", fmt::format(R"({{"steps":[{{"type":"x","a":"{}"}}]}})", repeated("x", 65'536)));
      },
      refused("65536 bytes"));
  const std::uint64_t id = transactions.start({"p"}).id;
  EXPECT_THAT([&] { transactions.set_switch(id, "s", '"' + repeated("x", 4095) + '"'); },
              refused("4096"));
  for (int i = 0; i < 64; ++i) {
    transactions.set_switch(id, std::to_string(i), "1");
  }
  EXPECT_THAT([&] { transactions.set_switch(id, "more", "1"); }, refused("64"));

  const Buckets pix = plane.buckets("pix");
  EXPECT_EQ(take_all(std::vector(9, Charge{&pix, "a"})).outcome(), Decision::Outcome::invalid);
  const std::vector<Usage> usage(25, {"hits", 1});
  EXPECT_EQ(plane.quotas("shop").authrep({.app_id = "a"}, usage).outcome(),
            Decision::Outcome::invalid_usage);
  EXPECT_EQ(
      plane.meters()
          .record({.tenant = "a", .attributes = {{"a", std::string_view(large).substr(0, 920)}}})
          .outcome(),
      Decision::Outcome::invalid_event);
}

// Labels: unsanitized
TEST_F(UnderAMemoryCap, AProgressReportPastItsLimitIsRefused) {
  const Child worker = start_worker(served, {{"tell", [](const Step& step) {
                                                step.report_progress(repeated("1", 65'537));
                                                return StepResult::succeed();
                                              }}});
  const Transactions transactions = served.attach().transactions();
  transactions.define("q", R"({"steps":[{"type":"tell","attempts":1}]})");
  EXPECT_THAT(run_to_end(transactions, "q"), HasSubstr("at most 65536 bytes"));
}

// Labels: unsanitized
TEST_F(UnderAMemoryCap, AFloodOfProgressReportsOnALargeStateDoesNotPileUp) {
  const Child worker = start_worker(served, {{"tell", [](const Step& step) {
                                                for (int i = 0; i < 1000; ++i) {
                                                  step.report_progress(std::to_string(i));
                                                }
                                                return StepResult::succeed("1");
                                              }}});
  const Transactions transactions = served.attach().transactions();
  transactions.define("q", R"({"steps":[{"type":"tell"}]})");
  EXPECT_EQ(run_to_end(transactions, "q", '"' + repeated("x", 1'000'000) + '"'), "success 1");
}

// Labels: unsanitized
TEST_F(UnderAMemoryCap, OnlyPipelineVersionsThatAreInUseCountTowardsTheirLimit) {
  const ipc::PlaneDirectory directory(served.name());
  ipc::Channel channel(directory);
  const auto define_many = [&](int count, bool same_name) {
    std::shared_ptr<ipc::Channel::Call> last;
    for (int i = 0; i < count; ++i) {
      const std::string steps = fmt::format(R"({{"steps":[{{"type":"t{}"}}]}})", i);
      last = channel.send(ipc::Verb::tx_define,
                          core::packed(fmt::format("q{}", same_name ? 0 : i), steps),
                          ipc::deadline_after(patience));
    }
    channel.await(*last, ipc::deadline_after(patience));
  };
  // Unused versions are erased in the background, which a burst can outrun for a moment.
  const auto comes_to_fit = [&](int count, bool same_name) {
    return eventually([&] {
      try {
        define_many(count, same_name);
        return true;
      } catch (const core::Failure&) {
        return false;
      }
    });
  };
  ASSERT_TRUE(comes_to_fit(70'000, true));
  served.run({"tx", "remove", "--pipeline", "q0"});
  ASSERT_TRUE(comes_to_fit(65'000, false));
  EXPECT_THAT([&] { define_many(66'000, false); },
              testing::ThrowsMessage<core::Failure>(HasSubstr("65536 versions")));
}

// Labels: unsanitized
TEST_F(UnderAMemoryCap, NoMoreAreClaimedThanTheLimit) {
  const Transactions transactions = served.attach().transactions();
  transactions.define("q", R"({"steps":[{"type":"hold"}]})");
  transactions.start(std::vector(2100, Start{"q"}));
  const auto hold = [](const Step&) {
    std::this_thread::sleep_for(1h);
    return StepResult::succeed();
  };
  std::vector<Child> workers;
  while (workers.size() < 4) {
    workers.push_back(start_worker(served, {{"hold", hold}}, "main", 512));
  }
  ASSERT_TRUE(eventually([&] { return served.run({"status"}).number("tx_running") >= 1984; }));
  EXPECT_THAT(columns(served.run({"status"}), {"tx_running", "tx_queued"}),
              ElementsAre("1984 116"));
}

// Labels: unsanitized
TEST_F(UnderAMemoryCap, AttachmentsPastTheirLimitAreRefused) {
  // It takes the lock of every free entry in the roster, as so many clients would.
  const ipc::Descriptor lanes = ipc::PlaneDirectory(served.name()).open_trusted("lanes", O_RDWR);
  for (std::uint32_t entry = 0; entry < ipc::max_clients; ++entry) {
    std::ignore = lanes.try_lock(entry);
  }
  EXPECT_THAT([&] { std::ignore = served.attach(); },
              throws(Error::Code::unavailable, "8192 attachments"));
  EXPECT_TRUE(eventually([&] { return served.run({"metrics"})["refused_clients"] == 1; }));
}

// Each has a thread, whose stack would count against a cap.
TEST(Limits, CommandsPastTheirLimitAreRefused) {
  const TestPlane served;
  const ipc::PlaneDirectory directory(served.name());
  std::vector<ipc::Descriptor> silent;
  while (silent.size() < 256) {
    silent.push_back(ipc::connect_in(directory, ipc::control_socket_name));
  }
  EXPECT_THAT(served.run({"check"}).err, HasSubstr("256 requests"));
  silent.clear();
  EXPECT_TRUE(eventually([&] { return served.balances(); }));
}

// Labels: unsanitized
TEST_F(UnderAMemoryCap, RequestsPastTheirLimitsAreRefused) {
  HttpClient client = served.connect();
  client.send(
      "POST /api/v1/events HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999999999\r\n\r\n");
  EXPECT_EQ(client.receive().status, 413);
  EXPECT_EQ(served.ask("GET /" + repeated("x", 17'000)).status, 431);
  EXPECT_EQ(served.ask("POST /api/v1/events", repeated("[", 4'000'000)).status, 422);
}

}  // namespace
}  // namespace weir::test
