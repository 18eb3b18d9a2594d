#pragma once

#include "tools/daemon/config.h"
#include "tools/daemon/config_section.h"

namespace weir::tools {

FleetConfig read_fleet(ConfigSection section);

}  // namespace weir::tools
