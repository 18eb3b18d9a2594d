// Today's library, under a daemon that knows more than it does; and today's daemon, asked for more
// than it knows. No later release exists, so one is played: the real daemon does the work, a relay
// on its sockets adds to each answer, and the test posts the rest in shared memory.

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <atomic>
#include <list>
#include <thread>

#include "core/base/bytes.h"
#include "core/mail/event.h"
#include "ipc/client/channel.h"
#include "ipc/shm/bucket_board.h"
#include "ipc/shm/key_table.h"
#include "ipc/shm/record.h"
#include "ipc/shm/tx_cache.h"
#include "ipc/shm/tx_nodes.h"
#include "ipc/wire/control_socket.h"
#include "ipc/wire/tx.h"
#include "tests/support/fixture.h"

namespace weir::test {
namespace {

using core::packed;
using ipc::Descriptor;
using ipc::FrameKind;
using ipc::Segments;

// What would be misread as further items or answers, if it were not skipped.
const std::string later_fields = repeated(packed(0, 1, "later"), 4000);

template <typename Header>
std::string bytes_of(const Header& header) {
  return {reinterpret_cast<const char*>(&header), sizeof header};
}

// Empty if the other end has gone.
std::string receive_exactly(const Descriptor& socket, std::size_t size) {
  std::string bytes(size, '\0');
  for (std::size_t done = 0; done < size;) {
    pollfd readable{socket.number(), POLLIN, 0};
    if (::poll(&readable, 1, static_cast<int>(patience.count())) == 0) return {};
    const ssize_t more = ::read(socket.number(), &bytes[done], size - done);
    if (more <= 0) return {};
    done += static_cast<std::size_t>(more);
  }
  return bytes;
}

std::pair<ipc::AnswerHeader, std::string> receive_answer(const Descriptor& socket) {
  ipc::AnswerHeader header;
  receive_exactly(socket, sizeof header).copy(reinterpret_cast<char*>(&header), sizeof header);
  return {header, receive_exactly(socket, header.size)};
}

// Takes the place of a running daemon's two sockets, and passes on what is said there.
class LaterRelay {
 public:
  explicit LaterRelay(const std::string& plane) : directory_(plane) {
    const harness::ScratchDirectory scratch("/dev/shm");
    const ipc::PlaneDirectory own((scratch.path() / "relay").native());
    const ipc::DaemonLock lock(own, std::nullopt);
    for (const std::string name : {"channel", "control"}) {
      listeners_.push_back(ipc::listen_in(own, name, lock));
      std::filesystem::rename(directory_.file(name), directory_.file("real-" + name));
      std::filesystem::rename(own.file(name), directory_.file(name));
      acceptors_.emplace_back(
          [this, name, &listener = listeners_.back()] { serve(listener, name); });
    }
  }
  LaterRelay(const LaterRelay&) = delete;
  LaterRelay& operator=(const LaterRelay&) = delete;
  ~LaterRelay() {
    over_ = true;
    for (const Descriptor& listener : listeners_) {
      ::shutdown(listener.number(), SHUT_RDWR);
    }
  }

  std::atomic<int> answers{0};
  std::atomic<int> rows{0};
  // While it is set, it is sent in the place of each answer on the channel.
  std::atomic<const char*> forged{nullptr};

 private:
  void serve(const Descriptor& listener, const std::string& name) {
    std::list<std::jthread> connections;
    while (Descriptor accepted{::accept4(listener.number(), nullptr, nullptr, SOCK_CLOEXEC)}) {
      connections.emplace_back([this, &name, client = std::move(accepted)] {
        const Descriptor daemon = ipc::connect_in(directory_, "real-" + name);
        ::fcntl(daemon.number(), F_SETFL, 0);  // so that a large request waits for room
        name == "channel" ? relay_channel(client, daemon) : relay_control(client, daemon);
      });
    }
  }

