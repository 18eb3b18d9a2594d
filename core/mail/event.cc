#include "core/mail/event.h"

#include <algorithm>
#include <array>

#include "core/base/text.h"

namespace weir::core::inline mail {

namespace {

// Unicode's white space beyond ASCII, and the characters that have no width.
bool is_wide_blank(std::string_view character) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 9> ranges{
      {{"\u0080", "\u00a0"},
       {"\u1680", "\u1680"},
       {"\u180e", "\u180e"},
       {"\u2000", "\u200d"},
       {"\u2028", "\u2029"},
       {"\u202f", "\u202f"},
       {"\u205f", "\u2060"},
       {"\u3000", "\u3000"},
       {"\ufeff", "\ufeff"}}};
  return std::ranges::any_of(ranges, [&](const auto& range) {
    return range.first <= character && character <= range.second;
  });
}

}  // namespace

bool shows_nothing(std::string_view text) {
  while (!text.empty()) {
    const auto lead = static_cast<unsigned char>(text.front());
    if (lead > ' ' && lead < 0x7f) return false;
    const std::size_t size = utf8_character_size(text);
    if (size != 1 && !is_wide_blank(text.substr(0, size))) return false;
    text.remove_prefix(size);
  }
  return true;
}

std::string mail_name_fault(std::string_view label, std::string_view text) {
  if (text.empty() || !shows_nothing(text)) return name_fault(label, text);
  return concat(label, " ", quote(text), " is blank; it needs a visible character");
}

bool has_blank_part(const CabinetName& name) {
  return shows_nothing(name.recipient) || shows_nothing(name.domain) || shows_nothing(name.type);
}

std::string fault_of(const CabinetName& name) {
  std::string fault = mail_name_fault("recipient", name.recipient);
  if (fault.empty()) fault = mail_name_fault("domain", name.domain);
  return fault.empty() ? mail_name_fault("type", name.type) : fault;
}

std::string fault_of(const MailContent& content) {
  if (content.weight == 0) return "weight must be at least 1";
  if (content.payload.size() > max_mail_payload) {
    return concat("payload is too long: ", content.payload.size(), " bytes, and the limit is ",
                  max_mail_payload);
  }
  return content.id.empty() ? "" : mail_name_fault("id", content.id);
}

std::string describe(const CabinetName& name) {
  return concat("cabinet (", quote(name.recipient), ", ", quote(name.domain), ", ",
                quote(name.type), ")");
}

std::string catalog_full_message(const CabinetName& name) {
  return concat("the catalog is full, and has no room for ", describe(name),
                "; acknowledge mail, or raise plane.cabinets or plane.max_memory");
}

}  // namespace weir::core::inline mail
