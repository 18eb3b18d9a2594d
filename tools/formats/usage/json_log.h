#pragma once

// A record of an access log in JSON, as nginx, Traefik and Caddy write them.

#include <initializer_list>
#include <vector>

#include "tools/formats/json_text.h"
#include "tools/formats/usage/logged_request.h"

namespace weir::formats {

// It points into the JSON, which must be a valid object. Its calls throw `bad_input`.
class JsonLogRecord {
 public:
  explicit JsonLogRecord(std::string_view json);

  // The line of a log that Docker's or journald's JSON wraps; empty if this is no such wrapper.
  [[nodiscard]] std::string wrapped_line() const;
  // Whether it has the members of a wrapper, or a status and an address or a request.
  [[nodiscard]] bool is_log() const;
  [[nodiscard]] LoggedRequest request() const;
  // The first of these members that has a value. Dots in a name lead into objects.
  [[nodiscard]] std::string text(std::initializer_list<std::string_view> names) const;

 private:
  [[nodiscard]] std::string address() const;
  [[nodiscard]] std::string status() const;
  [[nodiscard]] core::Instant time() const;

  std::vector<core::JsonPart> members_;
};

}  // namespace weir::formats
