#include "tools/formats/record_fields.h"

#include <fmt/core.h>

#include <boost/json/parse.hpp>

#include "core/base/text.h"
#include "core/base/whole_number.h"
#include "tools/formats/json_text.h"
#include "tools/formats/json_writer.h"

namespace weir::formats {
namespace {

namespace json = boost::json;

std::string bare(std::string_view name) {
  std::string letters(name);
  std::erase_if(letters, [](char c) { return c == ' ' || c == '_' || c == '-'; });
  return letters;
}

// Returns what is wrong with it, if anything.
std::string_view add_field(InputRecord& record, const Field& field,
                           const json::key_value_pair* member, std::string_view text) {
  const bool required = field.is_required();
  std::string& content = record.fields.emplace_back();
  if (member == nullptr) return required ? "is missing" : "";
  const json::value& value = member->value();
  if (value.is_null()) return required ? "is null" : "";
  if (value.is_string()) {
    content = value.get_string();
  } else if (field.rule == Field::Rule::any_value ||
             (field.rule == Field::Rule::number && value.is_number())) {
    content = core::minified(core::member_text(text, member->key()));
    record.json = true;
  } else if (value.is_int64() || value.is_uint64() ||
             (value.is_bool() && field.rule == Field::Rule::flag)) {
    content = json_text(value);
  } else if (const auto whole = core::whole_in_json(core::member_text(text, member->key()))) {
    content = std::to_string(*whole);
  } else {
    return value.is_double() ? "must be a whole number, written without an exponent"
                             : "has the wrong type";
  }
  return "";
}

}  // namespace

std::optional<std::size_t> find_field(Schema schema, std::string_view name) {
  auto found = std::ranges::find(schema, name, &Field::name);
  if (found == schema.end()) {
    found = std::ranges::find_if(schema, [letters = bare(name)](const Field& field) {
      return core::equal_ignoring_case(letters, bare(field.name));
    });
  }
  if (found == schema.end()) return std::nullopt;
  return found - schema.begin();
}

InputRecord fields_from_json(Schema schema, std::string_view text) {
  const auto refuse = [](std::string why) { return InputRecord{0, {}, std::move(why)}; };
  json::error_code error;
  const json::value value = json::parse(text, error);
  if (error) return refuse("it is not valid JSON: " + error.message());
  if (!value.is_object()) return refuse("it is not a JSON object");
  std::vector<const json::key_value_pair*> found(schema.size());
  for (const auto& member : value.get_object()) {
    const auto field = find_field(schema, member.key());
    if (field && std::exchange(found[*field], &member) != nullptr)
      return refuse(fmt::format("{} is given twice", schema[*field].name));
  }
  // The parser keeps only the last of the members that have exactly one name.
  if (const auto parts = core::parts_of(text); parts.size() != value.get_object().size()) {
    for (const json::key_value_pair* member : found) {
      if (member != nullptr &&
          std::ranges::count(parts, std::string_view(member->key()), &core::JsonPart::name) > 1) {
        return refuse(fmt::format("{} is given twice", core::printable(member->key())));
      }
    }
  }
  InputRecord record;
  record.fields.reserve(schema.size());
  for (std::size_t i = 0; i < schema.size(); ++i) {
    const std::string_view fault = add_field(record, schema[i], found[i], text);
    if (!fault.empty()) return refuse(fmt::format("{} {}", schema[i].name, fault));
  }
  return record;
}

}  // namespace weir::formats
