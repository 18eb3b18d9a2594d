#include "tools/formats/json_text.h"

#include <algorithm>
#include <boost/json/basic_parser_impl.hpp>

#include "core/base/text.h"

namespace weir::formats {
namespace {

// Text comes as a list in braces, from which no type can be deduced.
struct GoOn {
  using Text = boost::json::string_view;
  bool operator()(const auto&... /*rest*/) const { return true; }
  bool operator()(Text /*text*/, const auto&... /*rest*/) const { return true; }
  bool operator()(auto /*number*/, Text /*text*/, const auto& /*error*/) const { return true; }
};

// For a parse that only checks.
struct Unheeding {
  static constexpr std::size_t max_object_size = SIZE_MAX;
  static constexpr std::size_t max_array_size = SIZE_MAX;
  static constexpr std::size_t max_key_size = SIZE_MAX;
  static constexpr std::size_t max_string_size = SIZE_MAX;

  GoOn on_document_begin, on_document_end, on_object_begin, on_object_end, on_array_begin,
      on_array_end, on_key_part, on_key, on_string_part, on_string, on_number_part, on_int64,
      on_uint64, on_double, on_bool, on_null, on_comment_part, on_comment;
};

}  // namespace

std::string json_fault(std::string_view text) {
  boost::json::basic_parser<Unheeding> parser{boost::json::parse_options{}};
  boost::json::error_code error;
  const std::string_view read =
      text.substr(0, parser.write_some(false, text.data(), text.size(), error));
  if (!error && read.size() < text.size()) error = boost::json::error::extra_data;
  if (!error) return {};
  return core::concat(error.message(), " in line ", std::ranges::count(read, '\n') + 1, ", before ",
                      core::quote(text.substr(read.size(), 20)));
}

std::vector<core::JsonPart> leaves_of(std::string_view object, std::size_t longest_name) {
  std::vector<core::JsonPart> leaves;
  std::vector<core::JsonPart> objects{{"", object}};  // each name with its dot
  for (std::size_t i = 0; i < objects.size(); ++i) {
    for (core::JsonPart& part : core::parts_of(objects[i].text)) {
      part.name.insert(0, objects[i].name);
      if (part.name.size() > longest_name) continue;
      const bool nested = part.text.starts_with('{');
      if (nested) part.name += '.';
      (nested ? objects : leaves).push_back(std::move(part));
    }
  }
  return leaves;
}

}  // namespace weir::formats
