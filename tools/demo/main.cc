// Loads a plane from several processes, kills one of them and then the daemon, and compares the
// books with what the clients were told.

#include <fmt/core.h>

#include <array>
#include <atomic>
#include <iostream>
#include <numeric>
#include <thread>

#include "tools/harness/scratch_plane.h"
#include "weir/weir.h"

namespace {

using namespace std::chrono_literals;
using weir::harness::Child;
using weir::harness::ScratchPlane;

constexpr std::size_t client_count = 3;
constexpr std::size_t entity_count = 10'000;
constexpr std::int64_t capacity = 1'000'000'000;

struct Scoreboard {
  struct alignas(128) Count {
    std::atomic<std::int64_t> allowed;
  };
  std::array<Count, client_count> clients;
  std::atomic<bool> over;

  [[nodiscard]] std::int64_t allowed() const {
    return std::accumulate(
        clients.begin(), clients.end(), std::int64_t{0},
        [](std::int64_t sum, const Count& count) { return sum + count.allowed; });
  }
};

int run_client(const std::string& plane_name, Scoreboard& board, std::size_t index) {
  const weir::Plane plane = weir::attach(plane_name);
  const weir::Buckets api = plane.buckets("api");
  std::vector<std::string> entities;
  entities.reserve(entity_count);
  for (std::size_t i = 0; i < entity_count; ++i) {
    entities.push_back(fmt::format("customer-{}", i));
  }
  std::int64_t allowed = 0;
  for (std::size_t i = index * entity_count / client_count; !board.over; ++i) {
    if (api.take(entities[i % entity_count], 1, 100ms).allowed()) {
      board.clients[index].allowed.store(++allowed, std::memory_order_relaxed);
    }
  }
  return plane.sync() == weir::Sync::published ? 0 : 1;
}

void measure(const weir::Plane& plane, std::string_view what) {
  const auto start = std::chrono::steady_clock::now();
  const std::uint64_t before = plane.published();
  std::this_thread::sleep_for(2s);
  const std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
  fmt::print("  {:<32}{:5.1f} million takes a second, synced to disk\n", what,
             static_cast<double>(plane.published() - before) / took.count() / 1e6);
}

bool demonstrate() {
  fmt::print("Starting a daemon, and {} client processes that take from {} buckets.\n",
             client_count, entity_count);
  ScratchPlane scratch(
      fmt::format(R"(bucket.api = {{ capacity = {}, refill = 0, period = "1s" }})", capacity));
  const weir::Plane plane = weir::attach(scratch.name());
  const auto board = weir::harness::shared_with_children<Scoreboard>();
  std::vector<Child> clients;
  clients.reserve(client_count);
  for (std::size_t i = 0; i < client_count; ++i) {
    clients.emplace_back([&] { return run_client(scratch.name(), *board, i); });
  }
  weir::harness::eventually([&] { return plane.published() > 4 * entity_count; });
  measure(plane, "Running:");
  clients.back().kill();
  clients.pop_back();
  measure(plane, "After SIGKILL of a client:");
  scratch.crash();
  measure(plane, "After SIGKILL of the daemon:");
  board->over = true;
  bool sound = std::ranges::all_of(clients, [](Child& client) { return client.wait() == 0; });

  const weir::harness::Ran check = scratch.run_plain({"check"});
  std::int64_t spent = 0;
  for (const auto& bucket : scratch.run({"bucket", "list", "--policy", "api"}).rows()) {
    spent += capacity - bucket.at("tokens").as_int64();
  }
  fmt::print("\nTakes that the clients counted: {}\nTokens gone from the buckets:   {}\n",
             board->allowed(), spent);
  if (spent == board->allowed() + 1) {
    fmt::print("(The killed client had one take accepted that it had yet to count.)\n");
  } else if (spent != board->allowed()) {
    sound = false;
  }
  fmt::print("\n$ weir check\n{}{}", check.out, check.err);
  return sound && check.status == 0;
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
