#include "tools/daemon/channel_server.h"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <deque>
#include <thread>
#include <unordered_map>

#include "ipc/control_socket.h"
#include "ipc/layout.h"

namespace weir::tools {
namespace {

using namespace std::chrono_literals;
namespace asio = boost::asio;
using Local = asio::local::stream_protocol;
using Code = boost::system::error_code;

// Reading pauses while this much is unanswered, which bounds the heap and the size of a commit.
constexpr std::size_t most_unanswered = 16U << 20U;
// Large requests take turns to arrive. One that stalls in another's way is cut off, and its client,
// if it ever goes on, sends it again.
constexpr std::size_t small_request = 64U << 10U;
constexpr std::size_t most_arriving = 2 * ipc::max_request_size;
constexpr auto longest_stall = 250ms;
constexpr std::size_t request_overhead = 256;
constexpr std::size_t most_unread = 1U << 20U;  // answers for one caller

struct Caller {
  Local::socket socket;
  CallerId id = 0;
  std::string input{};
  std::optional<ChannelRequest> partial{};
  std::string queued{};
  std::string sending{};
  std::size_t admitted = 0;  // its share of `most_arriving`
  std::optional<ipc::Deadline> silent_since{};
  bool clogged = false;  // it is not read until it has taken its answers
};
using CallerPointer = std::shared_ptr<Caller>;

// False if the bytes are no request.
bool cut_requests(Caller& caller, std::string_view bytes, std::vector<ChannelRequest>& whole) {
  const auto fill = [&](std::string& part, std::size_t size) {
    const std::string_view front = bytes.substr(0, size - part.size());
    part += front;
    bytes.remove_prefix(front.size());
    return part.size() == size;
  };
  while (true) {
    if (!caller.partial) {
      if (!fill(caller.input, sizeof(ipc::RequestHeader))) return true;
      ChannelRequest& request = caller.partial.emplace(caller.id);
      std::exchange(caller.input, {})
          .copy(reinterpret_cast<char*>(&request.header), sizeof request.header);
      if (request.header.size > ipc::max_request_size || request.header.verb == ipc::Verb{})
        return false;
    }
    ChannelRequest& request = *caller.partial;
    if (!fill(request.body, request.header.size)) return true;
    whole.push_back(std::move(request));
    caller.partial.reset();
  }
}

}  // namespace

// NOLINTBEGIN(misc-no-recursion): each step goes on from a completion handler, not from the stack.
class ChannelServer::Loop {
 public:
  Loop(const ipc::Descriptor& listener, std::filesystem::path path, Switchboard& switchboard)
      : path_(std::move(path)),
        switchboard_(switchboard),
        acceptor_(context_, Local(), ::fcntl(listener.number(), F_DUPFD_CLOEXEC, 0)) {
    switchboard_.listen([this](std::vector<ChannelAnswer> answers) {
      asio::post(context_, [this, answers = std::move(answers)] { deliver(answers); });
    });
    accept();
    thread_ = std::thread([this] {
      ::pthread_setname_np(::pthread_self(), "weir-channel");
      context_.run();
    });
  }

  void stop() {
    ::unlink(path_.c_str());
    asio::post(context_, [this] {
      stopping_ = true;
      timer_.expires_after(unanswered_ == 0 ? 0s : 2s);
      timer_.async_wait([this](const Code&) { context_.stop(); });
    });
    thread_.join();
    switchboard_.listen({});
  }

 private:
  void accept() {
    acceptor_.async_accept([this](const Code& error, Local::socket socket) {
      if (stopping_) return;
      if (error) {  // out of descriptors
        timer_.expires_after(50ms);
        timer_.async_wait([this](const Code& cancelled) {
          if (!cancelled) accept();
        });
        return;
      }
      accept();
      if (callers_.size() >= 2UL * ipc::max_clients) return;
      const auto caller = callers_[last_id_ + 1] =
          std::make_shared<Caller>(std::move(socket), last_id_ + 1);
      ++last_id_;
      Code ignored;
      std::ignore = caller->socket.non_blocking(true, ignored);
      receive(caller);
    });
  }

