#include "tools/fronts/http/front.h"

#include <spdlog/spdlog.h>

#include "ipc/shm/futex.h"
#include "tools/fronts/http/guard.h"
#include "tools/fronts/http/routes.h"

namespace weir::http {

Front::Front(Listener listener, const fronts::Services& services,
             const ipc::PlaneDirectory& directory, const fronts::Config& config)
    : services_(services),
      config_(std::make_shared<const fronts::Config>(config)),
      backend_(std::make_unique<Backend>(services_, directory)) {
  add_plane_routes(router_, *backend_);
  add_bucket_routes(router_, *backend_);
  add_mail_routes(router_, *backend_);
  add_tx_routes(router_, *backend_);
  add_datp_routes(router_, *backend_);
  add_meter_routes(router_, *backend_);
  add_post_routes(router_, *backend_);
  add_fleet_routes(router_, *backend_);
  add_quota_routes(router_, *backend_);
  add_threescale_routes(router_, *backend_);
  const Server::Limits limits{make_room_for(config.connections), config.idle_timeout};
  if (limits.connections < config.connections) {
    spdlog::warn("the limit on open files allows only {} HTTP connections", limits.connections);
  }
  server_ = std::make_unique<Server>(
      std::move(listener), limits,
      [this](Request& request) -> const Operation& { return dispatch(request); },
      [this](core::Metric metric) { services_.plane.count(metric); });
  watcher_ = std::jthread([this](const std::stop_token& stop) { watch_commits(stop); });
}

void Front::watch_commits(const std::stop_token& stop) const {
  ipc::Shared32& commits = services_.plane.segments().board().commits;
  const std::stop_callback interrupt(stop, [&] { ipc::futex_signal(commits); });
  for (std::uint32_t seen = commits.load(); !stop.stop_requested(); seen = commits.load()) {
    server_->wake();
    ipc::futex_wait(commits, seen, std::chrono::minutes{1});
  }
}

void Front::configure(const fronts::Config& config) {
  config_.store(std::make_shared<const fronts::Config>(config));
}

void Front::stop() {
  watcher_.request_stop();
  watcher_.join();
  server_.reset();
  router_ = Router();
  backend_.reset();
}

const Operation& Front::dispatch(Request& request) const {
  if (router_.guards_itself(request)) return router_.route(request);
  const auto config = config_.load();
  check_origin(*config, request);
  if (has_token(*config, request)) {
    const Operation& operation = router_.route(request);
    // While the store takes no writes, a change is refused at once. Otherwise it would hold a
    // thread until its time ran out, and then be in doubt.
    if (!operation.blocks || request.only_reads() || is_post(request)) return operation;
    if (operation.frees_space) {
      services_.plane.check_committing();
    } else if (!operation.repeatable) {
      services_.plane.check_writable();
    }
    return operation;
  }
  // The dashboard's page holds no data, and is where a person enters the token.
  const bool person =
      request.target == "/" && request.header("Accept").value_or("").starts_with("text/html");
  Response response =
      person ? dashboard() : problem(401, "send the token as `Authorization: Bearer TOKEN`");
  response.status = 401;
  throw Refusal(response.with("WWW-Authenticate", "Bearer realm=\"weir\""));
}

}  // namespace weir::http
