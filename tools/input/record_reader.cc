#include "tools/input/record_reader.h"

#include <fmt/format.h>

#include <boost/json/parse.hpp>

#include "core/text.h"
#include "tools/input/csv.h"

namespace weir::tools {
namespace {

constexpr std::string_view blanks = " \t\n";

InputRecord refuse(std::uint64_t line, std::string why) { return {line, {}, std::move(why)}; }

bool is_blank(const Passage& line, std::string_view filler) {
  return line.fault.empty() && line.text.find_first_not_of(filler) == std::string::npos;
}

}  // namespace

std::optional<InputRecord> RecordReader::next() {
  std::optional<InputRecord> record;
  while (!record && !ended_) {
    if (format_ == Format::unknown) {
      record = detect();
    } else if (format_ == Format::lines) {
      record = from_line();
    } else {
      record = format_ == Format::csv ? from_csv() : from_values();
    }
  }
  return record;
}

std::optional<char> RecordReader::skip(std::string_view bytes) {
  auto byte = input_.peek();
  for (; byte && bytes.find(*byte) != std::string_view::npos; byte = input_.peek()) {
    input_.take();
  }
  return byte;
}

std::optional<Passage> RecordReader::next_line() {
  if (unread_.empty()) {
    auto line = input_.next_line();
    ended_ = !line;
    return line;
  }
  Passage line = std::move(unread_.front());
  unread_.pop_front();
  return line;
}

std::optional<InputRecord> RecordReader::detect() {
  // Not tabs: a header may start with an empty cell.
  if (skip(" \n") == '[') {
    input_.take();
    format_ = Format::array;
    return std::nullopt;
  }
  auto line = next_line();
  if (!line || is_blank(*line, " \t,;")) return std::nullopt;
  if (!line->fault.empty()) return refuse(line->number, line->fault);
  const std::string_view text = core::trim(line->text);
  if (!text.starts_with('{')) return read_header(*line);
  format_ = text == "{" ? Format::objects : Format::lines;
  if (format_ == Format::objects) scan_value(*line, 1);
  return parse_json(*line);
}

InputRecord RecordReader::parse_json(const Passage& passage) const {
  if (!passage.fault.empty()) return refuse(passage.number, passage.fault);
  boost::json::error_code error;
  const boost::json::value value = boost::json::parse(passage.text, error);
  InputRecord record = error ? refuse(0, "it is not valid JSON: " + error.message())
                             : fields_from_json(schema_, value);
  record.line = passage.number;
  return record;
}

std::optional<InputRecord> RecordReader::from_line() {
  const auto line = next_line();
  if (!line || is_blank(*line, blanks)) return std::nullopt;
  return parse_json(*line);
}

// An array's elements, or objects that each span several lines.
std::optional<InputRecord> RecordReader::from_values() {
  const auto byte = skip(" \t\n,");
  ended_ = !byte;
  if (format_ == Format::array && !byte) {
    return refuse(input_.line_number(), "the array has no closing ']', so the input is cut short");
  }
  if (format_ == Format::array && byte == ']') {
    input_.take();
    format_ = Format::unknown;
  }
  if (!byte || format_ == Format::unknown) return std::nullopt;
  Passage passage{.number = input_.line_number(), .text = {}, .fault = {}};
  scan_value(passage, 0);
  return parse_json(passage);
}

// Finds where a value ends without parsing it, so that a bad one costs only itself.
void RecordReader::scan_value(Passage& passage, int depth) {
  bool in_string = false;
  bool escaped = false;
  char previous = 0;  // the last byte that was not blank
  while (const auto byte = input_.peek()) {
    const bool closes = !in_string && (byte == '}' || byte == ']');
    if (depth == 0 && !passage.text.empty() && (closes || (!in_string && byte == ','))) break;
    // Directly inside an object, another starts only after a colon. So this one lacks its end.
    if (depth == 1 && !in_string && byte == '{' && previous != ':' && passage.text.starts_with('{'))
      break;
    if (blanks.find(*byte) == std::string_view::npos) previous = *byte;
    input_.take();
    passage.add(*byte);
    if (in_string) {
      in_string = byte != '\n' && (escaped || byte != '"');
      escaped = !escaped && byte == '\\';
    } else if (closes) {
      if (--depth <= 0) break;
    } else {
      in_string = byte == '"';
      depth += byte == '{' || byte == '[' ? 1 : 0;
    }
  }
  input_.finish(passage);
}

std::optional<InputRecord> RecordReader::read_header(const Passage& line) {
  if (line.text.starts_with("sep=") && line.text.size() <= 5) return std::nullopt;  // for Excel
  for (const char delimiter : {',', ';', '\t'}) {
    header_ = split_csv(line.text, delimiter).cells;
    columns_.assign(schema_.size(), header_.size());
    for (std::size_t column = 0; column < header_.size(); ++column) {
      const auto field = find_field(schema_, header_[column]);
      if (field && std::exchange(columns_[*field], column) != header_.size()) {
        return refuse(line.number, fmt::format("the header names {} twice", schema_[*field]));
      }
    }
    if (std::ranges::count(columns_, header_.size()) != 0) continue;
    delimiter_ = delimiter;
    format_ = Format::csv;
    return std::nullopt;
  }
  return refuse(line.number,
                fmt::format("it is not JSON, and no CSV header has named all of {} yet",
                            fmt::join(schema_, ", ")));
}

// A quoted cell may hold line ends. If the row comes to nothing, its later lines are read afresh.
std::optional<std::vector<std::string>> RecordReader::complete_row(const Passage& first) {
  std::string text = first.text;
  std::vector<Passage> borrowed;
  CsvRow row = split_csv(text, delimiter_);
  while (row.shape == CsvRow::Shape::open_quote && text.size() <= max_record_size) {
    const auto line = next_line();
    if (!line) break;
    borrowed.push_back(*line);
    if (!line->fault.empty()) break;
    text.append("\n").append(line->text);
    if (line->text.find('"') != std::string::npos) row = split_csv(text, delimiter_);
  }
  if (row.shape == CsvRow::Shape::whole) return std::move(row.cells);
  unread_.insert(unread_.begin(), borrowed.begin(), borrowed.end());
  ended_ = false;
  return std::nullopt;
}

std::optional<InputRecord> RecordReader::from_csv() {
  const auto line = next_line();
  if (!line) return std::nullopt;
  if (!line->fault.empty()) return refuse(line->number, line->fault);
  auto cells = complete_row(*line);
  if (!cells) return refuse(line->number, "a quoted cell is not closed properly");
  if (*cells == header_) return std::nullopt;  // files joined end to end
  while (!cells->empty() && cells->back().empty()) {
    cells->pop_back();
  }
  if (cells->empty()) return std::nullopt;
  if (cells->size() > header_.size()) {
    return refuse(line->number,
                  fmt::format("it has {} cells, and the header {}", cells->size(), header_.size()));
  }
  cells->resize(header_.size());
  InputRecord record{.line = line->number, .fields = {}, .fault = {}};
  for (std::size_t i = 0; i < schema_.size(); ++i) {
    record.fields.push_back((*cells)[columns_[i]]);
    if (record.fields.back().empty()) {
      return refuse(line->number, fmt::format("{} is empty", schema_[i]));
    }
  }
  return record;
}

}  // namespace weir::tools
