#pragma once

// Reads events out of their drawers, and removes drawers that are acknowledged.

#include <functional>

#include "persist/mail_tables.h"

namespace weir::persist {

// False to stop. The event has its whole payload, and lasts for the call.
using EventVisitor = std::function<bool(const core::FiledEvent&, core::Instant saved)>;

// Visits the events of [from, to), all of which a bundle has held. Throws `not_found` if they have
// been removed.
void read_events(const Snapshot& snapshot, CabinetId cabinet, Ordinal from, Ordinal to,
                 const EventVisitor& visit);

// Whether a bundle was acknowledged at `time` or before; and a bounded part of removing it, with
// the drawers that it finished.
bool has_mail_acknowledged_by(const Snapshot& snapshot, core::Instant time);
void remove_mail_acknowledged_by(Transaction& transaction, core::Instant time,
                                 std::vector<std::string>& damage);

}  // namespace weir::persist
