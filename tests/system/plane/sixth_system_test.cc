// A toy system that the engine has never heard of: one total, to which anybody can add. It shows
// that a new system needs no edit to tools/engine, and docs/architecture.md uses it as an example.
//
// Labels of this file: threads

#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include "ipc/client/with_lane.h"
#include "persist/store/journal.h"
#include "tests/support/fixture.h"
#include "tools/engine/channel_server.h"
#include "tools/engine/lifecycle.h"
#include "tools/engine/sequencer.h"

namespace weir::test::tally {
namespace {

constexpr core::SystemId id{6};
constexpr std::uint8_t added = 6 * 32;  // the kind of its journal entries and its lane records
constexpr ipc::Verb add_verb{600};
constexpr ipc::Verb careless_verb{601};  // it fails after it has changed something

// The one stored row, which is written behind the journal.
struct Row {
  std::uint64_t total = 0;
  core::Sequence covers{};

  static Row load(const persist::Snapshot& snapshot) {
    const auto bytes = snapshot.get(persist::Table::meta, "tally");
    if (!bytes) return {};
    core::ByteReader in(*bytes);
    return {.total = in.number(), .covers = in.number<core::Sequence>()};
  }
  void save(persist::Draft& draft) const {
    draft.put(persist::Table::meta, "tally", core::packed(total, covers));
  }
};

std::uint64_t sum_of_entries(const persist::Snapshot& snapshot, core::Sequence from,
                             core::Sequence to = core::Sequence{UINT64_MAX}) {
  std::uint64_t sum = 0;
  const auto add = [&](const core::Frame& frame) {
    if (frame.kind != added) throw core::unknown_kind(frame);
    sum += core::ByteReader(frame.payload).number();
  };
  persist::JournalReader(snapshot).visit(from, id, add, {}, to);
  return sum;
}

std::uint64_t stored_total(const persist::Snapshot& snapshot) {
  const Row row = Row::load(snapshot);
  return row.total + sum_of_entries(snapshot, core::next(row.covers));
}

class Describer final : public engine::EntryDescriber {
 public:
  static constexpr std::array<std::string_view, 1> kinds{"Added"};

  [[nodiscard]] std::string_view kind_of(const core::Frame& frame) const override {
    return engine::name_of_kind(frame, added, kinds);
  }
  void add_fields(const core::Frame& frame, Change& change) override {
    change.fields = {{"amount", core::ByteReader(frame.payload).number<std::int64_t>()}};
  }
};

class Census final : public engine::Census {
 public:
  explicit Census(const std::uint64_t& total) : total_(total) {}

  [[nodiscard]] std::string_view items() const override { return "tallies"; }
  [[nodiscard]] std::size_t count() const override { return 1; }
  bool read_some(persist::Audit& /*audit*/, engine::Fingerprints& prints) override {
    prints.emplace_back(total_, core::Sequence{});
    return true;
  }
  void read_stored(const persist::Snapshot& snapshot,
                   std::vector<std::uint64_t>& hashes) const override {
    hashes.push_back(stored_total(snapshot));
  }

 private:
  const std::uint64_t& total_;
};

class System final : public engine::System, ipc::RecordSink, engine::WrittenBehind {
 public:
  explicit System(engine::Context& context) : context_(context) {}

  std::uint64_t add(std::uint64_t amount) {
    context_.journal.append(added, context_.clock.now(),
                            [&](core::ByteWriter& out) { out.number(amount); });
    return total_ += amount;
  }
  [[nodiscard]] std::uint64_t total() const { return total_; }

  // Faults, for the check to find.
  void spoil_memory() { ++total_; }
  void spoil_row() const { Row{total_ + 1, context_.journal.last()}.save(context_.draft); }

  [[nodiscard]] engine::Identity identity() const override {
    return {
        .name = "tally",
        .id = id,
        .verbs = {{add_verb, engine::Effect::adds_data}, {careless_verb, engine::Effect::changes}},
        .feed_kinds = {Describer::kinds.begin(), Describer::kinds.end()}};
  }

  void recover() override {
    total_ = stored_total(context_.draft.snapshot());
    context_.lanes.add_sink(id, *this);
  }

  engine::Outcome perform(const engine::Request& request) override {
    const std::uint64_t amount = core::ByteReader(request.body).number();
    if (amount == 0) throw core::bad_input("there is nothing to add");
    const std::uint64_t total = add(amount);
    if (request.header.verb == careless_verb) throw core::bad_input("too late");
    return engine::Outcome::after_commit(std::to_string(total));
  }

