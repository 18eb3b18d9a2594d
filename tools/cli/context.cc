#include "tools/cli/context.h"

#include <fmt/core.h>

#include <thread>

#include "core/instant.h"
#include "ipc/futex.h"
#include "tools/control/client.h"

namespace weir::tools {
namespace {

using namespace std::chrono_literals;
using Daemon = ipc::PlaneDirectory::Daemon;

// Long enough for `weir serve &` on the line before to have taken its lock.
constexpr Timeout wait_for_absent = 1s;
// The daemon gives up on a stalled store before this, and says why.
constexpr Timeout least_patience = 30s;

void await_daemon(const Context& context) {
  const ipc::Deadline start = ipc::Deadline::clock::now();
  for (Daemon daemon = context.directory.daemon(); daemon != Daemon::serving;
       daemon = context.directory.daemon()) {
    const Timeout limit =
        daemon == Daemon::absent ? std::min(context.timeout, wait_for_absent) : context.timeout;
    if (std::chrono::ceil<Timeout>(ipc::Deadline::clock::now() - start) >= limit) {
      throw context.directory.not_served();
    }
    std::this_thread::sleep_for(20ms);
  }
}

}  // namespace

Plane Context::attach() const {
  await_daemon(*this);
  return weir::attach(directory.name(), timeout);
}

void Context::ask(const boost::json::object& request,
                  const std::function<void(const boost::json::object&)>& on_row) const {
  await_daemon(*this);
  ProgressMeter meter("read");
  ask_daemon(
      directory, request, std::max(timeout, least_patience),
      [&](const boost::json::object& row) {
        meter.clear();
        on_row(row);
      },
      [&](std::uint64_t count) { meter.update(count); });
}

boost::json::object Context::ask(const boost::json::object& request) const {
  boost::json::object answer;
  ask(request, [&](const boost::json::object& row) { answer = row; });
  return answer;
}

void Context::ask(const boost::json::object& request, Table table) const {
  ask(request, [&](const boost::json::object& row) { table.add(row); });
  table.flush();
}

void Context::publish(const Plane& plane) const {
  const Sync result = plane.sync(timeout);
  if (result == Sync::published) return;
  throw core::unavailable(
      result == Sync::lost
          ? "the plane's shared memory was discarded before the change was published"
          : fmt::format("the change is accepted, and was not published within {}; it will be when "
                        "the daemon commits again, so do not repeat it; see `weir status`",
                        core::format_duration(timeout)));
}

}  // namespace weir::tools
