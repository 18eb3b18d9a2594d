#include "tools/formats/usage/event_loader.h"

#include "core/base/text.h"
#include "tools/formats/json_text.h"
#include "tools/formats/record_reader.h"

namespace weir::formats {
namespace {

// A log's line may start with a bracket too: "[2001:db8::1]:443 " or "[pod/web/nginx] ".
bool starts_json(std::string_view line) {
  const std::size_t end = line.find_first_of("]{\"");
  if (!line.starts_with('[')) return line.starts_with('{');
  return end == std::string_view::npos || line[end] != ']' ||
         core::trim(line.substr(end + 1)).empty() || core::trim(line.substr(1, end - 1)).empty();
}

// For an object of no stated format. Throws `bad_input` if it is neither that nor an event.
bool is_log_record(std::string_view object) {
  const std::vector<core::JsonPart> parts = core::parts_of(object);
  const auto has = [&](std::string_view name) {
    return std::ranges::find(parts, name, &core::JsonPart::name) != parts.end();
  };
  if (has("specversion") || (has("version") && has("source") && has("tenant"))) return false;
  const bool log = JsonLogRecord(object).is_log();
  if (log || has("version")) return log;
  throw core::bad_input(
      "specversion is missing, and so is the status or the address that an access log would have");
}

EventDraft read_record(const Passage& record, bool json, EventLoader::Format format,
                       AccessLog& log) {
  using Format = EventLoader::Format;
  if (!json || format == Format::combined || (format == Format::any && is_log_record(record.text)))
    return log.read(record.text, record.unended);
  return read_event(record.text, format == Format::cloudevents);
}

}  // namespace

void EventLoader::load(TextInput& input, Format format, const LogOptions& options,
                       const std::function<void(std::uint64_t)>& progress) {
  progress_ = progress;
  input.on_pause([this] { send(); });
  while (input.peek() == ' ' || input.peek() == '\n' || input.peek() == '\t') {
    input.take();
  }
  AccessLog log(options);
  bool bad_start = false;
  const bool may_be_log = format == Format::any || format == Format::combined;
  if (!options.tenant_from.empty()) {
    if (!may_be_log) throw core::bad_input("--tenant-from is only for access logs");
    format = Format::combined;
  }
  const auto add_record = [&](const Passage& record, bool json) {
    add(record.number, record.fault, [&] { return read_record(record, json, format, log); });
    bad_start |= log.source().empty();
  };
  if (may_be_log && !starts_json(input.ahead(256))) {
    while (const auto line = input.next_line()) {
      if (line->fault.empty() && core::trim(line->text).empty()) continue;
      // The first line may have been a stray one before JSON Lines.
      add_record(*line, line->text.starts_with('{') && is_json(line->text));
    }
  } else {
    RecordReader reader(input, {});
    while (auto record = reader.next()) {
      add_record({record->line, std::move(record->text), std::move(record->fault)}, true);
    }
  }
  if (bad_start) fragile_source_ = log.source();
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
  std::vector<ipc::SkippedEvent> skipped;
  try {
    skipped = send_(std::exchange(batch_, {}));
  } catch (const core::Failure& failure) {
    throw core::Failure(
        failure.kind(),
        core::concat("line ", lines.front(), " and those after it: ", failure.what(),
                     "; sending all of the input again counts nothing twice"));
  }
  accepted_ += lines.size();
  for (const ipc::SkippedEvent& event : skipped) {
    const std::uint64_t line = lines.at(event.index);
    if (event.duplicate()) {
      ++duplicates_;
    } else {
      reject_(line, event.fault);
    }
    --accepted_;
  }
}

}  // namespace weir::formats
