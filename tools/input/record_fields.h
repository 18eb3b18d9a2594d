#pragma once

#include <boost/json/value.hpp>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace weir::tools {

// The names of a flat record's fields, all of them required. Others in the input are ignored.
using Schema = std::span<const std::string_view>;

struct InputRecord {
  std::uint64_t line = 0;
  std::vector<std::string> fields;  // in the schema's order
  std::string fault;                // if it is set, `fields` means nothing
};

// The field that `name` stands for, whatever its letter case, spaces, '_' and '-'.
std::optional<std::size_t> find_field(Schema schema, std::string_view name);

// Whole numbers become their digits.
InputRecord fields_from_json(Schema schema, const boost::json::value& value);

}  // namespace weir::tools
