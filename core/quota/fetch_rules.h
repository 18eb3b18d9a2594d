#pragma once

// How the reply to a fetch changes a service's metrics, and an application's plan, keys and
// counters.

#include <optional>

#include "core/quota/application.h"
#include "core/quota/upstream_messages.h"

namespace weir::core::inline quota {

struct LearnedMetrics {
  bool changed = false;
  bool fit = true;  // false if the service had no room for one of them
};

// Offers each metric that the reply proves to exist, and takes over the hierarchy that it lists.
LearnedMetrics learn_metrics(QuotaService& service, const Wanted& wanted, const Fetched& fetched,
                             Minute now = 0);

// The service must have learned the reply's metrics.
QuotaPlan plan_in(const QuotaService& service, const Fetched& fetched);

// An upstream that does not list an application's keys proves them one fetch at a time. So the
// keys that were `proven` before are added to the fetched terms, unless they are this many already.
inline constexpr std::size_t most_proven_keys = 16;
AppTerms with_proven_keys(AppTerms fetched, std::span<const std::string> proven);

// What one of the application's counters should be after a fetch: the upstream's figure, plus the
// usage in that window that the upstream has not confirmed. If it says 40, while 5 units wait for a
// report and 2 are in one that is under way, that makes 47.
//
// Empty if the figure is for a window that is over. If it is for one that has not yet begun on the
// plane's clock, the counter does not go down.
std::optional<Units> counter_after_fetch(const Application& application,
                                         const QuotaService& service, const Fetched& fetched,
                                         const Fetched::Counter& counter, Minute now);

enum class ClockMatch : std::uint8_t { unknown, agrees, differs };

// Compares an upstream's clock with the plane's, which showed `asked` when the fetch began and
// `now` when it ended. They differ if they are over 30 s apart. Otherwise they agree, if the reply
// gives the upstream's time to within a minute.
ClockMatch match_clocks(Fetched::Clock theirs, Instant asked, Instant now);

}  // namespace weir::core::inline quota
