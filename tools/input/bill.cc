#include "tools/input/bill.h"

#include "core/text.h"
#include "tools/input/csv.h"
#include "tools/input/record_reader.h"

namespace weir::tools {
namespace {

constexpr std::array<std::string_view, 4> currency_signs{"$", "€", "£", "¥"};

// A currency sign may go with it. Thousands are parted only where a decimal mark shows what is
// what.
std::optional<core::Decimal> parse_amount(std::string text, bool decimal_comma) {
  std::vector<std::string_view> noise{"\u00a0", "\u202f", " "};
  noise.insert(noise.end(), currency_signs.begin(), currency_signs.end());
  for (const std::string_view sign : noise) {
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

std::vector<std::string> filled_cells(std::string_view row, char delimiter) {
  std::vector<std::string> cells = split_csv(row, delimiter).cells;
  std::erase_if(cells, [](const std::string& cell) { return core::trim(cell).empty(); });
  return cells;
}

// Such as "Grand total", or AWS's "InvoiceTotal".
bool names_a_total(std::string_view cell) {
  constexpr std::array words{"total", "totals", "total:", "subtotal", "grand total", "sum"};
  cell = core::trim(cell);
  return (cell.ends_with("Total") && cell.find(' ') == std::string_view::npos) ||
         std::ranges::any_of(words,
                             [&](auto word) { return core::equal_ignoring_case(cell, word); });
}

class BillSum {
 public:
  // Why the row cannot be added; empty if it was.
  std::string add(std::string_view text, core::Decimal amount,
                  const std::vector<std::string>& cells) {
    const auto* const sign = std::ranges::find_if(
        currency_signs, [&](auto each) { return text.find(each) != std::string_view::npos; });
    if (sign != currency_signs.end() && currency_.empty()) currency_ = *sign;
    if (sign != currency_signs.end() && currency_ != *sign)
      return core::concat("it is in ", *sign, ", and earlier lines are in ", currency_);
    const bool bare =
        cells.size() == 1 && labelled_ && amount == total_ && amount != core::Decimal();
    if (bare || std::ranges::any_of(cells, names_a_total))
      return "it seems to be a total, which would count twice; remove it";
    labelled_ |= cells.size() > 1;
    total_ += amount;
    return {};
  }

  [[nodiscard]] core::Decimal total() const { return total_; }

 private:
  core::Decimal total_;
  std::string_view currency_;
  bool labelled_ = false;  // an earlier row had more than its amount
};

}  // namespace

core::Decimal read_bill(TextInput& input, const BillFormat& format,
                        const std::function<void(std::uint64_t, std::string_view)>& reject) {
  const std::array schema{Field{format.column}};
  RecordReader reader(input, schema);
  BillSum sum;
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
    } else if (const std::string why = sum.add(record->fields[0], *amount,
                                               filled_cells(record->text, reader.delimiter()));
               !why.empty()) {
      reject(record->line, why);
    }
  }
  if (rows == 0)
    throw core::bad_input(core::concat(input.name(), " has no amounts under a heading ",
                                       core::quote(format.column), "; --column names another"));
  return sum.total();
}

}  // namespace weir::tools
