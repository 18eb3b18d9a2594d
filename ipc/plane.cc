#include "weir/plane.h"

#include "ipc/bucket_board.h"
#include "ipc/bucket_state.h"
#include "ipc/client.h"
#include "ipc/reporting.h"

namespace weir {

using ipc::reporting;

Plane attach(std::string_view plane, Timeout timeout) {
  return Plane(reporting([&] {
    return ipc::Client::attach(ipc::PlaneDirectory(plane), ipc::deadline_after(timeout));
  }));
}

Plane::Plane(std::shared_ptr<ipc::Client> client) : client_(std::move(client)) {}

Buckets Plane::buckets(std::string_view policy) const {
  const auto attachment = reporting([&] { return client_->attachment(); });
  const ipc::Board& board = attachment->segments->board();
  const auto id = ipc::find_policy(board, policy);
  if (!id) throw Error(Error::Code::bad_input, ipc::unknown_policy_message(board, policy));
  auto state = std::make_shared<Buckets::State>(client_, policy);
  state->resolved = (attachment->serial << 16U) | core::raw(*id);
  return Buckets(std::move(state));
}

Sync Plane::sync(Timeout timeout) const { return client_->sync(ipc::deadline_after(timeout)); }

std::uint64_t Plane::published() const {
  return reporting([&] { return client_->attachment()->segments->board().published.load(); });
}

std::uint64_t Plane::duplicates() const {
  const ipc::Seat* seat = client_->seat().value_or(nullptr);
  if (seat == nullptr) return 0;
  return seat->segments().receipt(seat->lane.lane()).duplicates.load() - seat->earlier_duplicates;
}

const char* Decision::reason() const noexcept {
  switch (outcome()) {
    case Outcome::allowed:
      return "allowed";
    case Outcome::over_limit:
      return waiting_helps() ? "not enough tokens yet" : "not enough tokens, and no wait will help";
    case Outcome::invalid:
      return "an argument is out of range: an entity is 1 to 128 bytes of UTF-8 without NUL, and "
             "an amount 1 to 4000000000";
    case Outcome::lane_full:
      return "this thread's lane is full: the daemon is down or behind; see `weir status`";
    case Outcome::table_full:
      return "the bucket table is full of buckets that are in use or have their own limit; raise "
             "plane.buckets";
    case Outcome::no_lane:
      return "every lane is in use; raise plane.lanes";
    case Outcome::no_plane:
      break;
  }
  return "the plane is gone, or no longer has this policy; see `weir status`";
}

}  // namespace weir
