// Sends orders to the example's gateway, kills one of its processes and then the daemon, and
// compares the books with what the customers were told.

#include <fmt/core.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <iostream>
#include <map>

#include "tools/demo/gateway.h"
#include "tools/harness/scratch_plane.h"

namespace {

using weir::harness::Child;
using weir::harness::ScratchPlane;

constexpr std::size_t gateway_count = 4;
constexpr std::int64_t order_count = 6000;
constexpr std::int64_t most_unanswered = 32;
constexpr std::array customers{"acme", "flooder", "flooder", "flooder", "flooder", "newcomer"};

// A request is a customer and an order's number, and its reply the customer and a status.
struct Packet {
  std::size_t customer = 0;
  std::int64_t number = 0;
};

// The socket that all the gateway's processes read, and the customers' end of it.
class Wire {
 public:
  Wire() {
    if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends_.data()) != 0) {
      throw std::runtime_error("cannot make a socket");
    }
  }
  Wire(const Wire&) = delete;
  Wire& operator=(const Wire&) = delete;
  ~Wire() { std::ranges::for_each(ends_, ::close); }

  [[nodiscard]] int serve(const weir::demo::Gateway& gateway) const {
    for (Packet packet; ::recv(ends_[0], &packet, sizeof packet, 0) == sizeof packet;) {
      packet.number =
          gateway.place_order(customers.at(packet.customer), std::to_string(packet.number));
      ::send(ends_[0], &packet, sizeof packet, 0);
    }
    return 0;
  }

  void send(Packet packet) const { ::send(ends_[1], &packet, sizeof packet, 0); }
  void finish() const { ::shutdown(ends_[1], SHUT_WR); }
  bool receive(int flags) {
    Packet packet;
    if (::recv(ends_[1], &packet, sizeof packet, flags) != sizeof packet) return false;
    ++statuses[customers.at(packet.customer)][packet.number];
    return true;
  }

  std::map<std::string, std::map<std::int64_t, std::int64_t>> statuses;

 private:
  std::array<int, 2> ends_{};
};

void place_orders(ScratchPlane& scratch, const weir::Plane& plane, Wire& wire) {
  const weir::demo::Gateway gateway(plane);
  const auto fork_one = [&] { return Child([&] { return wire.serve(gateway); }); };
  std::vector<Child> processes;
  while (processes.size() < gateway_count) {
    processes.push_back(fork_one());
  }
  for (std::int64_t order = 0; order < order_count; ++order) {
    if (order == order_count / 3) {
      fmt::print("  SIGKILL to a gateway process, after {} orders\n", order);
      processes.front() = fork_one();
    } else if (order == order_count * 2 / 3) {
      fmt::print("  SIGKILL to the daemon, after {} orders\n", order);
      scratch.crash();
    }
    wire.send({static_cast<std::size_t>(order) % customers.size(), order});
    if (order >= most_unanswered) wire.receive(0);
  }
  wire.finish();
  for (Child& process : processes) {
    if (process.wait() != 0) throw std::runtime_error("a gateway process failed");
  }
  while (wire.receive(MSG_DONTWAIT)) {
  }
}

std::int64_t read_receipts(const weir::Mail& mail, std::string_view customer) {
  std::int64_t receipts = 0;
  while (const auto bundle = mail.peek(customer)) {
    receipts += static_cast<std::int64_t>(bundle->size());
    mail.ack(customer, bundle->id());
  }
  return receipts;
}

bool demonstrate() {
  fmt::print(
      "A gateway of {} processes takes {} orders. Each passes a token bucket and a quota, is\n"
      "metered, and starts a transaction, which delivers a receipt to a mailbox.\n\n",
      gateway_count, order_count);
  ScratchPlane scratch(weir::demo::shop_config);
  const weir::Plane plane = weir::attach(scratch.name());
  const Child worker([&] {
    weir::demo::fulfil_orders(plane);
    return 0;
  });
  Wire wire;
  place_orders(scratch, plane, wire);
  bool sound = weir::harness::eventually([&] {
    const weir::harness::Ran status = scratch.run({"status"});
    return status.number("tx_queued") + status.number("tx_running") == 0;
  });

  constexpr std::string_view columns = "{:<10}{:>10}{:>12}{:>10}{:>10}{:>10}{:>8}\n";
  fmt::print("\n");
  fmt::print(columns, "customer", "too fast", "over quota", "accepted", "receipts", "metered",
             "cost");
  std::int64_t in_doubt = 0;
  for (auto& [customer, statuses] : wire.statuses) {
    const std::int64_t receipts = read_receipts(plane.mail(), customer);
    const weir::harness::Ran bill =
        scratch.run({"meter", "report", "orders", "--tenant", customer});
    fmt::print(columns, customer, statuses[429], statuses[403], statuses[202], receipts,
               bill.number("value"), std::string(bill["cost"].as_string()));
    sound &= statuses[202] <= receipts && receipts <= bill.number("value") && statuses[503] == 0;
    in_doubt += bill.number("value") - statuses[202];
  }
  if (in_doubt == 1) fmt::print("(The killed process had one order under way.)\n");
  const weir::harness::Ran check = scratch.run_plain({"check"});
  fmt::print("\n$ weir check\n{}{}", check.out, check.err);
  return sound && in_doubt <= 1 && check.status == 0;
}

}  // namespace

int main() {
  try {
    std::ignore = std::setvbuf(stdout, nullptr, _IOLBF, 0);
    return demonstrate() ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << "The demo failed: " << error.what() << '\n';
    return 1;
  }
}
