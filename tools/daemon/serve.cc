#include "tools/daemon/serve.h"

#include <linux/magic.h>
#include <spdlog/sinks/stdout_color_sinks.h>
#include <spdlog/spdlog.h>
#include <sys/vfs.h>

#include <csignal>

#include "tools/daemon/channel_server.h"
#include "tools/daemon/control_server.h"
#include "tools/daemon/daemon.h"
#include "tools/daemon/requests.h"
#include "tools/daemon/service_notice.h"
#include "tools/daemon/store_path.h"
#include "tools/http/front.h"
#include "tools/webhook/courier.h"

namespace weir::tools {
namespace {

namespace fs = std::filesystem;

// Threads inherit the mask, so these reach only `sigwait`.
sigset_t block_signals() {
  sigset_t signals;
  ::sigemptyset(&signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) {
    ::sigaddset(&signals, signal);
  }
  ::pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  std::ignore = std::signal(SIGXFSZ, SIG_IGN);  // the write fails instead, and is tried again
  return signals;
}

void warn_unless_tmpfs(const fs::path& path) {
  struct statfs system{};
  if (::statfs(path.c_str(), &system) == 0 && system.f_type != TMPFS_MAGIC) {
    spdlog::warn("{} is not on a tmpfs, so writing it back to disk will stall clients",
                 core::printable(path.native()));
  }
}

Daemon::Reload configure(Daemon& daemon, const Config& config) {
  Daemon::Reload reload = daemon.configure(config);
  for (const std::string& warning : reload.warnings) {
    spdlog::warn("{}", warning);
  }
  return reload;
}

}  // namespace

void serve(const ipc::PlaneDirectory& directory, const ServeOptions& options) {
  spdlog::set_default_logger(spdlog::stderr_color_mt("weir"));
  spdlog::set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %^%l%$ %v", spdlog::pattern_time_type::utc);
  const sigset_t signals = block_signals();

  http::make_room_for(0);  // for the channel and the webhooks
  const Config config = load_config(options.config);
  const ipc::DaemonLock lock(directory, config.group);
  http::Listener listener;
  if (options.http) listener = http::listen_on(*options.http, !config.http.token.empty());
  const bool exposed = options.http && !listener.loopback;
  warn_unless_tmpfs(directory.path());
  const persist::Store store(options.data.empty() ? default_store_path(directory) : options.data);
  const auto start = [&] {
    return std::make_unique<Daemon>(recover(directory, lock, store, config.geometry, options.clock),
                                    store, config);
  };
  std::unique_ptr<Daemon> daemon = start();
  if (daemon->segments().geometry() != config.geometry) {
    daemon->shut_down();  // which removes the old segments, unless clients still use them
    daemon.reset();
    daemon = start();
  }
  configure(*daemon, config);

  std::mutex reloading;
  std::optional<http::Front> front;
  const auto reload = [&] {
    const std::lock_guard one_at_a_time(reloading);
    const Config fresh = load_config(options.config);
    if (exposed && fresh.http.token.empty()) throw http::token_needed();
    Daemon::Reload result = configure(*daemon, fresh);
    if (front) front->configure(fresh.http);
    if (fresh.group != config.group || fresh.http.connections != config.http.connections ||
        fresh.http.idle_timeout != config.http.idle_timeout) {
      result.warnings.emplace_back(
          "plane.group, http.connections and http.idle_timeout take effect when the daemon starts");
    }
    spdlog::info("reloaded the configuration; {} of its parts changed", result.changed.size());
    return result;
  };
  {
    const Courier courier(*daemon);
    const ChannelServer channel(directory, lock, daemon->switchboard());
    const ControlServer server(directory, lock, [&](auto request, const auto& file, Reply& reply) {
      answer(*daemon, reload, request, file, reply);
    });
    if (options.http) spdlog::info("HTTP is on {}", listener.url);
    lock.announce_serving();
    if (const std::lock_guard starting(reloading); options.http) {
      front.emplace(std::move(listener), *daemon, directory, config.http);
    }
    spdlog::info("serving plane {} from {}, published up to {}", core::quote(directory.name()),
                 core::printable(store.directory().native()),
                 daemon->segments().board().published.load());
    notify_service_manager("READY=1");
    for (int signal = 0; ::sigwait(&signals, &signal) == 0 && signal == SIGHUP;) {
      try {
        reload();
      } catch (const core::Failure& failure) {
        spdlog::error("{}; the running configuration stays in force", failure.what());
      }
    }
    notify_service_manager("STOPPING=1");
    const std::lock_guard stopping(reloading);
    front.reset();
    lock.withdraw();
  }
  daemon->shut_down();
  spdlog::info("stopped, published up to {}", daemon->segments().board().published.load());
}

}  // namespace weir::tools
