#pragma once

// The control socket: a Unix stream socket in the plane's directory, for requests that need the
// store. A connection carries one request, a JSON object on a line. Each line of the reply starts
// with a letter that says what it is.

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

#include "ipc/descriptor.h"
#include "ipc/plane_directory.h"

namespace weir::tools {

inline constexpr std::string_view control_socket_name = "control";

enum class ReplyLine : char {
  row = 'r',       // a JSON object
  progress = 'p',  // a count; it also shows that the daemon is alive
  failure = 'f',   // one digit for the core::Failure::Kind, and the message; the last line
  done = 'd',      // the last line
};

ipc::Descriptor bind_control(const ipc::PlaneDirectory& directory);
// False if nothing listens.
ipc::Descriptor connect_to_control(const ipc::PlaneDirectory& directory,
                                   std::chrono::milliseconds timeout);

// False if the other end has gone.
bool send_all(const ipc::Descriptor& socket, std::string_view bytes);

class LineReceiver {
 public:
  explicit LineReceiver(const ipc::Descriptor& socket) : socket_(socket) {}

  // Valid until the next call. Empty at the end, after the timeout, or past 1 MiB.
  std::optional<std::string_view> next(std::chrono::milliseconds timeout);

 private:
  const ipc::Descriptor& socket_;
  std::string buffer_;
  std::size_t start_ = 0;
};

}  // namespace weir::tools
