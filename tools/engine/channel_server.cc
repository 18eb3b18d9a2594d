#include "tools/engine/channel_server.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <cerrno>
#include <mutex>
#include <thread>
#include <unordered_map>

#include "ipc/shm/layout.h"
#include "ipc/wire/control_socket.h"

namespace weir::engine {
namespace {

using namespace std::chrono_literals;
namespace asio = boost::asio;
using Local = asio::local::stream_protocol;
using Code = boost::system::error_code;

// Reading pauses while this much is unanswered, which bounds the heap and the size of a commit.
constexpr std::size_t most_unanswered = 16U << 20U;
// Up to here a caller with nothing unanswered is still read, unless its request is large.
constexpr std::size_t most_unanswered_with_small = 64U << 20U;
// Large requests take turns to arrive. One that stalls in another's way is cut off, and its client,
// if it ever goes on, sends it again.
constexpr std::size_t small_request = 64U << 10U;
constexpr std::size_t most_arriving = 2 * ipc::max_request_size;
constexpr auto longest_stall = 250ms;
constexpr std::size_t request_overhead = 256;
// A caller with this much of answers unread is not read until it has taken them.
constexpr std::size_t most_unread = 1U << 20U;
// A caller that takes none of its answers is cut off: soon if a budget is spent, and otherwise only
// if it is owed `most_unread`. If it ever goes on, it sends again what is unanswered.
constexpr auto longest_unread_in_the_way = 500ms;
constexpr auto longest_unread = 10s;
// With too few descriptors for all callers, those that have been idle for this long make way.
constexpr auto least_idle = 50ms;

// Each attached process may have a connection. A soft limit on descriptors is commonly 1,024, so
// this raises it, and takes at most half, which leaves the store and the fronts theirs.
std::size_t make_room_for_callers() {
  constexpr std::size_t wanted = 2UL * ipc::max_clients;
  rlimit files{};
  ::getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = std::max(files.rlim_cur, std::min(files.rlim_max, 2 * wanted));
  ::setrlimit(RLIMIT_NOFILE, &files);
  return std::min(wanted, files.rlim_cur / 2);
}

struct Caller {
  Local::socket socket;
  LinePointer line;
  std::optional<std::uint64_t> session{};
  std::size_t unanswered = 0;
  std::string input{};
  std::optional<ChannelRequest> partial{};
  std::string queued{};
  std::string sending{};
  std::size_t admitted = 0;  // its share of `most_arriving`
  std::optional<ipc::Deadline> silent_since{};
  std::optional<ipc::Deadline> unread_since{};  // when it last took any of `sending`
  bool clogged = false;                         // it is not read until it has taken its answers
  ipc::Deadline heard_at = ipc::Deadline::clock::now();

  [[nodiscard]] bool idle() const { return unanswered == 0 && unread() == 0 && !partial; }
  [[nodiscard]] std::size_t unread() const { return queued.size() + sending.size(); }
  [[nodiscard]] bool sends_large() const { return partial && partial->header.size > small_request; }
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
      ChannelRequest& request = caller.partial.emplace(caller.line);
      std::exchange(caller.input, {})
          .copy(reinterpret_cast<char*>(&request.header), sizeof request.header);
      if (request.header.size > ipc::max_request_size || request.header.verb == ipc::Verb{} ||
          caller.session.value_or(request.header.session) != request.header.session)
        return false;
      caller.session = request.header.session;
    }
    ChannelRequest& request = *caller.partial;
    if (!fill(request.body, request.header.size)) return true;
    whole.push_back(std::move(request));
    caller.partial.reset();
  }
}

// A completion handler that runs under a lock.
template <typename Step>
struct Locked {
  Locked(std::mutex& guard, Step work) : mutex(&guard), step(std::move(work)) {}

  // NOLINTNEXTLINE(misc-no-recursion): see below.
  void operator()(auto&&... results) {
    const std::scoped_lock lock(*mutex);
    step(std::forward<decltype(results)>(results)...);
  }

  std::mutex* mutex;
  Step step;
};

}  // namespace

// NOLINTBEGIN(misc-no-recursion): each step goes on from a completion handler, not from the stack.
class ChannelServer::Loop {
 public:
  Loop(const ipc::Descriptor& listener, std::filesystem::path path, ChannelQueue& channel)
      : path_(std::move(path)),
        channel_(channel),
        acceptor_(context_, Local(), ::fcntl(listener.number(), F_DUPFD_CLOEXEC, 0)) {
    accept();
    channel_.listen([this](std::vector<ChannelAnswer> answers) { take(std::move(answers)); });
    thread_ = std::thread([this] {
      ::pthread_setname_np(::pthread_self(), "weir-channel");
      context_.run();
    });
  }

  void stop() {
    ::unlink(path_.c_str());
    later([this] {
      stopping_ = true;
      timer_.expires_after(unanswered_ == 0 ? 0s : 2s);
      timer_.async_wait([this](const Code&) { context_.stop(); });
    });
    thread_.join();
    channel_.listen({});
  }

 private:
  void later(auto step) { asio::post(context_, Locked{mutex_, std::move(step)}); }
  void receive_later(const CallerPointer& caller) {
    later([this, caller] { receive(caller); });
  }

