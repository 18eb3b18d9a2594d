#include "tools/formats/usage/json_log.h"

#include "core/base/decimal.h"
#include "core/base/failure.h"
#include "core/base/text.h"
#include "core/base/whole_number.h"

namespace weir::formats {
namespace {

// Since 1970, in seconds or in any thousandth part down to nanoseconds: the size shows which.
std::optional<core::Instant> from_epoch(std::string_view text) {
  const auto number = core::Decimal::parse(text);
  if (!number) return std::nullopt;
  core::Decimal::Units millis = number->units() / (core::Decimal::unit / 1000);
  while (millis >= core::to_millis(core::end_of_time)) {
    millis /= 1000;
  }
  if (millis < 100'000'000'000) return std::nullopt;  // before 1973, so it is some other number
  return core::from_millis(static_cast<std::uint64_t>(millis));
}

std::int64_t logged_count(std::string_view what, const std::string& text) {
  const std::int64_t number = core::parse_integer(core::plain_whole(text)).value_or(-1);
  if (number >= 0) return number;
  throw core::bad_input(core::concat("its ", what, " ", core::quote(text), " is not a count"));
}

// Caddy has a list for each header.
std::string_view only_value(std::string_view name, std::string_view list) {
  const std::vector<core::JsonPart> values = core::parts_of(list);
  const auto differs = [&](const core::JsonPart& value) { return value.text != values[0].text; };
  if (std::ranges::any_of(values, differs) && !name.ends_with("Agent") &&
      !name.ends_with("Referer"))
    throw core::bad_input(core::quote(name) + " has several values");
  return values.empty() ? "" : values.front().text;
}

}  // namespace

JsonLogRecord::JsonLogRecord(std::string_view json) : members_(leaves_of(json)) {}

std::string JsonLogRecord::text(std::initializer_list<std::string_view> names) const {
  for (const std::string_view name : names) {
    std::string_view found;
    for (const core::JsonPart& member : members_) {
      if (member.name != name) continue;
      if (!found.empty() && found != member.text)
        throw core::bad_input(core::quote(name) + " is given twice");
      found = member.text;
    }
    if (found.starts_with('[')) found = only_value(name, found);
    if (found == "null" || found == "true" || found == "false") continue;
    std::string value =
        core::plain_text(core::whole_in_json(found) ? core::without_zero_fraction(found) : found);
    if (!core::trim(value).empty() && value != "-") return value;
  }
  return {};
}

std::string JsonLogRecord::wrapped_line() const {
  if (!text({"__CURSOR", "__REALTIME_TIMESTAMP"}).empty()) return text({"MESSAGE"});
  return text({"stream"}).empty() ? "" : text({"log"});
}

std::string JsonLogRecord::address() const {
  return text({"remote_addr", "ClientHost", "ClientAddr", "request.client_ip", "request.remote_ip",
               "request.remote_addr", "remote_ip", "client_ip", "remote_address"});
}

std::string JsonLogRecord::status() const {
  return text({"status", "DownstreamStatus", "status_code", "response_status", "response"});
}

bool JsonLogRecord::is_log() const {
  return !wrapped_line().empty() ||
         (!status().empty() && (!address().empty() || !text({"request", "request_uri"}).empty()));
}

core::Instant JsonLogRecord::time() const {
  const std::string written = text({"StartUTC", "StartLocal", "time_iso8601", "time_local", "msec",
                                    "ts", "time", "timestamp", "@timestamp"});
  if (written.empty()) throw core::bad_input("it has no time, such as time_iso8601 or ts");
  if (const auto time = from_epoch(written)) return *time;
  if (const auto time = parse_log_time(written)) return *time;
  const auto time = core::parse_instant(written);
  if (!time) throw core::bad_input("its time " + time.error());
  return *time;
}

LoggedRequest JsonLogRecord::request() const {
  if (status().empty())
    throw core::bad_input("it is not a line of an access log: it has no status");
  LoggedRequest request;
  const std::string written = address();
  request.address = client_in(written).value_or("");
  if (!written.empty() && request.address.empty())
    throw core::bad_input("its address " + core::quote(written) + " cannot be read");
  // A collector that makes JSON of a text log leaves the server's escapes in it.
  const std::string user = text({"remote_user", "ClientUsername", "user_id"});
  request.user = user.find("\\x") == std::string::npos ? core::printable(user) : unescaped(user);
  request.host =
      host_in(text({"host", "http_host", "server_name", "vhost", "RequestHost", "request.host"}))
          .value_or("");
  request.time = time();
  request.method = text({"request_method", "RequestMethod", "request.method", "method"});
  request.path = text({"request_uri", "RequestPath", "request.uri", "uri", "path"});
  if (const std::string line = text({"request"}); line.find(' ') != std::string::npos) {
    request.set_request_line(line);
  } else if (request.path.empty()) {
    request.path = line;
  }
  request.status = logged_count("status", status());
  const std::string size =
      text({"body_bytes_sent", "DownstreamContentSize", "size", "bytes_sent", "bytes"});
  if (!size.empty()) request.bytes = logged_count("size", size);
  request.referrer = text({"http_referer", "http_referrer", "request_Referer",
                           "request.headers.Referer", "referer", "referrer"});
  request.user_agent = text({"http_user_agent", "request_User-Agent", "request.headers.User-Agent",
                             "user_agent", "agent"});
  return request;
}

}  // namespace weir::formats
