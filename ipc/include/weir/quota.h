#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "weir/decision.h"
#include "weir/list.h"

namespace weir {

// The most that one call can count on a metric.
inline constexpr std::int64_t max_usage = 1'000'000'000'000'000;
// The most metrics in one call, with their ancestors.
inline constexpr std::size_t max_call_metrics = 24;

// On the UTC calendar. A week starts on Monday.
enum class Period : std::uint8_t { minute, hour, day, week, month, year, eternity };

// An application is named by `app_id`, with one of its keys if it has any, or else by `user_key`.
struct Caller {
  std::string_view app_id{};
  std::string_view app_key{};
  std::string_view user_key{};
  // Checked unless it is nullopt. An attached process needs none for itself.
  std::optional<std::string_view> service_token{};
};

struct Usage {
  std::string_view metric;
  std::int64_t amount = 1;
  bool set = false;  // the counters become `amount`; not in front of an upstream
};

struct QuotaCall {
  enum class Verb : std::uint8_t { authorize, authrep, report };

  Verb verb = Verb::authrep;
  Caller caller{};
  List<Usage> usage{};
  bool flat = false;  // usage is not added to the metrics' parents
  // For a report: when the usage took place, up to 24 hours ago. A later time counts as now.
  std::optional<std::chrono::sys_time<std::chrono::milliseconds>> time{};
};

// A decision, and the application as it stands after it.
struct QuotaStanding {
  struct Counter {
    std::string metric;
    Period period{};
    std::int64_t current = 0;
    std::int64_t max = 0;
    std::int64_t asked = 0;  // what the call would add, or has added
    std::chrono::sys_seconds start{};
    std::chrono::sys_seconds end{};  // neither means anything for eternity
  };

  Decision decision;
  bool found = false;  // otherwise there is nothing below
  std::string plan{};
  std::vector<Counter> counters{};  // one for each limit
};

// Whether to let a call through that the upstream cannot be asked about. It must not throw.
using FailurePolicy = std::function<bool()>;

// One service's quotas. Cheap to copy, safe to share between threads and across fork().
//
// A call returns once its usage is *accepted*; see Plane::sync() for *published*. But for
// standing(), no call throws, and on a known application none allocates or locks after a thread's
// first.
//
// `timeout` bounds the wait for room in a full lane, and for the upstream to describe an
// application or a metric that is new. If the upstream does not answer by then, the failure policy
// decides. With no timeout such a call starts the fetch and is unavailable, as `fetching`.
class WEIR_API Quotas {
 public:
  // Whether the usage would stay within the limits. Without usage: whether no counter is over.
  Decision authorize(const Caller& caller, List<Usage> usage = {},
                     Timeout timeout = {}) const noexcept;

  // Checks and counts, on all the metrics and periods or on none.
  Decision authrep(const Caller& caller, List<Usage> usage, Timeout timeout = {}) const noexcept;

  // Counts whatever the limits, and needs no `app_key`. It is never `fetching`: usage that the
  // upstream has not vouched for is kept until it does.
  Decision report(const Caller& caller, List<Usage> usage, Timeout timeout = {}) const noexcept;

  // Any of the three.
  Decision decide(const QuotaCall& call, Timeout timeout = {}) const noexcept;

  // The same, with the counters.
  [[nodiscard]] QuotaStanding standing(const QuotaCall& call, Timeout timeout = {}) const;

  // Makes each call in turn, but faster. `decisions` gets an answer for each, and must be at least
  // as long. Returns how many were allowed.
  // NOLINTNEXTLINE(modernize-use-nodiscard): the answers are in `decisions`.
  std::size_t decide_each(std::span<const QuotaCall> calls, std::span<Decision> decisions,
                          Timeout timeout = {}) const noexcept;

  struct State;

 private:
  friend class Plane;

  explicit Quotas(std::shared_ptr<State> state) : state_(std::move(state)) {}

  std::shared_ptr<State> state_;
};

}  // namespace weir
