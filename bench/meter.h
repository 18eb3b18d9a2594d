#pragma once

#include "bench/bucket.h"

namespace weir::bench {

inline constexpr std::size_t metered_tenants = 10'000;

// Publishes what Weir records of each event, and returns `per_s` and the best `window`.
Figures jetstream_sustained(const Traffic& traffic);

}  // namespace weir::bench
