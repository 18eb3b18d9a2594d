// Thousands of attached processes, which all use both of the daemon's sockets at once.

#include <sys/resource.h>

#include <atomic>
#include <iostream>

#include "ipc/shm/futex.h"
#include "ipc/shm/segments.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

class SocketCrowd : public testing::Test {
 protected:
  // `limit` is what the shell's `ulimit` is given for the daemon.
  void serve_under(const std::string& limit) {
    EXPECT_EQ(served.shut_down(), 0);
    served.set_daemon_program(
        {"sh", "-c", "ulimit " + limit + R"( && exec "$@")", "sh", harness::weir_program()});
    served.start();
  }

  // Each attachment saves an event, and stays connected. When all have, each reads its own mail.
  void run(std::uint32_t processes, std::uint32_t attachments_each) {
    std::vector<Child> children;
    children.reserve(processes);
    for (std::uint32_t number = 0; number < processes; ++number) {
      children.emplace_back([&] { return visit(number * attachments_each, attachments_each); });
    }
    const std::uint32_t all = processes * attachments_each;
    ASSERT_TRUE(eventually([&] { return gate_->saved == all; }, 120s)) << gate_->saved;
    connected = std::ranges::distance(std::filesystem::directory_iterator(
        "/proc/" + std::to_string(served.daemon().pid()) + "/fd"));
    EXPECT_TRUE(eventually([&] { return waiting_events() == all; }));
    EXPECT_EQ(served.run({"status"}).status, 0);
    EXPECT_TRUE(served.balances());
    ipc::futex_signal(gate_->open);
    EXPECT_EQ(std::ranges::count_if(children, [](Child& child) { return child.wait() != 0; }), 0);
    EXPECT_TRUE(eventually([&] { return waiting_events() == 0; }));
    EXPECT_TRUE(served.balances());
  }

  TestPlane served{"", ""};
  std::ptrdiff_t connected = 0;  // the daemon's descriptors, with the whole crowd attached

 private:
  struct Gate {
    std::atomic<std::uint32_t> saved;
    std::atomic<std::uint32_t> open;
  };

  [[nodiscard]] std::uint64_t waiting_events() const {
    const ipc::PlaneDirectory directory(served.name());
    return ipc::Segments::open(directory, ipc::Segments::Access::client)->board().waiting_events;
  }

  [[nodiscard]] int visit(std::uint32_t first, std::uint32_t count) const try {
    std::vector<std::pair<Mail, std::string>> boxes;
    for (std::uint32_t number = first; number < first + count; ++number) {
      const auto& [mail, name] =
          boxes.emplace_back(attach(served.name(), patience).mail(), std::to_string(number));
      mail.save({name, "d", "t", {}, name}, patience);
      ++gate_->saved;
    }
    while (gate_->open == 0) {
      ipc::futex_wait(gate_->open, 0, patience);
    }
    for (const auto& [mail, name] : boxes) {
      std::optional<Bundle> bundle = mail.peek(name, {}, {}, patience);
      if (!bundle || bundle->size() != 1 || bundle->next()->payload != name) return 1;
      if (mail.ack(name, bundle->id(), patience) != Ack::done) return 2;
    }
    return 0;
  } catch (const Error& error) {
    std::cerr << error.what() << '\n';
    return 3;
  }

  std::shared_ptr<Gate> gate_ = harness::shared_with_children<Gate>();
};

// Labels: unsanitized
TEST_F(SocketCrowd, AllStayConnectedUnderTheUsualSoftLimitOnDescriptors) {
  serve_under("-Sn 1024");
  run(1100, 1);
  rlimit files{};
  ::getrlimit(RLIMIT_NOFILE, &files);
  EXPECT_GT(connected, files.rlim_max >= 4096 ? 1100 : 0);
}

// Labels: unsanitized
TEST_F(SocketCrowd, UnderALowHardLimitIdleCallersMakeWay) {
  serve_under("-n 256");
  run(100, 4);
  EXPECT_LT(connected, 256 - 32);
}

class SlowSocketCrowd : public SocketCrowd {};

// Labels: unsanitized
TEST_F(SlowSocketCrowd, OfEightThousandProcessesIsServed) {
  serve_under("-Sn 1024");
  run(8000, 1);
}

}  // namespace
}  // namespace weir::test
