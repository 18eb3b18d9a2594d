#include "tools/control/server.h"

#include <sys/socket.h>
#include <unistd.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <cerrno>

#include "core/ids.h"
#include "core/text.h"

namespace weir::tools {
namespace {

using namespace std::chrono_literals;

void refuse(const ipc::Descriptor& socket, Reply& reply, const core::Failure& failure) {
  reply.finish(ReplyLine::failure, core::concat(core::raw(failure.kind()), failure.what()));
  ::shutdown(socket.number(), SHUT_RDWR);
}

}  // namespace

void Reply::row(const boost::json::object& row) {
  add(ReplyLine::row, boost::json::serialize(row));
  if (buffer_.size() >= 65536) flush();
}

void Reply::progress(std::uint64_t done) {
  add(ReplyLine::progress, std::to_string(done));
  flush();
}

void Reply::finish(ReplyLine last, std::string_view text) {
  add(last, core::printable(text));
  send_all(socket_, buffer_);
}

void Reply::add(ReplyLine kind, std::string_view text) {
  buffer_.append(1, core::raw(kind)).append(text).append(1, '\n');
}

void Reply::flush() {
  if (!send_all(socket_, buffer_)) throw core::unavailable("the client has gone");
  buffer_.clear();
}

ControlServer::ControlServer(const ipc::PlaneDirectory& directory, const ipc::DaemonLock& lock,
                             Handler handler)
    : path_(directory.file(control_socket_name)),
      handler_(std::move(handler)),
      listener_(bind_control(directory)) {
  lock.set_access(path_);
  if (::listen(listener_.number(), SOMAXCONN) != 0) throw ipc::system_failure("listen on", path_);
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
    LineReceiver lines(socket);
    boost::json::error_code error;
    const boost::json::value request = boost::json::parse(lines.next(10s).value_or(""), error);
    if (!request.is_object()) throw core::bad_input("the request is not a JSON object");
    handler_(request.get_object(), reply);
    reply.finish(ReplyLine::done);
  } catch (const core::Failure& failure) {
    refuse(socket, reply, failure);
  } catch (const std::exception& error) {
    refuse(socket, reply, core::unavailable(error.what()));
  }
}

}  // namespace weir::tools
