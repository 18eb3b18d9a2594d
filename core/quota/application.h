#pragma once

// An *application* is one client of a service. The daemon counts its use of every metric in every
// period, whatever the limits are, so a new limit starts from the true figure. Shared memory shows
// only the counters that its plan limits.

#include <array>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "core/base/counter.h"
#include "core/quota/use.h"

namespace weir::core::inline quota {

// What a counter held when a gap of an hour or more ended its window. The gap may have been a wrong
// clock, and a reset may then come back to that window.
struct LapsedCount {
  MetricId metric{};
  Period period{};
  Minute minute = 0;  // in the window
  Units value = 0;
};

// An application's counters: for each metric, the value in the present window of each period.
class Tallies {
 public:
  struct Tally {
    MetricId metric{};
    Minute minute = 0;  // the values are those of its windows
    std::array<Units, period_names.size()> values{};

    bool operator==(const Tally&) const = default;
  };

  [[nodiscard]] Units value(MetricId metric, Period period, Minute now) const;
  [[nodiscard]] std::span<const Tally> all() const { return tallies_; }

  // Whether the metric was last counted after `now`, by a clock that has since been set back.
  [[nodiscard]] bool is_ahead(MetricId metric, Minute now) const;

  // If a gap of an hour or more ends a window, its value is added to `lapsed`, in place of any
  // earlier one for that metric and period.
  void add(const QuotaUse& use, Minute now, std::vector<LapsedCount>* lapsed = nullptr);
  void set(MetricId metric, Period period, Units value, Minute now);
  void erase(MetricId metric);
  // After the clock was set back: what was counted in later windows counts in the present ones.
  // False if there was none.
  bool rewind(Minute now);

  void write(std::string& out) const;
  void read(ByteReader& in);

  bool operator==(const Tallies&) const = default;

 private:
  Tally& at(MetricId metric, Minute now, std::vector<LapsedCount>* lapsed = nullptr);

  std::vector<Tally> tallies_;
};

// Usage that the upstream has yet to confirm.
struct Unreported {
  Minute minute = 0;
  MetricId metric{};
  bool flat = false;  // it does not count for the metric's ancestors
  Units units = 0;
};

// An application's unreported usage, in the order of time. It stays short through any outage. When
// it grows, the past minutes of each hour merge into one item for each metric. So does all that is
// over a day old, since no upstream would take it with its own time.
class Backlog {
 public:
  [[nodiscard]] std::span<const Unreported> all() const { return items_; }
  [[nodiscard]] bool empty() const { return items_.empty(); }
  [[nodiscard]] Units units() const;
  [[nodiscard]] bool has(MetricId metric) const;
  // What it adds to the counter in the window that holds `now`.
  [[nodiscard]] Units within(const QuotaService& service, MetricId metric, Period period,
                             Minute now) const;

  void add(const Unreported& item, Minute now);
  // Gives the present time to what has a later one. False if nothing has.
  bool rewind(Minute now);
  // Removes and returns the first `most` items that are `wanted`, each up to what a call can carry.
  Backlog take(std::size_t most, const auto& wanted) {
    Backlog taken;
    for (Unreported item : std::exchange(items_, {})) {
      while (item.units > 0 && taken.items_.size() < most && wanted(item)) {
        taken.items_.push_back(
            {item.minute, item.metric, item.flat, std::min(item.units, max_units)});
        item.units -= taken.items_.back().units;
      }
      if (item.units > 0) items_.push_back(item);
    }
    return taken;
  }

  void write(std::string& out) const;
  void read(ByteReader& in);

 private:
  void coarsen(Minute now);

  std::vector<Unreported> items_;
  std::size_t roomy_ = 0;  // its size after it was last coarsened
};

struct Application {
  [[nodiscard]] bool has_upstream() const { return author >= Author::upstream; }
  [[nodiscard]] Units unreported_units() const {
    return std::min(pending.units() + sent.units(), max_counted);
  }
  // What lists and logs call it: its id, or "user-key-7" if it has only a user key, which is
  // secret.
  [[nodiscard]] std::string label() const;

  // The counter's value once the tallies are rewound to `now`, with what it had in that window
  // before the clock went wrong.
  [[nodiscard]] Units rewound_value(MetricId metric, Period period, Minute now) const;

  void count(const QuotaUse& use, Instant time);
  // Notes the journal entry of a call, which has raised the version of the application's cell by 1.
  void advance(Sequence sequence) {
    last = sequence;
    version = (version + 1) & Counter::version_mask;
  }

  [[nodiscard]] std::string encode() const;
  static Application decode(std::string_view bytes);

  // What each call touches comes first.
  AppId id{};
  Sequence last{};            // the application is complete up to this entry
  std::uint64_t version = 0;  // of its counter, at the last link
  Tallies tallies{};
  Author author{};
  bool dirty = false;  // it is ahead of its row; not stored

  ServiceId service{};
  std::uint32_t cell = 0;  // 1 + the number of its cell in shared memory, or 0 if it has none
  AppName name{};
  AppTerms terms{};
  PlanId fetched_plan{};  // with an upstream; otherwise `terms.plan` names one of the service's
  Backlog pending{};      // waits for the next report
  Backlog sent{};         // in a report that has had no answer yet
  bool vouched = false;   // the upstream has known it at some time
  std::string trouble{};  // why the upstream does not take its usage
  std::vector<LapsedCount> lapsed{};  // none with an upstream, whose figures are fetched again
};

}  // namespace weir::core::inline quota
