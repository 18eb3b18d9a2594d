#include "bench/mail.h"

#include <fmt/core.h>

#include <deque>

#include "bench/load.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t mail_heap_cap = 384;  // MiB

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

  // Peeks, and reads every event.
  [[nodiscard]] std::uint64_t read_bundle(std::string_view recipient, std::size_t size) const {
    auto bundle = mail.peek(recipient, {}, {}, patience);
    std::size_t count = 0;
    while (const BundledEvent* event = bundle ? bundle->next(patience) : nullptr) {
      count += event->payload == mail_payload ? 1U : 0U;
    }
    if (!bundle || count != size)
      throw std::runtime_error(fmt::format("a bundle has {} events, and not {}", count, size));
    return bundle->id();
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
    return {traffic_.at(number), "market", "reading", saves_.with_ids ? make_id(number, id) : "",
            mail_payload};
  }

  static void expect_saved(const Saved& answer) {
    if (answer.outcome != Saved::Outcome::saved) throw std::runtime_error("an event was not saved");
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

std::string recipient_number(std::size_t number) { return fmt::format("entity-{:07}", number); }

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
        bench.timed_ack(recipient_number(i), bench.read_bundle(recipient_number(i), full_bundle));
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
    bench.mail.save({single, "market", "reading", "", mail_payload});
    open.emplace_back(single, bench.read_bundle(single, 1));
    open.emplace_back(recipient_number(i), bench.read_bundle(recipient_number(i), full_bundle));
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
    std::ignore = bench.read_bundle(recipient_number(i), size);
    peeks.push_back(millis_since(start));
  }
  return {{"peek_ms", median(peeks)}, {"heap_mb", bench.heap()}};
}

}  // namespace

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
                  {{.label = "Mail saves over Redis Streams",
                    .numerator = weir,
                    .denominator = redis,
                    .floor = 3,
                    .goal = 10},
                   {.label = "Saves, 1,000 and then wait, over Redis Streams",
                    .numerator = waiting,
                    .denominator = redis},
                   {.label = "Mail saves with ids over Redis Streams",
                    .numerator = "mail/ids/weir",
                    .denominator = "mail/ids/redis",
                    .floor = 3,
                    .goal = 10},
                   {.label = "XREADGROUP and XACK over peek, read and ack of 51,200",
                    .figure = "round_ms",
                    .numerator = "mail/bundle/redis",
                    .denominator = "mail/bundle/weir",
                    .floor = 5},
                   {.label = "Acknowledging 51,200 events over acknowledging one",
                    .figure = "full_ms",
                    .numerator = "mail/ack",
                    .denominator = "mail/ack",
                    .denominator_figure = "one_ms",
                    .floor = 2,
                    .at_most = true},
                   {.label = "Peek with a backlog of 10 million over 1 million",
                    .figure = "peek_ms",
                    .numerator = large,
                    .denominator = small,
                    .floor = 1.5,
                    .at_most = true},
                   {.label = "Heap with a backlog of 10 million over 1 million",
                    .figure = "heap_mb",
                    .numerator = large,
                    .denominator = small,
                    .floor = 1.5,
                    .at_most = true}});
}

}  // namespace weir::bench
