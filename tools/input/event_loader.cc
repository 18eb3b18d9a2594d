#include "tools/input/event_loader.h"

#include "core/text.h"
#include "tools/input/access_log.h"
#include "tools/input/json_text.h"
#include "tools/input/record_reader.h"

namespace weir::tools {

void EventLoader::load(TextInput& input, Format format, const std::string& source,
                       const std::function<void(std::uint64_t)>& progress) {
  progress_ = progress;
  input.on_pause([this] { send(); });
  while (input.peek() == ' ' || input.peek() == '\n' || input.peek() == '\t') {
    input.take();
  }
  if (format == Format::combined ||
      (format == Format::any && input.peek() != '{' && input.peek() != '[')) {
    AccessLog log(source);
    bool bad_start = false;
    while (const auto line = input.next_line()) {
      if (line->fault.empty() && core::trim(line->text).empty()) continue;
      // The first line may have been a stray one before JSON Lines.
      const bool json = format == Format::any && line->text.starts_with('{') && is_json(line->text);
      add(line->number, line->fault,
          [&] { return json ? read_event(line->text, false) : log.read(*line); });
      bad_start |= log.source().empty();
    }
    if (bad_start) fragile_source_ = log.source();
  } else {
    RecordReader reader(input, {});
    while (const auto record = reader.next()) {
      add(record->line, record->fault,
          [&] { return read_event(record->text, format == Format::cloudevents); });
    }
  }
  send();
}

void EventLoader::add(std::uint64_t line, const std::string& fault,
                      const std::function<EventDraft()>& read) {
  constexpr std::size_t most_events = 4096;
  constexpr std::size_t most_bytes = 2U << 20U;
  if (progress_) progress_(++read_);
  try {
    if (!fault.empty()) throw core::bad_input(fault);
    batch_ += read().encode();
    lines_.push_back(line);
  } catch (const core::Failure& failure) {
    reject_(line, failure.what());
  }
  if (lines_.size() >= most_events || batch_.size() >= most_bytes) send();
}

void EventLoader::send() {
  if (lines_.empty()) return;
  const std::vector<std::uint64_t> lines = std::exchange(lines_, {});
  std::string result;
  try {
    result = send_(std::exchange(batch_, {}));
  } catch (const core::Failure& failure) {
    throw core::Failure(
        failure.kind(),
        core::concat("line ", lines.front(), " and those after it: ", failure.what(),
                     "; sending all of the input again counts nothing twice"));
  }
  accepted_ += lines.size();
  for (core::ByteReader in(result); !in.done(); --accepted_) {
    const std::uint64_t line = lines.at(in.number());
    if (const std::string_view why = in.text(); why.empty()) {
      ++duplicates_;
    } else {
      reject_(line, why);
    }
  }
}

}  // namespace weir::tools
