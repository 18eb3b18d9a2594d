#pragma once

#include "persist/store/audit.h"
#include "persist/store/store.h"

namespace weir::persist::inline bucket {

// Reads the whole retained journal, and verifies that:
//  1. every block passes its checksum, and no sequence number is missing;
//  2. each account's entries form one chain, which ends in the account's stored state;
//  3. each balance is the one before it, plus income, plus the entry's change;
//  4. no take went below zero, and no credit above the capacity;
//  5. every account and alert is in its index, and nothing had to be repaired;
//  6. every account has its policy, and no live one belongs to a policy that has been removed.
// To bound its memory, it divides the accounts into `shares` parts, and reads the journal once for
// each part.
void audit_buckets(const Snapshot& snapshot, std::uint64_t shares, Audit& audit,
                   const Heartbeat& heartbeat);

// How many shares keep each to about a million accounts, in a plane with room for `cells` buckets.
std::uint64_t audit_shares(const Snapshot& snapshot, std::uint64_t cells);

}  // namespace weir::persist::inline bucket
