#pragma once

#include <boost/json/object.hpp>
#include <functional>

#include "tools/control/server.h"
#include "tools/daemon/daemon.h"

namespace weir::tools {

// Answers one request from the control socket, with the rows that `--json` prints.
void answer(Daemon& daemon, const std::function<Daemon::Reload()>& reload,
            const boost::json::object& request, Reply& reply);

}  // namespace weir::tools
