#pragma once

#include "tools/daemon/config.h"
#include "tools/daemon/config_section.h"

namespace weir::tools {

// The sections `meter`, `throttle` and `metering`. The bucket policies must have been read.
void read_metering(ConfigSection& root, Config& config);

}  // namespace weir::tools
