// Transactions and the channel with a slow or failing disk, large states and stalled readers.

#include <fmt/core.h>

#include <csignal>
#include <thread>

#include "core/base/bytes.h"
#include "ipc/client/channel.h"
#include "ipc/wire/control_socket.h"
#include "ipc/wire/tx.h"
#include "tests/support/tx_fixture.h"
#include "tools/systems/tx/survey.h"

namespace weir::test {
namespace {

constexpr std::string_view one_try = R"(pipeline.p.steps = [{ type = "work", attempts = 1 }])";

std::string json_of_size(std::size_t size) { return '"' + std::string(size - 2, 'x') + '"'; }

StepResult tell_attempt(const Step& step) {
  return StepResult::succeed(std::to_string(step.attempt()));
}

std::unique_ptr<ipc::Segments> segments_of(const TestPlane& served) {
  return ipc::Segments::open(ipc::PlaneDirectory(served.name()), ipc::Segments::Access::client);
}

TEST(TxStrain, ATransactionSucceedsThoughEachSyncTakesOverTwoSeconds) {
  TestPlane served(one_try);
  served.preload_faults();
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t id = transactions.start({"p"}).id;
  harness::write_file(served.file("slow"), "2200");
  const Starting other = transactions.start_async(std::array{Start{.pipeline = "p", .delay = 1h}});
  const Child worker = start_worker(served, {{"work", tell_attempt}});
  EXPECT_EQ(await_status(transactions, id, TxStatus::success).data, "1");
  EXPECT_EQ(total(served, "tx_requeues"), 0);
}

TEST(TxStrain, WhatIsPublishedCanBeReadWhileAChangeOfTheSameProcessCannotCommit) {
  TestPlane served(one_try);
  served.preload_faults();
  const Plane plane = served.attach();
  const Transactions transactions = plane.transactions();
  const std::uint64_t id = transactions.start({"p", json_of_size(300'000), "me", "first"}).id;
  plane.mail().save({"r", "d", "t"});
  ASSERT_TRUE(plane.mail().peek("r"));

  harness::write_file(served.file("broken"), "");
  const Starting stuck = transactions.start_async(std::array{Start{"p"}});
  EXPECT_THAT([&] { transactions.cancel(id, 100ms); }, throws(Error::Code::in_doubt, "in time"));
  EXPECT_EQ(transactions.status(id).value_or(Transaction{}).data.size(), 300'000);
  EXPECT_EQ(transactions.find("me", "first").value_or(Transaction{}).id, id);
  EXPECT_TRUE(plane.mail().peek("r"));
  EXPECT_THAT(columns(served.run({"tx", "list"}), {"status"}), ElementsAre("queued"));
  EXPECT_THAT(columns(served.run({"tx", "groups"}), {"group", "queued"}), ElementsAre("main 1"));
  EXPECT_THAT(columns(served.run({"tx", "pipelines"}), {"pipeline"}), ElementsAre("p"));

  std::filesystem::remove(served.file("broken"));
  EXPECT_EQ(stuck.wait(patience).size(), 1);
  EXPECT_EQ(await_status(transactions, id, TxStatus::aborted).error, "cancelled");
}

TEST(TxStrain, AFullDiskRefusesNewWorkByNameAndLetsAcceptedWorkFinish) {
  const SmallVolume volume("16m");
  TestPlane served(one_try);
  served.shut_down();
  std::filesystem::remove_all(served.data());
  std::filesystem::create_directory_symlink(volume.path(), served.data());
  served.start();
  const Plane plane = served.attach();
  const Transactions transactions = plane.transactions();
  const Mail mail = plane.mail();
  const std::uint64_t id = transactions.start({"p", "{}", "me", "first"}).id;
  mail.save({"r", "d", "t"});
  fill_up(volume.path() / "ballast");
  const std::string payload(20'000, 'x');
  const auto save_for_ever = [&] {
    while (true)
      mail.save({"filler", "d", "t", {}, payload}, patience);
  };
  ASSERT_THAT(save_for_ever, throws(Error::Code::unavailable, "the disk is full"));
  const Start second{"p", "{}", "me", "second"};
  EXPECT_THAT([&] { transactions.start(second); }, throws(Error::Code::unavailable, "is full"));
  EXPECT_FALSE(transactions.find("me", "second"));

  const Child worker = start_worker(served, {{"work", tell_attempt}});
  EXPECT_EQ(await_status(transactions, id, TxStatus::success).data, "1");
  const std::optional<Bundle> bundle = mail.peek("r");
  EXPECT_EQ(mail.ack("r", bundle ? bundle->id() : 0), Ack::done);

  std::filesystem::remove(volume.path() / "ballast");
  ASSERT_TRUE(eventually([&] { return served.run({"status"}).status == 0; }));
  EXPECT_FALSE(transactions.start(second).duplicate);
}

TEST(TxStrain, ResultsThatWaitForASlowDiskDoNotOverrunTheirTimeLimit) {
  TestPlane served(R"(pipeline.p.steps = [{ type = "work", time_limit = "1s", attempts = 1 }])");
  served.preload_faults();
  harness::write_file(served.file("no_copy"), "");
  const Transactions transactions = served.attach().transactions();
  transactions.start(std::vector(48, Start{"p"}));
  harness::write_file(served.file("slow"), "2500");
  const std::string output = json_of_size(1'000'000);
  const Child worker = start_worker(
      served, {{"work", [&](const Step&) { return StepResult::succeed(output); }}}, "main", 8);
  ASSERT_TRUE(eventually([&] { return total(served, "tx_successes") > 0; }));
  std::filesystem::remove(served.file("slow"));
  EXPECT_TRUE(eventually(
      [&] { return total(served, "tx_successes") + total(served, "tx_failures") == 48; }));
  EXPECT_EQ(total(served, "tx_failures"), 0);
}

TEST(TxStrain, AWorkerThatStopsJustAfterAClaimCostsTheJobNoAttempt) {
  TestPlane served(one_try);
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t id = transactions.start({"p"}).id;
  served.daemon().stop();  // so that the worker has to wait for the pipeline
  {
    Worker worker(transactions, "main");
    worker.add("work", tell_attempt);
    const std::jthread working([&] { worker.run(); });
    EXPECT_TRUE(eventually([&] { return tx::survey_claims(*segments_of(served)).size() == 1; }));
    worker.stop();
  }
  served.daemon().signal(SIGCONT);
  const Child heir = start_worker(served, {{"work", tell_attempt}});
  EXPECT_EQ(await_status(transactions, id, TxStatus::success).data, "1");
}

TEST(TxStrain, ATimeLimitRunsAtItsPaceWhileTheDaemonIsAskedForLanesWithoutPause) {
  const TestPlane served(
      R"(pipeline.p.steps = [{ type = "work", time_limit = "500ms", attempts = 1 }]
         pipeline.timer.steps = [{ type = "checkpoint" }]
         pipeline.timer.group = "nobody")",
      "buckets = 10\nlanes = 1", {});
  const Plane plane = served.attach();
  const Transactions transactions = plane.transactions();
  const Child worker = start_worker(served, {{"work", [](const Step& step) {
                                                eventually([&] { return step.revoked(); });
                                                return StepResult::succeed();
                                              }}});
  const std::jthread laneless([&, segments = segments_of(served)](const std::stop_token& stop) {
    for (; !stop.stop_requested(); std::this_thread::sleep_for(50us)) {
      segments->roster().no_lane.store(1);  // as processes that find no lane would
      ipc::futex_signal(segments->roster().doorbell);
    }
  });
  const std::uint64_t id = transactions.start({"p"}).id;
  await_status(transactions, id, TxStatus::running);
  const std::uint64_t timer = transactions.start({.pipeline = "timer", .delay = 1800ms}).id;
  const Transaction overrun = await_status(transactions, id, TxStatus::internal_error);
  EXPECT_THAT(overrun.error, HasSubstr("time limit"));
  EXPECT_LT(overrun.revision, await_status(transactions, timer, TxStatus::queued).revision);
}

TEST(TxStrain, FinishedTransactionsExpireOverManyBatchesAndTheirLagIsShownMeanwhile) {
  TestPlane served(R"(tx.retention = "1h"
                      pipeline.p.steps = [{ type = "checkpoint" }])");
  served.preload_faults();
  harness::write_file(served.file("no_copy"), "");
  const Transactions transactions = served.attach().transactions();
  const Child worker = start_worker(served);
  const std::vector<Started> started =
      transactions.start(std::vector(12'000, Start{"p"}), patience);
  ASSERT_TRUE(eventually([&] { return total(served, "tx_successes") == 12'000; }));
  const auto lag = [segments = std::shared_ptr(segments_of(served))] {
    return segments->board().upkeep_lag[core::raw(ipc::Upkeep::transactions)].load();
  };
  harness::write_file(served.file("slow"), "100");
  Child advancing(served.command({"clock", "advance", "61m"}), {});
  EXPECT_TRUE(eventually([&] { return lag() == 60'000; }));
  EXPECT_EQ(advancing.wait(), 0);
  EXPECT_TRUE(eventually([&] { return lag() == 0; }));
  EXPECT_FALSE(transactions.status(started.back().id));
  EXPECT_EQ(served.run({"check"}).number("transactions"), 0);
}

// Labels: unsanitized
TEST(ChannelUnderAMemoryCap, ReadersThatStallAreCutOffAndOthersAreServed) {
  TestPlane served(one_try);
  harness::cap_heap(served.daemon().pid(), 400);
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t id = transactions.start({"p", json_of_size(1'000'000)}).id;
  const std::string body = core::packed(id);
  std::vector<ipc::Descriptor> stalled;
  for (std::uint64_t session = 1; session <= 24; ++session) {
    std::string requests;
    for (std::uint64_t serial = 1; serial <= 500; ++serial) {
      const ipc::RequestHeader header{static_cast<std::uint32_t>(body.size()), ipc::Verb::tx_get, 0,
                                      session, serial};
      requests.append(reinterpret_cast<const char*>(&header), sizeof header).append(body);
    }
    stalled.push_back(
        ipc::connect_in(ipc::PlaneDirectory(served.name()), ipc::channel_socket_name));
    ASSERT_TRUE(ipc::send_all(stalled.back(), requests));
  }
  EXPECT_TRUE(eventually([&] { return total(served, "readers_cut_off") > 0; })) << served.log();
  EXPECT_EQ(transactions.status(id, patience).value_or(Transaction{}).data.size(), 1'000'000);

  stalled.clear();  // and those that leave give back what they held
  for (int i = 0; i < 40; ++i) {
    ASSERT_TRUE(transactions.status(id, patience));
  }
  EXPECT_FALSE(served.daemon().poll()) << served.log();
}

TEST(Channel, AProcessThatWasCutOffGetsItsAnswersAndEachChangeIsMadeOnce) {
  TestPlane served(one_try);
  const Transactions transactions = served.attach().transactions();
  const std::uint64_t id = transactions.start({"p", json_of_size(1'000'000)}).id;
  const ipc::PlaneDirectory directory(served.name());
  std::string start;
  ipc::append_start(start, {{"p"}});
  std::deque<ipc::Channel> channels;
  std::vector<std::shared_ptr<ipc::Channel::Call>> calls;
  served.daemon().stop();  // so that sending takes no answers
  for (int i = 0; i < 12; ++i) {
    ipc::Channel& channel = channels.emplace_back(directory);
    for (int reads = 0; reads < 5; ++reads) {
      channel.post(ipc::Verb::tx_get, core::packed(id));
    }
    calls.push_back(channel.post(ipc::Verb::tx_start, start));
  }
  served.daemon().signal(SIGCONT);
  ASSERT_TRUE(eventually([&] { return total(served, "readers_cut_off") > 0; }));
  for (std::size_t i = 0; i < calls.size(); ++i) {
    EXPECT_FALSE(channels[i].await(*calls[i], ipc::deadline_after(patience)).empty());
  }
  EXPECT_EQ(total(served, "tx_starts"), 1 + 12);
}

// Every thread holds its state at once. Half of them then send a new one, and half a few bytes that
// make the daemon write the old one again.
void run_large_states_at_once(unsigned threads) {
  TestPlane served(R"(pipeline.p.steps = [{ type = "work", time_limit = "10m", attempts = 1 }])");
  harness::cap_heap(served.daemon().pid(), 400);
  const Transactions transactions = served.attach().transactions();
  const std::string data = json_of_size(1'000'000);
  for (unsigned left = threads; left > 0; left -= 16) {
    transactions.start(std::vector(16, Start{"p", data}), 120s);
  }
  std::atomic<unsigned> begun = 0;
  const auto work = [&](const Step& step) {
    const unsigned place = ++begun;
    if (place == threads) begun.notify_all();
    for (unsigned seen = place; seen < threads; seen = begun.load()) {
      begun.wait(seen);
    }
    return StepResult::succeed(place % 2 == 0 ? std::string(step.data()) : "");
  };
  const Child worker = start_worker(served, {{"work", work}}, "main", threads);
  const auto ended = [&] { return std::cmp_equal(total(served, "tx_successes"), threads); };
  EXPECT_TRUE(eventually([&] { return served.daemon().poll() || ended(); }, 240s));
  EXPECT_TRUE(ended()) << served.log();
  EXPECT_EQ(total(served, "tx_requeues"), 0);
}

// Labels: unsanitized
TEST(TxUnderAMemoryCap, ManyWorkerThreadsRunStatesOfAMegabyte) { run_large_states_at_once(48); }
TEST(SlowTxUnderAMemoryCap, TheMostWorkerThreadsRunStatesOfAMegabyte) {
  run_large_states_at_once(512);
}

}  // namespace
}  // namespace weir::test
