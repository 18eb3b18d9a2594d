#include "tools/control/socket.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cerrno>

#include "core/text.h"
#include "ipc/futex.h"

namespace weir::tools {
namespace {

constexpr std::size_t max_line_size = 1U << 20U;

// Binds or connects. A path too long for a socket's address goes through the directory's
// descriptor.
bool with_address(const ipc::PlaneDirectory& directory, const ipc::Descriptor& socket,
                  int (*call)(int, const sockaddr*, socklen_t)) {
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  std::string path = directory.file(control_socket_name);
  ipc::Descriptor folder;
  if (path.size() >= sizeof address.sun_path) {
    folder = ipc::Descriptor::open(directory.file("."), O_PATH | O_DIRECTORY);
    path = core::concat("/proc/self/fd/", folder.number(), "/", control_socket_name);
  }
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  return socket &&
         call(socket.number(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

ipc::Descriptor new_socket() {
  return ipc::Descriptor(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
}

}  // namespace

ipc::Descriptor bind_control(const ipc::PlaneDirectory& directory) {
  ::unlink(directory.file(control_socket_name).c_str());
  ipc::Descriptor socket = new_socket();
  if (!with_address(directory, socket, ::bind)) {
    throw ipc::system_failure("create", directory.file(control_socket_name));
  }
  return socket;
}

ipc::Descriptor connect_to_control(const ipc::PlaneDirectory& directory,
                                   std::chrono::milliseconds timeout) {
  ipc::Descriptor socket = new_socket();
  const timeval limit{timeout.count() / 1000, (timeout.count() % 1000 * 1000) + 1};
  ::setsockopt(socket.number(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
  return with_address(directory, socket, ::connect) ? std::move(socket) : ipc::Descriptor();
}

bool send_all(const ipc::Descriptor& socket, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = ::send(socket.number(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno != EINTR) return false;
    bytes.remove_prefix(static_cast<std::size_t>(std::max<ssize_t>(sent, 0)));
  }
  return true;
}

std::optional<std::string_view> LineReceiver::next(std::chrono::milliseconds timeout) {
  const ipc::Deadline deadline = ipc::deadline_after(timeout);
  while (true) {
    if (const std::size_t end = buffer_.find('\n', start_); end != std::string::npos) {
      const std::size_t start = std::exchange(start_, end + 1);
      return std::string_view(buffer_).substr(start, end - start);
    }
    buffer_.erase(0, std::exchange(start_, 0));
    const auto left =
        std::chrono::ceil<std::chrono::milliseconds>(deadline - ipc::Deadline::clock::now());
    if (buffer_.size() > max_line_size || left.count() <= 0) return std::nullopt;
    pollfd readable{socket_.number(), POLLIN, 0};
    if (::poll(&readable, 1, static_cast<int>(std::min<std::int64_t>(left.count(), 60'000))) <= 0) {
      continue;
    }
    std::array<char, 65536> chunk;
    const ssize_t size = ::recv(socket_.number(), chunk.data(), chunk.size(), 0);
    if (size <= 0) return std::nullopt;
    buffer_.append(chunk.data(), static_cast<std::size_t>(size));
  }
}

}  // namespace weir::tools
