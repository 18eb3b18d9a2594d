#pragma once

// Carries out the channel's requests on the sequencer's thread, once each.
//
//  1. Each session, which is a client process, has a queue. Its changes are made in order, also
//     when it sends some again over a new connection. Sessions take turns.
//  2. The answer to a change waits until its batch is published. A refusal, or a read that saw only
//     what is published, is answered at once.
//  3. Changes wait while the batch is large, and reads while the budget for answers is spent. A
//     read that waits holds up no change.
//  4. On a full disk, requests that settle work are still taken, since only finished work can
//     expire. Once there is no room to spare for them they wait, and other changes go past them.
//  5. A request that throws has changed nothing. One that broke this rule would leave half a change
//     in the batch, so the daemon ends instead of committing it.
//  6. A request waits for the posts that its session made before it. See posts.h.

#include <deque>
#include <functional>
#include <unordered_map>

#include "tools/engine/channel_queue.h"
#include "tools/engine/stored_replies.h"
#include "tools/engine/system_list.h"

namespace weir::engine {

class RequestRunner {
 public:
  // How far the daemon has got with one request of a session.
  enum class Standing : std::uint8_t {
    carried_out,
    queued,
    expected,  // it has not come, but its session is connected
    unknown,
  };

  RequestRunner(Context& context, const SystemList& systems, const Posts& posts)
      : context_(context), systems_(systems), posts_(posts), replies_(context.draft) {}

  // Carries out a turn's worth of the requests that wait. If `until_batch_is_full`, it stops once a
  // system says that it is. True if it may be able to go on at once.
  bool run_some(ChannelQueue& channel, bool until_batch_is_full);

  // Requests that would add data are refused with this text, until it is called with none.
  void refuse_writes(std::string why);

  [[nodiscard]] Standing standing_of(std::uint64_t session, std::uint64_t serial) const;

  // Those that wait for the batch that is being built.
  [[nodiscard]] bool has_answers() const { return !after_commit_.empty(); }
  // How many changes they are for.
  [[nodiscard]] std::size_t work() const { return work_; }
  std::vector<ChannelAnswer> take_answers() {
    work_ = 0;
    return std::exchange(after_commit_, {});
  }

 private:
  struct Session {
    std::deque<ChannelRequest> queue;
    std::deque<ChannelRequest> reads;  // which wait for nothing but the budget
    StoredReplies::Notes notes;
    LinePointer line;               // its latest connection; null once that has gone
    std::uint64_t last_serial = 0;  // the highest that has come
    bool begun = false;             // the first in the queue is partly carried out
    std::size_t done = 0;           // see Request::done
    bool large_read = false;        // the first of the reads was found to have a large answer
    bool listed = false;            // it is in `waiting_`
  };
  // What a session's turn came to.
  enum class Step : std::uint8_t { none, part, whole };

  [[nodiscard]] Effect effect_of(const ChannelRequest& request) const {
    return systems_.owner_of(request.header).effect;
  }
  [[nodiscard]] System& system_of(const ChannelRequest& request) const {
    return *systems_.owner_of(request.header).system;
  }

  void take_in(ChannelRequest request);
  void enqueue(Session& session, ChannelRequest request);
  void drop_reads(std::deque<ChannelRequest>& requests, const LinePointer& line);
  bool serve_sessions(bool until_batch_is_full);
  Step serve_queue(Session& session);
  bool waits_for_posts(const Session& session);
  [[nodiscard]] bool passes_posts(const ipc::RequestHeader& header) const;
  bool pass_held_results(Session& session) const;
  [[nodiscard]] std::optional<core::Failure> lack_of_room(const ChannelRequest& request) const;
  Step serve_read(Session& session);
  Step carry_out(Session& session);
  Outcome perform(const ChannelRequest& request, std::size_t done);
  void answer(const ChannelRequest& request, std::string bytes, bool needs_commit);
  void expire_replies();

  Context& context_;
  const SystemList& systems_;
  const Posts& posts_;
  StoredReplies replies_;
  ChannelQueue* channel_ = nullptr;  // during `run_some`
  std::unordered_map<std::uint64_t, Session> sessions_;
  std::deque<std::uint64_t> waiting_;  // the sessions that have requests, or are to be forgotten
  std::size_t held_in_a_row_ = 0;      // of those, how many have had a turn that came to nothing
  std::vector<ChannelAnswer> at_once_;
  std::vector<ChannelAnswer> after_commit_;
  std::size_t work_ = 0;
  std::string refusal_;
  bool newly_refusing_ = false;
  bool lanes_awaited_ = false;  // in this turn, a request has waited for the lanes to be read
  ipc::Deadline next_expiry_;
  std::uint64_t expired_in_ = 0;  // a batch
};

}  // namespace weir::engine
