#pragma once

// A mail event is the name of a cabinet and some content. This file has the checks of both, and the
// encoding of the content, which is the same in a request and in a folder.

#include <cstdint>
#include <string>
#include <string_view>

#include "core/base/bytes.h"
#include "core/base/ids.h"

namespace weir::core::inline mail {

inline constexpr std::size_t max_mail_payload = 1U << 20U;
// A cabinet's events are indexed in runs of this many, which are called drawers.
inline constexpr std::uint64_t drawer_size = 10'000;

// A cabinet is the queue of one (recipient, domain, type). It opens with its first event, whose
// sequence number is its id, and closes when all its events are acknowledged. A later event with
// the same names opens a new cabinet, with a new id.
enum class CabinetId : std::uint64_t {};
// The sequence number of the journal entry that made the bundle.
enum class BundleId : std::uint64_t {};
// An event's place in its cabinet, from 0. Divided by `drawer_size`, it gives the drawer.
using Ordinal = std::uint64_t;

struct CabinetName {
  // A cabinet's key is `packed(recipient, domain, type)`. The result points into it.
  static CabinetName of(std::string_view key) {
    ByteReader in(key);
    return {.recipient = in.text(), .domain = in.text(), .type = in.text()};
  }

  std::string_view recipient;
  std::string_view domain;
  std::string_view type;
};

// All of an event except its cabinet's name.
struct MailContent {
  std::uint32_t weight = 1;  // in KB
  bool bundleable = true;
  bool json = false;      // the payload is JSON text
  std::string_view id{};  // empty if it has none
  std::string_view payload{};
};

// The weight of an event that states none: its payload's size in KB, rounded up, and at least 1.
constexpr std::uint32_t weight_of(std::size_t payload_size) {
  return payload_size == 0 ? 1 : static_cast<std::uint32_t>((payload_size + 1023) / 1024);
}

// Each returns a message that says what is wrong, or an empty string if nothing is.
std::string fault_of(const CabinetName& name);
std::string fault_of(const MailContent& content);
// The same for one part of a name, or an id. `label` starts the message.
std::string mail_name_fault(std::string_view label, std::string_view text);
// Release 1.0 accepted blank names, so a stored cabinet may have one. Such a cabinet can be
// emptied, but gets no new events.
bool has_blank_part(const CabinetName& name);
// Whether `text` has only blanks and control characters. It must be UTF-8.
bool shows_nothing(std::string_view text);

std::string describe(const CabinetName& name);
std::string catalog_full_message(const CabinetName& name);

// The weight and the flags, as one number.
constexpr std::uint64_t marks_of(const MailContent& content) {
  return (std::uint64_t{content.weight} << 2U) | (content.json ? 2U : 0U) |
         (content.bundleable ? 1U : 0U);
}

// Appends the values `ahead`, then the content's header, and then the bytes `behind`. The header is
// the weight and flags, the id, and the payload's size. One call lets `out` grow only once.
void write_content_header(std::string& out, const MailContent& content, std::string_view behind,
                          const auto&... ahead) {
  pack(out, ahead..., marks_of(content), content.id, content.payload.size(), Bare{behind});
}

// Sets all of `content` except its payload, and returns the payload's size.
inline std::size_t read_content_header(ByteReader& in, MailContent& content) {
  const std::uint64_t marks = in.number();
  content = {.weight = static_cast<std::uint32_t>(marks >> 2U),
             .bundleable = (marks & 1U) != 0,
             .json = (marks & 2U) != 0,
             .id = in.text()};
  return in.number();
}

void write_mail_content(std::string& out, const MailContent& content, const auto&... ahead) {
  write_content_header(out, content, content.payload, ahead...);
}

inline MailContent read_mail_content(ByteReader& in) {
  MailContent content;
  const std::size_t size = read_content_header(in, content);
  content.payload = in.bytes(size);
  return content;
}

}  // namespace weir::core::inline mail
