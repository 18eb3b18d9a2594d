#include "tools/serve/serve.h"

#include <linux/magic.h>
#include <spdlog/sinks/stdout_color_sinks.h>
#include <spdlog/spdlog.h>
#include <sys/vfs.h>

#include <csignal>
#include <future>
#include <list>

#include "tools/engine/channel_server.h"
#include "tools/fronts/base/store_path.h"
#include "tools/fronts/control/front.h"
#include "tools/fronts/http/front.h"
#include "tools/links/webhook/sender.h"
#include "tools/serve/daemon.h"
#include "tools/serve/service_notice.h"

namespace weir::serve {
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

fronts::Reload with_warnings_logged(fronts::Reload reload) {
  for (const std::string& warning : reload.warnings) {
    spdlog::warn("{}", warning);
  }
  return reload;
}

std::unique_ptr<Daemon> start_daemon(const ipc::PlaneDirectory& directory,
                                     const ipc::DaemonLock& lock, const persist::Store& store,
                                     const Config& config, const cli::ServeOptions& options) {
  const auto start = [&] { return Daemon::recover(directory, lock, store, config, options.clock); };
  std::unique_ptr<Daemon> daemon = start();
  if (daemon->plane().segments().lane_size() == config.caps.lane_size) return daemon;
  daemon->shut_down();  // which removes the old segments, unless clients still use them
  daemon.reset();
  return start();
}

// Opens the plane on a thread of its own, and waits for that only while the store is committing.
// So a daemon whose disk is full or failing still serves reads, and can be stopped.
class Opening {
 public:
  Opening(Daemon& daemon, const Config& config) : daemon_(daemon) {
    done_ = std::async(std::launch::async, [&] {
      try {
        with_warnings_logged(daemon.open(config));
      } catch (...) {
        if (left_.exchange(true)) ::kill(::getpid(), SIGTERM);
        throw;
      }
    });
    while (done_.wait_for(std::chrono::milliseconds{20}) != std::future_status::ready) {
      if (daemon.plane().committing() || left_.exchange(true)) continue;
      spdlog::warn("the start is not complete until the store commits; reads work meanwhile");
      try {
        daemon.configure_early(config);
      } catch (...) {
        daemon.stop_waiting();  // which ends the thread
        throw;
      }
      return;
    }
    done_.get();
  }
  Opening(const Opening&) = delete;
  Opening& operator=(const Opening&) = delete;
  ~Opening() {
    if (done_.valid()) daemon_.stop_waiting();
  }

  // Throws what ended the opening, unless that was the daemon's end.
  void join() try {
    if (done_.valid()) done_.get();
  } catch (const core::Failure& failure) {
    if (failure.kind() != core::Failure::Kind::in_doubt) throw;
  }

 private:
  Daemon& daemon_;
  std::atomic<bool> left_{false};  // by whichever thread gets there first
  std::future<void> done_;
};

// Returns at SIGTERM or SIGINT. A reload may wait for the store, so each has a thread.
void await_stop(const sigset_t& signals, Daemon& daemon, const std::function<void()>& reload) {
  std::list<std::future<void>> reloads;
  for (int signal = 0; ::sigwait(&signals, &signal) == 0 && signal == SIGHUP;) {
    reloads.remove_if([](const std::future<void>& earlier) {
      return earlier.wait_for(std::chrono::seconds{0}) == std::future_status::ready;
    });
    reloads.push_back(std::async(std::launch::async, [&] {
      try {
        reload();
      } catch (const core::Failure& failure) {
        const bool begun = failure.kind() == core::Failure::Kind::in_doubt;
        spdlog::error("{}; {}", failure.what(),
                      begun ? "the next start takes the configuration from its file"
                            : "the running configuration stays in force");
      }
    }));
  }
  notify_service_manager("STOPPING=1");
  daemon.stop_waiting();
}

}  // namespace

void run_daemon(const ipc::PlaneDirectory& directory, const cli::ServeOptions& options) {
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
  // Shared memory of another layout is refused before the store is migrated.
  std::ignore = ipc::Segments::open(directory, ipc::Segments::Access::daemon);
  const persist::Store store(
      options.data.empty() ? fronts::default_store_path(directory) : options.data,
      persist::Store::Access::serve, [](std::string_view text) { spdlog::info("{}", text); });
  spdlog::info("the store can grow to {} MiB", store.cap() >> 20U);
  const std::unique_ptr<Daemon> daemon = start_daemon(directory, lock, store, config, options);
  Opening opening(*daemon, config);

  engine::Service& plane = daemon->plane();
  std::mutex reloading;
  std::vector<fronts::Front*> running;  // guarded by `reloading`
  const auto reload = [&] {
    const auto one_at_a_time = plane.lock_unless_stuck(reloading);
    const Config fresh = load_config(options.config);
    if (exposed && fresh.http.token.empty()) throw http::token_needed();
    fronts::Reload result = with_warnings_logged(daemon->configure(fresh));
    for (fronts::Front* front : running) {
      front->configure(fresh.http);
    }
    if (fresh.group != config.group || fresh.http.connections != config.http.connections ||
        fresh.http.idle_timeout != config.http.idle_timeout) {
      result.warnings.emplace_back(
          "plane.group, http.connections and http.idle_timeout take effect when the daemon starts");
    }
    spdlog::info("reloaded the configuration; {} of its parts changed", result.changed.size());
    return result;
  };
  {
    // Beside the fleet and the upstreams, which the daemon owns, these are all the links and
    // fronts.
    const fronts::Services services = daemon->services(reload);
    const webhook::Sender webhooks(plane, services.transactions);
    const engine::ChannelServer channel(directory, lock, daemon->channel());
    control::Front control(directory, lock, services);
    if (options.http) spdlog::info("HTTP is on {}", listener.url);
    lock.announce_serving();
    std::optional<http::Front> web;
    {
      const std::lock_guard starting(reloading);
      running.push_back(&control);
      if (options.http)
        running.push_back(&web.emplace(std::move(listener), services, directory, config.http));
    }
    spdlog::info("serving plane {} from {}, published up to {}", core::quote(directory.name()),
                 core::printable(store.directory().native()),
                 plane.segments().board().published.load());
    notify_service_manager("READY=1");
    await_stop(signals, *daemon, reload);
    {
      const std::lock_guard stopping(reloading);
      running.clear();
      if (web) web->stop();
      lock.withdraw();
    }
    control.stop();  // outside the lock, for which one of its requests may be waiting
  }
  opening.join();
  daemon->shut_down();
  spdlog::info("stopped, published up to {}", plane.segments().board().published.load());
}

}  // namespace weir::serve
