#include "bench/mail.h"

#include <fmt/core.h>

#include <deque>

#include "bench/load.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t mail_heap_cap = 384;  // MiB

MailEvent event_for(std::string_view recipient, std::string_view id = {}) {
  return {recipient, "market", "reading", id, mail_payload};
}

void expect_saved(const Saved& answer) {
  if (answer.outcome != Saved::Outcome::saved) throw std::runtime_error("an event was not saved");
}

void expect_accepted(const Decision& decision) {
  if (!decision.allowed()) throw std::runtime_error(decision.reason());
}

// Reads every event, and returns the bundle's id.
std::uint64_t read_all(std::optional<Bundle> bundle, std::size_t size) {
  std::size_t count = 0;
  while (const BundledEvent* event = bundle ? bundle->next(patience) : nullptr) {
    count += event->payload == mail_payload ? 1U : 0U;
  }
  if (!bundle || count != size)
    throw std::runtime_error(fmt::format("a bundle has {} events, and not {}", count, size));
  return bundle->id();
}

struct Saves {
  std::size_t recipients = mail_recipients;
  bool with_ids = false;
  std::size_t batch = 4000;
  std::size_t in_flight = 24;
};

class MailLoad : public Load {
 public:
  explicit MailLoad(Saves saves, std::string_view config = "")
      : Load(config), saves_(saves), traffic_(saves.recipients) {
    cap_heap(scratch_.daemon().pid(), mail_heap_cap);
  }

  [[nodiscard]] std::uint64_t read_bundle(std::string_view recipient, std::size_t size) const {
    return read_all(mail.peek(recipient, {}, {}, patience), size);
  }

  Figures saves_in_threads(std::size_t threads, Clock::duration time) {
    return in_threads(threads, time, [&](std::size_t thread, std::uint64_t made) {
      expect_saved(mail.save(event_for(recipient_for(traffic_, thread, made)), patience));
    });
  }

  [[nodiscard]] double timed_ack(std::string_view recipient, std::uint64_t bundle) const {
    const auto start = Clock::now();
    if (mail.ack(recipient, bundle, patience) != Ack::done)
      throw std::runtime_error("no acknowledgement");
    return millis_since(start);
  }

  [[nodiscard]] double heap() { return heap_megabytes(scratch_.daemon().pid()); }

  Mail mail = plane_.mail();

 private:
  [[nodiscard]] MailEvent event(std::uint64_t number, EventId& id) const {
    return event_for(traffic_.at(number), saves_.with_ids ? make_id(number, id) : "");
  }

  void leave_under_way(std::size_t most) {
    for (; savings_.size() > most; savings_.pop_front()) {
      std::ranges::for_each(savings_.front().wait(patience), expect_saved);
    }
  }

  void run_one() override { expect_saved(mail.save(event(records_++, ids_.front()), patience)); }
  void run_batch() override {
    for (std::size_t i = 0; i < events_.size(); ++i) {
      events_[i] = event(records_++, ids_[i]);
    }
    savings_.push_back(mail.save_async(events_, patience));
    leave_under_way(saves_.in_flight - 1);
  }
  void settle() override { leave_under_way(0); }

  [[nodiscard]] bool agrees_with(const harness::Ran& check) const override {
    for (std::uint64_t at = 0; saves_.with_ids && at < records_; at += records_ / 1000) {
      EventId id;
      if (mail.save(event(at, id), patience).outcome != Saved::Outcome::duplicate) return false;
    }
    return std::cmp_equal(check.number("mail_events"), records_);
  }

  Saves saves_;
  Traffic traffic_;
  std::vector<EventId> ids_{saves_.batch};
  std::vector<MailEvent> events_{saves_.batch};
  std::deque<Saving> savings_;
};

class PostLoad : public Load {
 public:
  PostLoad() : Load("") {}

 private:
  void run_one() final {
    expect_accepted(mail_.post(event_for(traffic_.at(records_++)), patience));
  }
  void run_batch() override {
    for (int i = 0; i < 1024; ++i) {
      run_one();
    }
  }
  void settle() override { sync(); }
  [[nodiscard]] bool agrees_with(const harness::Ran& check) const override {
    return std::cmp_equal(check.number("mail_events"), records_);
  }

