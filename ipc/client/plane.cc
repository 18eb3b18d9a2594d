#include "weir/plane.h"

#include "ipc/client/bucket_state.h"
#include "ipc/client/client.h"
#include "ipc/client/reporting.h"
#include "ipc/shm/bucket_board.h"
#include "ipc/shm/call_fault.h"

namespace weir {

using ipc::reporting;

Plane attach(std::string_view plane, Timeout timeout) {
  return Plane(reporting([&] {
    return ipc::Client::attach(ipc::PlaneDirectory(plane), ipc::deadline_after(timeout));
  }));
}

const char* version() noexcept { return WEIR_VERSION; }

Buckets Plane::buckets(std::string_view policy) const {
  const auto attachment = reporting([&] { return client_->attachment(); });
  const ipc::Board& board = attachment->segments->board();
  const auto handle = ipc::find_policy(board, policy);
  if (!handle) throw Error(Error::Code::bad_input, ipc::unknown_policy_message(board, policy));
  return Buckets(std::make_shared<Buckets::State>(client_, policy, *handle));
}

Sync Plane::sync(Timeout timeout) const { return client_->sync(ipc::deadline_after(timeout)); }

std::uint64_t Plane::published() const {
  return reporting([&] { return client_->attachment()->segments->board().published.load(); });
}

std::uint64_t Plane::dropped_notifications() const { return client_->tallied(); }

const char* Decision::reason() const noexcept {
  if (const char* const fault = ipc::fault_named_by(*this)) return fault;
  switch (outcome()) {
    case Outcome::allowed:
      return "allowed";
    case Outcome::over_limit:
      return waiting_helps() ? "not enough tokens yet" : "not enough tokens, and no wait will help";
    case Outcome::invalid:
      return "an argument is out of range: an entity is 1 to 128 bytes of UTF-8 without NUL, and "
             "an amount 1 to 4000000000";
    case Outcome::lane_full:
      return "the lanes are full of unpublished changes: the daemon is down or behind; see "
             "`weir status`";
    case Outcome::table_full:
      return "the table is full of keys that are in use or have their own limit; raise "
             "plane.max_memory or plane.buckets, or for a quota plane.applications or plane.limits";
    case Outcome::no_lane:
      return "every lane is held by a call that has stalled; raise plane.lanes or plane.max_memory";
    case Outcome::fetching:
      return "the upstream has yet to describe the application or a metric; try again shortly";
    case Outcome::over_quota:
      return "usage limits are exceeded";
    case Outcome::invalid_usage:
      return "a call has app_id or user_key, and up to 24 metrics with their ancestors, each with "
             "0 to 1000000000000000 units from the last 24 hours; an upstream's cannot be set";
    case Outcome::wrong_token:
      return "service token is invalid";
    case Outcome::unknown_application:
      return "application was not found";
    case Outcome::unknown_metric:
      return "metric is invalid";
    case Outcome::wrong_key:
      return "application key is missing or invalid";
    case Outcome::needs_referrer:
      return "referrer is not allowed";
    case Outcome::suspended:
      return "application is not active";
    case Outcome::service_suspended:
      return "service is not active";
    case Outcome::unreachable:
      return "the upstream or the fleet cannot be reached";
    case Outcome::invalid_event:
      return "an event needs a type and a tenant; names are up to 128 bytes of UTF-8 without NUL, "
             "no two attributes share one, and the whole is at most 920 bytes";
    case Outcome::no_plane:
      break;
  }
  return "the plane is gone, or no longer has this policy or service; see `weir status`";
}

}  // namespace weir