  void relay_channel(const Descriptor& client, const Descriptor& daemon) {
    while (!over_) {
      std::array<pollfd, 2> ends{{{client.number(), POLLIN, 0}, {daemon.number(), POLLIN, 0}}};
      ::poll(ends.data(), ends.size(), 20);
      if (ends[0].revents != 0) {
        std::array<char, 4096> bytes{};
        const ssize_t size = ::read(client.number(), bytes.data(), bytes.size());
        if (size <= 0) return;
        ipc::send_all(daemon, {bytes.data(), static_cast<std::size_t>(size)});
      }
      if (ends[1].revents == 0) continue;
      auto [header, answer] = receive_answer(daemon);
      if (answer.empty()) return;
      if (const char* const other = forged) answer = other;
      header.size = static_cast<std::uint32_t>(answer.size());
      header.tail = static_cast<std::uint32_t>(later_fields.size());
      ++answers;
      ipc::send_all(client, bytes_of(header).append(answer).append(later_fields));
    }
  }

  void relay_control(const Descriptor& client, const Descriptor& daemon) {
    ipc::FrameReceiver requests(client);
    std::string bytes;
    FrameKind asked = FrameKind::versions;
    while (asked == FrameKind::versions) {
      const auto frame = requests.next(patience);
      if (!frame) return;
      asked = frame->kind;
      ipc::append_frame(bytes, *frame);
    }
    ipc::send_all(daemon, std::exchange(bytes, {}));
    for (ipc::FrameReceiver replies(daemon); const auto frame = replies.next(patience);) {
      std::string body(frame->bytes);
      if (frame->kind == FrameKind::row) ++rows;
      if (frame->kind == FrameKind::row && asked == FrameKind::feed) {
        body += packed(999, 0, "credit", "Grant", 3, "odd", 7, "bytes", "id", 1, "g", "sum", 0, 10);
      }
      ipc::append_frame(bytes, {frame->kind, body});
      ipc::append_frame(bytes, {FrameKind{'?'}, later_fields});
      ipc::send_all(client, std::exchange(bytes, {}));
      if (frame->kind == FrameKind::done || frame->kind == FrameKind::failure) return;
    }
  }

  ipc::PlaneDirectory directory_;
  std::atomic<bool> over_{false};
  std::list<Descriptor> listeners_;
  std::list<std::jthread> acceptors_;
};

std::span<std::uint64_t> words_in(auto& part) {
  return {reinterpret_cast<std::uint64_t*>(&part), sizeof part / 8};
}

// All the room that later releases may use.
std::vector<std::span<std::uint64_t>> spare_room(const Segments& segments) {
  ipc::Board& board = segments.board();
  std::vector<std::span<std::uint64_t>> room{
      board.spare_constants,
      board.spare_for_calls,
      board.spare_for_commits,
      board.spare_gauges,
      board.spare,
      board.policies[0].spare,
      board.policies[1].spare,
      board.groups[0].spare,
      segments.roster().spare,
      words_in(board.gauges).subspan(sizeof(ipc::Gauges) / 8),
      words_in(board.totals).subspan(core::metric_names.size()),
      words_in(board.upkeep_lag).subspan(ipc::upkeep_kinds),
      words_in(board.areas).subspan(ipc::area_count),
      words_in(segments.roster().refusals).subspan(ipc::refusal_kinds)};
  for (const core::LaneId lane : segments.lanes()) {
    room.insert(room.end(), {segments.control(lane).spare, segments.control(lane).spare_for_calls,
                             segments.receipt(lane).spare});
  }
  return room;
}

class LaterRelease : public testing::Test {
 protected:
  static constexpr std::uint64_t later_word = 0x0000'7777'0000'7777;

  // Replaces the daemon under the running client.
  void upgrade() {
    EXPECT_EQ(served.shut_down(), 0);
    served.start();
    relay.emplace(served.name());
    board.release.message_version.store(ipc::message_version + 1);
    harness::write_file(directory.file("holds"), bytes_of(board.header) + later_fields);
    for (const std::span<std::uint64_t> words : room) {
      std::ranges::fill(words, later_word);
    }
  }

