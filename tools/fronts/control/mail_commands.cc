#include "ipc/wire/mail.h"
#include "tools/fronts/control/action.h"
#include "tools/systems/mail/json.h"
#include "tools/systems/mail/service.h"

namespace weir::control {
namespace {

void list_mail_cabinets(const Call& call) {
  const mail::Service& service = call.services.mail;
  const std::string_view recipient = call.text("recipient");
  if (recipient.empty()) {
    engine::for_each_row(
        [&](std::string_view after, std::size_t limit) {
          return service.cabinets("", after, limit);
        },
        [&](const mail::CabinetSummary& cabinet) { call.reply.row(mail::to_json(cabinet)); });
    return;
  }
  // If the recipient has mail, it is the first of those whose names start with its own.
  for (const mail::CabinetSummary& cabinet : service.cabinets(recipient, "", 1).rows) {
    if (cabinet.name().recipient == recipient) call.reply.row(mail::to_json(cabinet));
  }
}

// The page ends with the event that takes it to 1 MiB.
std::string read_mail_events(const fronts::Services& services, std::string_view request) {
  constexpr std::size_t page_size = 1U << 20U;
  std::string page;
  services.mail.read_events(ipc::EventRange::of(request),
                            [&](const core::FiledEvent& event, core::Instant saved) {
                              ipc::add_to_page(page, event.sequence, saved, event.content);
                              return page.size() < page_size;
                            });
  return page;
}

}  // namespace

void add_mail_actions(Actions& actions) {
  actions.by_name["mail.list"] = {.kind = RequestKind::listing, .run = list_mail_cabinets};
  actions.pages[ipc::FrameKind::events] = read_mail_events;
}

}  // namespace weir::control
