#include "tools/http/form.h"

#include <charconv>

#include "core/text.h"

namespace weir::http {

std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view front = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(front.size() + 1, text.size()));
  return front;
}

std::string percent_decode(std::string_view text, bool in_query) {
  std::string decoded;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text[i] != '%') {
      decoded += in_query && text[i] == '+' ? ' ' : text[i];
      continue;
    }
    const std::string_view digits = text.substr(i + 1, 2);
    unsigned char byte = 0;
    if (std::from_chars(digits.begin(), digits.end(), byte, 16).ptr - digits.begin() != 2) {
      throw Refusal(400, core::quote(text) + " has a % without two hexadecimal digits; write %25");
    }
    decoded += static_cast<char>(byte);
    i += 2;
  }
  return decoded;
}

void read_form(std::string_view form, std::size_t most, Fields& fields) {
  while (!form.empty()) {
    std::string_view value = take_until(form, '&');
    if (value.empty()) continue;
    if (fields.size() == most)
      throw Refusal(400, core::concat("there are over ", most, " parameters"));
    std::string name = percent_decode(take_until(value, '='), true);
    fields.emplace_back(std::move(name), percent_decode(value, true));
  }
}

}  // namespace weir::http
