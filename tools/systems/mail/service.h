#pragma once

// What the fronts and the daemon may ask of the mail system. Saves, peeks and acknowledgements are
// not here, since they go through libweir. Any thread may call it, except the sequencer's.

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "core/mail/folder.h"
#include "ipc/shm/change_watch.h"
#include "ipc/wire/mail.h"
#include "tools/engine/page.h"
#include "tools/engine/service.h"
#include "tools/engine/tasks.h"
#include "tools/systems/mail/cabinet_summary.h"
#include "tools/systems/mail/config.h"

namespace weir::mail {

class System;

class Service {
 public:
  // The event lasts only for the call. Return false to stop.
  using EventVisitor = std::function<bool(const core::FiledEvent& event, core::Instant saved)>;

  Service(engine::Service& plane, engine::Tasks<System> tasks) : plane_(plane), tasks_(tasks) {}

  // Mail can take any configuration, and has no named parts to add to `changed`.
  [[nodiscard]] engine::Reconfiguration reconfiguration(const Config& config,
                                                        std::vector<std::string>& changed) const;

  // The cabinets of the recipients whose names start with `prefix` and come after `after`, ordered
  // by recipient, domain and type. `limit` is at least 1 and counts recipients, so a page has all
  // of a recipient's cabinets or none. If the store is not committing, it lists what is published.
  [[nodiscard]] engine::Page<CabinetSummary> cabinets(std::string_view prefix,
                                                      std::string_view after,
                                                      std::size_t limit) const;

  // Visits the events of a bundle, or a part of them. It reads only the store. Throws `not_found`
  // if they have been acknowledged and have expired, and `unavailable` if the bundle was peeked
  // under other segments.
  void read_events(const ipc::EventRange& range, const EventVisitor& visit) const;

  // It changes with every commit, since any of them may bring mail. It never blocks.
  [[nodiscard]] ipc::ChangeWatch watch_arrivals() const;

 private:
  engine::Service& plane_;
  engine::Tasks<System> tasks_;
};

}  // namespace weir::mail
