#pragma once

#include "tools/daemon/config.h"
#include "tools/daemon/config_section.h"

namespace weir::tools {

// The `service` sections. The section `plane` must have been read.
void read_services(ConfigSection services, Config& config);

}  // namespace weir::tools
