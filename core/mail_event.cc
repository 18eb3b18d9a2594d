#include "core/mail_event.h"

#include "core/text.h"

namespace weir::core {

std::string fault_of(const CabinetName& name) {
  std::string fault = name_fault("recipient", name.recipient);
  if (fault.empty()) fault = name_fault("domain", name.domain);
  return fault.empty() ? name_fault("type", name.type) : fault;
}

std::string fault_of(const Letter& letter) {
  if (letter.weight == 0) return "weight must be at least 1";
  if (letter.payload.size() > max_mail_payload) {
    return concat("payload is too long: ", letter.payload.size(), " bytes, and the limit is ",
                  max_mail_payload);
  }
  return letter.id.empty() ? "" : name_fault("id", letter.id);
}

std::string describe(const CabinetName& name) {
  return concat("cabinet (", quote(name.recipient), ", ", quote(name.domain), ", ",
                quote(name.type), ")");
}

std::string catalog_full_message(const CabinetName& name) {
  return concat("the catalog is full, and has no room for ", describe(name),
                "; acknowledge mail, or raise plane.cabinets");
}

}  // namespace weir::core
