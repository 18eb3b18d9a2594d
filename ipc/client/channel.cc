#include "ipc/client/channel.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <ranges>

#include "core/base/crash_point.h"
#include "core/base/text.h"
#include "ipc/shm/boot_clock.h"
#include "ipc/shm/segments.h"
#include "ipc/wire/control_socket.h"

namespace weir::ipc {
namespace {

using namespace std::chrono_literals;

constexpr auto reconnect_interval = 20ms;

core::Failure unanswered() {
  return core::in_doubt(
      "the daemon did not answer in time, so the request may or may not take effect; see `weir "
      "status`");
}

}  // namespace

bool Channel::work_until(std::unique_lock<std::mutex>& lock, Deadline deadline, const auto& done) {
  bool led = false;
  while (!done()) {
    if (!leading_) exchange();
    if (done() || Deadline::clock::now() >= deadline) break;
    // A large answer arrives in many parts, and only the last is worth waking the others for.
    if (std::exchange(news_, false)) wake_followers();
    led = !leading_;
    led ? lead(lock, deadline) : follow(lock, deadline);
  }
  if (std::exchange(news_, false) || led) wake_followers();  // one of them leads next
  return done();
}

void Channel::wake_followers() {
  if (followers_ > 0) futex_signal(turns_);
}

std::shared_ptr<Channel::Call> Channel::post(Verb verb, std::string body) {
  if (body.size() > max_request_size)
    throw core::bad_input(
        core::concat("the request has ", body.size(), " bytes, which is too many; split it"));
  const std::lock_guard lock(mutex_);
  if (session_ == 0) {
    nudge_ = Descriptor(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    if (!nudge_) throw system_failure("create", "an eventfd");
    session_ = order_.session();
  }
  const RequestHeader header{.size = static_cast<std::uint32_t>(body.size()),
                             .verb = verb,
                             .session = session_,
                             .serial = ++serial_,
                             .after_posts = order_.last_post()};
  auto call = calls_.emplace_back(std::make_shared<Call>(header, std::move(body)));
  // Writing beside a leader saves waking it. It is the one to find out about any failure.
  if (leading_ && !leader_knows_ && socket_) write();
  if (!leading_) exchange();
  if (std::exchange(news_, false)) wake_followers();
  return call;
}

std::shared_ptr<Channel::Call> Channel::send(Verb verb, std::string body, Deadline deadline) {
  auto call = post(verb, std::move(body));
  std::unique_lock lock(mutex_);
  const auto sent = [&] { return call->written == sizeof call->header + call->header.size; };
  call->awaits_sending = true;
  if (work_until(lock, deadline, sent)) return call;
  if (call->written != 0 || call->header.resent != 0) return call;
  std::erase(calls_, call);
  if (!socket_) throw directory_.not_served();
  throw core::unavailable("the daemon is behind, and the request was not sent; see `weir status`");
}

bool Channel::await_answer(const Call& call, Deadline deadline) {
  std::unique_lock lock(mutex_);
  return work_until(lock, deadline, [&] { return !call.answer.empty(); });
}

std::string_view Channel::await(const Call& call, Deadline deadline) {
  if (!await_answer(call, deadline)) {
    let_loose(call);
    throw unanswered();
  }
  if (call.answer.front() == answer_ok) return std::string_view(call.answer).substr(1);
  throw core::Failure::decode(call.answer);
}

void Channel::lead(std::unique_lock<std::mutex>& lock, Deadline deadline) {
  leading_ = true;
  leader_knows_ = sent_ < calls_.size();
  std::array<pollfd, 2> events{
      {{socket_.number(), static_cast<short>(POLLIN | (leader_knows_ ? POLLOUT : 0)), 0},
       {nudge_.number(), POLLIN, 0}}};
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Deadline::clock::now());
  const auto longest =
      std::clamp<std::chrono::milliseconds>(left, 0ms, socket_ ? 60s : reconnect_interval);
  lock.unlock();
  ::poll(events.data(), events.size(), static_cast<int>(longest.count()));
  lock.lock();
  if (eventfd_t count = 0; events[1].revents != 0) ::eventfd_read(nudge_.number(), &count);
  leading_ = false;
}

void Channel::follow(std::unique_lock<std::mutex>& lock, Deadline deadline) {
  if (sent_ < calls_.size() && !std::exchange(leader_knows_, true))
    ::eventfd_write(nudge_.number(), 1);
  const std::uint32_t turn = turns_.load();
  ++followers_;
  lock.unlock();
  futex_wait(turns_, turn, deadline - Deadline::clock::now());
  lock.lock();
  --followers_;
}

// Does what it can without waiting. Answers that a dead daemon had sent are read first.
void Channel::exchange() {
  if (socket_ && !read()) disconnect();
  if (!socket_) socket_ = connect_in(directory_, channel_socket_name);
  if (socket_ && !write()) disconnect();
}

bool Channel::write() {
  while (sent_ < calls_.size()) {
    Call& call = *calls_[sent_];
    if (call.written == 0) call.header.unanswered = calls_.front()->header.serial;
    if (call.written == 0 && call.header.resent == 0) call.header.first_sent = boot_millis();
    const std::size_t of_header = std::min(call.written, sizeof call.header);
    const std::size_t of_body = call.written - of_header;
    std::array<iovec, 2> parts{
        {{reinterpret_cast<char*>(&call.header) + of_header, sizeof call.header - of_header},
         {call.body.data() + of_body, call.body.size() - of_body}}};
    msghdr message{};
    message.msg_iov = parts.data();
    message.msg_iovlen = parts.size();
    const ssize_t size = ::sendmsg(socket_.number(), &message, MSG_NOSIGNAL);
    if (size < 0) return errno == EAGAIN || errno == EINTR;
    call.written += static_cast<std::size_t>(size);
    if (call.written == sizeof call.header + call.body.size()) {
      ++sent_;
      news_ |= call.awaits_sending;
    }
    WEIR_CRASH_POINT("channel.sent");
  }
  return true;
}

bool Channel::read() {
  std::array<char, 16384> bytes;
  ssize_t size = 0;
  do {
    // NOLINTNEXTLINE(clang-analyzer-unix.BlockInCriticalSection): the socket never blocks.
    size = ::recv(socket_.number(), bytes.data(), bytes.size(), 0);
    if (size > 0) input_.append(bytes.data(), static_cast<std::size_t>(size));
  } while (std::cmp_equal(size, bytes.size()));
  const bool open = size > 0 || (size < 0 && (errno == EAGAIN || errno == EINTR));

  std::string_view rest = input_;
  for (AnswerHeader header; rest.size() >= sizeof header;) {
    rest.copy(reinterpret_cast<char*>(&header), sizeof header);
    const std::size_t whole = sizeof header + header.size + header.tail;
    if (rest.size() < whole) break;
    if (!take_answer(header.serial, rest.substr(sizeof header, header.size))) return false;
    rest.remove_prefix(whole);
  }
  input_.erase(0, input_.size() - rest.size());
  return open;
}

// False if it answers nothing that was asked.
bool Channel::take_answer(std::uint64_t serial, std::string_view answer) {
  const auto end = calls_.begin() + static_cast<std::ptrdiff_t>(sent_);
  const auto call = std::ranges::lower_bound(calls_.begin(), end, serial, {},
                                             [](const auto& one) { return one->header.serial; });
  if (call == end || (*call)->header.serial != serial || answer.empty()) return false;
  (*call)->answer = answer;
  std::string().swap((*call)->body);
  calls_.erase(call);
  if (serial == order_.loose()) note_loose_answered();
  --sent_;
  news_ = true;
  return true;
}

void Channel::disconnect() {
  socket_ = Descriptor();
  input_.clear();
  for (const auto& call : calls_ | std::views::take(std::exchange(sent_, 0))) {
    call->header.resent = 1;
  }
  for (const auto& call : calls_) {
    call->written = 0;
  }
}

// The connection and the calls are the parent's.
void Channel::after_fork(bool child) {
  if (child) {
    for (const auto& call : calls_) {
      call->answer = core::in_doubt("only the parent process gets this answer").encode();
    }
    calls_.clear();
    disconnect();
    nudge_ = Descriptor();
    session_ = 0;
    order_.start_afresh();
    leading_ = false;
    followers_ = 0;
  }
  mutex_.unlock();
}

}  // namespace weir::ipc
