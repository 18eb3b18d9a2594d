#pragma once

// Removes what has expired: the journal's oldest blocks, the rows that only they referred to,
// acknowledged mail and seen ids. Blocks past the checkpoint stay, since a restart replays them,
// and so do usage events that one of their readers has yet to pass.

#include <string>
#include <vector>

#include "core/instant.h"
#include "persist/store.h"

namespace weir::persist {

struct Retention {
  core::Duration journal = std::chrono::days{30};
  core::Duration mail = std::chrono::days{7};  // from its acknowledgement
};

struct Expiry {
  core::Instant now;
  Retention retention;
};

bool has_expired(const Snapshot& snapshot, Expiry expiry);

// Does a bounded part of the work. Returns a message for each damaged block that it removed.
std::vector<std::string> remove_expired(Transaction& transaction, Expiry expiry);

}  // namespace weir::persist
