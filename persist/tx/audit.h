#pragma once

#include "persist/store/audit.h"
#include "persist/store/store.h"

namespace weir::persist::inline tx {

// Verifies that each state is whole, has its place and its values, and can be found by its facets;
// that there are no other places; that keys are in order; that the counts of turns, and the fans,
// agree with the states; that each schedule can be read; and what UseAudit does.
void audit_transactions(const Snapshot& snapshot, Audit& audit, const Heartbeat& heartbeat);

}  // namespace weir::persist::inline tx
