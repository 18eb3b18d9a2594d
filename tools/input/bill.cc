#include "tools/input/bill.h"

#include "core/text.h"
#include "tools/input/record_reader.h"

namespace weir::tools {
namespace {

// A currency sign may go with it. Thousands are parted only where a decimal mark shows what is
// what.
std::optional<core::Decimal> parse_amount(std::string text, bool decimal_comma) {
  for (const std::string_view sign : {"$", "€", "£", "¥", "\u00a0", "\u202f", " "}) {
    for (std::size_t at = text.find(sign); at != std::string::npos; at = text.find(sign)) {
      text.erase(at, sign.size());
    }
  }
  if (text.starts_with('(') && text.ends_with(')')) text = "-" + text.substr(1, text.size() - 2);
  if (decimal_comma) {
    std::ranges::transform(text, text.begin(), [](char c) {
      return c == ',' || c == '.' ? static_cast<char>(',' + '.' - c) : c;
    });
  }
  std::size_t mark = text.find('.');
  for (; mark != std::string::npos && mark > 4 && text[mark - 4] == ','; mark -= 4) {
    text.erase(mark - 4, 1);
  }
  return core::Decimal::parse(text);
}

bool is_total(std::string_view row) {
  constexpr std::array words{"total", "totals", "total:", "subtotal", "grand total", "sum"};
  while (!row.empty()) {
    const std::string_view cell = core::trim(row.substr(0, row.find_first_of(",;\t\"")));
    if (std::ranges::any_of(words,
                            [&](auto word) { return core::equal_ignoring_case(cell, word); }))
      return true;
    row.remove_prefix(std::min(row.find_first_of(",;\t\""), row.size() - 1) + 1);
  }
  return false;
}

}  // namespace

core::Decimal read_bill(TextInput& input, const BillFormat& format,
                        const std::function<void(std::uint64_t, std::string_view)>& reject) {
  const std::array schema{Field{format.column}};
  RecordReader reader(input, schema);
  core::Decimal total;
  std::uint64_t rows = 0;
  while (const auto record = reader.next()) {
    if (!reader.has_format()) continue;  // a title
    ++rows;
    const auto amount = record->fault.empty()
                            ? parse_amount(record->fields[0], format.decimal_comma)
                            : std::nullopt;
    if (!record->fault.empty()) {
      reject(record->line, record->fault);
    } else if (!amount) {
      reject(record->line,
             core::concat(
                 core::quote(record->fields[0]), " is not an amount such as ",
                 format.decimal_comma ? "1234,56" : "1234.56; for 1234,56 give --decimal-comma"));
    } else if (is_total(record->text)) {
      reject(record->line, "it seems to be a total, which would count twice; remove it");
    } else {
      total += *amount;
    }
  }
  if (rows == 0)
    throw core::bad_input(core::concat(input.name(), " has no amounts under a heading ",
                                       core::quote(format.column), "; --column names another"));
  return total;
}

}  // namespace weir::tools