  // On whichever thread has answers. It sends a few itself, which saves their callers a wake-up.
  void take(std::vector<ChannelAnswer> answers) {
    const auto differ = [](const ChannelAnswer& one, const ChannelAnswer& other) {
      return one.line != other.line;
    };
    const auto is_large = [](const ChannelAnswer& one) { return one.bytes.size() > small_request; };
    if (std::ranges::adjacent_find(answers, differ) == answers.end() &&
        std::ranges::none_of(answers, is_large)) {
      const std::scoped_lock lock(mutex_);
      deliver(answers);
    } else {
      later([this, answers = std::move(answers)] { deliver(answers); });
    }
  }

  // After the other callers that are ready have been read, so that they share a commit.
  void serve_later() {
    if (std::exchange(serving_, true)) return;
    asio::post(context_, [this] {
      serving_ = false;
      channel_.serve();
    });
  }

  void accept() {
    if (callers_.size() >= most_callers_) {
      acceptor_.async_wait(Local::acceptor::wait_read,
                           Locked{mutex_, [this](const Code&) {
                                    if (stopping_) return;
                                    if (callers_.size() >= most_callers_) send_away_idle();
                                    accept_after(10ms);
                                  }});
      return;
    }
    acceptor_.async_accept(Locked{mutex_, [this](const Code& error, Local::socket socket) {
                                    if (stopping_) return;
                                    if (error) {  // out of descriptors
                                      accept_after(50ms);
                                      return;
                                    }
                                    const auto line = std::make_shared<ChannelLine>(++last_id_);
                                    const auto caller = callers_[line->id] =
                                        std::make_shared<Caller>(std::move(socket), line);
                                    Code ignored;
                                    std::ignore = caller->socket.non_blocking(true, ignored);
                                    accept();
                                    receive(caller);
                                  }});
  }

  void accept_after(std::chrono::milliseconds pause) {
    timer_.expires_after(pause);
    timer_.async_wait(Locked{mutex_, [this](const Code& cancelled) {
                               if (!cancelled) accept();
                             }});
  }

  // Makes room for callers that wait to be accepted. A client connects again for its next request.
  // Only the reading is shut down here, so a request that was written just now is still read.
  void send_away_idle() {
    const ipc::Deadline latest = ipc::Deadline::clock::now() - least_idle;
    std::vector<Caller*> idle;
    for (const auto& [id, caller] : callers_) {
      if (caller->idle() && caller->heard_at <= latest) idle.push_back(caller.get());
    }
    std::ranges::sort(idle, {}, &Caller::heard_at);
    idle.resize(std::min(idle.size(), 1 + (most_callers_ / 8)));
    for (Caller* caller : idle) {
      Code ignored;
      std::ignore = caller->socket.shutdown(Local::socket::shutdown_receive, ignored);
    }
  }

  // One read, and then the other callers have their turn.
  void receive(const CallerPointer& caller) {
    caller->silent_since.reset();
    caller->clogged = caller->unread() > most_unread;
    if (stopping_ || caller->clogged) return;
    if (!has_room_for(*caller)) {
      paused_.push_back(caller);
      return;
    }
    if (!admit(caller)) return;
    // NOLINTNEXTLINE(clang-analyzer-unix.BlockInCriticalSection): the socket never blocks.
    const ssize_t got = ::recv(caller->socket.native_handle(), scratch_.data(), scratch_.size(), 0);
    if (got < 0 && (errno == EAGAIN || errno == EINTR)) {
      await_bytes(caller);
      return;
    }
    caller->heard_at = ipc::Deadline::clock::now();
    std::vector<ChannelRequest> requests;
    const auto size = static_cast<std::size_t>(std::max<ssize_t>(got, 0));
    const bool open = size > 0 && cut_requests(*caller, {scratch_.data(), size}, requests);
    for (const ChannelRequest& request : requests) {
      unanswered_ += request.body.size() + request_overhead;
      ++caller->unanswered;
    }
    if (!open || !requests.empty()) dismiss(*caller);
    if (open) {
      size == scratch_.size() ? receive_later(caller) : await_bytes(caller);
    } else {
      close(*caller);
      callers_.erase(caller->line->id);
      if (const auto session = caller->session)
        requests.push_back({caller->line, {.session = *session}});
    }
    if (requests.empty()) return;
    channel_.submit(std::move(requests));
    serve_later();
  }

  void await_bytes(const CallerPointer& caller) {
    caller->silent_since = ipc::Deadline::clock::now();
    caller->socket.async_wait(Local::socket::wait_read,
                              Locked{mutex_, [this, caller](const Code&) { receive(caller); }});
  }

  [[nodiscard]] bool has_room_for(const Caller& caller) const {
    const bool modest = caller.unanswered == 0 && !caller.sends_large();
    return !caller.socket.is_open() ||
           unanswered_ < (modest ? most_unanswered_with_small : most_unanswered);
  }

  // Its pending write then fails, which gives back what it held.
  static void close(Caller& caller) {
    Code ignored;
    std::ignore = caller.socket.close(ignored);
  }

