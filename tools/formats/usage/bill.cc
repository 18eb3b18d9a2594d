#include "tools/formats/usage/bill.h"

#include "core/base/text.h"
#include "tools/formats/characters.h"
#include "tools/formats/json_text.h"
#include "tools/formats/record_reader.h"
#include "tools/formats/usage/amount.h"
#include "tools/formats/usage/bill_currencies.h"
#include "tools/formats/usage/bill_totals.h"

namespace weir::formats {
namespace {

using RejectLine = std::function<void(std::uint64_t, std::string_view)>;

// The cells of a row under their headings, or the values inside an object.
std::vector<std::pair<std::string, std::string>> named_cells(const InputRecord& record,
                                                             std::span<const std::string> header) {
  std::vector<std::pair<std::string, std::string>> cells;
  cells.reserve(header.size());
  for (std::size_t i = 0; i < header.size(); ++i) {
    cells.emplace_back(header[i], core::trim(record.cells[i]));
  }
  for (const core::JsonPart& part :
       header.empty() ? leaves_of(record.text) : std::vector<core::JsonPart>()) {
    cells.emplace_back(part.name, part.text == "null" ? "" : core::plain_text(part.text));
  }
  return cells;
}

// Finds an amount such as 1,234.50 that was written among commas without quotes, so that its
// hundreds fell into the next cell. That shows only if the next column is otherwise one of text.
class SplitAmounts {
 public:
  void add(std::uint64_t line, std::string_view amount, std::string_view heading,
           std::string_view next) {
    const bool hundreds = next.size() == 6 && next[3] == '.' && is_digits(next, ".");
    if (hundreds && amount.size() <= 3 && is_digits(amount) && amount.front() != '0') {
      if (line_ == 0) line_ = line;
      textual_ |= is_among(lower_case(heading), "note notes comment memo description currency");
    } else if (!next.empty()) {
      (is_digits(next, "+-.") ? numeric_ : textual_) = true;
    }
  }
  // 0 if there is none.
  [[nodiscard]] std::uint64_t line() const { return textual_ && !numeric_ ? line_ : 0; }

 private:
  std::uint64_t line_ = 0;
  bool numeric_ = false;
  bool textual_ = false;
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
    const auto amount = parse_amount(written, record.json ? DecimalMark::point : mark_);
    if (!amount) throw core::bad_input(not_an_amount(written));
    if (currency_.empty())
      std::tie(currency_, currency_line_) = std::pair(amount->currency, record.line);
    if (!amount->currency.empty() && amount->currency != currency_) {
      throw core::bad_input(
          core::concat("it is in ", amount->currency, ", and earlier lines are in ", currency_));
    }
    shows_point_ |= amount->shows_point;
    // Where commas part the cells, the decimal mark is a point.
    const bool among_commas = reader.delimiter() == ',' && reader.header().size() != 1;
    if (amount->may_be_thousands && !among_commas && !ambiguous_)
      ambiguous_.emplace(record.line, written);

    std::vector<std::string> labels;
    const std::array schema{Field{format_.column}};
    bool after_amount = false;
    for (auto& [heading, cell] : named_cells(record, reader.header())) {
      if (after_amount && among_commas && !reader.header().empty())
        splits_.add(record.line, written, heading, cell);
      after_amount = find_field(schema, heading).has_value();
      if (cell.empty() || after_amount) continue;
      currencies_.add(record.line, heading, cell);
      const bool detail = reader.header().empty() && heading.find('.') != std::string::npos;
      if (!detail && !is_currency_code(cell)) labels.push_back(std::move(cell));
    }
    const std::string why =
        format_.total.empty() ? totals_.add(record.line, amount->value, labels) : "";
    if (!why.empty()) refuse_total(record.line, why);
    sum_ += amount->value;
    ++rows_;
  } catch (const core::Failure& failure) {
    refuse(record.line, failure.what());
  }

  // After the last row.
  core::Decimal finish() {
    currencies_.report(rows_, currency_, currency_line_,
                       [this](auto line, auto why) { refuse(line, why); });
    if (ambiguous_ && !shows_point_) {
      refuse(ambiguous_->first, core::quote(ambiguous_->second) +
                                    " is ambiguous; give --decimal-comma if its point parts "
                                    "thousands, or --decimal-point if it starts a fraction");
    }
    if (splits_.line() != 0 && format_.total.empty()) {
      refuse(splits_.line(),
             "its amount seems to go on in the next cell; put an amount with a comma in quotes, "
             "or give the bill's sum with --total");
    }
    if (const auto found = sound_ ? totals_.finish() : std::nullopt)
      refuse_total(found->line, found->why);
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
  std::uint64_t rows_ = 0;
  TotalFinder totals_;
  CurrencyColumns currencies_;
  SplitAmounts splits_;
  std::uint64_t currency_line_ = 0;
  std::string currency_;  // as written beside the amounts
  std::optional<std::pair<std::uint64_t, std::string>> ambiguous_;
  bool shows_point_ = false;
  bool sound_ = true;
};

}  // namespace

core::Decimal read_bill(TextInput& input, const BillFormat& format, const RejectLine& reject) {
  const std::array schema{Field{format.column, Field::Rule::number}};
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

}  // namespace weir::formats
