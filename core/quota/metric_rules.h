#pragma once

// How a service gives up the names of metrics.
//
// A metric's id is its *place* in its service. A metric that is no longer offered keeps its place
// and its counters, so a slip in a definition loses nothing. When a service has too many names,
// such metrics are marked as *leaving*. The daemon then goes through the service's applications.
// For each, it makes sure that no call under way can still count them, and clears their counters.
// Only then does it free the places. A metric that is offered again meanwhile stays.

#include <set>
#include <span>
#include <string>
#include <vector>

#include "core/quota/terms.h"

namespace weir::core::inline quota {

using MetricIds = std::set<MetricId>;

// How many of its places have a name.
std::size_t named_metrics(const QuotaService& service);

// Marks as leaving in `review` each metric that is not offered, not `kept`, and no ancestor of one
// that is either. False if there is none.
bool mark_leaving(QuotaService& service, MetricIds kept, std::uint64_t review);
// Takes the mark off those that are offered again, and off their ancestors.
void keep_offered(QuotaService& service);
// Ends `review`. Returns its metrics, except those that are `held` or are ancestors of one that
// stays. Their places may be freed.
std::vector<MetricId> take_leavers(QuotaService& service, MetricIds held, std::uint64_t review);

// What a service knows of its upstream's metrics is a cache. This stops offering the `count` that
// were used longest ago. It spares those that are `kept` or whose parent is configured, and the
// ancestors and descendants of both, since usage of one counts for the other.
void withdraw_idle_metrics(QuotaService& service, MetricIds kept, std::size_t count);

}  // namespace weir::core::inline quota
