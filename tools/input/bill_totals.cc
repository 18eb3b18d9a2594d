#include "tools/input/bill_totals.h"

#include "core/text.h"
#include "tools/input/letters.h"

namespace weir::tools {
namespace {

constexpr std::size_t longest_run = 1000;

// In lower case, but for the letters beyond ASCII. The second line is AWS's.
constexpr std::string_view total_words =
    "total totals subtotal subtotals grandtotal sum totale totali subtotale totaal subtotaal "
    "invoicetotal accounttotal statementtotal payertotal "
    "totalt totaux soustotal totales summe gesamt gesamtsumme gesamtbetrag zwischensumme endsumme "
    "endbetrag rechnungsbetrag insgesamt somme soma suma summa razem celkem spolu ukupno toplam "
    "yhteensä összesen Összesen ialt jumlah итого Итого ИТОГО всего Всего ВСЕГО Разом Σύνολο "
    "合計 合计 小計 小计 総計 总计 總計 합계 총계 소계 المجموع الإجمالي";

// Digits and punctuation part words, and a capital does not: "getCartTotal" is one word.
std::string words_of(std::string_view label) {
  std::string words = lower_case(label);
  std::ranges::replace_if(
      words, [](char c) { return !is_letter(c) && static_cast<signed char>(c) >= 0; }, ' ');
  return words;
}

// "Grand total", "Sub-total:" or "Total (USD)", but not "Total requests".
bool names_a_total(std::string_view label) {
  std::string name = lower_case(label.substr(0, label.find_first_of("(:")));
  std::erase_if(name, [](char c) { return c == ' ' || c == '-' || c == '*'; });
  return is_among(name, total_words);
}

bool mentions_a_total(std::string_view label) {
  const std::string words = words_of(label);
  for (std::string_view rest = words; !rest.empty();) {
    if (is_among(core::take_until(rest, ' '), total_words)) return true;
  }
  return core::trim(words).ends_with(" due");
}

}  // namespace

void TotalFinder::Sum::add(Units amount) {
  units += amount;
  ++rows;
}

bool TotalFinder::Sum::comes_to(Units amount) const {
  const Units half_cent = core::Decimal::unit / 200;
  const Units slack = std::min(half_cent * (rows + 1), (amount < 0 ? -amount : amount) / 500);
  return rows >= 2 && units >= amount - slack && units <= amount + slack;
}

bool TotalFinder::ends_a_run(Units amount) const {
  Sum run;
  return std::ranges::any_of(recent_, [&](Units each) {
    run.add(each);
    return run.units == amount || run.comes_to(amount);
  });
}

std::string TotalFinder::add(std::uint64_t line, core::Decimal amount,
                             std::span<const std::string> labels) {
  const Units units = amount.units();
  if (units == 0) return {};
  if (const auto named = std::ranges::find_if(labels, names_a_total); named != labels.end())
    return "it is labelled " + core::quote(*named);
  if (all_.comes_to(units) || group_.comes_to(units) || unrepeated_.comes_to(units))
    return "it is the sum of rows above it";
  const bool marked =
      (labels.empty() && labelled_) || std::ranges::any_of(labels, mentions_a_total);
  // A total may be more than the rows above it, if it includes a tax that they do not.
  const bool covers_all = !labels.empty() && all_.units > 0 && units >= all_.units;
  if (marked && (covers_all || ends_a_run(units))) return "it covers the rows above it";

  if (all_.rows == 0) {
    first_ = units;
    first_line_ = line;
    first_marked_ = marked;
  } else {
    after_first_.add(units);
    heads_a_run_ |=
        first_marked_ && (after_first_.units == first_ || after_first_.comes_to(first_));
  }
  if (group_.rows == 1 && group_.units == units) {
    group_ = {};
  } else {
    group_.add(units);
    unrepeated_.add(units);
  }
  all_.add(units);
  labelled_ |= !labels.empty();
  recent_.push_front(units);
  if (recent_.size() > longest_run) recent_.pop_back();
  return {};
}

std::uint64_t TotalFinder::total_at_top() const {
  return heads_a_run_ || after_first_.comes_to(first_) ? first_line_ : 0;
}

}  // namespace weir::tools
