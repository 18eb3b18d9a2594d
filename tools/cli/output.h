#pragma once

// What a command prints: one JSON object a line, or a table for people.

#include <boost/json/object.hpp>
#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace weir::tools {

// A value as people read it. Control characters are escaped, so users' text stays text.
std::string display(const boost::json::value& value);

void print_line(std::string_view text);
// Throws if standard output cannot be written.
void flush_output();
// "weir: <message>" on standard error.
void complain(std::string_view message);

// One object. For people, a line for each field.
void print_object(bool json, const boost::json::object& object);

// Rows as they come. For people, the columns' widths are set by the rows of the first flush.
class Table {
 public:
  Table(bool json, std::vector<std::string_view> columns);

  void add(const boost::json::object& row);
  void flush();

 private:
  void print(const std::vector<std::string>& cells) const;

  bool json_;
  std::vector<std::string_view> columns_;
  std::vector<std::size_t> widths_;  // empty until the header is printed
  std::vector<bool> numeric_;
  std::vector<std::vector<std::string>> waiting_;
};

// A count on standard error, while long work runs, if that is a terminal.
class ProgressMeter {
 public:
  explicit ProgressMeter(std::string_view unit);
  ProgressMeter(const ProgressMeter&) = delete;
  ProgressMeter& operator=(const ProgressMeter&) = delete;
  ~ProgressMeter() { clear(); }

  void update(std::uint64_t count);
  // Call it before printing anything else.
  void clear();

 private:
  std::string_view unit_;
  bool terminal_;
  bool shown_ = false;
  std::chrono::steady_clock::time_point next_;
};

}  // namespace weir::tools
