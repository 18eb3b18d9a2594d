#pragma once

#include <boost/json/object.hpp>
#include <chrono>
#include <cstdint>
#include <functional>

#include "ipc/plane_directory.h"

namespace weir::tools {

// Sends a request to the plane's daemon, and throws what the daemon refuses it with. `patience` is
// how long the daemon may stay silent.
void ask_daemon(const ipc::PlaneDirectory& directory, const boost::json::object& request,
                std::chrono::milliseconds patience,
                const std::function<void(const boost::json::object&)>& on_row,
                const std::function<void(std::uint64_t)>& on_progress);

}  // namespace weir::tools
