#pragma once

#include <atomic>
#include <boost/json/object.hpp>
#include <functional>
#include <list>
#include <string>
#include <thread>

#include "ipc/control_socket.h"

namespace weir::tools {

// The reply to one request. Its calls throw once the client has gone, which ends the work.
class Reply {
 public:
  explicit Reply(const ipc::Descriptor& socket) : socket_(socket) {}

  void row(const boost::json::object& row);
  void bytes(std::string_view row);
  void progress(std::uint64_t done);
  void finish(ipc::FrameKind last, std::string_view text = {});

 private:
  void flush();

  const ipc::Descriptor& socket_;
  std::string buffer_;
};

// Each connection has a thread, so a slow reader holds up only itself.
class ControlServer {
 public:
  static constexpr std::size_t max_connections = 128;
  using Handler =
      std::function<void(ipc::ControlFrame request, const ipc::Descriptor& file, Reply& reply)>;

  ControlServer(const ipc::PlaneDirectory& directory, const ipc::DaemonLock& lock, Handler handler);
  ControlServer(const ControlServer&) = delete;
  ControlServer& operator=(const ControlServer&) = delete;
  // Cuts off the connections that are still open.
  ~ControlServer();

 private:
  struct Connection {
    ipc::Descriptor socket;
    std::atomic<bool> over{false};
    std::jthread thread;
  };

  void accept_until_closed();
  void converse(const ipc::Descriptor& socket) const;

  std::filesystem::path path_;
  Handler handler_;
  ipc::Descriptor listener_;
  std::list<Connection> connections_;
  std::thread acceptor_;
};

}  // namespace weir::tools
