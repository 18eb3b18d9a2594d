#include "tools/daemon/control_server.h"

#include <sys/socket.h>
#include <unistd.h>

#include <boost/json/serialize.hpp>
#include <cerrno>

#include "core/text.h"

namespace weir::tools {
namespace {

using namespace std::chrono_literals;

void refuse(const ipc::Descriptor& socket, Reply& reply, const core::Failure& failure) {
  reply.finish(ipc::FrameKind::failure, failure.encode());
  ::shutdown(socket.number(), SHUT_RDWR);
}

}  // namespace

void Reply::row(const boost::json::object& row) { bytes(boost::json::serialize(row)); }

void Reply::bytes(std::string_view row) {
  ipc::append_frame(buffer_, {ipc::FrameKind::row, row});
  if (buffer_.size() >= 65536) flush();
}

void Reply::progress(std::uint64_t done) {
  ipc::append_frame(buffer_, {ipc::FrameKind::progress, std::to_string(done)});
  flush();
}

void Reply::finish(ipc::FrameKind last, std::string_view text) {
  ipc::append_frame(buffer_, {last, text});
  ipc::send_all(socket_, buffer_);
}

void Reply::flush() {
  if (!ipc::send_all(socket_, buffer_)) throw core::unavailable("the client has gone");
  buffer_.clear();
}

ControlServer::ControlServer(const ipc::PlaneDirectory& directory, const ipc::DaemonLock& lock,
                             Handler handler)
    : path_(directory.file(ipc::control_socket_name)),
      handler_(std::move(handler)),
      listener_(ipc::listen_in(directory, ipc::control_socket_name, lock)) {
  acceptor_ = std::thread([this] { accept_until_closed(); });
}

ControlServer::~ControlServer() {
  ::unlink(path_.c_str());
  ::shutdown(listener_.number(), SHUT_RDWR);
  acceptor_.join();
  for (const Connection& connection : connections_) {
    ::shutdown(connection.socket.number(), SHUT_RDWR);
  }
}

void ControlServer::accept_until_closed() {
  while (true) {
    ipc::Descriptor socket(::accept4(listener_.number(), nullptr, nullptr, SOCK_CLOEXEC));
    if (!socket && errno == EINVAL) return;
    connections_.remove_if([](const Connection& connection) { return connection.over.load(); });
    if (!socket) {
      std::this_thread::sleep_for(10ms);  // out of descriptors
    } else if (connections_.size() >= max_connections) {
      Reply reply(socket);
      refuse(socket, reply,
             core::unavailable(core::concat("the daemon is answering ", max_connections,
                                            " requests already; try again shortly")));
    } else {
      Connection& connection = connections_.emplace_back(std::move(socket));
      connection.thread = std::jthread([this, &connection] {
        converse(connection.socket);
        connection.over.store(true);
      });
    }
  }
}

void ControlServer::converse(const ipc::Descriptor& socket) const {
  Reply reply(socket);
  try {
    ipc::FrameReceiver frames(socket);
    const auto request = frames.next(10s);
    if (!request) throw core::bad_input("no request came");
    handler_(*request, frames.file(), reply);
    reply.finish(ipc::FrameKind::done);
  } catch (const core::Failure& failure) {
    refuse(socket, reply, failure);
  } catch (const std::exception& error) {
    refuse(socket, reply, core::unavailable(error.what()));
  }
}

}  // namespace weir::tools
