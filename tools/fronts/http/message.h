#pragma once

// Requests and responses, as the routes see them.

#include <boost/json/object.hpp>
#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace weir::http {

inline constexpr std::size_t max_header_size = 16U << 10U;
inline constexpr std::size_t max_body_size = 4U << 20U;

using Fields = std::vector<std::pair<std::string, std::string>>;

struct Request {
  [[nodiscard]] std::optional<std::string_view> header(std::string_view name) const;
  [[nodiscard]] std::optional<std::string_view> parameter(std::string_view name) const;
  // These throw `bad_input`.
  [[nodiscard]] std::string_view required(std::string_view name) const;
  [[nodiscard]] std::optional<std::int64_t> number(std::string_view name, std::int64_t least,
                                                   std::int64_t most) const;

  // A duration such as "5s", up to a minute.
  [[nodiscard]] std::optional<std::chrono::milliseconds> wait(std::string_view name) const;

  [[nodiscard]] bool only_reads() const { return method == "GET" || method == "HEAD"; }

  std::string method;
  std::string target;
  bool old = false;  // HTTP/1.0
  Fields headers;
  Fields parameters;  // from the path and the query, decoded
  std::string body;
  // Long work calls it every so often. It throws if the client has hung up, or the server stops.
  std::function<void()> check_wanted = [] {};
};

struct Response {
  // Adds a header. Nothing is escaped, so `value` must not hold users' text.
  Response& with(std::string_view name, std::string_view value) {
    headers.append(name).append(": ").append(value).append("\r\n");
    return *this;
  }

  unsigned status = 200;
  std::string_view type = "application/json";
  std::string headers{};
  std::string body{};
  // Appends the next part of a long body, and returns false after the last. It may block, and is
  // called only once the client has taken the part before. If `body` is empty, the head waits for
  // the first part, so a failure there still gets its own status.
  std::function<bool(std::string&)> more{};
  std::size_t holds = 0;  // the most memory that `more` keeps between its calls
  // Makes it a long poll: the response is held back, and the operation runs again when `ready` says
  // so, or for the last time after `wait`. `ready` is asked after each commit, and must not block.
  std::function<bool()> ready{};
  std::chrono::milliseconds wait{};
  // What a long poll runs in place of the operation, if that cannot be repeated.
  std::function<Response()> again{};
};

Response json_response(const boost::json::value& value);
// `text` is JSON already.
inline Response json_text_response(const std::string& text) { return {.body = text + '\n'}; }
// RFC 9457. `members` go beside the standard ones.
Response problem(unsigned status, std::string_view detail, boost::json::object members = {});

// Ends a request early with a response.
class Refusal : public std::runtime_error {
 public:
  explicit Refusal(Response answer)
      : std::runtime_error(answer.body), response(std::move(answer)) {}
  Refusal(unsigned status, std::string_view detail) : Refusal(problem(status, detail)) {}

  Response response;
};

// What a client is told of any exception.
Response response_for(const std::exception& error);

// Appends the status line and the headers, without the framing or the blank line.
void append_head(std::string& out, const Response& response);

// How long an operation that blocks can take, which decides the pool of threads that runs it.
enum class Pace : std::uint8_t { quick, listing, report, upstream };

struct Operation {
  std::function<Response(const Request&)> run;
  bool blocks = true;  // false: it never waits, so the thread that serves the sockets runs it
  Pace pace = Pace::quick;
  bool repeatable = false;   // although its method is not GET, a second run gives the same answer
  bool frees_space = false;  // so it is served on a full disk too
};

}  // namespace weir::http
