#include "tools/fronts/control/server.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "core/base/text.h"

namespace weir::control {
namespace {

constexpr std::chrono::seconds request_patience{10};
constexpr std::size_t small_request_size = 32U << 10U;

}  // namespace

Server::Server(const ipc::PlaneDirectory& directory, const ipc::DaemonLock& lock, Handler handler,
               std::function<void(core::Metric)> count)
    : path_(directory.file(ipc::control_socket_name)),
      handler_(std::move(handler)),
      state_{std::move(count)},
      listener_(ipc::listen_in(directory, ipc::control_socket_name, lock)) {
  acceptor_ = std::thread([this] { accept_until_closed(); });
}

Server::~Server() {
  ::unlink(path_.c_str());
  ::shutdown(listener_.number(), SHUT_RDWR);
  acceptor_.join();
  state_.stopping.store(true);
  for (const Connection& connection : connections_) {
    ::shutdown(connection.socket.number(), SHUT_RDWR);
  }
}

// While there are connections it also wakes by itself, to release those that are over.
void Server::accept_until_closed() {
  while (true) {
    pollfd readable{listener_.number(), POLLIN, 0};
    const bool knocked = ::poll(&readable, 1, connections_.empty() ? -1 : 250) > 0;
    connections_.remove_if([](const Connection& connection) { return connection.over.load(); });
    if (!knocked) continue;
    if (ipc::Descriptor socket(::accept4(listener_.number(), nullptr, nullptr, SOCK_CLOEXEC));
        socket) {
      admit(std::move(socket));
    } else if ((readable.revents & POLLHUP) != 0) {
      return;
    } else {
      std::this_thread::sleep_for(std::chrono::milliseconds{10});  // out of descriptors
    }
  }
}

void Server::admit(ipc::Descriptor socket) {
  Connection& connection = connections_.emplace_back(std::move(socket));
  try {
    if (connections_.size() > max_connections) {
      throw core::unavailable(core::concat("the daemon is answering ", max_connections,
                                           " requests already; try again shortly"));
    }
    connection.thread.emplace("weir-request", [this, &connection] {
      converse(connection.socket);
      connection.over.store(true);
    });
  } catch (const core::Failure& failure) {
    state_.count(core::Metric::requests_shed);
    Reply(connection.socket, state_).fail(failure);
    connections_.pop_back();
  }
}

void Server::converse(const ipc::Descriptor& socket) {
  Reply reply(socket, state_);
  try {
    ipc::FrameReceiver frames(socket);
    auto request = frames.next(request_patience, small_request_size);
    if (request && request->kind == ipc::FrameKind::versions) {
      ipc::check_versions(request->bytes);
      request = frames.next(request_patience, small_request_size);
    }
    if (!request && frames.announced_size() > small_request_size) {
      reply.await_upload();
      request = frames.next(request_patience);
    }
    if (!request) throw core::bad_input("no request came");
    handler_(*request, frames.file(), reply);
    reply.finish();
  } catch (const core::Failure& failure) {
    reply.fail(failure);
  } catch (const std::bad_alloc&) {
    reply.fail(core::unavailable("the daemon ran out of memory for this request; ask for less"));
  } catch (const std::exception& error) {
    reply.fail(core::unavailable(error.what()));
  }
}

}  // namespace weir::control
