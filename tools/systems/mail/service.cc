#include "tools/systems/mail/service.h"

#include "persist/mail/drawers.h"
#include "tools/systems/mail/listing.h"
#include "tools/systems/mail/system.h"

namespace weir::mail {

engine::Reconfiguration Service::reconfiguration(const Config& config,
                                                 std::vector<std::string>& /*changed*/) const {
  return {.apply = tasks_.in_reload([&config](System& system) { system.configure(config); })};
}

engine::Page<CabinetSummary> Service::cabinets(std::string_view prefix, std::string_view after,
                                               std::size_t limit) const {
  const std::size_t wanted = limit + 1;  // the extra recipient shows whether a page follows
  auto rows = tasks_.read(
      [&](const System& system) { return list_cabinets(system.books(), prefix, after, wanted); });
  return first_page(rows ? *std::move(rows) : list_cabinets(plane_.store(), prefix, after, wanted),
                    limit);
}

void Service::read_events(const ipc::EventRange& range, const EventVisitor& visit) const {
  if (range.plane_id != plane_.segments().board().header.plane_id) {
    throw core::unavailable(
        "the plane's shared memory was replaced after this bundle was peeked, so its store may be "
        "a restored one; peek again");
  }
  persist::read_events(persist::Snapshot(plane_.store()), range.cabinet, range.from, range.to,
                       visit);
}

ipc::ChangeWatch Service::watch_arrivals() const {
  return ipc::ChangeWatch(plane_.segments().board().commits);
}

}  // namespace weir::mail