  // One read, and then the other callers have their turn.
  void receive(const CallerPointer& caller) {
    caller->clogged = caller->queued.size() > most_unread;
    if (stopping_ || caller->clogged) return;
    if (unanswered_ >= most_unanswered) {
      paused_.push_back(caller);
      return;
    }
    if (!admit(caller)) return;
    caller->silent_since.reset();
    Code error;
    const std::size_t size = caller->socket.read_some(asio::buffer(scratch_), error);
    if (error == asio::error::would_block) {
      caller->silent_since = ipc::Deadline::clock::now();
      caller->socket.async_wait(Local::socket::wait_read,
                                [this, caller](const Code&) { receive(caller); });
      return;
    }
    std::vector<ChannelRequest> requests;
    const bool open = !error && cut_requests(*caller, {scratch_.data(), size}, requests);
    for (const ChannelRequest& request : requests) {
      unanswered_ += request.body.size() + request_overhead;
    }
    if (!open || !requests.empty()) dismiss(*caller);
    if (open) {
      asio::post(context_, [this, caller] { receive(caller); });
    } else {
      callers_.erase(caller->id);
      requests.push_back({caller->id});
    }
    if (!requests.empty()) switchboard_.submit(std::move(requests));
  }

  // False if the caller has to wait its turn.
  bool admit(const CallerPointer& caller) {
    std::optional<ChannelRequest>& partial = caller->partial;
    if (!partial || partial->header.size <= small_request || caller->admitted != 0) return true;
    if (arriving_ + partial->header.size > most_arriving) {
      outside_.push_back(caller);
      if (outside_.size() == 1) watch_for_stalls();
      return false;
    }
    arriving_ += caller->admitted = partial->header.size;
    partial->body.reserve(caller->admitted);
    return true;
  }

  void dismiss(Caller& caller) {
    if (caller.admitted == 0) return;
    arriving_ -= std::exchange(caller.admitted, 0);
    for (const CallerPointer& next : std::exchange(outside_, {})) {
      asio::post(context_, [this, next] { receive(next); });
    }
  }

  void watch_for_stalls() {
    stall_timer_.expires_after(longest_stall / 2);
    stall_timer_.async_wait([this](const Code& cancelled) {
      if (cancelled || outside_.empty()) return;
      const ipc::Deadline cutoff = ipc::Deadline::clock::now() - longest_stall;
      for (const auto& [id, caller] : callers_) {
        Code ignored;
        if (caller->admitted != 0 && caller->silent_since.value_or(cutoff) < cutoff)
          std::ignore = caller->socket.close(ignored);
      }
      watch_for_stalls();
    });
  }

  void deliver(const std::vector<ChannelAnswer>& answers) {
    std::vector<CallerPointer> ready;
    for (const ChannelAnswer& answer : answers) {
      unanswered_ -= answer.request_size + request_overhead;
      const auto found = callers_.find(answer.caller);
      if (found == callers_.end()) continue;
      Caller& caller = *found->second;
      if (caller.queued.empty() && caller.sending.empty()) ready.push_back(found->second);
      const auto size = static_cast<std::uint32_t>(answer.bytes.size());
      caller.queued.append(reinterpret_cast<const char*>(&size), sizeof size).append(answer.bytes);
    }
    std::ranges::for_each(ready, [this](const CallerPointer& caller) { send(caller); });
    for (std::size_t left = paused_.size(); left > 0 && unanswered_ < most_unanswered; --left) {
      const CallerPointer caller = std::move(paused_.front());
      paused_.pop_front();
      receive(caller);
    }
    if (stopping_ && unanswered_ == 0) timer_.cancel();
  }

  // A caller that has gone may have left whole requests, so a failed write does not end the
  // reading.
  void send(const CallerPointer& caller) {
    caller->sending = std::exchange(caller->queued, {});
    if (caller->clogged) receive(caller);
    if (caller->sending.empty()) return;
    asio::async_write(caller->socket, asio::buffer(caller->sending),
                      [this, caller](const Code&, std::size_t) { send(caller); });
  }

  std::filesystem::path path_;
  Switchboard& switchboard_;
  asio::io_context context_{1};
  Local::acceptor acceptor_;
  asio::steady_timer timer_{context_};
  std::unordered_map<CallerId, CallerPointer> callers_;
  std::deque<CallerPointer> paused_;
  std::vector<CallerPointer> outside_;  // waiting to be admitted
  asio::steady_timer stall_timer_{context_};
  std::size_t arriving_ = 0;
  CallerId last_id_ = 0;
  std::size_t unanswered_ = 0;
  bool stopping_ = false;
  std::array<char, small_request> scratch_{};
  std::thread thread_;
};
// NOLINTEND(misc-no-recursion)

ChannelServer::ChannelServer(const ipc::PlaneDirectory& directory, const ipc::DaemonLock& lock,
                             Switchboard& switchboard)
    : loop_(std::make_unique<Loop>(ipc::listen_in(directory, ipc::channel_socket_name, lock),
                                   directory.file(ipc::channel_socket_name), switchboard)) {}

// NOLINTNEXTLINE(bugprone-exception-escape): only for want of memory.
ChannelServer::~ChannelServer() { loop_->stop(); }

}  // namespace weir::tools
