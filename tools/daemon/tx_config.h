#pragma once

#include "tools/daemon/config.h"
#include "tools/daemon/config_section.h"

namespace weir::tools {

// The sections `pipeline`, `group`, `tx` and `webhook`.
void read_transactions(ConfigSection& root, Config& config);

}  // namespace weir::tools