  WrittenBehind* written_behind() override { return this; }

  void audit(const persist::Snapshot& snapshot, persist::Audit& audit,
             const persist::Heartbeat& /*heartbeat*/) const override {
    const Row row = Row::load(snapshot);
    if (row.total != sum_of_entries(snapshot, {}, row.covers))
      audit.report("the tally is not the sum of its entries");
  }

  [[nodiscard]] std::unique_ptr<engine::Census> census() override {
    return std::make_unique<Census>(total_);
  }

  [[nodiscard]] std::unique_ptr<engine::EntryDescriber> describer(
      const persist::Snapshot& /*snapshot*/) const override {
    return std::make_unique<Describer>();
  }

 private:
  bool apply(core::LaneId /*lane*/, const ipc::Record& record) override {
    if (core::raw(record.kind()) != added || record.legs() != 0) return false;
    add(record.slots[0].amount);
    return true;
  }

  void begin_round(core::Sequence covers) override { round_ = {total_, covers}; }
  bool write_slice() override {
    round_.save(context_.draft);
    return true;
  }

  engine::Context& context_;
  std::uint64_t total_ = 0;
  Row round_;
};

// What tools/serve does for the real systems. It ends as a killed daemon does: with no last commit,
// and with shared memory left in place.
struct Daemon {
  explicit Daemon(const std::filesystem::path& root, bool with_tally = true)
      : directory((root / "plane").native()),
        store(root / "data"),
        sequencer(
            recovered, context,
            with_tally ? std::vector<engine::System*>{&tally} : std::vector<engine::System*>{}) {
    sequencer.recover(recovered);
    sequencer.start();
    lifecycle.publish_recovered();
    lifecycle.admit_clients();
    lock.announce_serving();
  }

  static ipc::Caps small() { return {.lanes = 4, .lane_size = 4096}; }

  [[nodiscard]] std::uint64_t total() const {
    return tasks.follow_through([](const System& system) { return system.total(); });
  }
  std::vector<std::string> problems() {
    return plane.check([](std::uint64_t) {}).problems;
  }

  ipc::PlaneDirectory directory;
  ipc::DaemonLock lock{directory, std::nullopt};
  persist::Store store;
  engine::Recovered recovered =
      engine::recover_segments(directory, lock, store, small(), std::nullopt, {});
  engine::Context context{*recovered.growth, *recovered.segments, store, recovered.progress,
                          recovered.cursors};
  System tally{context};
  engine::Sequencer sequencer;
  engine::Service plane{sequencer};
  engine::Lifecycle lifecycle{sequencer, plane};
  engine::Tasks<System> tasks{sequencer, tally};
  engine::ChannelServer channel{directory, lock, sequencer.channel()};
};

class SixthSystem : public testing::Test {
 protected:
  Daemon& start(bool with_tally = true) {
    stop();
    daemon_ = std::make_unique<Daemon>(scratch_.path(), with_tally);
    if (!client_) client_ = ipc::Client::attach(daemon_->directory, ipc::deadline_after(patience));
    return *daemon_;
  }
  void stop() { daemon_.reset(); }

  std::string ask(ipc::Verb verb, std::uint64_t amount) {
    return client_->channel().ask(verb, core::packed(amount), ipc::deadline_after(patience));
  }

  void send_record(std::uint8_t kind, std::uint32_t amount) {
    const auto send = [&](ipc::HeldLane& held) {
      ipc::Record record;
      record.slots[0].amount = amount;
      record.seal(ipc::RecordKind{kind}, 0, 0, held.lane.now());
      return Decision(held.lane.send(record) ? Decision::Outcome::allowed
                                             : Decision::Outcome::lane_full);
    };
    ASSERT_TRUE(ipc::with_lane(*client_, {}, send).allowed());
  }

