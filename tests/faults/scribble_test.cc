// A process writes garbage all over the memory that clients can write, while others work.

#include <fcntl.h>
#include <fmt/core.h>

#include <csignal>
#include <random>
#include <thread>

#include "ipc/shm/segments.h"
#include "tests/support/fixture.h"
#include "tests/support/give_way.h"
#include "tests/support/workload.h"

namespace weir::test {
namespace {

class Scribbler {
 public:
  Scribbler(const std::string& plane, std::mt19937_64& random)
      : segments_(ipc::Segments::open(ipc::PlaneDirectory(plane), ipc::Segments::Access::client)),
        random_(random) {}

  // Random bytes are mostly refused at a glance, so it also makes small changes and copies.
  void scribble() {
    const std::span<char> part = choose_part();
    const std::size_t at = random_() % part.size();
    const std::span<char> rest =
        part.subspan(at, std::min<std::size_t>(part.size() - at, 1 + (random_() % 64)));
    const std::uint64_t way = random_() % 4;
    if (way == 0) std::ranges::generate(rest, [&] { return static_cast<char>(random_()); });
    if (way == 1) rest[0] = static_cast<char>(rest[0] ^ (1 << (random_() % 8)));
    if (way == 2) std::ranges::fill(rest, random_() % 2 == 0 ? '\0' : '\xff');
    if (way == 3)
      std::memmove(rest.data(), part.data() + (random_() % (at + 1) / 32 * 32) + (at % 32),
                   std::min(rest.size(), part.size() - at));
  }

 private:
  template <typename Item>
  static std::span<char> bytes_of(Item* first, std::size_t count = 1) {
    return {reinterpret_cast<char*>(first), count * sizeof(Item)};
  }

  // Most of the memory is idle, so the parts in use are chosen as often as the wholes.
  std::span<char> choose_part() {
    const ipc::Segments& all = *segments_;
    const auto lane = static_cast<core::LaneId>(1 + (random_() % 4));
    const std::size_t waiting = all.receipt(lane).released.load() % all.lane_size();
    const std::size_t to_end = all.lane_size() - waiting;
    ipc::Roster& roster = all.roster();
    std::vector parts{
        bytes_of(&roster.doorbell, (sizeof roster - ipc::hot) / 4),
        bytes_of(&roster.doorbell, 4),
        bytes_of(roster.intended.data(), ipc::area_count),
        bytes_of(&roster.free_word, 4),
        bytes_of(roster.own_keys.data(), 4),
        bytes_of(roster.clients.data(), 64),
        bytes_of(&all.control(lane)),
        bytes_of(&all.control(lane).head, 6),
        bytes_of(all.ring(lane) + waiting, std::min<std::size_t>(to_end, 4096)),
        bytes_of(all.ring(lane) + waiting, std::min<std::size_t>(to_end, 256)),
        bytes_of(all.stamps(lane) + (waiting / 32), std::min<std::size_t>(to_end / 32, 32))};
    for (const ipc::Area area : ipc::all_areas) {
      const std::span whole = bytes_of(all.items<char>(area), all.size(area) * all.item_size(area));
      if (whole.empty() || ipc::shape_of(area).clients == ipc::AreaShape::Clients::read) continue;
      parts.push_back(whole);
      parts.push_back(whole.first(std::min<std::size_t>(whole.size(), 512)));
    }
    if (all.has(ipc::Area::queues, 0)) {
      ipc::GroupQueues::Ring& ring = all.queues()->rings.at(random_() % 2);
      parts.insert(parts.end(),
                   {bytes_of(&ring.head), bytes_of(&ring.tail), bytes_of(ring.entries.data(), 64),
                    bytes_of(all.queues()->offers.data(), 8)});
    }
    return parts.at(random_() % parts.size());
  }

  std::unique_ptr<ipc::Segments> segments_;
  std::mt19937_64& random_;
};

void withstand(unsigned seed) {
  SCOPED_TRACE(fmt::format("seed {}", seed));
  std::mt19937_64 random(seed);
  harness::ScratchPlane served(workload_config(0, "1h"));
  const auto records = harness::shared_with_children<Records>();
  const auto quietly = [&](const std::function<int()>& work) {
    return Child([&] {
      ::close(STDERR_FILENO);  // a client is owed nothing on such a plane
      give_way();
      return work();
    });
  };
  std::string published;
  for (std::size_t round = 1; round <= 12; ++round) {
    std::vector<Child> clients;
    clients.push_back(quietly([&] { return run_steps(served.name(), *records); }));
    for (std::int64_t life = 1; life <= 3; ++life) {
      clients.push_back(quietly([&] { return make_calls(served.name(), *records, life); }));
    }
    Scribbler scribbler(served.name(), random);
    for (int burst = 0; burst < 4; ++burst) {
      // Records pile up in the lanes of a stopped daemon, where the garbage can hit them.
      served.daemon().stop();
      served.run({"status"});
      for (int i = 0; i < 25; ++i) {
        scribbler.scribble();
      }
      served.daemon().signal(SIGCONT);
      // And some falls on what the daemon is reading just then.
      for (int i = 0; i < 25; ++i) {
        scribbler.scribble();
        std::this_thread::sleep_for(50us);
      }
      const Ran answered = served.run({"quota", "get", "shop", "mobile"});
      ASSERT_EQ(answered.status, 0)
          << answered.err << served.daemon().poll().value_or(-1) << served.log();
    }
    served.configure(workload_config(round, "1h"));
    ASSERT_EQ(served.run({"reload"}).status, 0) << served.log();
    ASSERT_LE(served.run({"check"}).status, 1) << served.log();
    if (round == 2) published = served.run({"tail"}).out;
    if (round % 3 == 0) served.crash();
  }

  // New segments put an end to it.
  ASSERT_EQ(served.shut_down(), 0) << served.log();
  served.reboot();
  EXPECT_THAT(published, HasSubstr("Take"));
  EXPECT_TRUE(served.run({"tail"}).out.starts_with(published));
  const Plane plane = attach(served.name());
  EXPECT_EQ(plane.buckets("once").take("afterwards").tokens(), 999'999'999);
  EXPECT_EQ(plane.sync(), Sync::published);
}

TEST(Scribbling, NeverCrashesOrHangsTheDaemon) {
  for (unsigned seed = 1; seed <= 3 && !HasFailure(); ++seed) {
    withstand(seed);
  }
}

TEST(SlowScribbling, NorDoesMuchMoreOfIt) {
  for (unsigned seed = 4; seed <= 30 && !HasFailure(); ++seed) {
    withstand(seed);
  }
}

TEST(Scribbling, CannotReachTheBoardOrTheDaemonsLane) {
  const TestPlane served;
  const auto segments =
      ipc::Segments::open(ipc::PlaneDirectory(served.name()), ipc::Segments::Access::client);
  const ipc::Descriptor zeros = ipc::Descriptor::open("/dev/zero", O_RDONLY);
  const auto writable = [&](void* place) { return ::read(zeros.number(), place, 1) == 1; };
  EXPECT_TRUE(writable(segments->ring(core::LaneId{1})));
  EXPECT_FALSE(writable(segments->ring(ipc::daemon_lane)));
  EXPECT_FALSE(writable(&segments->control(ipc::daemon_lane)));
  EXPECT_FALSE(writable(&segments->board()));
}

}  // namespace
}  // namespace weir::test
