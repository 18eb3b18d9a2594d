#include "tools/input/json_text.h"

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "core/text.h"

namespace weir::tools {
namespace {

bool is_blank(char byte) { return byte == ' ' || byte == '\n' || byte == '\t' || byte == '\r'; }

bool is_named(std::string_view quoted, std::string_view name) {
  if (quoted.find('\\') == std::string_view::npos)
    return quoted.substr(1, quoted.size() - 2) == name;
  return boost::json::parse(quoted).as_string() == name;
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
  if (!is_blank(byte)) previous_ = byte;
}

bool is_json(std::string_view text) {
  boost::json::error_code error;
  boost::json::parse(text, error);
  return !error;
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

std::string_view member_text(std::string_view object, std::string_view name) {
  std::string_view found;
  JsonScanner scanner;
  std::size_t start = object.find('{') + 1;
  bool wanted = false;
  for (std::size_t i = 0; i < object.size(); scanner.step(object[i++])) {
    const char byte = object[i];
    if (scanner.in_string() || scanner.depth() != 1 || (byte != ':' && byte != ',' && byte != '}'))
      continue;
    const std::string_view part = core::trim(object.substr(start, i - start));
    if (wanted) found = part;
    wanted = byte == ':' && is_named(part, name);
    start = i + 1;
  }
  return found;
}

void append_quoted(std::string& out, std::string_view text) {
  out += boost::json::serialize(boost::json::string_view(text));
}

}  // namespace weir::tools
