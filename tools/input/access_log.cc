#include "tools/input/access_log.h"

#include <fmt/core.h>

#include "core/hash.h"
#include "core/text.h"

namespace weir::tools {
namespace {

constexpr std::size_t lines_per_generation = 1'000'000;

core::Failure not_combined(std::string_view part) {
  return core::bad_input(
      core::concat("it is not a line of a combined log: its ", part, " cannot be read"));
}

// "17/May/2015:10:05:03 +0000"
core::Instant log_time(std::string_view text) {
  constexpr std::string_view months = "JanFebMarAprMayJunJulAugSepOctNovDec";
  const std::size_t month = text.size() == 26 ? months.find(text.substr(3, 3)) : 1;
  if (month == std::string_view::npos || month % 3 != 0) throw not_combined("time");
  const auto time = core::parse_instant(
      fmt::format("{}-{:02}-{}T{}{}:{}", text.substr(7, 4), (month / 3) + 1, text.substr(0, 2),
                  text.substr(12, 8), text.substr(21, 3), text.substr(24)));
  if (!time) throw not_combined("time");
  return *time;
}

// As it was written, with its escapes.
std::string_view take_quoted(std::string_view& text, std::string_view part) {
  text = core::trim(text);
  std::size_t end = 1;
  for (; end < text.size() && text[end] != '"'; ++end) {
    end += text[end] == '\\' ? 1U : 0U;
  }
  if (!text.starts_with('"') || end >= text.size()) throw not_combined(part);
  const std::string_view inner = text.substr(1, end - 1);
  text.remove_prefix(end + 1);
  return inner;
}

std::int64_t take_count(std::string_view& text, std::string_view part) {
  text = core::trim(text);
  const std::string_view word = core::take_until(text, ' ');
  const std::int64_t number = word == "-" ? 0 : core::parse_integer(word).value_or(-1);
  if (number < 0) throw not_combined(part);
  return number;
}

}  // namespace

std::uint32_t AccessLog::occurrence_of(std::uint64_t hash) {
  if (lines_[0].size() >= lines_per_generation) lines_[1] = std::exchange(lines_[0], {});
  const auto older = lines_[1].find(hash);
  return lines_[0].try_emplace(hash, older != lines_[1].end() ? older->second : 0).first->second++;
}

EventDraft AccessLog::read(const Passage& line) {
  const std::string_view whole = core::trim(line.text);
  std::string_view rest = whole;
  const std::string_view address = core::take_until(rest, ' ');
  core::take_until(rest, ' ');
  const std::size_t time_end = rest.find("] \"");
  const std::size_t time_start = rest.substr(0, time_end).rfind(" [");
  if (time_end == std::string_view::npos || time_start == std::string_view::npos)
    throw not_combined("time");
  if (core::printable(address) != address) throw not_combined("address");
  const std::string_view user = core::trim(rest.substr(0, time_start));
  EventDraft event;
  event[core::Dimension::type] = "request";
  event[core::Dimension::tenant] = user.empty() || user == "-" || user == "\"\"" ? address : user;
  event.time = log_time(rest.substr(time_start + 2, time_end - time_start - 2));
  rest.remove_prefix(time_end + 1);

  const auto add_text = [&](std::string_view name, std::string_view text) {
    if (!text.empty() && text != "-")
      event.add({name, core::Attribute::Form::text, false, 0, text});
  };
  std::string_view request = take_quoted(rest, "request");
  add_text("method", core::take_until(request, ' '));
  add_text("path", request.substr(0, request.rfind(" HTTP/")));
  event.add({.name = "status", .integer = take_count(rest, "status")});
  event.add({.name = "bytes", .integer = take_count(rest, "size")});
  // The common format ends here. So may a line that is still being written.
  if (!rest.empty() || line.unended) {
    add_text("referrer", take_quoted(rest, "referrer"));
    add_text("user_agent", take_quoted(rest, "user agent"));
  }
  const std::uint64_t hash = core::hash(whole.substr(0, whole.size() - rest.size()), 0);
  if (source_.empty()) source_ = fmt::format("log:{:016x}", hash);
  event.identify(source_, fmt::format("{:016x}-{}", hash, occurrence_of(hash)));
  return event;
}

}  // namespace weir::tools
