#include "ipc/client/channel.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <array>
#include <bit>
#include <cerrno>
#include <span>
#include <thread>

#include "core/base/crash_point.h"
#include "core/base/text.h"
#include "ipc/shm/boot_clock.h"
#include "ipc/shm/segments.h"
#include "ipc/wire/control_socket.h"

namespace weir::ipc {
namespace {

using namespace std::chrono_literals;

constexpr auto reconnect_interval = 20ms;
constexpr std::size_t calls_per_write = 64;
constexpr auto longest_yield = 1ms;

core::Failure unanswered() {
  return core::in_doubt(
      "the daemon did not answer in time, so the request may or may not take effect; see `weir "
      "status`");
}

std::string_view result_of(const Channel::Call& call) {
  if (call.answer.front() == answer_ok) return std::string_view(call.answer).substr(1);
  throw core::Failure::decode(call.answer);
}

// What is still to be written of its header and its body.
std::array<iovec, 2> rest_of(Channel::Call& call) {
  const std::size_t of_header = std::min(call.written, sizeof call.header);
  const std::size_t of_body = call.written - of_header;
  return {{{reinterpret_cast<char*>(&call.header) + of_header, sizeof call.header - of_header},
           {call.body.data() + of_body, call.body.size() - of_body}}};
}

}  // namespace

std::shared_ptr<Channel::Call> Channel::post(Verb verb, std::string body) {
  Lock lock(mutex_, std::defer_lock);
  auto call = enqueue(lock, verb, std::move(body));
  if (to_wake_ != 0) unlock_and_wake(lock);
  return call;
}

std::shared_ptr<Channel::Call> Channel::send(Verb verb, std::string body, Deadline deadline) {
  Lock lock(mutex_, std::defer_lock);
  auto call = enqueue(lock, verb, std::move(body));
  call->awaits_sending = true;
  if (!work_until(lock, *call, deadline, [&] { return call->is_sent() || call->answered; }))
    withdraw_if_unsent(call);
  return call;
}

std::string Channel::ask(Verb verb, std::string body, Deadline deadline) {
  Lock lock(mutex_, std::defer_lock);
  const auto call = enqueue(lock, verb, std::move(body));
  if (work_until(lock, *call, deadline, [&] { return call->answered.load(); }))
    return std::string(result_of(*call));
  withdraw_if_unsent(call);
  let_loose(*call);
  throw unanswered();
}

bool Channel::await_answer(const Call& call, Deadline deadline) {
  if (call.answered) return true;
  Lock lock(mutex_);
  return work_until(lock, call, deadline, [&] { return call.answered.load(); });
}

std::string_view Channel::await(const Call& call, Deadline deadline) {
  if (await_answer(call, deadline)) return result_of(call);
  let_loose(call);
  throw unanswered();
}

// It takes the lock, and sends what it can without waiting.
std::shared_ptr<Channel::Call> Channel::enqueue(Lock& lock, Verb verb, std::string body) {
  if (body.size() > max_request_size)
    throw core::bad_input(
        core::concat("the request has ", body.size(), " bytes, which is too many; split it"));
  const RequestHeader header{.size = static_cast<std::uint32_t>(body.size()), .verb = verb};
  auto call = std::make_shared<Call>(header, std::move(body));
  lock.lock();
  if (session_ == 0) {
    nudge_ = Descriptor(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    if (!nudge_) throw system_failure("create", "an eventfd");
    session_ = order_.session();
  }
  call->header.session = session_;
  call->header.serial = ++serial_;
  call->header.after_posts = order_.last_post();
  call->tone = tone_;
  // Answers that nobody waits for must be read too, or the daemon would stop reading.
  const bool unread = !leading_ && !calls_.empty() && followers_ == 0;
  calls_.push_back(call);
  const bool sound = socket_ && ((leading_ && leader_knows_) || write(lock));
  if (!leading_ && (unread || !sound)) exchange(lock);
  return call;
}

void Channel::withdraw_if_unsent(const std::shared_ptr<Call>& call) {
  const Lock lock(mutex_);
  if (call->written != 0 || call->header.resent != 0 || call->in_hand || call->answered) return;
  std::erase(calls_, call);
  if (!socket_) throw directory_.not_served();
  throw core::unavailable("the daemon is behind, and the request was not sent; see `weir status`");
}

// It gives up the lock. However late it is, it waits for a writer that is about to send the call.
bool Channel::work_until(Lock& lock, const Call& call, Deadline deadline, const auto& done) {
  for (bool last = false; !done() && !last;) {
    const Deadline now = Deadline::clock::now();
    const Deadline until = writing_ && !call.is_sent() ? std::max(deadline, now + 1ms) : deadline;
    last = now >= until;
    if (leading_) {
      if (!last && follow(lock, call, until)) return true;
    } else {
      if (!last) lead(lock, call, until);
      exchange(lock);
    }
  }
  const bool result = done();
  unlock_and_wake(lock);
  return result;
}

void Channel::lead(Lock& lock, const Call& call, Deadline deadline) {
  leading_ = true;
  leaders_call_ = &call;
  leader_knows_ = has_unsent() && !writing_;
  std::array<pollfd, 2> events{
      {{socket_.number(), static_cast<short>(POLLIN | (leader_knows_ ? POLLOUT : 0)), 0},
       {nudge_.number(), POLLIN, 0}}};
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Deadline::clock::now());
  const auto longest =
      std::clamp<std::chrono::milliseconds>(left, 0ms, socket_ ? 60s : reconnect_interval);
  unlock_and_wake(lock);
  ::poll(events.data(), events.size(), static_cast<int>(longest.count()));
  if (eventfd_t count = 0; events[1].revents != 0) ::eventfd_read(nudge_.number(), &count);
  lock.lock();
  leading_ = false;
}

// True if the call is answered, and then it does not take the lock again.
bool Channel::follow(Lock& lock, const Call& call, Deadline deadline) {
  const std::uint32_t turn = turns_.load();
  ++followers_;
  unlock_and_wake(lock);
  futex_listen(turns_, turn, call.tone, deadline);
  --followers_;
  if (call.answered) return true;
  lock.lock();
  return false;
}

// Those whose answers have come are woken first, so the one that is to lead is still waiting.
void Channel::unlock_and_wake(Lock& lock) {
  const Tones tones = std::exchange(to_wake_, 0);
  const bool leaderless = !leading_;
  const bool needed = followers_ > 0 && (tones != 0 || leaderless);
  if (needed) ++turns_;
  lock.unlock();
  if (needed && tones != 0) futex_ring(turns_, tones);
  if (needed && leaderless) futex_ring(turns_, all_tones, 1);
}

// Does what it can without waiting, while nobody leads. Answers that a dead daemon had sent are
// read before the connection is dropped.
void Channel::exchange(Lock& lock) {
  for (int attempt = 0; attempt < 2 && !leading_; ++attempt) {
    const bool open = socket_ && read();
    if (writing_) {
      if (!open) std::this_thread::yield();  // the socket must last until the writer has done
      return;
    }
    if (!open || attempt > 0) {
      disconnect();
      socket_ = connect_in(directory_, channel_socket_name);
    }
    if (!socket_ || write(lock)) return;
  }
}

// False if the connection is broken. If anything is left unsent, the leader is told.
bool Channel::write(Lock& lock) {
  if (std::exchange(writing_, true)) return true;
  let_others_add(lock);
  ssize_t result = 0;
  while (result >= 0 && has_unsent()) {
    result = write_some(lock);
  }
  writing_ = false;
  if (result < 0 && leading_ && !std::exchange(leader_knows_, true))
    ::eventfd_write(nudge_.number(), 1);
  return result >= 0 || result == -EAGAIN || result == -EINTR;
}

// Threads that have just been answered are about to call again, and one write can carry all their
// requests. On a busy host the yield may go to another program, so then it is left out for a while.
void Channel::let_others_add(Lock& lock) {
  if (followers_ <= calls_.size() + 1) return;
  const Deadline start = Deadline::clock::now();
  if (start < next_yield_) return;
  to_wake_ != 0 ? unlock_and_wake(lock) : lock.unlock();
  std::this_thread::yield();
  const Deadline end = Deadline::clock::now();
  lock.lock();
  if (end - start > longest_yield) next_yield_ = end + (20 * (end - start));
}

// Returns how many bytes it wrote, or a negated errno. Answers may be taken meanwhile.
ssize_t Channel::write_some(Lock& lock) {
  std::array<std::shared_ptr<Call>, calls_per_write> taken;
  std::array<std::array<iovec, 2>, calls_per_write> parts;
  std::size_t count = 0;
  for (auto next = std::ranges::partition_point(calls_, &Call::is_sent);
       next != calls_.end() && count < taken.size(); ++next) {
    Call& call = *(taken[count] = *next);
    if (call.written == 0) call.header.unanswered = calls_.front()->header.serial;
    if (call.written == 0 && call.header.resent == 0) call.header.first_sent = boot_millis();
    call.in_hand = true;
    parts[count++] = rest_of(call);
  }
  msghdr message{};
  message.msg_iov = parts[0].data();
  message.msg_iovlen = 2 * count;
  const int socket = socket_.number();
  to_wake_ != 0 ? unlock_and_wake(lock) : lock.unlock();
  const ssize_t size = ::sendmsg(socket, &message, MSG_NOSIGNAL);
  const ssize_t result = size < 0 ? -errno : size;
  if (size > 0) WEIR_CRASH_POINT("channel.sent");
  lock.lock();
  auto left = static_cast<std::size_t>(std::max<ssize_t>(size, 0));
  for (const auto& call : std::span(taken).first(count)) {
    const std::size_t part =
        std::min(left, sizeof call->header + call->header.size - call->written);
    left -= part;
    call->written += part;
    call->in_hand = false;
    if (call->answered) std::string().swap(call->body);
    if (!call->is_sent() || !call->awaits_sending) continue;
    to_wake_ |= call->tone;
    if (leading_ && leaders_call_ == call.get()) ::eventfd_write(nudge_.number(), 1);
  }
  return result;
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
  if (rest.size() < input_.size()) tone_ = std::rotl(tone_, 1);
  input_.erase(0, input_.size() - rest.size());
  return open;
}

// False if it answers nothing that was asked.
bool Channel::take_answer(std::uint64_t serial, std::string_view answer) {
  const auto found = std::ranges::lower_bound(calls_, serial, {},
                                              [](const auto& one) { return one->header.serial; });
  if (found == calls_.end() || (*found)->header.serial != serial || answer.empty()) return false;
  Call& call = **found;
  if (!call.is_sent() && !call.in_hand) return false;
  if (!call.in_hand) std::string().swap(call.body);
  call.answer = answer;
  call.answered = true;
  to_wake_ |= call.tone;
  calls_.erase(found);
  if (serial == order_.loose()) note_loose_answered();
  return true;
}

void Channel::disconnect() {
  socket_ = Descriptor();
  input_.clear();
  for (const auto& call : calls_) {
    if (call->is_sent()) call->header.resent = 1;
    call->written = 0;
  }
}

// The connection and the calls are the parent's.
void Channel::after_fork(bool child) {
  if (child) {
    for (const auto& call : calls_) {
      call->answer = core::in_doubt("only the parent process gets this answer").encode();
      call->answered = true;
    }
    calls_.clear();
    disconnect();
    nudge_ = Descriptor();
    session_ = 0;
    order_.start_afresh();
    leading_ = false;
    writing_ = false;
    followers_ = 0;
  }
  mutex_.unlock();
}

}  // namespace weir::ipc
