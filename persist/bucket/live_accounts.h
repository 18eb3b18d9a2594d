#pragma once

// Works out the live accounts from their stored states and the journal's *tail*, which is the
// entries after the checkpoint. Most of the time of a start is spent here.

#include <span>
#include <vector>

#include "persist/bucket/account_map.h"
#include "persist/store/store.h"

namespace weir::persist::inline bucket {

// The live accounts as of the journal's last entry, in the order of their ids. Those that the tail
// changed are dirty.
std::vector<core::PlacedAccount> recover_accounts(const Snapshot& snapshot,
                                                  AccountShare share = {});

// The states of those among `ids` that are live. Unless the tail is replayed, each is as of the
// checkpoint or later.
AccountMap<core::PlacedAccount> load_live(const Snapshot& snapshot,
                                          std::span<const core::AccountId> ids, bool with_tail);

}  // namespace weir::persist::inline bucket
