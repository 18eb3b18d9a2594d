#pragma once

// A process's end of the channel. Its threads share one connection, so their requests keep their
// order. It has no thread of its own: one of the callers that are waiting *leads*, and does the
// sending and receiving for all. The mutex is never held while waiting.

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
    std::size_t written = 0;      // bytes written to the present connection
    std::string answer{};         // empty until there is one
    bool awaits_sending = false;  // its caller sleeps until it is wholly written
    mutable bool loose = false;   // see PostOrder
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

  std::string ask(Verb verb, std::string body, Deadline deadline) {
    return std::string(await(*send(verb, std::move(body), deadline), deadline));
  }

  [[nodiscard]] PostOrder& order() { return order_; }
  // The caller goes on without the answer, so this process's later posts must follow the request.
  void let_loose(const Call& call);
  // Takes in the answers that have come, and sends what it can. It waits for nothing.
  void look() noexcept;

  void before_fork() { mutex_.lock(); }
  void after_fork(bool child);

 private:
  bool work_until(std::unique_lock<std::mutex>& lock, Deadline deadline, const auto& done);
  void lead(std::unique_lock<std::mutex>& lock, Deadline deadline);
  void follow(std::unique_lock<std::mutex>& lock, Deadline deadline);
  void exchange();
  bool write();
  bool read();
  bool take_answer(std::uint64_t serial, std::string_view answer);
  void note_loose_answered();
  void wake_followers();
  void disconnect();

  const PlaneDirectory& directory_;
  std::mutex mutex_;
  Descriptor socket_;
  Descriptor nudge_;  // an eventfd, which tells the leader that there is more to send
  std::uint64_t session_ = 0;
  std::uint64_t serial_ = 0;
  std::deque<std::shared_ptr<Call>> calls_;  // unanswered, oldest first
  std::size_t sent_ = 0;                     // how many of them are wholly written
  std::string input_;
  bool leading_ = false;
  bool leader_knows_ = false;  // the leader has been told that there is more to send
  bool news_ = false;          // something that a follower may be waiting for has happened
  std::size_t followers_ = 0;
  std::atomic<std::uint32_t> turns_{0};  // a futex: a condition variable would not survive fork
  alignas(64) PostOrder order_;
};

}  // namespace weir::ipc
