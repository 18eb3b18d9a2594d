#pragma once

#include "bench/measure.h"

namespace weir::bench {

// One by one, with default sizes.
Figures weir_authrep(Clock::duration time);
// In pipelined Lua.
Figures redis_authrep(std::size_t per_script, Clock::duration time);

}  // namespace weir::bench
