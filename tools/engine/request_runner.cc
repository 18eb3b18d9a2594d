#include "tools/engine/request_runner.h"

#include <spdlog/spdlog.h>

#include "core/base/check.h"
#include "core/base/failure.h"
#include "core/base/text.h"
#include "tools/engine/posts.h"

namespace weir::engine {
namespace {

// Changes wait while the batch has this many bytes of rows.
constexpr std::size_t most_drafted = 2 * Context::slice_bytes;
// An answer up to this size goes even over the budget, to a caller that is owed nothing else.
constexpr std::size_t small_answer = 8U << 10U;
constexpr std::size_t requests_per_turn = 4096;
// The most that one row of a result takes. A request of over twice that may be copied to the store
// before it is carried out.
constexpr std::size_t largest_row = 1U << 20U;

}  // namespace

void RequestRunner::refuse_writes(std::string why) {
  newly_refusing_ |= refusal_.empty() && !why.empty();
  refusal_ = std::move(why);
}

bool RequestRunner::run_some(ChannelQueue& channel, bool until_batch_is_full) {
  channel_ = &channel;
  if (std::exchange(newly_refusing_, false)) {
    for (auto& [id, session] : sessions_) {
      for (ChannelRequest& request : std::exchange(session.queue, {})) {
        enqueue(session, std::move(request));
      }
    }
  }
  for (ChannelRequest& request : channel.take()) {
    take_in(std::move(request));
  }
  const bool more = serve_sessions(until_batch_is_full);
  if (!at_once_.empty()) channel.answer(std::exchange(at_once_, {}));
  expire_replies();
  return (std::exchange(lanes_awaited_, false) && !context_.lanes.ration_spent()) || more;
}

RequestRunner::Standing RequestRunner::standing_of(std::uint64_t session,
                                                   std::uint64_t serial) const {
  const auto found = sessions_.find(session);
  if (found == sessions_.end()) return Standing::unknown;
  const Session& known = found->second;
  if (!known.queue.empty() && known.queue.front().header.serial <= serial) return Standing::queued;
  if (known.last_serial >= serial) return Standing::carried_out;
  return known.line ? Standing::expected : Standing::unknown;
}

void RequestRunner::take_in(ChannelRequest request) {
  const std::uint64_t id = request.header.session;
  Session& session = sessions_[id];
  held_in_a_row_ = 0;
  if (!std::exchange(session.listed, true)) waiting_.push_back(id);
  if (request.header.verb != ipc::Verb{}) {
    session.line = request.line;
    session.last_serial = std::max(session.last_serial, request.header.serial);
    enqueue(session, std::move(request));
    return;
  }
  if (session.line == request.line) session.line.reset();
  drop_reads(session.queue, request.line);
  drop_reads(session.reads, request.line);
  session.large_read = false;
}

// While writes are refused the queue may stand still, so whatever needs no commit goes past it.
void RequestRunner::enqueue(Session& session, ChannelRequest request) {
  const ipc::RequestHeader& header = request.header;
  const bool begun = session.begun && (session.queue.empty() ||
                                       session.queue.front().header.serial == header.serial);
  if (effect_of(request) == Effect::reads &&
      (!refusal_.empty() || !system_of(request).reads_in_order(header.verb, request.body))) {
    session.reads.push_back(std::move(request));
  } else if (!refusal_.empty() && effect_of(request) == Effect::adds_data && !begun &&
             !system_of(request).has_begun(header)) {
    const std::optional<std::string> earlier = replies_.recall(header, session.notes);
    answer(request, earlier.value_or(core::unavailable(refusal_).encode()), earlier.has_value());
  } else {
    session.queue.push_back(std::move(request));
  }
}

// The empty answers give back what the requests were charged.
void RequestRunner::drop_reads(std::deque<ChannelRequest>& requests, const LinePointer& line) {
  for (ChannelRequest& request : std::exchange(requests, {})) {
    if (request.line == line && effect_of(request) == Effect::reads) {
      answer(request, {}, false);
    } else {
      requests.push_back(std::move(request));
    }
  }
}

// True if something was done, and more waits.
bool RequestRunner::serve_sessions(bool until_batch_is_full) {
  const std::size_t end = context_.bytes_read + Context::slice_bytes;
  std::vector<std::uint64_t> held;  // until the next turn
  bool progress = false;
  bool enough = false;
  for (std::size_t left = requests_per_turn;
       left > 0 && !enough && !waiting_.empty() && context_.bytes_read < end; --left) {
    const std::uint64_t id = waiting_.front();
    waiting_.pop_front();
    Session& session = sessions_.at(id);
    const Step queued = serve_queue(session);
    const Step read = serve_read(session);
    const bool served = queued != Step::none || read != Step::none;
    progress |= served;
    held_in_a_row_ = served ? 0 : held_in_a_row_ + 1;
    enough = queued != Step::none && until_batch_is_full && systems_.fill_batch();
    if (!session.queue.empty() || !session.reads.empty()) {
      const bool goes_on = !session.begun && (queued == Step::whole || read == Step::whole);
      goes_on ? waiting_.push_back(id) : held.push_back(id);
      continue;
    }
    held_in_a_row_ = 0;
    session.listed = false;
    if (!session.line) {
      replies_.abandon(session.notes);
      sessions_.erase(id);
    }
  }
  const bool interrupted = !waiting_.empty();
  waiting_.insert(waiting_.end(), held.begin(), held.end());
  // One turn may not reach all sessions. Once all have been held, another turn would do no better.
  const bool more =
      (interrupted && held_in_a_row_ < waiting_.size()) || (progress && !held.empty());
  if (!more) held_in_a_row_ = 0;
  return more;
}

// On a full disk no post is applied, so to wait for one could keep a consumer from freeing space.
bool RequestRunner::waits_for_posts(const Session& session) {
  const ipc::RequestHeader& header = session.queue.front().header;
  if (header.after_posts == 0 || session.begun || !refusal_.empty()) return false;
  if (posts_.has_parked_before(header)) return true;
  const bool unread = context_.lanes.has_unread(header.after_posts);
  lanes_awaited_ |= unread;
  return unread;
}

bool RequestRunner::passes_posts(const ipc::RequestHeader& header) const {
  return !refusal_.empty() && header.after_posts != 0 &&
         (posts_.has_parked_before(header) || context_.lanes.has_unread(header.after_posts));
}

// False if nothing in the queue can be carried out now.
bool RequestRunner::pass_held_results(Session& session) const {
  const auto held = [&](const ChannelRequest& request) {
    return effect_of(request) == Effect::settles && !refusal_.empty() &&
           context_.allowance.spare < std::min(request.body.size(), largest_row);
  };
  const auto next = std::ranges::find_if_not(session.queue, held);
  if (next == session.queue.end()) return false;
  if (next == session.queue.begin()) return true;
  if (effect_of(*next) == Effect::settles) return false;  // they keep their own order
  std::rotate(session.queue.begin(), next, next + 1);
  session.begun = false;
  session.done = 0;
  return true;
}

std::optional<core::Failure> RequestRunner::lack_of_room(const ChannelRequest& request) const {
  const ipc::RequestHeader& header = request.header;
  if (passes_posts(header) && systems_.owner_of(header).never_passes_posts)
    return core::unavailable(refusal_);
  const std::size_t size = request.body.size();
  const std::size_t needed = size > 2 * largest_row ? 3 * size : size;
  if (needed <= context_.allowance.spare || effect_of(request) != Effect::adds_data ||
      system_of(request).has_begun(request.header)) {
    return std::nullopt;
  }
  return core::unavailable(core::concat("nothing was changed: the disk is full for a request of ",
                                        size, " bytes; free space, or send less at once"));
}

RequestRunner::Step RequestRunner::serve_queue(Session& session) {
  if (!pass_held_results(session) || waits_for_posts(session)) return Step::none;
  ChannelRequest& request = session.queue.front();
  const Effect effect = effect_of(request);
  if (effect == Effect::reads) {
    session.reads.push_back(std::move(request));
  } else if (context_.draft.bytes() >= std::min(most_drafted, context_.allowance.bytes())) {
    return Step::none;
  } else if (auto earlier = session.begun || effect == Effect::repeatable
                                ? std::nullopt
                                : replies_.recall(request.header, session.notes)) {
    answer(request, *std::move(earlier), true);
  } else if (const Step step = carry_out(session); step != Step::whole) {
    return step;
  }
  session.queue.pop_front();
  return Step::whole;
}

// Works on the first request in the queue, and answers it unless only a part of it is done.
RequestRunner::Step RequestRunner::carry_out(Session& session) {
  const ChannelRequest& request = session.queue.front();
  const Effect effect = effect_of(request);
  const std::size_t drafted = context_.draft.bytes();
  const core::Sequence last = context_.journal.last();
  const auto no_room = session.begun ? std::nullopt : lack_of_room(request);
  Outcome outcome = no_room ? Outcome::refusal(*no_room) : perform(request, session.done);
  session.begun = outcome.state == Outcome::State::unfinished;
  session.done = outcome.done;
  work_ += core::raw(context_.journal.last()) - core::raw(last);
  if (session.begun) {
    return effect == Effect::settles || context_.draft.bytes() != drafted ? Step::part : Step::none;
  }
  if (effect != Effect::repeatable) replies_.store(request.header, outcome.bytes, session.notes);
  const bool shows_unpublished = outcome.state == Outcome::State::answered && !outcome.published;
  answer(request, std::move(outcome.bytes), effect != Effect::repeatable || shows_unpublished);
  return Step::whole;
}

// The outcome's bytes are the whole answer, as the channel carries it.
Outcome RequestRunner::perform(const ChannelRequest& request, std::size_t done) {
  const std::size_t drafted = context_.draft.bytes();
  const core::Sequence last = context_.journal.last();
  try {
    Outcome outcome = system_of(request).perform({.header = request.header,
                                                  .body = request.body,
                                                  .done = done,
                                                  .disk_full = !refusal_.empty(),
                                                  .passes_posts = passes_posts(request.header)});
    if (outcome.state == Outcome::State::answered) outcome.bytes.insert(0, 1, ipc::answer_ok);
    return outcome;
  } catch (const core::Failure& failure) {
    // Damage can be met at any read, and would be met again after a restart.
    WEIR_CHECK(failure.kind() == core::Failure::Kind::damaged ||
                   (context_.draft.bytes() == drafted && context_.journal.last() == last),
               "a request that failed changed nothing");
    return Outcome::refusal(failure);
  }
}

RequestRunner::Step RequestRunner::serve_read(Session& session) {
  if (session.reads.empty()) return Step::none;
  const ChannelRequest& request = session.reads.front();
  const bool full = channel_->full();
  const std::size_t owed = request.line->unsent.load();
  if (owed >= ChannelQueue::most_unsent_each || (full && (owed > 0 || session.large_read)))
    return Step::none;
  Outcome outcome = perform(request, 0);
  WEIR_CHECK(outcome.state != Outcome::State::unfinished, "a read is done in one call");
  session.large_read = full && outcome.bytes.size() > small_answer;
  if (session.large_read) return Step::none;
  const bool shows_unpublished = outcome.state == Outcome::State::answered && !outcome.published;
  answer(request, std::move(outcome.bytes), shows_unpublished);
  session.reads.pop_front();
  return Step::whole;
}

void RequestRunner::answer(const ChannelRequest& request, std::string bytes, bool needs_commit) {
  std::vector<ChannelAnswer>& answers = needs_commit ? after_commit_ : at_once_;
  answers.push_back({request.line, request.header.serial, request.body.size(), std::move(bytes)});
  channel_->charge(answers.back());
}

// The rows are read from the store, so each slice waits for the last to get there.
void RequestRunner::expire_replies() {
  if (!context_.batches.is_published(expired_in_) || ipc::Deadline::clock::now() < next_expiry_)
    return;
  const std::size_t drafted = context_.draft.bytes();
  std::optional<core::Duration> lag;
  if (const auto damage = core::damage_in([&] { lag = replies_.expire_some(); }))
    spdlog::error("stored replies cannot expire: {}", *damage);
  context_.reply_lag = lag.value_or(core::Duration{});
  if (context_.draft.bytes() != drafted) expired_in_ = context_.batches.being_built();
  if (!lag) next_expiry_ = ipc::deadline_after(std::chrono::seconds{10});
}

}  // namespace weir::engine