  Traffic traffic_{mail_recipients};
  Mail mail_ = plane_.mail();
};

// A record is an event that was saved, read and acknowledged.
class ConsumerLoad : public Load {
 public:
  ConsumerLoad(Acking acking, std::size_t threads) : Load(""), acking_(acking) {
    while (consumers_.size() < threads) {
      consumers_.push_back({Traffic::name(consumers_.size())});
    }
  }

  Figures run(Clock::duration time) {
    return in_threads(consumers_.size(), time,
                      [&](std::size_t thread, std::uint64_t) { consume(consumers_[thread]); });
  }

 private:
  struct Consumer {
    std::string recipient;
    std::uint64_t open = 0;  // the bundle that is read and not yet acknowledged
  };

  void consume(Consumer& consumer) const {
    const std::string_view recipient = consumer.recipient;
    expect_saved(mail_.save(event_for(recipient), patience));
    consumer.open = read_all(consumer.open == 0
                                 ? mail_.peek(recipient, {}, {}, patience)
                                 : mail_.ack_and_peek(recipient, consumer.open, {}, {}, patience),
                             1);
    if (acking_ == Acking::alone) post_ack(consumer);
  }
  void post_ack(Consumer& consumer) const {
    if (consumer.open == 0) return;
    expect_accepted(mail_.post_ack(consumer.recipient, std::exchange(consumer.open, 0), patience));
  }

  void run_one() final {
    consume(consumers_.front());
    ++records_;
  }
  void run_batch() override { run_one(); }
  void settle() override {
    for (Consumer& consumer : consumers_) {
      post_ack(consumer);
    }
    sync();
  }
  // The check counts the events that still wait.
  [[nodiscard]] bool agrees_with(const harness::Ran& check) const override {
    return check.number("mail_events") == 0 && total(core::Metric::mail_saves) == records_ &&
           total(core::Metric::mail_acknowledged) == records_;
  }

  Acking acking_;
  std::vector<Consumer> consumers_;
  Mail mail_ = plane_.mail();
};

Figures saves_with_ids() {
  MailLoad bench({.with_ids = true}, brief_retention());
  bench.run_up_to(ids_already_seen);
  return bench.sustained(sustained_time());
}

// The recipients' events were saved mixed together.
Figures bundles() {
  MailLoad bench({.recipients = bundle_rounds});
  bench.run_up_to(bundle_rounds * full_bundle * 11 / 10);
  std::vector<double> rounds;
  for (std::size_t i = 0; i < bundle_rounds; ++i) {
    const auto start = Clock::now();
    std::ignore =
        bench.timed_ack(Traffic::name(i), bench.read_bundle(Traffic::name(i), full_bundle));
    rounds.push_back(millis_since(start));
  }
  return {{"round_ms", median(rounds)}};
}

// All the bundles are opened first, and the two sizes take turns, so both meet the same disk.
Figures acknowledgements() {
  MailLoad bench({.recipients = bundle_rounds});
  bench.run_up_to(bundle_rounds * full_bundle * 11 / 10);
  std::vector<std::pair<std::string, std::uint64_t>> open;
  for (std::size_t i = 0; i < bundle_rounds; ++i) {
    const std::string single = "single-" + std::to_string(i);
    bench.mail.save(event_for(single));
    open.emplace_back(single, bench.read_bundle(single, 1));
    open.emplace_back(Traffic::name(i), bench.read_bundle(Traffic::name(i), full_bundle));
  }
  std::array<std::vector<double>, 2> times;
  for (std::size_t i = 0; i < open.size(); ++i) {
    times.at(i % 2).push_back(bench.timed_ack(open[i].first, open[i].second));
  }
  return {{"one_ms", median(times[0])}, {"full_ms", median(times[1])}};
}

