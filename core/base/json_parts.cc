#include "core/base/json_parts.h"

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <utility>

#include "core/base/text.h"

namespace weir::core::inline base {
namespace {

bool is_json_blank(char byte) {
  return byte == ' ' || byte == '\n' || byte == '\t' || byte == '\r';
}

// Removes the four hexadecimal digits that follow a `\u`.
std::uint32_t take_code_unit(std::string_view& text) {
  const std::string_view digits = text.substr(0, 4);
  std::uint32_t unit = 0;
  std::from_chars(digits.data(), digits.data() + digits.size(), unit, 16);
  text.remove_prefix(digits.size());
  return unit;
}

void append_code_point(std::string& out, std::uint32_t point) {
  if (point < 0x80) {
    out += static_cast<char>(point);
    return;
  }
  unsigned further = 1;  // bytes after the first
  further += point >= 0x800 ? 1 : 0;
  further += point >= 0x10000 ? 1 : 0;
  out += static_cast<char>((0xff80U >> further) | (point >> (6 * further)));
  while (further-- > 0) {
    out += static_cast<char>(0x80U | ((point >> (6 * further)) & 0x3fU));
  }
}

// Removes what follows a backslash, and appends the character that it stands for.
void take_escape(std::string_view& text, std::string& out) {
  constexpr std::string_view letters = "bfnrt";
  constexpr std::string_view meanings = "\b\f\n\r\t";
  const char letter = text.front();
  text.remove_prefix(1);
  if (letter != 'u') {
    const std::size_t known = letters.find(letter);
    out += known != std::string_view::npos ? meanings[known] : letter;
    return;
  }
  std::uint32_t point = take_code_unit(text);
  if (point >> 10U == 0xd800U >> 10U && text.starts_with("\\u")) {  // the first of a pair
    text.remove_prefix(2);
    point = 0x10000 + ((point & 0x3ffU) << 10U) + (take_code_unit(text) & 0x3ffU);
  }
  append_code_point(out, point);
}

void append_member(std::string& out, const JsonPart& member) {
  constexpr std::string_view hexadecimal = "0123456789abcdef";
  out += out.size() > 1 ? ",\"" : "\"";
  for (const char letter : member.name) {
    const auto byte = static_cast<unsigned char>(letter);
    if (byte < 0x20) {
      out.append("\\u00").append({hexadecimal[byte / 16U], hexadecimal[byte % 16U]});
      continue;
    }
    if (letter == '"' || letter == '\\') out += '\\';
    out += letter;
  }
  out.append("\":").append(member.text);
}

}  // namespace

void JsonScanner::step(char byte) {
  if (in_string_) {
    in_string_ = byte != '\n' && (escaped_ || byte != '"');
    escaped_ = !escaped_ && byte == '\\';
  } else if (byte == '{' || byte == '[') {
    ++depth_;
  } else if (byte == '}' || byte == ']') {
    --depth_;
  } else {
    in_string_ = byte == '"';
  }
  if (!is_json_blank(byte)) previous_ = byte;
}

std::string minified(std::string_view json) {
  std::string out;
  JsonScanner scanner;
  for (const char byte : json) {
    if (scanner.in_string() || !is_json_blank(byte)) out += byte;
    scanner.step(byte);
  }
  return out;
}

std::vector<JsonPart> parts_of(std::string_view json) {
  std::vector<JsonPart> parts;
  JsonScanner scanner;
  std::size_t start = json.find_first_of("{[") + 1;
  std::string name;
  for (std::size_t i = 0; i < json.size(); scanner.step(json[i++])) {
    const char byte = json[i];
    if (scanner.in_string() || scanner.depth() != 1 ||
        (byte != ':' && byte != ',' && byte != '}' && byte != ']'))
      continue;
    const std::string_view part = trim(json.substr(start, i - start));
    start = i + 1;
    if (byte == ':') {
      name = plain_text(part);
    } else if (!part.empty()) {
      parts.push_back({std::exchange(name, {}), part});
    }
  }
  return parts;
}

std::string plain_text(std::string_view json) {
  if (!json.starts_with('"')) return std::string(json);
  std::string out;
  for (std::string_view rest = json.substr(1, json.size() - 2); !rest.empty();) {
    out += take_until(rest, '\\');
    if (!rest.empty()) take_escape(rest, out);
  }
  return out;
}

std::string_view member_text(std::string_view object, std::string_view name) {
  std::string_view found;
  for (const JsonPart& part : parts_of(object)) {
    if (part.name == name) found = part.text;
  }
  return found;
}

std::string with_members(std::string_view object, std::span<const JsonPart> members) {
  std::string out = "{";
  for (const JsonPart& old : parts_of(object)) {
    if (std::ranges::count(members, old.name, &JsonPart::name) == 0) append_member(out, old);
  }
  for (const JsonPart& member : members) {
    append_member(out, member);
  }
  return out += '}';
}

}  // namespace weir::core::inline base
