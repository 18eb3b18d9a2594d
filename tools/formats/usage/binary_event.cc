#include "tools/formats/usage/binary_event.h"

#include <algorithm>
#include <map>

#include "core/base/failure.h"
#include "core/base/percent.h"
#include "core/base/text.h"
#include "tools/formats/characters.h"
#include "tools/formats/json_text.h"
#include "tools/formats/json_writer.h"

namespace weir::formats {
namespace {

// The inside of HTTP's quoted-string, or the value as it is if it is not one.
std::string unquoted_header(std::string_view value) {
  if (!value.starts_with('"')) return std::string(value);
  std::string inside;
  std::size_t at = 1;
  for (; at < value.size() && value[at] != '"'; ++at) {
    if (value[at] == '\\' && at + 1 < value.size()) ++at;
    inside += value[at];
  }
  return at + 1 == value.size() ? inside : std::string(value);
}

}  // namespace

std::string structured_event(std::span<const std::pair<std::string, std::string>> headers,
                             std::string_view body) {
  std::map<std::string, std::string> attributes;
  for (const auto& [header, value] : headers) {
    if (!core::equal_ignoring_case(header.substr(0, 3), "ce-")) continue;
    const std::string name = lower_case(header.substr(3));
    const std::string unquoted = unquoted_header(value);
    // Some senders do not encode.
    const std::string text = core::percent_decoded(unquoted).value_or(unquoted);
    if (!core::is_utf8(text))
      throw core::bad_input("the header " + core::quote(header) + " is not UTF-8");
    const auto [known, fresh] = attributes.try_emplace(name, text);
    if (fresh || known->second == text) continue;
    if (name != "traceparent" && name != "tracestate" && name != "baggage") {
      throw core::bad_input(core::concat("the header ", core::quote(header), " is given twice, as ",
                                         core::quote(known->second), " and ", core::quote(text)));
    }
    // Two traceparents then name no trace, as the standard says. The event still counts.
    known->second += "," + text;
  }
  if (const std::string fault = body.empty() ? "" : json_fault(body); !fault.empty())
    throw core::bad_input("the event's data must be JSON: " + fault);
  JsonWriter event;
  event.begin_object();
  for (const auto& [name, text] : attributes) {
    event.key(name).text(text);
  }
  return event.key("data")
      .verbatim(body.empty() ? "null" : core::minified(body))
      .end_object()
      .take();
}

}  // namespace weir::formats
