#pragma once

#include "persist/audit.h"
#include "persist/store.h"

namespace weir::persist {

// Reads the whole retained journal, and verifies that:
//  1. every block passes its checksum, and no sequence number is missing;
//  2. each account's entries form one chain, which ends in the account's stored state;
//  3. each balance is the one before it, plus income, plus the entry's change;
//  4. no take went below zero, and no credit above the capacity;
//  5. every account and alert is in its index, and nothing had to be repaired.
void audit_buckets(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat);

}  // namespace weir::persist
