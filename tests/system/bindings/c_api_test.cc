// What the C API adds to the C++ one: defaults, ranges, batches in parts, and who owns what.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <weir/c.h>

#include <array>
#include <atomic>
#include <csignal>
#include <span>
#include <thread>
#include <utility>

#include "tools/harness/scratch_plane.h"

namespace weir::test {
namespace {

using testing::EndsWith;
using testing::HasSubstr;

constexpr std::int64_t ample_ms = 30'000;

std::string_view view_of(weir_text text) { return {text.data, text.size}; }

class CApi : public testing::Test {
 public:
  CApi() {
    EXPECT_EQ(weir_attach(weir_str(served.name().c_str()), ample_ms, &plane, nullptr), WEIR_OK);
    EXPECT_EQ(weir_buckets_open(plane, weir_str("pix"), &pix, nullptr), WEIR_OK);
    EXPECT_EQ(weir_quotas_open(plane, weir_str("shop"), nullptr, nullptr, &shop, nullptr), WEIR_OK);
  }
  CApi(const CApi&) = delete;
  CApi& operator=(const CApi&) = delete;
  ~CApi() override {
    weir_detach(plane);
    weir_quotas_close(shop);
    weir_buckets_close(pix);
  }

  harness::ScratchPlane served{R"(
    plane = { buckets = 1000, lanes = 4, lane_size = "16KiB" }
    service.shop.plan.basic.limits = [{ metric = "hits", period = "eternity", max = 9000 }]
    service.shop.token = "secret"
    service.shop.app.a.plan = "basic"
    pipeline.p.steps = [{ type = "mine" }]
    group.main = { backoff = "1ms", attempts = 3 })"};
  weir_plane* plane = nullptr;
  weir_buckets* pix = nullptr;
  weir_quotas* shop = nullptr;
  weir_error error{};
};

weir_quota_call call_with(std::span<const weir_usage> usage) {
  return {{weir_str("a"), {}, {}, {}, false}, usage.data(), usage.size(), 0, 0, false};
}

TEST_F(CApi, AFailureLeavesTheResultAloneAndItsMessageIsCutBetweenCharacters) {
  weir_buckets* none = nullptr;
  EXPECT_EQ(weir_buckets_open(plane, weir_str("nope"), &none, &error), WEIR_BAD_INPUT);
  EXPECT_THAT(error.message, HasSubstr("nope"));
  EXPECT_EQ(none, nullptr);

  for (std::string path : {served.name() + "/", served.name() + "/x"}) {
    while (path.size() < 1000) {
      path += "é";  // too long for a file's name
    }
    weir_plane* other = nullptr;
    EXPECT_EQ(weir_attach(weir_str(path.c_str()), 0, &other, &error), WEIR_UNAVAILABLE);
    EXPECT_GE(std::string_view(error.message).size(), 510);
    EXPECT_THAT(error.message, EndsWith("é"));
  }
}

TEST_F(CApi, NumbersAndCountsOutOfRangeAreRefusedAndNotWrapped) {
  const weir_notification notification{weir_str("a"), {}, 256 + 1, WEIR_NOTIFY_VALID, 0};
  EXPECT_EQ(weir_bucket_notify(pix, &notification, 0).outcome, WEIR_OUTCOME_INVALID);
  const std::vector charges(100, weir_charge{pix, weir_str("a"), 1});
  EXPECT_EQ(weir_bucket_take_all(charges.data(), 100, 0).outcome, WEIR_OUTCOME_INVALID);
  EXPECT_EQ(weir_bucket_take_all(nullptr, 0, 0).outcome, WEIR_OUTCOME_INVALID);

  const std::vector usage(300, weir_usage{weir_str("hits"), 1, false});
  weir_quota_call call = call_with(usage);
  EXPECT_EQ(weir_quota_decide(shop, &call, 0).outcome, WEIR_OUTCOME_INVALID_USAGE);
  call.usage_count = 1;
  for (const std::int32_t verb : {-1, 3, 256}) {
    call.verb = verb;
    EXPECT_EQ(weir_quota_decide(shop, &call, 0).outcome, WEIR_OUTCOME_INVALID_USAGE);
  }
  const std::array mixed{call_with({}), call, call_with({})};
  std::array<weir_decision, 3> decisions{};
  EXPECT_EQ(weir_quota_decide_each(shop, mixed.data(), 3, 0, decisions.data()), 2);
  EXPECT_EQ(decisions[1].outcome, WEIR_OUTCOME_INVALID_USAGE);

  std::array<char, 100> names{};
  std::vector<weir_field> attributes;
  for (char& name : names) {
    name = static_cast<char>(' ' + (attributes.size() % 90));
    attributes.push_back({{&name, 1}, {}, 1, false});
  }
  weir_usage_event event{};
  event.tenant = weir_str("a");
  event.attributes = attributes.data();
  for (const std::size_t count : {60U, 61U, 100U}) {
    event.attribute_count = count;
    EXPECT_EQ(weir_meter_record(plane, &event, 0).allowed, count == 60) << count;
  }
  event.attribute_count = 0;
  event.phase = 256;
  EXPECT_EQ(weir_meter_record(plane, &event, 0).outcome, WEIR_OUTCOME_INVALID_EVENT);
  const weir_trace zero{};
  event.phase = 0;
  event.trace = &zero;
  EXPECT_EQ(weir_meter_record(plane, &event, 0).outcome, WEIR_OUTCOME_INVALID_EVENT);
}

TEST_F(CApi, ATokenIsCheckedIfItIsGivenOrAskedFor) {
  const auto outcome = [&](const char* token, bool check) {
    weir_quota_call call = call_with({});
    call.caller.service_token = weir_str(token);
    call.caller.check_token = check;
    return weir_quota_decide(shop, &call, 0).outcome;
  };
  EXPECT_EQ(outcome(nullptr, false), WEIR_OUTCOME_ALLOWED);
  EXPECT_EQ(outcome("secret", true), WEIR_OUTCOME_ALLOWED);
  EXPECT_EQ(outcome("wrong", false), WEIR_OUTCOME_WRONG_TOKEN);
  EXPECT_EQ(outcome(nullptr, true), WEIR_OUTCOME_WRONG_TOKEN);
}

TEST_F(CApi, ALongBatchIsAnsweredInOrderThoughItFillsTheLane) {
  std::vector<weir_decision> decisions(2500);
  const std::vector entities(decisions.size(), weir_str("a"));
  EXPECT_EQ(weir_bucket_take_each(pix, entities.data(), 1999, 1, ample_ms, decisions.data()), 1999);
  EXPECT_LT(decisions[1998].tokens, decisions[1000].tokens);
  EXPECT_FALSE(decisions[1999].allowed || decisions[1999].denied || decisions[1999].unavailable);

  // So much usage that a part ends before it has all its calls.
  const std::vector usage(20, weir_usage{weir_str("hits"), 1, false});
  const std::vector calls(500, call_with(usage));
  EXPECT_EQ(weir_quota_decide_each(shop, calls.data(), 500, ample_ms, decisions.data()), 450);
  EXPECT_TRUE(decisions[449].allowed);
  EXPECT_EQ(decisions[450].outcome, WEIR_OUTCOME_OVER_QUOTA);
  EXPECT_EQ(decisions[499].retry_after_ms, WEIR_FOREVER_MS);

  weir_standing* standing = nullptr;
  ASSERT_EQ(weir_quota_standing(shop, calls.data(), 0, &standing, &error), WEIR_OK);
  ASSERT_EQ(standing->counter_count, 1);
  EXPECT_EQ(view_of(standing->counters->metric), "hits");
  EXPECT_EQ(standing->counters->current, 9000);
  weir_standing_close(standing);
}

TEST_F(CApi, OneCallAcknowledgesABundleAndGivesTheNext) {
  weir_mail_event event{};
  const weir_text name = event.recipient = event.domain = event.type = weir_str("x");
  event.alone = true;
  const std::array events{event, event};
  ASSERT_EQ(weir_mail_save(plane, events.data(), 2, ample_ms, nullptr, &error), WEIR_OK);
  weir_bundle* bundle = nullptr;
  EXPECT_EQ(weir_mail_ack_and_peek(plane, name, 99, nullptr, 0, 0, ample_ms, &bundle, &error),
            WEIR_NOT_FOUND);
  ASSERT_EQ(weir_mail_peek(plane, name, nullptr, 0, 0, ample_ms, &bundle, &error), WEIR_OK);
  for (int left = 2; left > 0; --left) {
    ASSERT_NE(bundle, nullptr);
    const std::uint64_t id = bundle->id;
    weir_bundle_close(bundle);
    ASSERT_EQ(weir_mail_ack_and_peek(plane, name, id, &name, 1, 0, ample_ms, &bundle, &error),
              WEIR_OK);
  }
  EXPECT_EQ(bundle, nullptr);
}

TEST_F(CApi, PostsAreAcceptedOrDeniedAtOnce) {
  weir_mail_event event{};
  EXPECT_EQ(weir_mail_post(plane, &event, 0).outcome, WEIR_OUTCOME_INVALID);
  const weir_text name = event.recipient = event.domain = event.type = weir_str("x");
  EXPECT_TRUE(weir_mail_post(plane, &event, 0).allowed);
  weir_start start{};
  start.pipeline = name;
  EXPECT_TRUE(weir_tx_post(plane, &start, 0).allowed);
  weir_bundle* bundle = nullptr;
  ASSERT_EQ(weir_mail_peek(plane, name, nullptr, 0, ample_ms, ample_ms, &bundle, &error), WEIR_OK);
  ASSERT_NE(bundle, nullptr);
  EXPECT_TRUE(weir_mail_post_ack(plane, name, bundle->id, 0).allowed);
  weir_bundle_close(bundle);
  ASSERT_EQ(weir_mail_peek(plane, name, nullptr, 0, 0, ample_ms, &bundle, &error), WEIR_OK);
  EXPECT_EQ(bundle, nullptr);
}

TEST_F(CApi, AnEventLoopPollsALargeSaveAndWhatItGetsOutlivesThePlane) {
  weir_mail_event event{};
  event.recipient = event.domain = event.type = weir_str("x");
  const std::string payload(1U << 20U, 'p');  // more than the socket takes at once
  event.payload = weir_str(payload.c_str());
  weir_saving* saving = nullptr;
  weir_saved saved{};
  served.daemon().stop();
  ASSERT_EQ(weir_mail_save_async(plane, &event, 1, 0, &saving, &error), WEIR_OK) << error.message;
  EXPECT_EQ(weir_saving_wait(saving, 0, &saved, &error), WEIR_IN_DOUBT);
  served.daemon().signal(SIGCONT);
  EXPECT_TRUE(
      harness::eventually([&] { return weir_saving_wait(saving, 0, &saved, nullptr) == WEIR_OK; }));
  weir_saving_close(saving);

  weir_bundle* bundle = nullptr;
  weir_feed* feed = nullptr;
  ASSERT_EQ(weir_mail_peek(plane, event.recipient, nullptr, 0, 0, ample_ms, &bundle, &error),
            WEIR_OK);
  ASSERT_EQ(weir_feed_open(plane, saved.sequence, nullptr, 0, ample_ms, &feed, &error), WEIR_OK);
  weir_detach(std::exchange(plane, nullptr));

  const weir_bundled_event* next = nullptr;
  ASSERT_EQ(weir_bundle_next(bundle, ample_ms, &next, &error), WEIR_OK);
  EXPECT_EQ(next->sequence, saved.sequence);
  EXPECT_TRUE(view_of(next->event.payload) == payload);
  EXPECT_FALSE(next->event.alone);
  ASSERT_EQ(weir_bundle_next(bundle, ample_ms, &next, &error), WEIR_OK);
  EXPECT_EQ(next, nullptr);
  const weir_change* change = nullptr;
  ASSERT_EQ(weir_feed_next(feed, 0, &change, &error), WEIR_OK);
  EXPECT_EQ(view_of(change->kind), "Save");
  EXPECT_TRUE(weir_bucket_take(pix, weir_str("a"), 1, 0).allowed);
  weir_bundle_close(bundle);
  weir_feed_close(feed);
}

// Labels: threads
TEST_F(CApi, AStepThatGivesNoGoodResultHasNotSucceededOnAnyOfItsThreads) {
  const weir_step_type mine = [](weir_step* step, void* attempts) {
    ++*static_cast<std::atomic<int>*>(attempts);
    const std::string output = "[" + std::string(view_of(step->data)) + "]";
    const weir_step_result result{weir_str(output.c_str()), {}, 0, step->attempt == 2 ? 256 : 0};
    if (step->attempt > 1) weir_step_finish(step, &result);
  };
  std::atomic<int> attempts = 0;
  weir_worker* worker = nullptr;
  ASSERT_EQ(weir_worker_open(plane, weir_str("main"), {}, &worker, &error), WEIR_OK);
  ASSERT_EQ(weir_worker_add(worker, weir_str("mine"), mine, &attempts, &error), WEIR_OK);
  EXPECT_EQ(weir_worker_run(worker, 0, &error), WEIR_BAD_INPUT);
  weir_start start{};
  start.pipeline = weir_str("p");
  weir_started started{};
  ASSERT_EQ(weir_tx_start(plane, &start, 1, ample_ms, &started, &error), WEIR_OK);

  std::thread working([&] { EXPECT_EQ(weir_worker_run(worker, 2, nullptr), WEIR_OK); });
  weir_transaction* ended = nullptr;
  EXPECT_EQ(weir_tx_await_end(plane, started.id, ample_ms, ample_ms, &ended, &error), WEIR_OK);
  weir_worker_stop(worker);
  working.join();
  weir_worker_close(worker);
  ASSERT_NE(ended, nullptr);
  EXPECT_EQ(view_of(ended->data), "[{}]");
  EXPECT_EQ(attempts, 3);
  weir_transaction_close(ended);
}

TEST_F(CApi, AStructThatIsLedByItsSizeMustHaveOneThatTheLibraryKnows) {
  weir_start start{};
  start.pipeline = weir_str("p");
  weir_start_options options{};
  weir_filter filter{};
  EXPECT_EQ(weir_tx_start_with(plane, &start, &options, 1, ample_ms, nullptr, &error),
            WEIR_BAD_INPUT);
  EXPECT_TRUE(weir_tx_post_with(plane, &start, &options, 0).denied);
  EXPECT_EQ(weir_tx_cancel_all(plane, &filter, ample_ms, nullptr, &error), WEIR_BAD_INPUT);

  options = {sizeof options, weir_str("k"), -4};
  filter.size = sizeof filter;
  filter.key = weir_str("k");
  ASSERT_EQ(weir_tx_start_with(plane, &start, &options, 1, ample_ms, nullptr, &error), WEIR_OK);
  weir_page* page = nullptr;
  ASSERT_EQ(weir_tx_list(plane, &filter, {}, 10, ample_ms, &page, &error), WEIR_OK);
  ASSERT_EQ(page->row_count, 1);
  EXPECT_EQ(page->rows[0]->priority, -4);
  EXPECT_EQ(view_of(page->rows[0]->transaction->pipeline), "p");
  weir_page_close(page);
  filter.has_status = true;
  filter.status = 256;
  EXPECT_EQ(weir_tx_cancel_all(plane, &filter, ample_ms, nullptr, &error), WEIR_BAD_INPUT);
}

TEST_F(CApi, TheLongestTraceFitsItsText) {
  const std::string name(128, '%');
  weir_trace trace;
  weir_trace again;
  std::array<char, WEIR_TRACE_TEXT_SIZE> text{};
  ASSERT_TRUE(weir_trace_make(weir_str(name.c_str()), weir_str(name.c_str()), &trace));
  EXPECT_EQ(weir_trace_text(&trace, WEIR_TRACE_ID, text.data()), (2 * 385) + 32);
  ASSERT_TRUE(weir_trace_parse(weir_str(text.data()), &again));
  EXPECT_EQ(weir_trace_text(&again, WEIR_TRACE_SUBTENANT, text.data()), 128);
  EXPECT_FALSE(weir_trace_parse(weir_str("nonsense"), &again));
  EXPECT_EQ(weir_trace_text(&again, WEIR_TRACE_BAGGAGE, text.data()), 0);
}

}  // namespace
}  // namespace weir::test
