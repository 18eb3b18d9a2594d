#pragma once

// A process's end of the channel. Its threads share one connection, so their requests keep their
// order. It has no thread of its own, and its mutex is never held while waiting or sending.
//
//  1. One of the callers that wait *leads*: it polls the socket, and reads the answers for all. The
//     others *follow*, and sleep until their own answers come. Only the leader disconnects.
//  2. One thread at a time *writes*, and sends all that is unsent. So a caller that finds another
//     writing only adds its request.
//  3. Whoever takes answers, or stops leading, wakes a follower to lead if nobody does.

#include <atomic>
#include <deque>
#include <memory>
#include <mutex>
#include <string>

#include "ipc/client/post_order.h"
#include "ipc/shm/futex.h"
#include "ipc/shm/plane_directory.h"
#include "ipc/wire/channel.h"

namespace weir::ipc {

class Channel {
 public:
  struct Call {
    RequestHeader header;
    std::string body;
    Tones tone = all_tones;   // by which its caller is woken
    std::size_t written = 0;  // bytes written to the present connection
    std::string answer{};
    std::atomic<bool> answered{false};  // once it is set, `answer` may be read without the mutex
    bool in_hand = false;               // the writer is sending it
    bool awaits_sending = false;        // its caller sleeps until it is wholly written
    mutable bool loose = false;         // see PostOrder

    [[nodiscard]] bool is_sent() const { return written == sizeof header + header.size; }
  };

  explicit Channel(const PlaneDirectory& directory) : directory_(directory) {}

  // Never waits. What the socket has no room for is sent while its answer is awaited.
  std::shared_ptr<Call> post(Verb verb, std::string body);
  // Returns once the whole request is written. If only a part is written by the deadline it returns
  // too, and `await` writes the rest. Throws `unavailable` if none of it was written.
  std::shared_ptr<Call> send(Verb verb, std::string body, Deadline deadline);
  // The result, which lasts as long as the call. Throws the daemon's failure, or `in_doubt`.
  std::string_view await(const Call& call, Deadline deadline);
  // Waits for any answer, even a failure. False if none came by the deadline. The request then
  // stays under way, and a later call awaits the same answer.
  bool await_answer(const Call& call, Deadline deadline);

  // As `send` and then `await`, with fewer wake-ups.
  std::string ask(Verb verb, std::string body, Deadline deadline);

  [[nodiscard]] PostOrder& order() { return order_; }
  // The caller goes on without the answer, so this process's later posts must follow the request.
  void let_loose(const Call& call);
  // See PostOrder::show_in. The word must last until the next call.
  void show_order_in(Shared32* word);
  // Takes in the answers that have come, and sends what it can. It waits for nothing.
  void look() noexcept;

  void before_fork() { mutex_.lock(); }
  void after_fork(bool child);

 private:
  using Lock = std::unique_lock<std::mutex>;

  std::shared_ptr<Call> enqueue(Lock& lock, Verb verb, std::string body);
  void withdraw_if_unsent(const std::shared_ptr<Call>& call);
  bool work_until(Lock& lock, const Call& call, Deadline deadline, const auto& done);
  void lead(Lock& lock, const Call& call, Deadline deadline);
  bool follow(Lock& lock, const Call& call, Deadline deadline);
  void unlock_and_wake(Lock& lock);
  void exchange(Lock& lock);
  bool write(Lock& lock);
  void let_others_add(Lock& lock);
  ssize_t write_some(Lock& lock);
  bool read();
  bool take_answer(std::uint64_t serial, std::string_view answer);
  void note_loose_answered();
  [[nodiscard]] bool has_unsent() const { return !calls_.empty() && !calls_.back()->is_sent(); }
  void disconnect();

  const PlaneDirectory& directory_;
  std::mutex mutex_;
  Descriptor socket_;
  Descriptor nudge_;  // an eventfd, which tells the leader that there is more to send
  std::uint64_t session_ = 0;
  std::uint64_t serial_ = 0;
  std::deque<std::shared_ptr<Call>> calls_;  // unanswered, oldest first
  std::string input_;
  bool leading_ = false;
  const Call* leaders_call_ = nullptr;
  bool leader_knows_ = false;  // the leader has been told that there is more to send
  bool writing_ = false;
  Deadline next_yield_;
  // Calls that begin between the same two answers tend to share a commit, so they share a tone.
  Tones tone_ = 1;
  Tones to_wake_ = 0;
  std::atomic<std::size_t> followers_{0};
  std::atomic<std::uint32_t> turns_{0};  // a futex: a condition variable would not survive fork
  alignas(64) PostOrder order_;
};

}  // namespace weir::ipc
