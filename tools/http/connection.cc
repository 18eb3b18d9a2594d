#include "tools/http/connection.h"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/write.hpp>

#include "core/instant.h"
#include "core/text.h"

namespace weir::http {
namespace {

using namespace std::chrono_literals;
namespace asio = boost::asio;
using Code = boost::system::error_code;

// Bodies above this size share a budget, so large uploads cannot keep small requests out.
constexpr std::size_t small_body = 16U << 10U;
constexpr std::size_t large_bodies_budget = 256U << 20U;
constexpr std::chrono::seconds linger_time{2};

Response perform(const Operation& operation, const Request& request, const Response& held) {
  try {
    return held.again ? held.again() : operation.run(request);
  } catch (const std::exception& error) {
    return response_for(error);
  }
}

void release(std::string& buffer) {
  if (buffer.capacity() > 4096) std::string().swap(buffer);
  buffer.clear();
}

}  // namespace

// NOLINTBEGIN(misc-no-recursion): each step goes on from a completion handler, not from the stack.

Connection::Connection(Commons& commons, Socket socket)
    : commons_(commons), socket_(std::move(socket)) {
  commons_.connections.insert(this);
}

Connection::~Connection() {
  commons_.large_bodies -= weight_;
  commons_.connections.erase(this);
}

void Connection::start() {
  Code ignored;
  std::ignore = socket_.set_option(asio::ip::tcp::no_delay(true), ignored);
  std::ignore = socket_.non_blocking(true, ignored);
  if (commons_.connections.size() > commons_.limits.connections) {
    refuse(problem(503, core::concat("there are ", commons_.limits.connections,
                                     " connections already, which is the limit")));
    return;
  }
  enter(Phase::idle);
  receive();
}

void Connection::enter(Phase phase) {
  phase_ = phase;
  deadline_ = commons_.now + sweep_interval +
              (phase == Phase::lingering ? linger_time : commons_.limits.patience);
}

void Connection::sweep() {
  if (phase_ == Phase::working || phase_ == Phase::parked) return;
  if (commons_.draining)
    deadline_ = std::min(deadline_, commons_.now + (phase_ == Phase::idle ? 0s : linger_time));
  if (commons_.now < deadline_) return;
  Code ignored;
  if (phase_ == Phase::receiving && !std::exchange(overdue_, true)) {
    std::ignore = socket_.cancel(ignored);  // `on_received` says why
  } else {
    std::ignore = socket_.close(ignored);
  }
}

void Connection::receive() {
  socket_.async_read_some(asio::buffer(window_),
                          [self = shared_from_this()](const Code& error, std::size_t size) {
                            self->on_received(error, size);
                          });
}

void Connection::on_received(const Code& error, std::size_t size) {
  if (overdue_ && phase_ == Phase::receiving) {
    refuse(problem(408, "the request was not whole within " +
                            core::format_duration(commons_.limits.patience)));
    return;
  }
  if (error) return;
  std::size_t extra = 0;
  if (Code none_left; size == window_.size())
    extra = socket_.read_some(asio::buffer(commons_.scratch), none_left);
  if (phase_ == Phase::lingering) {
    receive();
    return;
  }
  input_.erase(0, std::exchange(parsed_, 0));
  input_.append(window_.data(), size).append(commons_.scratch.data(), extra);
  advance();
}

void Connection::advance() {
  if (phase_ == Phase::idle && parsed_ < input_.size()) enter(Phase::receiving);
  try {
    if (parse()) {
      execute();
    } else {
      output_.empty() ? receive() : send();
    }
  } catch (const std::exception& error) {
    refuse(response_for(error));
  }
}

// True once the request is whole.
bool Connection::parse() {
  std::string_view rest = std::string_view(input_).substr(parsed_);
  const bool new_header = operation_ == nullptr && parser_.read_header(rest);
  if (new_header) operation_ = &commons_.dispatch(parser_.request());
  const bool whole = operation_ != nullptr && parser_.read_body(rest);
  parsed_ = input_.size() - rest.size();
  if (rest.empty()) {
    release(input_);
    parsed_ = 0;
  }
  weigh_body();
  const Request& request = parser_.request();
  if (new_header && !whole && !request.old &&
      core::equal_ignoring_case(request.header("Expect").value_or(""), "100-continue")) {
    output_ = "HTTP/1.1 100 Continue\r\n\r\n";
  }
  return whole;
}

void Connection::weigh_body() {
  const std::size_t held = parser_.request().body.capacity();
  commons_.large_bodies -= std::exchange(weight_, held > small_body ? held : 0);
  commons_.large_bodies += weight_;
  if (weight_ != 0 && commons_.large_bodies > large_bodies_budget) {
    throw Refusal(503, "too many large bodies are arriving at once");
  }
}

void Connection::execute() {
  closing_ = !parser_.keep_alive();
  const auto run = [this] {
    const Response held = std::exchange(response_, {});
    response_ = commons_.draining
                    ? problem(503, "the daemon is stopping, and did not begin this request")
                    : perform(*operation_, parser_.request(), held);
  };
  if (operation_->blocks) {
    offload(run, &Connection::on_performed);
  } else {
    run();
    on_performed();
  }
}

void Connection::on_performed() {
  if (response_.ready && !poll_end_) poll_end_ = ipc::deadline_after(response_.wait);
  if (!response_.ready || ipc::Deadline::clock::now() >= poll_end_) {
    poll_end_.reset();
    respond();
    return;
  }
  enter(Phase::parked);
  commons_.parked.insert(shared_from_this());
  commons_.any_parked = true;
  look_again();  // news may have come before it was parked
}

void Connection::look_again() {
  if (!commons_.draining && commons_.now < poll_end_ && !response_.ready()) return;
  const auto self = shared_from_this();
  commons_.parked.erase(self);
  commons_.any_parked = !commons_.parked.empty();
  commons_.draining ? respond() : execute();
}

// The worker hands its reference back, so that a connection always ends on the sockets' thread.
void Connection::offload(std::function<void()> work, void (Connection::*then)()) {
  enter(Phase::working);
  asio::post(commons_.pool, [self = shared_from_this(), work = std::move(work), then,
                             busy = asio::make_work_guard(commons_.sockets)]() mutable {
    work();
    asio::post(busy.get_executor(), [self = std::move(self), then] { (*self.*then)(); });
  });
}

// Where the request ends is unknown, so the connection ends too.
void Connection::refuse(Response response) {
  closing_ = true;
  response_ = std::move(response);
  respond();
}

void Connection::respond() {
  response_.ready = nullptr;
  response_.again = nullptr;
  const bool old = parser_.request().old;
  const bool head_only = parser_.request().method == "HEAD";
  closing_ |= commons_.draining || (old && response_.more);
  output_.clear();
  append_head(output_, response_);
  if (closing_ || old) output_ += closing_ ? "Connection: close\r\n" : "Connection: keep-alive\r\n";
  if (response_.more && !old) output_ += "Transfer-Encoding: chunked\r\n";
  if (!response_.more && response_.status != 204) {
    output_.append("Content-Length: ").append(std::to_string(response_.body.size())).append("\r\n");
  }
  output_ += "\r\n";
  if (head_only) response_ = {};
  parser_.reset();
  weigh_body();
  chunked_ = response_.more && !old;
  send_part();
}

void Connection::send_part() {
  if (broken_) return;  // the missing end tells the client
  const bool framed = chunked_ && !response_.body.empty();
  if (framed) output_ += fmt::format("{:x}\r\n", response_.body.size());
  output_ += std::exchange(response_.body, {});
  if (framed) output_ += "\r\n";
  if (chunked_ && !response_.more) output_ += "0\r\n\r\n";
  enter(Phase::sending);
  send();
}

void Connection::send() {
  asio::async_write(socket_, asio::buffer(output_),
                    [self = shared_from_this()](const Code& error, std::size_t) {
                      if (!error) self->on_sent();
                    });
}

void Connection::on_sent() {
  release(output_);
  if (phase_ == Phase::receiving) {  // that was "100 Continue"
    receive();
  } else if (response_.more) {
    if (commons_.draining) return;  // the missing end tells the client
    offload(
        [this] {
          try {
            if (!response_.more(response_.body)) response_.more = nullptr;
          } catch (const std::exception& error) {
            spdlog::warn("an HTTP response was cut short: {}", core::printable(error.what()));
            broken_ = true;
          }
        },
        &Connection::send_part);
  } else if (closing_) {
    linger();
  } else {
    operation_ = nullptr;
    enter(Phase::idle);
    advance();
  }
}

// Closing with bytes unread would reset the connection, and the client might lose the response.
void Connection::linger() {
  Code ignored;
  std::ignore = socket_.shutdown(Socket::shutdown_send, ignored);
  release(input_);
  enter(Phase::lingering);
  if (commons_.connections.size() <= commons_.limits.connections + Commons::spare_connections)
    receive();
}

// NOLINTEND(misc-no-recursion)

}  // namespace weir::http
