#include "ipc/wire/control_socket.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <thread>

#include "core/base/bytes.h"
#include "core/base/text.h"
#include "ipc/shm/futex.h"

namespace weir::ipc::inline wire {
namespace {

constexpr std::size_t frame_header_size = 5;

// A message of one buffer, with room for one descriptor.
struct Envelope {
  Envelope(const char* bytes, std::size_t size) : buffer{const_cast<char*>(bytes), size} {
    message.msg_iov = &buffer;
    message.msg_iovlen = 1;
    message.msg_control = control.data();
    message.msg_controllen = CMSG_LEN(sizeof(int));
  }

  iovec buffer;
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr message{};
};

// Binds or connects. A path too long for a socket's address goes through the directory's
// descriptor.
bool with_address(const PlaneDirectory& directory, std::string_view name, const Descriptor& socket,
                  int (*call)(int, const sockaddr*, socklen_t)) {
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  std::string path = directory.file(name);
  Descriptor folder;
  if (path.size() >= sizeof address.sun_path) {
    folder = Descriptor::open(directory.file("."), O_PATH | O_DIRECTORY);
    path = core::concat("/proc/self/fd/", folder.number(), "/", name);
  }
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  return socket &&
         call(socket.number(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

Descriptor new_socket() { return Descriptor(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)); }

Descriptor connect_to_control(const PlaneDirectory& directory, std::chrono::milliseconds timeout) {
  Descriptor socket = new_socket();
  const timeval limit{timeout.count() / 1000, (timeout.count() % 1000 * 1000) + 1};
  ::setsockopt(socket.number(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
  return with_address(directory, control_socket_name, socket, ::connect) ? std::move(socket)
                                                                         : Descriptor();
}

}  // namespace

Descriptor listen_in(const PlaneDirectory& directory, std::string_view name,
                     const DaemonLock& lock) {
  const std::filesystem::path path = directory.file(name);
  ::unlink(path.c_str());
  Descriptor socket = new_socket();
  if (!with_address(directory, name, socket, ::bind)) throw system_failure("create", path);
  lock.set_access(path);
  if (::listen(socket.number(), SOMAXCONN) != 0) throw system_failure("listen on", path);
  return socket;
}

Descriptor connect_in(const PlaneDirectory& directory, std::string_view name) {
  Descriptor socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  return with_address(directory, name, socket, ::connect) ? std::move(socket) : Descriptor();
}

void append_frame(std::string& out, ControlFrame frame) {
  const auto size = static_cast<std::uint32_t>(frame.bytes.size());
  out.append(reinterpret_cast<const char*>(&size), sizeof size);
  out.append(1, static_cast<char>(frame.kind)).append(frame.bytes);
}

void check_versions(std::string_view bytes) {
  core::ByteReader in(bytes);
  const auto version = [&] {
    return static_cast<std::uint32_t>(std::min<std::uint64_t>(in.number(), UINT32_MAX));
  };
  if (auto fault = version_fault({.knows = version(), .needs = version()})) throw *std::move(fault);
}

bool send_all(const Descriptor& socket, std::string_view bytes, const Descriptor& file) {
  for (int attached = file.number(); !bytes.empty();) {
    Envelope envelope(bytes.data(), bytes.size());
    cmsghdr* const header = CMSG_FIRSTHDR(&envelope.message);
    *header = {CMSG_LEN(sizeof attached), SOL_SOCKET, SCM_RIGHTS};
    std::memcpy(CMSG_DATA(header), &attached, sizeof attached);
    if (attached < 0) envelope.message.msg_controllen = 0;
    const ssize_t sent = ::sendmsg(socket.number(), &envelope.message, MSG_NOSIGNAL);
    if (sent < 0 && errno == EINTR) continue;
    if (sent < 0) return false;
    bytes.remove_prefix(static_cast<std::size_t>(sent));
    attached = -1;
  }
  return true;
}

bool FrameReceiver::receive() {
  std::array<char, 65536> chunk;
  Envelope envelope(chunk.data(), chunk.size());
  const ssize_t size = ::recvmsg(socket_.number(), &envelope.message, MSG_CMSG_CLOEXEC);
  if (size <= 0) return size < 0 && errno == EINTR;
  buffer_.append(chunk.data(), static_cast<std::size_t>(size));
  const cmsghdr* const header = CMSG_FIRSTHDR(&envelope.message);
  if (header != nullptr && header->cmsg_type == SCM_RIGHTS &&
      header->cmsg_len == CMSG_LEN(sizeof(int))) {
    int number = -1;
    std::memcpy(&number, CMSG_DATA(header), sizeof number);
    file_ = Descriptor(number);
  }
  return true;
}

std::uint32_t FrameReceiver::announced_size() const {
  std::uint32_t size = 0;
  if (buffer_.size() - start_ >= frame_header_size)
    std::memcpy(&size, &buffer_[start_], sizeof size);
  return size;
}

std::optional<ControlFrame> FrameReceiver::next(std::chrono::milliseconds timeout,
                                                std::size_t most) {
  const Deadline deadline = deadline_after(timeout);
  while (true) {
    const std::string_view rest = std::string_view(buffer_).substr(start_);
    const std::uint32_t size = announced_size();
    if (rest.size() >= frame_header_size + size) {
      start_ += frame_header_size + size;
      return ControlFrame{.kind = static_cast<FrameKind>(rest[sizeof size]),
                          .bytes = rest.substr(frame_header_size, size)};
    }
    buffer_.erase(0, std::exchange(start_, 0));
    const auto left =
        std::chrono::ceil<std::chrono::milliseconds>(deadline - Deadline::clock::now());
    if (size > most) return std::nullopt;
    // A process that was suspended past the deadline still reads what came meanwhile.
    pollfd readable{socket_.number(), POLLIN, 0};
    const auto wait = static_cast<int>(std::clamp<std::int64_t>(left.count(), 0, 60'000));
    if (::poll(&readable, 1, wait) > 0 ? !receive() : wait == 0) return std::nullopt;
  }
}

namespace {

// Returns the daemon's refusal, if it sends one. Throws if it does not answer.
std::optional<core::Failure> converse(const PlaneDirectory& directory, ControlFrame request,
                                      std::chrono::milliseconds patience,
                                      const std::function<void(ControlFrame)>& on_frame,
                                      const Descriptor& file) {
  const Descriptor socket = connect_to_control(directory, patience);
  if (!socket) throw directory.not_served();
  const Versions versions;
  std::string bytes;
  append_frame(bytes, {FrameKind::versions, core::packed(versions.knows, versions.needs)});
  append_frame(bytes, request);
  send_all(socket, bytes, file);  // a refusal may come without it
  FrameReceiver frames(socket);
  while (const auto frame = frames.next(patience)) {
    if (frame->kind == FrameKind::done) return std::nullopt;
    if (frame->kind == FrameKind::failure) return core::Failure::decode(frame->bytes);
    if (frame->kind == FrameKind::row || frame->kind == FrameKind::progress) on_frame(*frame);
  }
  throw core::unavailable(
      "the daemon stopped or fell silent before it had answered, or cut off an answer that was not "
      "being read, so the outcome is unknown; see `weir status`");
}

}  // namespace

void ask_daemon(const PlaneDirectory& directory, ControlFrame request,
                std::chrono::milliseconds patience,
                const std::function<void(ControlFrame)>& on_frame, const Descriptor& file) {
  if (auto refusal = converse(directory, request, patience, on_frame, file))
    throw *std::move(refusal);
}

// One commit can wake thousands of readers, most of which the daemon then has no place for.
std::string fetch_from_daemon(const PlaneDirectory& directory, ControlFrame request,
                              Deadline deadline) {
  using namespace std::chrono;
  const Deadline if_busy = std::max(deadline, deadline_after(5s));
  while (true) {
    Deadline end = deadline;
    try {
      std::string row;
      auto refusal = converse(
          directory, request,
          std::max<milliseconds>(ceil<milliseconds>(deadline - Deadline::clock::now()), 5s),
          [&](ControlFrame frame) { row = frame.bytes; }, {});
      if (!refusal) return row;
      end = if_busy;
      throw *std::move(refusal);
    } catch (const core::Failure& failure) {
      if (failure.kind() != core::Failure::Kind::unavailable || Deadline::clock::now() >= end)
        throw;
    }
    std::this_thread::sleep_until(std::min(end, Deadline::clock::now() + 50ms));
  }
}

}  // namespace weir::ipc::inline wire