  // False if the caller has to wait its turn.
  bool admit(const CallerPointer& caller) {
    std::optional<ChannelRequest>& partial = caller->partial;
    if (!partial || !caller->sends_large() || caller->admitted != 0) return true;
    if (arriving_ + partial->header.size > most_arriving) {
      outside_.push_back(caller);
      watch_for_stalls();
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
      receive_later(next);
    }
  }

  void watch_for_stalls() {
    if (std::exchange(watching_, true)) return;
    stall_timer_.expires_after(longest_stall / 2);
    stall_timer_.async_wait(Locked{mutex_, [this](const Code&) {
                                     watching_ = false;
                                     const ipc::Deadline now = ipc::Deadline::clock::now();
                                     for (const auto& [id, caller] : callers_) {
                                       if (caller->socket.is_open())
                                         cut_off_if_stalled(*caller, now);
                                       if (caller->unread_since) watch_for_stalls();
                                     }
                                     if (!outside_.empty()) watch_for_stalls();
                                   }});
  }

  void cut_off_if_stalled(Caller& caller, ipc::Deadline now) {
    const auto unread_for = now - caller.unread_since.value_or(now);
    const bool in_the_way = channel_.full() || unanswered_ >= most_unanswered;
    if ((in_the_way && unread_for > longest_unread_in_the_way) ||
        (caller.unread() > most_unread && unread_for > longest_unread)) {
      channel_.note_cut_off();
      close(caller);
    } else if (!outside_.empty() && caller.admitted != 0 &&
               now - caller.silent_since.value_or(now) > longest_stall) {
      close(caller);
    }
  }

  void deliver(const std::vector<ChannelAnswer>& answers) {
    std::vector<CallerPointer> ready;
    for (const ChannelAnswer& answer : answers) {
      unanswered_ -= answer.request_size + request_overhead;
      const auto found = callers_.find(answer.line->id);
      if (found == callers_.end()) {
        channel_.give_back(*answer.line, answer.charge());
        continue;
      }
      Caller& caller = *found->second;
      --caller.unanswered;
      if (caller.unread() == 0) ready.push_back(found->second);
      const ipc::AnswerHeader header{.size = static_cast<std::uint32_t>(answer.bytes.size()),
                                     .serial = answer.serial};
      caller.queued.append(reinterpret_cast<const char*>(&header), sizeof header)
          .append(answer.bytes);
    }
    std::ranges::for_each(ready, [this](const CallerPointer& caller) { send(caller, 0); });
    for (const CallerPointer& caller : std::exchange(paused_, {})) {
      receive_later(caller);
    }
    if (stopping_ && unanswered_ == 0) timer_.cancel();
  }

  // Goes on from the offset `written` in `sending`. A caller that has gone may have left whole
  // requests, so a failed write only drops the answers, and does not end the reading.
  void send(const CallerPointer& caller, std::size_t written) {
    caller->unread_since.reset();
    while (written == caller->sending.size()) {
      channel_.give_back(*caller->line, written);
      std::string().swap(caller->sending);
      caller->sending.swap(caller->queued);
      if (std::exchange(caller->clogged, false)) receive_later(caller);
      if (caller->sending.empty()) return;
      Code ignored;  // the next attempt meets it again
      written = caller->socket.write_some(asio::buffer(caller->sending), ignored);
    }
    caller->unread_since = ipc::Deadline::clock::now();
    watch_for_stalls();
    const auto go_on = [this, caller, written](const Code& error, std::size_t size) {
      send(caller, error ? caller->sending.size() : written + size);
    };
    caller->socket.async_write_some(asio::buffer(caller->sending) + written, Locked{mutex_, go_on});
  }

  std::filesystem::path path_;
  ChannelQueue& channel_;
  // Guards all below, since other threads send answers too. The sequencer is never served under it.
  std::mutex mutex_;
  std::size_t most_callers_ = make_room_for_callers();
  asio::io_context context_{1};
  Local::acceptor acceptor_;
  asio::steady_timer timer_{context_};
  std::unordered_map<std::uint64_t, CallerPointer> callers_;
  std::vector<CallerPointer> paused_;
  std::vector<CallerPointer> outside_;  // waiting to be admitted
  asio::steady_timer stall_timer_{context_};
  std::size_t arriving_ = 0;
  std::uint64_t last_id_ = 0;
  bool watching_ = false;  // for stalls
  std::size_t unanswered_ = 0;
  bool stopping_ = false;
  bool serving_ = false;  // only for the channel's thread
  std::array<char, small_request> scratch_{};
  std::thread thread_;
};
// NOLINTEND(misc-no-recursion)

ChannelServer::ChannelServer(const ipc::PlaneDirectory& directory, const ipc::DaemonLock& lock,
                             ChannelQueue& channel)
    : loop_(std::make_unique<Loop>(ipc::listen_in(directory, ipc::channel_socket_name, lock),
                                   directory.file(ipc::channel_socket_name), channel)) {}

// NOLINTNEXTLINE(bugprone-exception-escape): only for want of memory.
ChannelServer::~ChannelServer() { loop_->stop(); }

}  // namespace weir::engine
