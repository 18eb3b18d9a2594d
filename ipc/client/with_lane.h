#pragma once

// Runs a call on a lane. Each system's public calls go through it.

#include "ipc/client/client.h"

namespace weir::ipc {

// `call` may run several times, on different lanes, for as long as its answer is that there is no
// room. A last answer of `table_full` is counted under `when_table_full`.
[[gnu::always_inline]] inline Decision with_lane(Client& client, Timeout timeout, const auto& call,
                                                 Refusal when_table_full = Refusal::buckets) {
  if (HeldLane* const held = client.last_lane(); held != nullptr && held->try_hold()) [[likely]] {
    const Decision decision = Client::call_on(*held, call);
    if (!lacks_room(decision)) return decision;
  }
  return client.call_patiently(timeout, when_table_full, std::cref(call));
}

}  // namespace weir::ipc
