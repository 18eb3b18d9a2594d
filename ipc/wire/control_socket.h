#pragma once

// The control socket: a Unix stream socket in the plane's directory, for requests that need the
// store. A connection carries one request and its reply, as frames: a 32-bit size, one character
// that says what the frame is, and that many bytes. A client skips the frames of a reply whose kind
// it does not know. See versions.h.

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "ipc/shm/descriptor.h"
#include "ipc/shm/futex.h"
#include "ipc/shm/plane_directory.h"
#include "ipc/wire/versions.h"

namespace weir::ipc::inline wire {

inline constexpr std::string_view control_socket_name = "control";
inline constexpr std::size_t max_frame_size = 4U << 20U;

enum class FrameKind : char {
  versions = 'v',  // ahead of the request, its Versions as two numbers; 1 and 1 if absent
  // Requests:
  command = 'c',   // a JSON object; a file may come with it
  feed = 'e',      // see feed_page.h
  events = 'm',    // see ipc/wire/mail.h
  messages = 'u',  // a page of the export: store id, sequence, mark, and whether it is the first
  // Replies:
  row = 'r',       // a JSON object, or a page
  progress = 'p',  // a count in digits; it also shows that the daemon is alive
  failure = 'f',   // see core::Failure::encode; the last frame
  done = 'd',      // the last frame
};

struct ControlFrame {
  FrameKind kind{};
  std::string_view bytes;
};

void append_frame(std::string& out, ControlFrame frame);

// Throws unless this daemon serves the request that a frame of `versions` comes ahead of.
void check_versions(std::string_view bytes);

// A socket in the plane's directory that is listening, and open to those who may attach.
Descriptor listen_in(const PlaneDirectory& directory, std::string_view name,
                     const DaemonLock& lock);
// Connects without waiting, and returns a non-blocking socket. It is false if nobody listens.
Descriptor connect_in(const PlaneDirectory& directory, std::string_view name);

// False if the other end has gone, or if the socket is full and does not block.
bool send_all(const Descriptor& socket, std::string_view bytes, const Descriptor& file = {});

class FrameReceiver {
 public:
  explicit FrameReceiver(const Descriptor& socket) : socket_(socket) {}

  // Valid until the next call. Empty at the end, after the timeout, or if the frame has more than
  // `most` bytes.
  std::optional<ControlFrame> next(std::chrono::milliseconds timeout,
                                   std::size_t most = max_frame_size);
  // The size of the frame that is arriving; 0 until its header has arrived.
  [[nodiscard]] std::uint32_t announced_size() const;

  // The file that came with the frames so far, if one did.
  [[nodiscard]] const Descriptor& file() const { return file_; }

 private:
  bool receive();

  const Descriptor& socket_;
  Descriptor file_;
  std::string buffer_;
  std::size_t start_ = 0;
};

// Sends a request, and hands over each row and progress frame of the reply. Throws what the daemon
// refuses it with. `patience` is how long the daemon may stay silent.
void ask_daemon(const PlaneDirectory& directory, ControlFrame request,
                std::chrono::milliseconds patience,
                const std::function<void(ControlFrame)>& on_frame, const Descriptor& file = {});

// For a request that changes nothing and has one row for its reply. While the daemon is down, it
// asks again until the deadline. A daemon that is up gets a few seconds to answer, or to find a
// place for the request, even if the deadline is sooner.
std::string fetch_from_daemon(const PlaneDirectory& directory, ControlFrame request,
                              Deadline deadline);

}  // namespace weir::ipc::inline wire
