#include "tools/formats/record_reader.h"

#include <fmt/format.h>

#include <algorithm>

#include "core/base/text.h"
#include "tools/formats/csv.h"
#include "tools/formats/json_text.h"

namespace weir::formats {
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
  if (!text.starts_with('{') && !schema_.empty()) return read_header(*line);
  format_ = text == "{" ? Format::objects : Format::lines;
  if (format_ == Format::lines) return parse_json(complete_object(*std::move(line)));
  scan_value(*line, 1);
  return parse_json(*line);
}

InputRecord RecordReader::parse_json(const Passage& passage) const {
  if (!passage.fault.empty()) return refuse(passage.number, passage.fault);
  InputRecord record = fields_from_json(schema_, passage.text);
  record.line = passage.number;
  record.text = passage.text;
  return record;
}

std::optional<InputRecord> RecordReader::from_line() {
  auto line = next_line();
  if (!line || is_blank(*line, blanks)) return std::nullopt;
  return parse_json(complete_object(*std::move(line)));
}

// An object may go on over more lines. If it comes to nothing, they are read afresh, so that a line
// that was cut short costs only itself.
Passage RecordReader::complete_object(Passage first) {
  constexpr int deepest = 32;
  if (!core::trim(first.text).starts_with('{')) return first;
  core::JsonScanner scanner;
  const auto stays_open = [&](std::string_view text) {
    std::ranges::for_each(text, [&](char byte) { scanner.step(byte); });
    return scanner.depth() > 0 && scanner.depth() <= deepest && !scanner.in_string();
  };
  if (!stays_open(first.text)) return first;
  Passage whole = first;
  std::vector<Passage> borrowed;
  bool may_be_records = false;
  while (whole.text.size() <= input_.max_size()) {
    const auto line = next_line();
    if (!line) break;
    borrowed.push_back(*line);
    const bool opens = core::trim(line->text).starts_with('{');
    const bool value_due = std::string_view(":[,").find(scanner.previous()) != std::string::npos;
    if (!line->fault.empty() || (opens && !value_due)) break;
    may_be_records |= line->text.starts_with('{');
    whole.text.append("\n").append(line->text);
    if (!stays_open(line->text)) break;
  }
  if (scanner.depth() == 0 && (!may_be_records || is_json(whole.text))) {
    input_.finish(whole);
    return whole;
  }
  unread_.insert(unread_.begin(), borrowed.begin(), borrowed.end());
  ended_ = false;
  return first;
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
  core::JsonScanner scanner(depth);
  while (const auto byte = input_.peek()) {
    const char mark = scanner.in_string() ? '\0' : *byte;
    const bool closes = mark == '}' || mark == ']';
    if (scanner.depth() == 0 && !passage.text.empty() && (closes || mark == ',')) break;
    // Directly inside an object, another starts only after a colon. So this one lacks its end.
    if (scanner.depth() == 1 && mark == '{' && scanner.previous() != ':' &&
        passage.text.starts_with('{'))
      break;
    input_.take_into(passage);
    scanner.step(*byte);
    if (closes && scanner.depth() <= 0) break;
  }
  ended_ = scanner.depth() > 0 && !input_.peek();  // its fault says that the input is cut short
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
        return refuse(line.number, fmt::format("the header names {} twice", schema_[*field].name));
      }
    }
    const auto named = [&](const Field& field) {
      return !field.is_required() ||
             columns_[static_cast<std::size_t>(&field - schema_.data())] != header_.size();
    };
    if (!std::ranges::all_of(schema_, named)) continue;
    delimiter_ = delimiter;
    format_ = Format::csv;
    return std::nullopt;
  }
  std::vector<std::string_view> required;
  for (const Field& field : schema_) {
    if (field.is_required()) required.push_back(field.name);
  }
  return refuse(line.number,
                fmt::format("it is not JSON, and no CSV header has named all of {} yet",
                            fmt::join(required, ", ")));
}

// A quoted cell may hold line ends. If the row comes to nothing, its later lines are read afresh.
std::optional<std::vector<std::string>> RecordReader::complete_row(const Passage& first) {
  std::string text = first.text;
  std::vector<Passage> borrowed;
  CsvRow row = split_csv(text, delimiter_);
  while (row.shape == CsvRow::Shape::open_quote && text.size() <= input_.max_size()) {
    const auto line = next_line();
    if (!line) break;
    borrowed.push_back(*line);
    if (!line->fault.empty()) break;
    text.append("\n").append(line->text);
    if (std::ranges::count(line->text, '"') % 2 != 0) row = split_csv(text, delimiter_);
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
  const auto beyond = [&](std::size_t column) {
    return column >= cells->size() && column < header_.size();
  };
  if (line->unended && !is_blank(*line, " \t,;") && std::ranges::any_of(columns_, beyond)) {
    return refuse(line->number,
                  "it lacks its last cells and a line end, so the input is cut short");
  }
  while (!cells->empty() && cells->back().empty()) {
    cells->pop_back();
  }
  if (cells->empty()) return std::nullopt;
  if (cells->size() > header_.size()) {
    return refuse(line->number,
                  fmt::format("it has {} cells, and the header {}", cells->size(), header_.size()));
  }
  cells->resize(header_.size() + 1);  // the last is for the fields that have no column
  InputRecord record{.line = line->number, .fields = {}, .fault = {}, .text = line->text};
  for (std::size_t i = 0; i < schema_.size(); ++i) {
    record.fields.push_back((*cells)[columns_[i]]);
    if (record.fields.back().empty() && schema_[i].is_required()) {
      return refuse(line->number, fmt::format("{} is empty", schema_[i].name));
    }
  }
  record.cells = *std::move(cells);
  return record;
}

}  // namespace weir::formats
