#pragma once

// The service's steps that bring the books in line with the configuration. Each runs many tasks,
// with a slice of the applications in each.

#include <set>
#include <string>

#include "ipc/shm/layout.h"
#include "tools/engine/tasks.h"
#include "tools/systems/quota/config.h"

namespace weir::quota {

class System;

// Throws `bad_input` if the services cannot be applied under `caps`. It reserves the shared memory
// that they need. It changes nothing else, and needs no commit.
void check_services(const engine::Tasks<System>& tasks, const ServiceConfigs& services,
                    const ipc::Caps& caps);

// After that check, nothing refuses this. Returns the names of the services that changed.
std::set<std::string> apply_services(const engine::Tasks<System>& tasks,
                                     const ServiceConfigs& services);

}  // namespace weir::quota
