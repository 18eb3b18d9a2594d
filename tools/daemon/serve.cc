#include "tools/daemon/serve.h"

#include <linux/magic.h>
#include <pwd.h>
#include <spdlog/sinks/stdout_color_sinks.h>
#include <spdlog/spdlog.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>

#include "core/hash.h"
#include "tools/control/server.h"
#include "tools/daemon/daemon.h"
#include "tools/daemon/requests.h"

namespace weir::tools {
namespace {

namespace fs = std::filesystem;

// NOLINTBEGIN(concurrency-mt-unsafe): no other thread has started.
fs::path state_home() {
  const char* state = std::getenv("XDG_STATE_HOME");
  if (state != nullptr && *state == '/') return state;
  const char* home = std::getenv("HOME");
  if (home == nullptr || *home != '/') {
    const passwd* user = ::getpwuid(::geteuid());
    if (user == nullptr) throw core::bad_input("this user has no home directory; give --data");
    home = user->pw_dir;
  }
  return fs::path(home) / ".local" / "state";
}
// NOLINTEND(concurrency-mt-unsafe)

// It does not depend on the working directory, so a restart from anywhere finds the same books.
fs::path default_data(const ipc::PlaneDirectory& directory) {
  const fs::path& path = directory.path();
  const std::string leaf = path.filename();
  const bool named = path.parent_path() == "/dev/shm" && leaf.starts_with("weir-") &&
                     core::is_name(leaf.substr(5));
  return state_home() / "weir" /
         (named ? leaf.substr(5) : fmt::format("{}@{:016x}", leaf, core::hash(path.native(), 0)));
}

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

  const Config config = load_config(options.config);
  const ipc::DaemonLock lock(directory, config.group);
  warn_unless_tmpfs(directory.path());
  const persist::Store store(options.data.empty() ? default_data(directory) : options.data);
  const auto start = [&] {
    return std::make_unique<Daemon>(recover(directory, lock, store, config.geometry, options.clock),
                                    store);
  };
  std::unique_ptr<Daemon> daemon = start();
  if (daemon->segments().geometry() != config.geometry) {
    daemon->shut_down();  // which removes the old segments, unless clients still use them
    daemon.reset();
    daemon = start();
  }
  configure(*daemon, config);

  const auto reload = [&] {
    const Config fresh = load_config(options.config);
    Daemon::Reload result = configure(*daemon, fresh);
    if (fresh.group != config.group) {
      result.warnings.emplace_back("plane.group takes effect when the daemon starts");
    }
    spdlog::info("reloaded the configuration; {} policies changed", result.changed.size());
    return result;
  };
  {
    const ControlServer server(directory, lock, [&](const auto& request, Reply& reply) {
      answer(*daemon, reload, request, reply);
    });
    lock.announce_serving();
    spdlog::info("serving plane {} from {}, published up to {}", core::quote(directory.name()),
                 core::printable(store.directory().native()),
                 daemon->segments().board().published.load());
    for (int signal = 0; ::sigwait(&signals, &signal) == 0 && signal == SIGHUP;) {
      try {
        reload();
      } catch (const core::Failure& failure) {
        spdlog::error("{}; the running configuration stays in force", failure.what());
      }
    }
    lock.withdraw();
  }
  daemon->shut_down();
  spdlog::info("stopped, published up to {}", daemon->segments().board().published.load());
}

}  // namespace weir::tools
