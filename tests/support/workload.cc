#include "tests/support/workload.h"

#include <fmt/core.h>

#include <random>
#include <thread>

#include "weir/weir.h"

namespace weir::test {
namespace {

using namespace std::chrono_literals;

// Longer than any outage, so that only a kill leaves a call in doubt.
constexpr Timeout endurance = 200s;
// The caps of a growing plane rise with each version of the configuration, up to this one.
constexpr std::size_t most_raises = 30;

class Customer {
 public:
  Customer(const std::string& plane, Records& records, std::int64_t number)
      : plane_(attach(plane, endurance)),
        life_(records.lives.at(static_cast<std::size_t>(number))),
        number_(number),
        random_(static_cast<std::uint64_t>(number)) {}

  void step() {
    for (std::uint64_t left = 1 + (random_() % 40); left > 0; --left) {
      decide();
    }
    if (life_.hurried) return;
    const std::uint64_t choice = random_() % 8;
    if (choice < 2) write(choice == 0 ? Call::save : Call::start);
    if (choice == 2 && !sync()) throw std::runtime_error("a sync failed");
    std::this_thread::sleep_for(4ms);  // paces the load
  }

  [[nodiscard]] bool sync() const { return plane_.sync(endurance) == Sync::published; }

 private:
  // `call` gets the number of those before it. It returns whether it was accepted.
  void count(Call kind, const auto& call) {
    Life::Count& count = life_[kind];
    if (call(count.started++)) {
      ++count.accepted;
    } else {
      --count.started;
    }
  }

  void decide() {
    const std::uint64_t choice = random_() % 100;
    if (choice < 25) {
      count(Call::take, [&](auto) { return wide_.take("hot", number_, endurance).allowed(); });
    } else if (choice < 45) {
      const std::array pair{Charge{&wide_, "left", number_}, Charge{&wide_, "right", number_}};
      count(Call::pair, [&](auto) { return take_all(pair, endurance).allowed(); });
    } else if (choice < 70) {
      count(Call::authrep, [&](auto) {
        return shop_.authrep({.app_id = "mobile"}, {{"hits", number_}}, endurance).allowed();
      });
    } else if (choice < 95) {
      count(Call::meter, [&](std::int64_t serial) {
        return meters_
            .record({.tenant = "acme", .attributes = {{"life", number_}, {"serial", serial}}},
                    endurance)
            .allowed();
      });
    } else if (choice < 96) {
      std::ignore = lasting_.take(std::to_string(random_()));
    } else if (choice < 98) {
      std::ignore = brief_.take(std::to_string(random_() % 3000), 2);
    } else if (choice < 99) {
      std::ignore = brief_.set_limit("7", Limit{1 + static_cast<int>(random_() % 9), 5, 1ms, true});
    } else {
      count(Call::notify, [&](std::int64_t serial) {
        const std::string id = fmt::format("{} {}", number_, serial);
        if (!once_.notify({.entity = "bank", .transaction_id = id}, endurance).allowed())
          return false;
        std::ignore = once_.notify({.entity = "bank", .transaction_id = id});
        return true;
      });
    }
  }

  void write(Call kind) {
    count(kind, [&](std::int64_t serial) {
      const std::string mark = fmt::format("\"{} {}\"", number_, serial);
      if (random_() % 2 == 0) return post(kind, mark);
      try {
        if (kind == Call::start) {
          plane_.transactions().start({.pipeline = "order", .data = mark}, endurance);
        } else {
          plane_.mail().save({"inbox", "soak", "direct", {}, mark}, endurance);
        }
        life_[kind].published = serial + 1;
        return true;
      } catch (const Error& error) {
        const bool refused = error.code() == Error::Code::unavailable &&
                             std::string_view(error.what()).starts_with("the disk is full");
        if (!refused) throw;
        return false;
      }
    });
  }

  // Some are long, and some are parked behind a request that changes nothing.
  bool post(Call kind, std::string mark) {
    if (random_() % 8 == 0) mark.resize(1000 + (random_() % 3000), ' ');
    if (random_() % 4 == 0) std::ignore = plane_.mail().save_async({}, endurance);
    const Decision decision =
        kind == Call::start
            ? plane_.transactions().post({.pipeline = "order", .data = mark}, endurance)
            : plane_.mail().post({"inbox", "soak", "direct", {}, mark}, endurance);
    return decision.allowed();
  }

