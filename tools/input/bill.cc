#include "tools/input/bill.h"

#include <map>

#include "core/text.h"
#include "tools/input/amount.h"
#include "tools/input/bill_totals.h"
#include "tools/input/json_text.h"
#include "tools/input/letters.h"
#include "tools/input/record_reader.h"

namespace weir::tools {
namespace {

using RejectLine = std::function<void(std::uint64_t, std::string_view)>;

// The cells of a row under their headings, or the members of an object.
std::vector<std::pair<std::string, std::string>> named_cells(const InputRecord& record,
                                                             std::span<const std::string> header) {
  std::vector<std::pair<std::string, std::string>> cells;
  cells.reserve(header.size());
  for (std::size_t i = 0; i < header.size(); ++i) {
    cells.emplace_back(header[i], core::trim(record.cells[i]));
  }
  for (const JsonPart& part : header.empty() ? parts_of(record.text) : std::vector<JsonPart>()) {
    cells.emplace_back(part.name, part.text == "null" ? "" : plain_text(part.text));
  }
  return cells;
}

bool mentions_any(std::string_view heading, std::initializer_list<std::string_view> words) {
  const std::string name = lower_case(heading);
  return std::ranges::any_of(words,
                             [&](auto word) { return name.find(word) != std::string::npos; });
}

// Follows each column that may name the amounts' currency: by its heading, or because all that it
// holds are codes of currencies.
class CurrencyColumns {
 public:
  explicit CurrencyColumns(std::string_view amounts)
      : priced_(mentions_any(amounts, {"pricing"})), converted_(mentions_any(amounts, {"usd"})) {}

  void add(std::uint64_t line, const std::string& heading, const std::string& cell) {
    if (cell.empty() || is_digits(cell, "+-.,eE")) return;
    Column& column = columns_.try_emplace(heading, Column{.first = cell}).first->second;
    column.all_codes = column.all_codes && is_currency_code(upper_case(cell));
    if (column.line != 0 || core::equal_ignoring_case(cell, column.first)) return;
    column.line = line;
    column.other = cell;
  }

  void report(const RejectLine& reject) const {
    for (const auto& [heading, column] : columns_) {
      // A bill may give each cost in the currency of its price, of the invoice, and in dollars.
      const bool other_amounts = converted_ || (mentions_any(heading, {"pricing"}) && !priced_) ||
                                 (mentions_any(heading, {"billing"}) && priced_);
      const bool named = mentions_any(heading, {"currency", "ccy", "währung", "waehrung", "devise",
                                                "moneda", "moeda", "valuta", "waluta"}) &&
                         !mentions_any(heading, {"concurrency", "cost", "amount", "price", "rate"});
      if (column.line == 0 || other_amounts || !(named || column.all_codes)) continue;
      reject(column.line,
             core::concat("its ", core::printable(heading), " is ", core::quote(column.other),
                          ", and earlier lines are in ", core::quote(column.first),
                          "; split one currency at a time"));
    }
  }

 private:
  struct Column {
    std::string first;
    std::string other{};
    std::uint64_t line = 0;  // of the first cell that differs
    bool all_codes = true;
  };

  bool priced_;
  bool converted_;
  std::map<std::string, Column> columns_;
};

class BillSum {
 public:
  BillSum(const BillFormat& format, const RejectLine& reject)
      : format_(format), reject_(reject), currencies_(format.column) {
    if (format.decimal_comma)
      mark_ = *format.decimal_comma ? DecimalMark::comma : DecimalMark::point;
  }