 private:
  harness::ScratchDirectory scratch_{"/dev/shm"};
  std::shared_ptr<ipc::Client> client_;
  std::unique_ptr<Daemon> daemon_;
};

auto fails_with(const std::string& words) {
  return testing::ThrowsMessage<std::exception>(HasSubstr(words));
}

TEST_F(SixthSystem, CommitsByTaskByChannelAndByLane) {
  Daemon& daemon = start();
  EXPECT_EQ(daemon.tasks.change([](System& tally) { return tally.add(1); }), 1U);
  EXPECT_EQ(stored_total(persist::Snapshot(daemon.store)), 1U);
  EXPECT_EQ(ask(add_verb, 20), "21");
  EXPECT_EQ(stored_total(persist::Snapshot(daemon.store)), 21U);
  send_record(added, 300);
  ASSERT_TRUE(daemon.plane.publish_accepted());
  EXPECT_EQ(stored_total(persist::Snapshot(daemon.store)), 321U);
  EXPECT_THAT(daemon.problems(), IsEmpty());
}

TEST_F(SixthSystem, RecoversFromItsRowTheJournalAndTheLanes) {
  Daemon& first = start();
  ask(add_verb, 1);
  ASSERT_TRUE(first.plane.flush_indexes(engine::Patience::full));
  EXPECT_EQ(Row::load(persist::Snapshot(first.store)).total, 1U);
  ask(add_verb, 20);
  send_record(added, 300);
  stop();
  send_record(added, 4000);

  EXPECT_EQ(start().total(), 4321U);
  Daemon& third = start();
  EXPECT_EQ(third.total(), 4321U);
  EXPECT_THAT(third.problems(), IsEmpty());
}

TEST_F(SixthSystem, ShowsInTheFeed) {
  const Daemon& daemon = start();
  ask(add_verb, 7);
  const ipc::FeedPage page = daemon.plane.read_feed({.kinds = {"tally"}});
  ASSERT_EQ(page.changes.size(), 1U);
  EXPECT_EQ(page.changes[0].system, "tally");
  EXPECT_EQ(page.changes[0].kind, "Added");
  EXPECT_EQ(std::get<std::int64_t>(page.changes[0].fields.at(0).second), 7);
}

TEST_F(SixthSystem, TheCheckFindsFaultsInItsMemory) {
  Daemon& daemon = start();
  ask(add_verb, 7);
  ASSERT_TRUE(daemon.plane.flush_indexes(engine::Patience::full));
  daemon.tasks.change([](System& tally) { tally.spoil_memory(); });
  EXPECT_THAT(daemon.problems(), testing::Contains(HasSubstr("tallies")));
}

TEST_F(SixthSystem, TheCheckFindsFaultsInItsRows) {
  Daemon& daemon = start();
  ask(add_verb, 7);
  ASSERT_TRUE(daemon.plane.flush_indexes(engine::Patience::full));
  daemon.tasks.change([](const System& tally) { tally.spoil_row(); });
  EXPECT_THAT(daemon.problems(), testing::Contains("the tally is not the sum of its entries"));
}

TEST_F(SixthSystem, ARefusedRequestAndAnUnknownVerbChangeNothing) {
  const Daemon& daemon = start();
  EXPECT_THAT([&] { ask(add_verb, 0); }, fails_with("there is nothing to add"));
  EXPECT_THAT([&] { ask(ipc::Verb{602}, 1); }, fails_with("does not know this request"));
  EXPECT_THAT([&] { ask(ipc::Verb::mail_save, 1); }, fails_with("does not know this request"));
  EXPECT_EQ(daemon.total(), 0U);
}

TEST_F(SixthSystem, ARecordOfNoSystemClosesItsLane) {
  Daemon& daemon = start();
  send_record(7 * 32, 1);
  EXPECT_THAT(daemon.problems(), ElementsAre(HasSubstr("lane 1 held garbage")));
  EXPECT_EQ(daemon.total(), 0U);
}

TEST_F(SixthSystem, AnEntryOfNoSystemIsReported) {
  start();
  ask(add_verb, 7);
  Daemon& without = start(false);
  EXPECT_THAT(without.problems(), ElementsAre(HasSubstr("192")));
  EXPECT_THAT([&] { return without.plane.read_feed({}); }, fails_with("192"));
}

TEST_F(SixthSystem, ARequestThatFailsAfterAChangeEndsTheDaemonBeforeItCommits) {
  const auto fail_late = [&] {
    spdlog::set_default_logger(spdlog::stderr_logger_mt("sixth"));
    start();
    ask(add_verb, 1);
    ask(careless_verb, 20);
  };
  EXPECT_EXIT(fail_late(), testing::ExitedWithCode(3), "a request that failed changed nothing");
  EXPECT_EQ(start().total(), 1U);
}

}  // namespace
}  // namespace weir::test::tally