  // Uses all five systems, and every verb that the library has.
  void work(const std::string& name) {
    EXPECT_EQ(fixed.take(name, 7).tokens(), fixed_capacity - 7);
    EXPECT_TRUE(plane.quotas("shop").authrep({"a"}, {{"hits", 1}}, patience).allowed());
    EXPECT_TRUE(plane.meters().record({.type = "request", .tenant = name}, patience).allowed());
    EXPECT_EQ(plane.sync(patience), Sync::published);
    EXPECT_EQ(served.spent(name), 7);
    work_on_mail(name);
    work_on_transactions(name);
  }

  void work_on_mail(const std::string& name) {
    const MailEvent event{name, "d", "t", name, "first"};
    const auto saved = mail.save(std::vector{event, event, MailEvent{name, "d", "t", {}, "last"}});
    EXPECT_EQ(saved.at(1).outcome, Saved::Outcome::duplicate);
    EXPECT_EQ(saved.at(2).sequence, saved.at(0).sequence + 1);
    std::optional<Bundle> bundle = mail.peek(name);
    if (!bundle) FAIL() << "there is no bundle";
    Words payloads;
    while (const BundledEvent* next = bundle->next()) {
      payloads.emplace_back(next->payload);
    }
    EXPECT_THAT(payloads, ElementsAre("first", "last"));
    EXPECT_EQ(mail.ack(name, bundle->id()), Ack::done);
    // This one is too large for the cache, so it is fetched.
    const std::string large(max_payload_size, 'x');
    ASSERT_TRUE(mail.post({name, "d", "t", {}, "posted"}, patience).allowed());
    mail.save({name, "d", "u", {}, large});
    bundle = mail.peek(name);
    if (bundle) bundle = mail.ack_and_peek(name, bundle->id());
    if (!bundle) FAIL() << "there is no large bundle";
    EXPECT_EQ(bundle->next()->payload, large);
    EXPECT_TRUE(mail.post_ack(name, bundle->id(), patience).allowed());
  }

  void work_on_transactions(const std::string& name) {
    EXPECT_GT(transactions.define(name, R"({"steps":[{"type":"echo"}]})"), 0U);
    transactions.set_group("main", {.attempts = 2});
    const auto started =
        transactions.start(std::vector<Start>{{name, "1", "o", name}, {name, "2"}});
    ASSERT_EQ(started.size(), 2U);
    EXPECT_EQ(transactions.set_switch(started[0].id, "go", "1"), Applied::done);
    EXPECT_EQ(transactions.cancel(started[1].id), Applied::done);
    EXPECT_THAT([&] { transactions.retry(started[1].id); },
                testing::ThrowsMessage<Error>(HasSubstr("has the status aborted")));
    Worker worker(transactions, "main");
    worker.add("echo",
               [](const Step& step) { return StepResult::succeed(repeated(step.data(), 2)); });
    const std::jthread working([&] { worker.run(); });
    EXPECT_EQ(transactions.await_end(started[0].id, patience).value_or(Transaction{}).data, "11");
    EXPECT_EQ(transactions.find("o", name).value_or(Transaction{}).status, TxStatus::success);
    worker.stop();
  }

  [[nodiscard]] bool spare_room_holds(std::uint64_t word) const {
    return std::ranges::all_of(room, [&](std::span<std::uint64_t> words) {
      return std::cmp_equal(std::ranges::count(words, word), words.size());
    });
  }

  [[nodiscard]] ipc::PostedPolicy& posted(std::string_view policy) const {
    return board.policies.at(
        core::raw(ipc::place_of(ipc::find_policy(board, policy).value_or(ipc::PolicyHandle{}))));
  }

