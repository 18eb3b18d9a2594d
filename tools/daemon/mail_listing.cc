#include "tools/daemon/mail_listing.h"

#include <boost/json/value.hpp>

#include "persist/mail_drawers.h"

namespace weir::tools {

using core::raw;

std::vector<CabinetSummary> list_cabinets(const MailCabinets& cabinets, std::string_view prefix,
                                          std::string_view after, std::size_t limit) {
  const MailCabinets::ByRecipient& all = cabinets.by_recipient();
  std::vector<CabinetSummary> summaries;
  auto next = after < prefix ? all.lower_bound(prefix) : all.upper_bound(after);
  for (; limit > 0 && next != all.end() && next->first.starts_with(prefix); ++next, --limit) {
    std::vector<Cabinet*> own = next->second;
    std::ranges::sort(own, {}, [](const Cabinet* cabinet) {
      return std::pair{cabinet->name.domain, cabinet->name.type};
    });
    for (const Cabinet* cabinet : own) {
      const std::uint64_t drawers =
          ((cabinet->end - 1) / core::drawer_size) - (cabinet->position / core::drawer_size) + 1;
      summaries.push_back({cabinet->key, cabinet->end - cabinet->position, drawers,
                           cabinet->first_event,
                           cabinet->bundle ? cabinet->bundle->id : core::BundleId{}});
    }
  }
  return summaries;
}

boost::json::object to_json(const CabinetSummary& cabinet) {
  const auto name = core::CabinetName::of(cabinet.key);
  const bool open = cabinet.bundle != core::BundleId{};
  return {{"recipient", name.recipient},
          {"domain", name.domain},
          {"type", name.type},
          {"events", cabinet.events},
          {"drawers", cabinet.drawers},
          {"first_sequence", raw(cabinet.first_event)},
          {"bundle", open ? boost::json::value(std::to_string(raw(cabinet.bundle))) : nullptr}};
}

std::string read_event_page(const persist::Store& store, std::string_view request) {
  constexpr std::size_t page_size = 1U << 20U;
  core::ByteReader in(request);
  const auto cabinet = in.number<core::CabinetId>();
  const core::Ordinal from = in.number();
  std::string page;
  persist::read_events(persist::Snapshot(store), cabinet, from, in.number(),
                       [&](const core::FiledEvent& event, core::Instant saved) {
                         core::pack(page, event.sequence, core::to_millis(saved));
                         core::write_letter(page, event.letter);
                         return page.size() < page_size;
                       });
  return page;
}

}  // namespace weir::tools
