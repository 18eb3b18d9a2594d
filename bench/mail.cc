#include "bench/mail.h"

#include <fmt/core.h>

#include <deque>

#include "tools/harness/scratch_plane.h"
#include "weir/weir.h"

namespace weir::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t mail_heap_cap = 384;  // MiB

struct Load {
  std::size_t recipients = mail_recipients;
  bool with_ids = false;
  std::size_t batch = 4000;
  std::size_t in_flight = 24;
};

class MailBench {
 public:
  explicit MailBench(Load load, std::string_view config = "")
      : load_(load), traffic_(load.recipients), scratch_(config) {
    cap_heap(scratch_.daemon().pid(), mail_heap_cap);
  }

  // Returns once all are published.
  void save_while(const std::function<bool()>& more) {
    std::deque<Saving> savings;
    std::vector<EventId> ids(load_.batch);
    std::vector<Event> events(load_.batch);
    const auto settle = [&] {
      const auto saved = [](const Saved& answer) {
        return answer.outcome == Saved::Outcome::saved;
      };
      if (!std::ranges::all_of(savings.front().wait(patience), saved))
        throw std::runtime_error("an event was not saved");
      savings.pop_front();
    };
    while (more()) {
      for (std::size_t i = 0; i < events.size(); ++i, ++saved_) {
        events[i] = event(saved_, ids[i]);
      }
      savings.push_back(mail.save_async(events, patience));
      if (savings.size() >= load_.in_flight) settle();
      if (saved_ % (load_.batch * 50) == 0) peak_heap_ = std::max(peak_heap_, heap());
    }
    while (!savings.empty()) {
      settle();
    }
  }

  void save_up_to(std::uint64_t total) {
    save_while([&] { return saved_ < total; });
  }

  Figures sustained(Clock::duration time) {
    const std::uint64_t before = saved_;
    const auto start = Clock::now();
    save_while([&] { return Clock::now() < start + time; });
    const double rate = per_second(saved_ - before, start);
    verify();
    const auto bytes =
        static_cast<double>(std::filesystem::file_size(scratch_.data() / "data.mdb"));
    return {{"per_s", rate},
            {"peak_heap_mb", peak_heap_},
            {"bytes_per_event", bytes / static_cast<double>(saved_)}};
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

 private:
  [[nodiscard]] Event event(std::uint64_t number, EventId& id) const {
    return {traffic_.at(number), "market", "reading", load_.with_ids ? make_id(number, id) : "",
            mail_payload};
  }

  void verify() const {
    const harness::Ran check = scratch_.run({"check"});
    if (check.status != 0 || std::cmp_not_equal(check.number("events"), saved_))
      throw std::runtime_error(check.out + check.err);
    for (std::uint64_t number = 0; load_.with_ids && number < saved_; number += saved_ / 1000) {
      EventId id;
      if (mail.save(event(number, id), patience).outcome != Saved::Outcome::duplicate)
        throw std::runtime_error("an id was forgotten");
    }
  }

  Load load_;
  Traffic traffic_;
  harness::ScratchPlane scratch_;
  std::uint64_t saved_ = 0;
  double peak_heap_ = 0;

 public:
  Mail mail = attach(scratch_.name()).mail();
};

std::string recipient_number(std::size_t number) { return fmt::format("entity-{:07}", number); }

Figures saves_with_ids() {
  MailBench bench({.with_ids = true});
  bench.save_up_to(ids_already_seen);
  return bench.sustained(sustained_time());
}

// The recipients' events were saved mixed together.
Figures bundles() {
  MailBench bench({.recipients = bundle_rounds});
  bench.save_up_to(bundle_rounds * full_bundle * 11 / 10);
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
  MailBench bench({.recipients = bundle_rounds});
  bench.save_up_to(bundle_rounds * full_bundle * 11 / 10);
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
  MailBench bench({}, fmt::format("mail.max_weight = {}", size));
  bench.save_up_to(events);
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
  const auto add = [](const std::string& name, std::function<Figures()> run) {
    add_case("mail/" + name, std::move(run));
  };
  add("save/redis", [] { return redis_saves(false); });
  add("save/weir", [] { return MailBench({}).sustained(sustained_time()); });
  add("save/weir_one_batch_at_a_time",
      [] { return MailBench({.batch = 1000, .in_flight = 1}).sustained(side_time()); });
  add("ids/redis", [] { return redis_saves(true); });
  add("ids/weir", saves_with_ids);
  add("bundle/redis", redis_bundles);
  add("bundle/weir", bundles);
  add("ack", acknowledgements);
  add("backlog/1_million", [] { return backlog(1'000'000); });
  add("backlog/10_million", [] { return backlog(10'000'000); });
  ratios().insert(
      ratios().end(),
      {{"Saves over Redis Streams", "per_s", "mail/save/weir", "mail/save/redis", 3},
       {"Saves, 1,000 and then wait, over Redis Streams", "per_s",
        "mail/save/weir_one_batch_at_a_time", "mail/save/redis"},
       {"Saves with ids over SET NX and XADD", "per_s", "mail/ids/weir", "mail/ids/redis", 3},
       {"XREADGROUP and XACK over peek, read and ack of 51,200", "round_ms", "mail/bundle/redis",
        "mail/bundle/weir", 5},
       {"Acknowledging 51,200 events over acknowledging one", "full_ms", "mail/ack", "mail/ack", 2,
        true, "one_ms"},
       {"Peek with a backlog of 10 million over 1 million", "peek_ms", "mail/backlog/10_million",
        "mail/backlog/1_million", 1.5, true},
       {"Heap with a backlog of 10 million over 1 million", "heap_mb", "mail/backlog/10_million",
        "mail/backlog/1_million", 1.5, true}});
}

}  // namespace weir::bench
