#include "tools/input/record_fields.h"

#include <fmt/core.h>

#include <boost/json/serialize.hpp>

#include "core/text.h"

namespace weir::tools {

std::optional<std::size_t> find_field(Schema schema, std::string_view name) {
  std::string bare(name);
  std::erase_if(bare, [](char c) { return c == ' ' || c == '_' || c == '-'; });
  for (std::size_t i = 0; i < schema.size(); ++i) {
    if (core::equal_ignoring_case(bare, schema[i])) return i;
  }
  return std::nullopt;
}

InputRecord fields_from_json(Schema schema, const boost::json::value& value) {
  const auto refuse = [](std::string why) { return InputRecord{0, {}, std::move(why)}; };
  if (!value.is_object()) return refuse("it is not a JSON object");
  std::vector<const boost::json::value*> found(schema.size());
  for (const auto& member : value.get_object()) {
    const auto field = find_field(schema, member.key());
    if (field && std::exchange(found[*field], &member.value()) != nullptr) {
      return refuse(fmt::format("{} is given twice", schema[*field]));
    }
  }
  InputRecord record;
  for (std::size_t i = 0; i < schema.size(); ++i) {
    if (found[i] == nullptr) return refuse(fmt::format("{} is missing", schema[i]));
    if (found[i]->is_null()) return refuse(fmt::format("{} is null", schema[i]));
    if (found[i]->is_string()) {
      record.fields.emplace_back(found[i]->get_string());
    } else if (found[i]->is_int64() || found[i]->is_uint64()) {
      record.fields.push_back(boost::json::serialize(*found[i]));
    } else {
      return refuse(fmt::format("{} must be text or a whole number", schema[i]));
    }
  }
  return record;
}

}  // namespace weir::tools