  Plane plane_;
  Life& life_;
  std::int64_t number_;
  std::mt19937_64 random_;
  Buckets wide_ = plane_.buckets("wide");
  Buckets once_ = plane_.buckets("once");
  Buckets brief_ = plane_.buckets("brief");
  Buckets lasting_ = plane_.buckets("lasting");
  Quotas shop_ = plane_.quotas("shop");
  Meters meters_ = plane_.meters();
};

// `choice` picks one of the three ways. One of them gives the next bundle.
std::optional<Bundle> acknowledge_somehow(const Plane& plane, std::uint64_t bundle,
                                          std::uint64_t choice, Records& records) {
  const Mail mail = plane.mail();
  if (choice % 2 == 0) return mail.ack_and_peek("inbox", bundle, {}, {}, endurance);
  if (choice % 4 == 1) {
    // The next consumer's peek would not wait for this one's post.
    if (!mail.post_ack("inbox", bundle, endurance).allowed() ||
        plane.sync(endurance) != Sync::published)
      records.complain("a posted acknowledgement was not published");
  } else if (mail.ack("inbox", bundle, endurance) == Ack::not_found) {
    records.complain("an open bundle was not found");
  }
  return std::nullopt;
}

}  // namespace

// `brief` fills again at once, so its buckets are evicted all the time. `lasting` never does, so
// its buckets fill whatever room the table has, and are then forgotten.
std::string workload_config(std::size_t version, std::string_view retention, bool growing) {
  const std::size_t raises = growing ? std::min(version, most_raises) : 0;
  return fmt::format(R"(
    plane = {{ buckets = {5}, cabinets = 100, applications = 100, lanes = {6}, lane_size = "64KiB" }}
    store.retention = "{0}"
    mail = {{ retention = "{0}", dedup_window = "2m", alerts_to = "" }}
    tx = {{ retention = "{0}", external_id_window = "1s" }}
    group.main = {{ time_limit = "2s", attempts = 1000, backoff = "1ms" }}
    pipeline.order.steps = [{{ type = "pass" }}, {{ type = "deliver" }}]
    bucket.wide = {{ capacity = 4000000000, refill = {1}, period = "1s", smooth = true }}
    bucket.once = {{ capacity = 1000000000, refill = 0, period = "1s", dedup_window = "2m" }}
    bucket.brief = {{ capacity = {2}, refill = 3, period = "2ms", smooth = {3}, alerts = true }}
    bucket.lasting = {{ capacity = 9, refill = 0, period = "1s", when_full = "forget" }}
    service.shop.plan.all.limits = [{{ metric = "hits", period = "eternity", max = {4} }}]
    service.shop.app.mobile.plan = "all"
    meter.calls = {{}})",
                     retention, 4'000'000'000 - version, 3 + (version % 5), version % 2 == 0,
                     3'000'000'000'000'000'000 + (version % 2), 400 + (300 * raises),
                     16 + (raises / 4));
}

int make_calls(const std::string& plane, Records& records, std::int64_t life) {
  Customer customer(plane, records, life);
  while (!records.calls_over) {
    customer.step();
  }
  return customer.sync() ? 0 : 1;
}

// A step may run again, and its key makes the second event a duplicate.
int run_steps(const std::string& plane, Records& records) {
  const Plane attached = attach(plane, endurance);
  Worker worker(attached.transactions(), "main");
  worker.add("pass", [](const Step&) { return StepResult::checkpoint(); });
  worker.add("deliver", [mail = attached.mail()](const Step& step) {
    const std::string key = step.idempotency_key();
    mail.save({"inbox", "soak", "receipt", key, step.data()}, endurance);
    return StepResult::succeed();
  });
  const std::jthread watcher([&] {
    while (!records.work_over) {
      std::this_thread::sleep_for(5ms);
    }
    worker.stop();
  });
  worker.run(3);
  return 0;
}

int consume_mail(const std::string& plane, Records& records) {
  const Plane attached = attach(plane, endurance);
  const Mail mail = attached.mail();
  std::optional<Bundle> next;  // from an acknowledgement that also peeked
  while (true) {
    const bool over = records.work_over;
    auto bundle = next ? std::exchange(next, std::nullopt)
                       : mail.peek("inbox", {}, over ? 0ms : 50ms, endurance);
    if (!bundle && over) return 0;
    if (!bundle) continue;
    if (bundle->id() == records.acknowledged) records.complain("an acknowledged bundle came again");
    std::size_t cabinet = 0;
    std::uint64_t last = 0;
    while (const BundledEvent* const event = bundle->next(endurance)) {
      cabinet = event->type == "direct" ? 0 : 1;
      if (event->sequence <= std::max(last, records.last_acknowledged.at(cabinet).load()))
        records.complain("an event came again, or out of order");
      last = event->sequence;
      std::size_t end = 0;
      const std::string mark(event->payload.substr(1));
      const std::int64_t life = std::stoll(mark, &end);
      // Transactions end in any order.
      event->type == "direct"
          ? records.find(life, Call::save, event->sequence, std::stoll(mark.substr(end)))
          : records.find(life, Call::start, event->sequence);
    }
    next = acknowledge_somehow(attached, bundle->id(), last, records);
    records.acknowledged = bundle->id();
    records.last_acknowledged.at(cabinet) = last;
  }
}

}  // namespace weir::test