// The bundles are of one size whatever the backlog.
Figures backlog(std::uint64_t events) {
  constexpr std::size_t size = 800;
  MailLoad bench({}, fmt::format("mail.max_weight = {}", size));
  bench.run_up_to(events);
  std::vector<double> peeks;
  for (std::size_t i = 0; i < mail_recipients; ++i) {
    const auto start = Clock::now();
    std::ignore = bench.read_bundle(Traffic::name(i), size);
    peeks.push_back(millis_since(start));
  }
  return {{"peek_ms", median(peeks)}, {"heap_mb", bench.heap()}};
}

}  // namespace

Figures weir_posts(Clock::duration time) { return PostLoad().sustained(time); }

Figures weir_posts_at(std::uint64_t rate, Clock::duration time) {
  return PostLoad().paced(rate, time);
}

Figures weir_saves(std::size_t threads, Clock::duration time) {
  return MailLoad({}).saves_in_threads(threads, time);
}

Figures weir_saves_at(std::uint64_t rate, Clock::duration time) {
  return MailLoad({}).paced(rate, time);
}

Figures weir_consumers(Acking acking, std::size_t threads, Clock::duration time) {
  return ConsumerLoad(acking, threads).run(time);
}

void add_mail_cases() {
  const std::string redis = "mail/sustained/redis";
  const std::string weir = "mail/sustained/weir";
  const std::string waiting = "mail/sustained/one_batch_at_a_time";
  add_in_turns(
      {{redis, [] { return redis_saves(false); }},
       {weir, [] { return MailLoad({}, brief_retention()).sustained(sustained_time()); }}});
  add_case(waiting,
           [] { return MailLoad({.batch = 1000, .in_flight = 1}).sustained(side_time()); });
  add_in_turns(
      {{"mail/ids/redis", [] { return redis_saves(true); }}, {"mail/ids/weir", saves_with_ids}});
  add_case("mail/bundle/redis", redis_bundles);
  add_case("mail/bundle/weir", bundles);
  add_case("mail/ack", acknowledgements);
  const std::string small = "mail/backlog/1_million";
  const std::string large = "mail/backlog/10_million";
  add_case(small, [] { return backlog(1'000'000); });
  add_case(large, [] { return backlog(10'000'000); });
  for (const bool with_ids : {false, true}) {
    add_surveys(with_ids ? "mail/survey_with_ids" : "mail/survey", 1'000'000, Returns::published,
                [=](std::size_t scale) {
                  return std::make_unique<MailLoad>(Saves{scale * mail_recipients, with_ids});
                });
  }
  ratios().insert(ratios().end(),
                  {{.label = "Mail saves; pipelined XADD, synced",
                    .part = Part::batches,
                    .weir = weir,
                    .peers = {redis},
                    .floor = 3,
                    .goal = 10},
                   {.label = "Saves, 1,000 and then wait; pipelined XADD, synced",
                    .weir = waiting,
                    .peers = {redis}},
                   {.label = "Mail saves with ids; Lua with 64 saves a script, synced",
                    .part = Part::batches,
                    .weir = "mail/ids/weir",
                    .peers = {"mail/ids/redis"},
                    .floor = 3,
                    .goal = 10},
                   {.label = "Peek, read and acknowledge 51,200; XREADGROUP and XACK",
                    .kind = Kind::speedup,
                    .figure = "round_ms",
                    .weir = "mail/bundle/weir",
                    .peers = {"mail/bundle/redis"},
                    .floor = 5},
                   {.label = "Acknowledging 51,200 events; acknowledging one",
                    .kind = Kind::cost,
                    .figure = "full_ms",
                    .weir = "mail/ack",
                    .peers = {"mail/ack"},
                    .peer_figure = "one_ms",
                    .floor = 2},
                   {.label = "Peek with a backlog of 10 million; 1 million",
                    .kind = Kind::cost,
                    .figure = "peek_ms",
                    .weir = large,
                    .peers = {small},
                    .floor = 1.5},
                   {.label = "Heap with a backlog of 10 million; 1 million",
                    .kind = Kind::cost,
                    .figure = "heap_mb",
                    .weir = large,
                    .peers = {small},
                    .floor = 1.5}});
}

}  // namespace weir::bench
