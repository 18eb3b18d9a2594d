#include "tools/input/json_text.h"

#include <algorithm>
#include <array>
#include <boost/json/monotonic_resource.hpp>
#include <boost/json/parse.hpp>
#include <boost/json/parser.hpp>
#include <boost/json/serialize.hpp>

#include "core/text.h"

namespace weir::tools {
namespace {

bool is_blank(char byte) { return byte == ' ' || byte == '\n' || byte == '\t' || byte == '\r'; }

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
  if (!is_blank(byte)) previous_ = byte;
}

std::string json_fault(std::string_view text) {
  std::array<unsigned char, 4096> space;
  boost::json::monotonic_resource memory(space.data(), space.size());
  boost::json::parser parser;
  parser.reset(&memory);
  boost::json::error_code error;
  const std::string_view read = text.substr(0, parser.write(text, error));
  if (!error) return {};
  return core::concat(error.message(), " in line ", std::ranges::count(read, '\n') + 1, ", before ",
                      core::quote(text.substr(read.size(), 20)));
}

std::string minified(std::string_view json) {
  std::string out;
  JsonScanner scanner;
  for (const char byte : json) {
    if (scanner.in_string() || !is_blank(byte)) out += byte;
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
    const std::string_view part = core::trim(json.substr(start, i - start));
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
  if (json.find('\\') == std::string_view::npos)
    return std::string(json.substr(1, json.size() - 2));
  return std::string(boost::json::parse(json).as_string());
}

std::string_view member_text(std::string_view object, std::string_view name) {
  std::string_view found;
  for (const JsonPart& part : parts_of(object)) {
    if (part.name == name) found = part.text;
  }
  return found;
}

void append_quoted(std::string& out, std::string_view text) {
  out += boost::json::serialize(boost::json::string_view(text));
}

}  // namespace weir::tools
