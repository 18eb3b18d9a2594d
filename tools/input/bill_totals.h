#pragma once

// Finds the rows of a bill that are totals of other rows, and so would count twice. A label can be
// in any language, so the arithmetic decides wherever it can, and the words only where it cannot.

#include <cstdint>
#include <deque>
#include <span>
#include <string>

#include "core/decimal.h"

namespace weir::tools {

class TotalFinder {
 public:
  // Why the row seems to be a total; empty if it is an item. `labels` are its other filled cells.
  std::string add(std::uint64_t line, core::Decimal amount, std::span<const std::string> labels);
  // The line of the first row, if that seems to be the total of the others; otherwise 0.
  [[nodiscard]] std::uint64_t total_at_top() const;

 private:
  using Units = core::Decimal::Units;

  struct Sum {
    void add(Units amount);
    // Of two or more rows, each of which may have been rounded to a cent.
    [[nodiscard]] bool comes_to(Units amount) const;

    Units units = 0;
    std::int64_t rows = 0;
  };

  [[nodiscard]] bool ends_a_run(Units amount) const;

  Sum all_;
  // A group of one item has a subtotal that only repeats it. `group_` holds the rows since such a
  // repeat, and `unrepeated_` all but the repeats.
  Sum group_;
  Sum unrepeated_;
  Sum after_first_;
  Units first_ = 0;
  std::uint64_t first_line_ = 0;
  bool first_marked_ = false;
  bool heads_a_run_ = false;  // the first row is marked, and is the sum of some rows after it
  bool labelled_ = false;     // an earlier row had more than its amount
  std::deque<Units> recent_;  // the latest amounts, newest first
};

}  // namespace weir::tools