  TestPlane served{std::string(usual_policies) + R"(service.shop.app.a = {}
                                                    meter.calls = {})"};
  ipc::PlaneDirectory directory{served.name()};
  std::unique_ptr<Segments> segments = Segments::open(directory, Segments::Access::daemon);
  ipc::Board& board = segments->board();
  std::vector<std::span<std::uint64_t>> room = spare_room(*segments);
  Plane plane = served.attach();
  Buckets fixed = plane.buckets("fixed");
  Mail mail = plane.mail();
  Transactions transactions = plane.transactions();
  std::optional<LaterRelay> relay;
};

TEST_F(LaterRelease, ItsDaemonTakesOverUnderARunningClient) {
  work("before");
  EXPECT_TRUE(spare_room_holds(0)) << "a later daemon must find zeros";
  upgrade();
  work("after");
  EXPECT_GE(relay->answers, 10);
  EXPECT_GE(relay->rows, 2);
  EXPECT_EQ(served.attach().buckets("fixed").take("before").tokens(), fixed_capacity - 8);
  const Ran status = served.run({"status"});
  EXPECT_EQ(status.status, 0) << status.err;
  EXPECT_LT(status.number("upkeep_lag_ms"), 1'000'000);
  EXPECT_EQ(board.totals.load()[core::Metric::mail_saves], 8U);
  EXPECT_TRUE(spare_room_holds(later_word)) << "this release wrote to it";
  EXPECT_TRUE(served.balances());
}

TEST_F(LaterRelease, ItsKindsOfChangeAreInTheFeedWithoutTheirUnknownValues) {
  upgrade();
  const Change change = plane.feed(0, {"Give"}).next(patience).value_or(Change{});
  EXPECT_EQ(change.kind, "Grant");
  EXPECT_EQ(change.fields.size(), 2U);
  EXPECT_EQ(change.text("id"), "g");
  EXPECT_EQ(change.number("sum"), 5);
}

TEST_F(LaterRelease, ItsOutcomesAndKindsOfFailureLeaveACallInDoubt) {
  upgrade();
  const auto outcome_nine = throws(Error::Code::in_doubt, "the outcome 9");
  relay->forged = "+\x09";
  EXPECT_THAT([&] { mail.ack("r", 1); }, outcome_nine);
  EXPECT_THAT([&] { transactions.cancel(1); }, outcome_nine);
  EXPECT_THAT([&] { transactions.set_switch(1, "go", "1"); }, outcome_nine);
  relay->forged = "+\x05\x01\x09";
  const std::vector<MailEvent> two(2, {"r", "d", "t", {}, "x"});
  EXPECT_THAT([&] { mail.save(two); }, outcome_nine);
  relay->forged = "7the lease has ended";
  EXPECT_THAT([&] { mail.ack("r", 1); }, throws(Error::Code::in_doubt, "the lease has ended"));
  relay->forged = nullptr;
  EXPECT_EQ(mail.ack("r", 999), Ack::not_found);
}

TEST_F(LaterRelease, ItsCachedStatesAreReadWithoutTheirLaterFields) {
  served.daemon().kill();
  const auto shown = [&](int status) {
    const core::TxState state{
        .id = core::TxId{5}, .status = static_cast<core::TxStatus>(status), .data = "{}"};
    ipc::cache_state(board, state.id, 0, state.encode() + later_fields, core::never);
    const Transaction seen = transactions.status(5).value_or(Transaction{});
    EXPECT_EQ(seen.data, "{}");
    return seen.status;
  };
  EXPECT_EQ(shown(core::raw(TxStatus::success)), TxStatus::success);
  EXPECT_EQ(shown(ipc::first_later_ending - 1), TxStatus::sleeping);
  EXPECT_EQ(shown(ipc::first_later_ending), TxStatus::failed);
}

TEST_F(LaterRelease, ItsWorkersAreListedAndLeaveNothingToTodays) {
  const auto own = Segments::open(directory, Segments::Access::client);
  const ipc::Node node{own->enrol().value_or(ipc::Owner{}), "main", "v1", 2, {"echo"}};
  const std::string known = packed("main", "v1", 2, 1, "echo");
  ipc::PostedNode& entry = ipc::register_node(*own, node);
  later_fields.copy(&entry.text.at(known.size()), 100);
  EXPECT_THAT(columns(served.run({"tx", "workers"}), {"group", "version"}), ElementsAre("main v1"));
  entry.owner.store(0);
  ASSERT_EQ(&ipc::register_node(*own, node), &entry);
  EXPECT_EQ(std::string(entry.text.data(), known.size() + 100), known + std::string(100, '\0'));
}

void expect_later_kind(Decision decision) {
  EXPECT_TRUE(decision.unavailable());
  EXPECT_THAT(decision.reason(), HasSubstr("a later release"));
}

void expect_all_calls_refused(const Buckets& buckets, std::string_view entity) {
  expect_later_kind(buckets.take(entity));
  expect_later_kind(buckets.give(entity, 1));
  expect_later_kind(buckets.set_limit(entity, std::nullopt));
  expect_later_kind(take_all({{&buckets, "known", 1}, {&buckets, entity, 1}}));
  std::array<Decision, 1> decisions;
  EXPECT_EQ(buckets.take_each(std::array{entity}, decisions), 0U);
  expect_later_kind(decisions[0]);
  EXPECT_FALSE(buckets.peek(entity));
}

TEST_F(LaterRelease, ItsKindsOfPolicyAreRefusedByName) {
  ASSERT_TRUE(fixed.take("known").allowed());
  served.daemon().kill();
  ipc::PostedPolicy& policy = posted("fixed");
  policy.kind.store(ipc::PolicyKind{2});
  policy.handle.fetch_add(1000 * core::max_policies);
  EXPECT_THAT([&] { return plane.buckets("fixed"); },
              throws(Error::Code::bad_input, "a later release"));
  expect_all_calls_refused(fixed, "a");
  EXPECT_TRUE(plane.buckets("web").take("a").allowed());
  policy.handle.fetch_sub(1000 * core::max_policies);
  served.start();
  EXPECT_EQ(fixed.take("a").tokens(), fixed_capacity - 1);
  EXPECT_EQ(fixed.take("known").tokens(), fixed_capacity - 2);
}

TEST_F(LaterRelease, ItsKindsOfCounterAreNeitherChangedNorMadeAnew) {
  ASSERT_TRUE(fixed.take("a", 3).allowed() && fixed.take("known").allowed());
  served.daemon().kill();
  board.release.message_version.store(ipc::message_version + 1);
  const ipc::KeyTable table(*segments);
  const auto policy = static_cast<core::PolicyId>(&posted("fixed") - board.policies.data());
  const auto [cell, usual] = table.find(table.key(policy, "a"));
  for (const std::uint8_t mode : std::array<std::uint8_t, 2>{4, 7}) {
    const core::Counter later = usual.then(1, usual.writer(), core::Mode{mode});
    ASSERT_TRUE(table.counter(cell).swap(usual, later));
    expect_all_calls_refused(fixed, "a");
    ASSERT_TRUE(table.counter(cell).swap(later, usual));
  }
  EXPECT_EQ(fixed.take("known").tokens(), fixed_capacity - 2);
  EXPECT_EQ(fixed.take("a").tokens(), fixed_capacity - 4);
  served.start();
  EXPECT_TRUE(served.balances());
}

TEST_F(LaterRelease, ItsKindsOfQuotaCounterAreNotCountedOn) {
  const Quotas shop = plane.quotas("shop");
  served.daemon().kill();
  board.release.message_version.store(ipc::message_version + 1);
  for (ipc::SharedCounter& counter :
       std::span(segments->quota_counters(), segments->size(ipc::Area::quota_counters))) {
    const core::Counter seen = counter.load();
    if (seen.live()) counter.swap(seen, seen.then(seen.value(), seen.writer(), core::Mode::later));
  }
  expect_later_kind(shop.authrep({"a"}, {{"hits", 1}}));
  expect_later_kind(shop.authorize({"a"}));
}

TEST_F(LaterRelease, ItCanTellWhatTodaysProgramsKnow) {
  EXPECT_EQ(board.release.message_version.load(), ipc::message_version);
  EXPECT_TRUE(ipc::daemon_reads(board, ipc::RecordKind::take));
  EXPECT_TRUE(ipc::daemon_reads(board, ipc::RecordKind::usage));
  EXPECT_FALSE(ipc::daemon_reads(board, ipc::RecordKind{63}));
  EXPECT_TRUE(ipc::daemon_has(board, ipc::Feature::growth));
  EXPECT_FALSE(ipc::daemon_has(board, ipc::Feature{200}));
  const std::vector<std::uint32_t> clients = segments->live_clients();
  ASSERT_FALSE(clients.empty());
  for (const std::uint32_t index : clients) {
    EXPECT_EQ(segments->roster().clients.at(index).message_version.load(), ipc::message_version);
  }
}

TEST_F(LaterRelease, ItCanTurnTodaysProgramsAwayAndNothingIsLost) {
  board.release.oldest_client.store(ipc::message_version + 1);
  EXPECT_THAT([&] { return served.attach(); },
              throws(Error::Code::bad_input, "serves only versions from 2"));
  served.daemon().kill();
  ASSERT_TRUE(fixed.take("a", 3).allowed());
  board.release.oldest_daemon.store(ipc::message_version + 1);
  served.launch();
  EXPECT_EQ(served.daemon().wait(), 3);
  EXPECT_THAT(served.log(), HasSubstr("needs a daemon of message version 2"));
  board.release.oldest_daemon.store(ipc::message_version);
  served.start();
  EXPECT_EQ(served.spent("a"), 3);
}

TEST_F(LaterRelease, ItsRequestsOnTheChannelAreRefusedWholeOnAConnectionThatLasts) {
  const Descriptor socket = ipc::connect_in(directory, ipc::channel_socket_name);
  std::string save = packed(0, "r", "d", "t");
  core::write_mail_content(save, {.payload = "x"});
  std::uint64_t serial = 0;
  const auto ask = [&](ipc::Verb verb, ipc::Versions versions) {
    const ipc::RequestHeader header{.size = static_cast<std::uint32_t>(save.size()),
                                    .verb = verb,
                                    .session = 1,
                                    .serial = ++serial,
                                    .versions = versions};
    ipc::send_all(socket, bytes_of(header) + save);
    return receive_answer(socket).second;
  };
  EXPECT_THAT(ask(ipc::Verb{999}, {}), HasSubstr("does not know this request (verb 999)"));
  EXPECT_THAT(ask(ipc::Verb::mail_save, {9, 9}), HasSubstr("needs message version 9"));
  EXPECT_THAT(ask(ipc::Verb::tx_get, {9, 9}), HasSubstr("needs message version 9"));
  EXPECT_THAT(ask(ipc::Verb::mail_save, {0, 1}), HasSubstr("serves only versions from 1"));
  EXPECT_THAT(ask(ipc::Verb::mail_save, {1, 0}), HasSubstr("no message version"));
  EXPECT_FALSE(mail.waiting("r").any);
  EXPECT_THAT(ask(ipc::Verb::mail_save, {9, 1}), testing::StartsWith("+"));
  EXPECT_TRUE(mail.waiting("r").any);
}

TEST_F(LaterRelease, SoAreThoseOnTheControlSocket) {
  const auto ask = [&](const std::string& versions, FrameKind kind) {
    const Descriptor socket = ipc::connect_in(directory, ipc::control_socket_name);
    std::string bytes;
    if (!versions.empty()) ipc::append_frame(bytes, {FrameKind::versions, versions});
    ipc::append_frame(bytes, {kind, R"({"action":"bucket.alerts","policy":"pix"})"});
    ipc::send_all(socket, bytes);
    ipc::FrameReceiver frames(socket);
    const auto reply = frames.next(patience).value_or(ipc::ControlFrame{});
    return static_cast<char>(reply.kind) + std::string(reply.bytes);
  };
  EXPECT_THAT(ask(packed(9, 9), FrameKind::command), HasSubstr("needs message version 9"));
  EXPECT_THAT(ask(packed(9, 1), FrameKind{'?'}),
              HasSubstr("does not know this request (frame 63)"));
  EXPECT_EQ(ask(packed(9, 1, "later"), FrameKind::command), "d");
  EXPECT_EQ(ask("", FrameKind::command), "d");
}

}  // namespace
}  // namespace weir::test