  void add(const InputRecord& record, const RecordReader& reader) try {
    if (!record.fault.empty()) throw core::bad_input(record.fault);
    const std::string& written = record.fields[0];
    const auto amount = parse_amount(written, mark_);
    if (!amount) throw core::bad_input(not_an_amount(written));
    if (currency_.empty()) currency_ = amount->currency;
    if (!amount->currency.empty() && amount->currency != currency_) {
      throw core::bad_input(
          core::concat("it is in ", amount->currency, ", and earlier lines are in ", currency_));
    }
    shows_point_ |= amount->shows_point;
    // Where commas part the cells, the decimal mark is a point.
    if (amount->may_be_thousands && reader.delimiter() != ',' && !ambiguous_)
      ambiguous_.emplace(record.line, written);

    std::vector<std::string> labels;
    const std::array schema{Field{format_.column}};
    for (auto& [heading, cell] : named_cells(record, reader.header())) {
      if (cell.empty() || find_field(schema, heading)) continue;
      currencies_.add(record.line, heading, cell);
      if (!is_currency_code(cell)) labels.push_back(std::move(cell));
    }
    const std::string why =
        format_.total.empty() ? totals_.add(record.line, amount->value, labels) : "";
    if (!why.empty()) refuse_total(record.line, why);
    sum_ += amount->value;
  } catch (const core::Failure& failure) {
    refuse(record.line, failure.what());
  }

  // After the last row.
  core::Decimal finish() {
    currencies_.report([this](auto line, auto why) { refuse(line, why); });
    if (ambiguous_ && !shows_point_) {
      refuse(ambiguous_->first, core::quote(ambiguous_->second) +
                                    " is ambiguous; give --decimal-comma if its point parts "
                                    "thousands, or --decimal-point if it starts a fraction");
    }
    if (const std::uint64_t line = sound_ ? totals_.total_at_top() : 0; line != 0)
      refuse_total(line, "it is the sum of rows below it");
    if (sound_ && !format_.total.empty()) check_stated_total();
    return sum_;
  }

 private:
  [[nodiscard]] std::string not_an_amount(std::string_view text) const {
    return core::concat(core::quote(text), " is not an amount such as ",
                        mark_ == DecimalMark::comma
                            ? "1234,56"
                            : "1234.56; for 1234,56 give --decimal-comma, and for 1,234 "
                              "--decimal-point");
  }

  void refuse(std::uint64_t line, std::string_view why) {
    sound_ = false;
    reject_(line, why);
  }

  void refuse_total(std::uint64_t line, std::string_view why) {
    refuse(line,
           core::concat("it seems to be a total, which would count twice: ", why,
                        "; remove it, or if it is an item, give the bill's sum with --total"));
  }

  void check_stated_total() const {
    const auto stated = parse_amount(format_.total, mark_);
    if (!stated) throw core::bad_input("--total " + not_an_amount(format_.total));
    const core::Decimal::Units gap = stated->value.units() - sum_.units();
    if (std::max(gap, -gap) <= core::Decimal::unit / 200) return;
    throw core::bad_input(core::concat("the bill's rows add up to ", sum_.to_string(2),
                                       ", and --total is ", stated->value.to_string(2)));
  }

  const BillFormat& format_;
  const RejectLine& reject_;
  DecimalMark mark_ = DecimalMark::unstated;
  core::Decimal sum_;
  TotalFinder totals_;
  CurrencyColumns currencies_;
  std::string currency_;  // as written beside the amounts
  std::optional<std::pair<std::uint64_t, std::string>> ambiguous_;
  bool shows_point_ = false;
  bool sound_ = true;
};

}  // namespace

core::Decimal read_bill(TextInput& input, const BillFormat& format, const RejectLine& reject) {
  const std::array schema{Field{format.column}};
  RecordReader reader(input, schema);
  BillSum sum(format, reject);
  std::uint64_t rows = 0;
  while (const auto record = reader.next()) {
    if (!reader.has_format()) continue;  // a title
    ++rows;
    sum.add(*record, reader);
  }
  if (rows == 0)
    throw core::bad_input(core::concat(input.name(), " has no amounts under a heading ",
                                       core::quote(format.column), "; --column names another"));
  return sum.finish();
}

}  // namespace weir::tools
