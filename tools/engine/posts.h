#pragma once

// Applies posts, on the sequencer's thread. A post is a request that came through a lane, so its
// caller has gone on, and the lane's cursor in the same commit makes it take effect once.
//
// A process's posts and its requests on the channel keep the order of its calls:
//  1. A request has the stamp of its session's last post. It waits until the lanes are read that
//     far, and until no such post is parked. A session that has never posted waits for nothing.
//  2. A post names the request that it *follows*, if the caller went on without that answer. Until
//     the request is carried out, the post is *parked*: it waits in the store, and not in its lane,
//     which other processes share. So is a post that its system says must wait.
//  3. While a session has parked posts, its later ones queue behind them.
//  4. A request waits only for a post that follows an earlier one, so nothing waits in a circle.
//  5. A request that has not come is given up once its process is dead, or once it is too old to be
//     sent again. If the roster shows that the process has its answer, an earlier daemon gave it.

#include <deque>
#include <map>

#include "ipc/shm/post_record.h"
#include "tools/engine/failed_posts.h"
#include "tools/engine/system.h"

namespace weir::engine {

struct Engine;

class Posts final : private ipc::RecordSink {
 public:
  // Of the engine, only the context need exist yet.
  explicit Posts(Engine& engine);

  // These serve the hooks of System that have the same names.
  void recover();
  bool turn(const Turn& turn);
  void cut(persist::Batch& batch);
  void committed();

  // See point 1.
  [[nodiscard]] bool has_parked_before(const ipc::RequestHeader& request) const;

  [[nodiscard]] FailedPosts& failed() { return failed_; }
  // Applies a post that failed, and removes it. Otherwise it stays, and the result says why.
  std::optional<std::string> retry(const persist::FailedPost& post);

 private:
  struct Queue {
    persist::ParkedRun run;
    persist::PostWait wait{};  // of its first post
    ipc::Deadline since{};     // when that began to wait for its request, in this daemon's life
    std::optional<ipc::Deadline> dead_since{};
  };

  bool apply(core::LaneId lane, const ipc::Record& record) override;
  bool apply_long(core::LaneId lane, const ipc::Record& first, std::string_view body) override;
  [[gnu::noinline]] bool take_in_order(core::LaneId lane, const ipc::Record& first,
                                       std::string_view body);
  Posted perform(std::uint16_t verb, std::string_view request);
  Posted perform_or_keep(std::uint16_t verb, std::string_view request, core::Instant accepted);

  void park(std::uint64_t session, const persist::ParkedPost& post);
  bool is_due(Queue& queue, ipc::Deadline real_now) const;
  bool unpark_first(Queue& queue);
  void look_at_first(Queue& queue);

  Engine& engine_;
  Context& context_;
  core::Counts counts_;  // since the last cut
  FailedPosts failed_;
  // Reading the clock for each post would be slow, so it is read when their own times change.
  core::Instant now_;
  core::Instant last_accepted_;
  std::uint16_t last_verb_ = 0;
  System* last_owner_ = nullptr;  // of that verb

  std::map<std::uint64_t, Queue> queues_;  // by session
  std::uint64_t next_session_ = 0;         // whose queue has the next turn
  // What has left the queues in the batch that is being built, and in those being committed.
  std::size_t unparked_slots_ = 0;
  std::size_t unparked_work_ = 0;
  std::deque<std::uint64_t> unparked_{0};  // posts; the newest batch is last
};

}  // namespace weir::engine
