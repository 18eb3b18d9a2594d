#include "tools/formats/usage/access_log.h"

#include <fmt/core.h>

#include "core/base/hash.h"
#include "core/base/text.h"
#include "tools/formats/characters.h"
#include "tools/formats/usage/combined_log.h"
#include "tools/formats/usage/log_prefix.h"

namespace weir::formats {
namespace {

constexpr std::size_t lines_per_generation = 1'000'000;

// "12:2001:db8::1" is an IPv6 address too, but of a range that nobody is given.
bool starts_with_line_number(std::string_view line, bool expected) {
  std::string_view word = core::take_until(line, ' ');
  const std::string_view number = core::take_until(word, ':');
  if (!is_digits(number) || !ip_address_in(core::take_until(word, ','))) return false;
  const bool global = number.size() == 4 && (number[0] == '2' || number[0] == '3');
  return expected || !(global || number == "0" || number == "64");
}

// Such as `access.log:{"status":200}`, in which there is no time of the combined format to find.
bool is_json_behind_grep(std::string_view line) {
  return line.ends_with('}') && !without_grep_prefix(line).empty() &&
         line.find("] \"") == std::string_view::npos;
}

}  // namespace

std::uint32_t AccessLog::occurrence_of(std::uint64_t hash) {
  if (lines_[0].size() >= lines_per_generation) lines_[1] = std::exchange(lines_[0], {});
  const auto older = lines_[1].find(hash);
  return lines_[0].try_emplace(hash, older != lines_[1].end() ? older->second : 0).first->second++;
}

EventDraft AccessLog::read(std::string_view line, bool unended) {
  line = core::trim(line);
  if (line.starts_with('{') && is_json(line)) {
    const std::string inner = JsonLogRecord(line).wrapped_line();
    if (!inner.empty()) return read_line(core::trim(inner), false);
  }
  return read_line(line, unended);
}

EventDraft AccessLog::read_line(std::string_view line, bool unended) {
  if (line.find('\0') != std::string_view::npos)
    throw core::bad_input("it has NUL bytes inside it, so a part of the log is missing there");
  bool numbered = false;
  // grep gives up to a file's name, a line's number and its offset.
  std::string_view rest = line;
  for (int prefixes = 0; prefixes <= 3 && !rest.empty(); ++prefixes) {
    const std::string_view entry = without_collector_prefix(rest);
    if (entry.starts_with('{')) {
      if (const std::string fault = json_fault(entry); !fault.empty())
        throw core::bad_input("it is not valid JSON: " + fault);
      const JsonLogRecord record(entry);
      return to_event(record.request(), &record, core::minified(entry));
    }
    const bool skipped =
        starts_with_line_number(rest, numbered_ && !numbered) || is_json_behind_grep(rest);
    if (const auto combined = skipped ? std::nullopt : read_combined(entry, unended)) {
      numbered_ |= numbered;
      return to_event(combined->request, nullptr, line.substr(0, line.size() - combined->ignored));
    }
    numbered = is_digits(rest.substr(0, rest.find(':')));
    rest = without_grep_prefix(rest);
  }
  throw core::bad_input("it is not a line of a combined log: its address cannot be told in " +
                        core::quote(line.substr(0, line.find(" ["))));
}

std::string AccessLog::tenant_of(const LoggedRequest& request, const JsonLogRecord* record) const {
  const std::string& from = options_.tenant_from;
  // A server logs whatever user a request claims, and these statuses say that it was not believed.
  const bool known = !request.user.empty() && request.user != "-" && request.status != 401 &&
                     request.status != 407;
  std::string tenant;
  if (known && (from.empty() || from == "user")) {
    if (request.user_in_doubt) {
      throw core::bad_input(core::concat("its user ", core::quote(request.user),
                                         " may be several fields; see --tenant-from"));
    }
    tenant = request.user;
  } else if (from.empty() || from == "address") {
    tenant = request.address;
  } else if (from == "host") {
    tenant = request.host;
  } else if (from != "user" && record != nullptr) {
    tenant = record->text({std::string_view(from).substr(from.starts_with("$.") ? 2 : 0)});
  }
  if (!tenant.empty()) return tenant;
  if (from.empty()) throw core::bad_input("it has no user and no address; see --tenant-from");
  throw core::bad_input(core::concat("it has no ", from == "user" ? "accepted " : "",
                                     core::printable(from), ", which --tenant-from asks for"));
}

EventDraft AccessLog::to_event(const LoggedRequest& request, const JsonLogRecord* record,
                               std::string_view text) {
  EventDraft event;
  event[core::Dimension::type] = "request";
  event[core::Dimension::tenant] = tenant_of(request, record);
  event.time = request.time;
  const auto add_text = [&](std::string_view name, std::string_view value) {
    if (!value.empty() && value != "-")
      event.add({name, core::Attribute::Form::text, false, 0, value});
  };
  add_text("method", request.method);
  add_text("path", request.path);
  event.add({.name = "status", .integer = request.status});
  if (request.bytes) event.add({.name = "bytes", .integer = *request.bytes});
  add_text("referrer", request.referrer);
  add_text("user_agent", request.user_agent);
  add_text("host", request.host);
  const std::uint64_t hash = core::hash(text, 0);
  if (options_.source.empty()) options_.source = fmt::format("log:{:016x}", hash);
  event.identify(options_.source, fmt::format("{:016x}-{}", hash, occurrence_of(hash)));
  return event;
}

}  // namespace weir::formats
