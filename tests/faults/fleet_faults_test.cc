#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>

#include <thread>

#include "persist/store/store.h"
#include "tests/support/fleet_fixture.h"

namespace weir::test {
namespace {

using harness::NatsServer;

// Greets each connection as a NATS server that wants TLS, and then says nothing for ever.
class StallingNats {
 public:
  StallingNats() {
    const sockaddr_in address{AF_INET, htons(port_), {htonl(INADDR_LOOPBACK)}, {}};
    const int on = 1;
    EXPECT_EQ(::setsockopt(socket_.number(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on), 0);
    EXPECT_EQ(::bind(socket_.number(), reinterpret_cast<const sockaddr*>(&address), sizeof address),
              0);
    EXPECT_EQ(::listen(socket_.number(), 64), 0);
    thread_ = std::jthread([this](const std::stop_token& stop) { serve(stop); });
  }

  [[nodiscard]] std::string url() const { return fmt::format("tls://127.0.0.1:{}", port_); }
  [[nodiscard]] int connections() const { return connections_.load(); }

 private:
  void serve(const std::stop_token& stop) {
    constexpr std::string_view greeting =
        "INFO {\"tls_required\":true,\"max_payload\":1048576}\r\n";
    std::vector<ipc::Descriptor> held;
    for (pollfd waiting{socket_.number(), POLLIN, 0}; !stop.stop_requested();) {
      if (::poll(&waiting, 1, 50) != 1) continue;
      held.emplace_back(::accept4(socket_.number(), nullptr, nullptr, SOCK_CLOEXEC));
      ::send(held.back().number(), greeting.data(), greeting.size(), MSG_NOSIGNAL);
      ++connections_;
    }
  }

  std::uint16_t port_ = harness::free_port();
  ipc::Descriptor socket_{::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)};
  std::atomic<int> connections_{0};
  std::jthread thread_;
};

Words collected_hosts(const Host& centre) {
  return columns(centre.run({"fleet", "hosts"}), {"host", "events"});
}

std::size_t fleet_rows(Host& host) {
  host.shut_down();
  const std::size_t rows =
      persist::Snapshot(persist::Store(host.data())).rows(persist::Table::fleet_state);
  host.start();
  return rows;
}

TEST(FleetFaults, AServerThatStallsInTheTlsHandshakeHoldsUpNeitherStartNorReloadNorStop) {
  const StallingNats nats;
  Host one("one", fmt::format("servers = [\"{}\"]\nsync_interval = \"100ms\"", nats.url()));
  ASSERT_TRUE(eventually([&] { return nats.connections() >= 3; })) << "it tries again";
  EXPECT_EQ(one.run({"reload"}).status, 0);
  EXPECT_THAT(one.trouble(), HasSubstr("stalled in the TLS handshake"));
  EXPECT_EQ(one.shut_down(), 0);
}

TEST(FleetFaults, ABacklogShipsThroughAServerWithASmallMaxPayload) {
  NatsServer nats("max_payload: 262144");
  nats.kill();
  const Host one("one", joined_to(nats));
  one.record(100'000);
  const std::string large = fmt::format(R"("bytes":1,"note":"{}")", repeated("x", 60'000));
  for (int id = 0; id < 6; ++id) {
    ingest(one, cloudevent(id, "acme", {}, large));
  }
  nats.start();
  const Host centre("centre", joined_to(nats));
  EXPECT_TRUE(centre.reports({"calls"}, {"100006,40.0024"})) << one.trouble();
}

TEST(FleetFaults, AnEventThatNoMessageCanHoldIsNamedAndKept) {
  const NatsServer nats("max_payload: 16384");
  const Host one("one", joined_to(nats));
  ingest(one, cloudevent(1, "acme", {}, fmt::format(R"("note":"{}")", repeated("x", 20'000))));
  EXPECT_TRUE(eventually([&] { return one.trouble().find("max_payload") != std::string::npos; }));
  EXPECT_EQ(one.run({"status"}).status, 0);
  EXPECT_FALSE(one.in_touch());
}

TEST(FleetFaults, ADepartedGatewayIsForgottenAndCountsOnceIfItComesBack) {
  const NatsServer nats;
  Host centre("centre", joined_to(nats), usual_meters, manual_clock());
  Host one("one", joined_to(nats));
  for (int tenant = 0; tenant < 20; ++tenant) {
    one.record(5, std::to_string(tenant));
  }
  ASSERT_TRUE(eventually([&] { return collected_hosts(centre) == Words{"one 100"}; }));
  one.daemon().kill();  // so that it may send some of them again
  const std::size_t before = fleet_rows(centre);
  ASSERT_TRUE(eventually([&] {
    centre.advance("30d");
    return eventually([&] { return collected_hosts(centre).empty(); }, 2s);
  }));
  EXPECT_EQ(fleet_rows(centre), before - 20);
  EXPECT_THAT(collected_hosts(centre), IsEmpty());

  one.start();
  one.record(7, "3");
  EXPECT_TRUE(centre.reports({"calls"}, {"107,0.0428"}));
  EXPECT_THAT(collected_hosts(centre), ElementsAre("one 107"));
}

TEST(FleetFaults, TheCollectorCountsAValueThatOnlyItsOwnMeterNeeds) {
  const NatsServer nats;
  const Host centre("centre", joined_to(nats), R"(meter.m = { aggregate = "sum", field = "in" })");
  const Host one("one", joined_to(nats), "");
  ingest(one, cloudevent(1, "a", {}, R"("in":"abc")") + cloudevent(2, "a", {}, R"("in":4)"));
  EXPECT_TRUE(centre.reports({"m"}, {"4"}));
  EXPECT_EQ(centre.run({"meter", "list"}).number("unusable"), 1);
}

TEST(SlowFleetFaults, ACloudEventCountsOnceHoweverManyComeBetweenItsTwoCopies) {
  const NatsServer nats;
  const Host centre("centre", joined_to(nats));
  const Host a("a", joined_to(nats));
  const Host b("b", joined_to(nats));
  std::string events = cloudevent("twice", "acme");
  for (int id = 0; id < 270'000; ++id) {
    events += cloudevent(id, "others");
  }
  ingest(a, events);
  ASSERT_TRUE(centre.reports({"calls"}, {"270001,108.0004"}));
  ingest(b, cloudevent("twice", "acme") + cloudevent("last", "zenith"));
  EXPECT_TRUE(centre.reports({"calls", "--by", "tenant"},
                             {"acme,1,0.0004", "others,270000,108.00", "zenith,1,0.0004"}));
}

}  // namespace
}  // namespace weir::test
