#include "tools/fronts/control/front.h"

#include <boost/json/parse.hpp>

#include "core/base/text.h"

namespace weir::control {
namespace {

Actions every_action() {
  Actions actions;
  add_plane_actions(actions);
  add_bucket_actions(actions);
  add_quota_actions(actions);
  add_meter_actions(actions);
  add_mail_actions(actions);
  add_tx_actions(actions);
  add_post_actions(actions);
  add_fleet_actions(actions);
  return actions;
}

}  // namespace

Front::Front(const ipc::PlaneDirectory& directory, const ipc::DaemonLock& lock,
             const fronts::Services& services)
    : services_(services),
      actions_(every_action()),
      server_(std::make_unique<Server>(
          directory, lock, std::bind_front(&Front::answer, this),
          [this](core::Metric metric) { services_.plane.count(metric); })) {}

void Front::answer(ipc::ControlFrame request, const ipc::Descriptor& file, Reply& reply) const {
  if (const auto reader = actions_.pages.find(request.kind); reader != actions_.pages.end()) {
    reply.begin(RequestKind::page);
    reply.bytes(reader->second(services_, request.bytes));
    return;
  }

  if (request.kind != ipc::FrameKind::command) {
    throw ipc::unknown_request(
        core::concat("frame ", unsigned{static_cast<unsigned char>(request.kind)}));
  }

  boost::json::error_code error;
  const boost::json::value parsed = boost::json::parse(request.bytes, error);
  if (!parsed.is_object()) throw core::bad_input("the request is not a JSON object");
  const persist::Heartbeat heartbeat = [&](std::uint64_t done) { reply.progress(done); };
  const Call call{.services = services_,
                  .request = parsed.get_object(),
                  .file = file,
                  .reply = reply,
                  .heartbeat = heartbeat};

  const std::string_view action = call.text("action");
  const auto found = actions_.by_name.find(action);
  if (found == actions_.by_name.end()) throw ipc::unknown_request(core::quote(action));
  reply.begin(found->second.kind);
  found->second.run(call);
}

}  // namespace weir::control
