#pragma once

// How a client and a daemon of different releases talk, on both sockets.
//
//  1. A request says which message version it *needs*: the lowest that has all that it uses. Its
//     body has that version's form, for good. So a later daemon reads an older request as it always
//     was, and an older daemon refuses a later one whole, instead of ignoring a part of it.
//  2. What a later release adds to an answer is set apart, with its length: in the answer's tail on
//     the channel, and in frames of new kinds on the control socket. A client skips those. That
//     goes for new fields of a list's items too, which come there in the order of the items.
//  3. A request also says which version its client *knows*, and the daemon sends no outcome from a
//     later one. If one comes all the same, the call is in doubt.

#include <cstdint>
#include <optional>
#include <string_view>

#include "core/base/failure.h"
#include "core/base/ids.h"
#include "ipc/shm/release.h"

namespace weir::ipc::inline wire {

struct Versions {
  std::uint32_t knows = message_version;
  std::uint32_t needs = 1;
};

// Why this daemon cannot serve such a request. Empty if it can.
std::optional<core::Failure> version_fault(Versions versions);

// For a verb, a kind of frame or a command that this daemon does not have.
core::Failure unknown_request(std::string_view name);
core::Failure unknown_outcome(unsigned outcome);

// Returns an outcome from an answer, or throws if it is past the `last` that this release knows.
template <typename Outcome>
Outcome known_outcome(Outcome outcome, Outcome last) {
  if (outcome > last) throw unknown_outcome(core::raw(outcome));
  return outcome;
}

}  // namespace weir::ipc::inline wire
