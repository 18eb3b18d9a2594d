#include "tools/engine/posts.h"

#include "core/base/check.h"
#include "core/base/crash_point.h"
#include "tools/engine/engine.h"

namespace weir::engine {
namespace {

using Standing = RequestRunner::Standing;

// Work is measured in slots: see LaneMerge::slow_down. Parking a post costs more than taking it out
// again, and a batch may spend more on the latter, so a queue shrinks even under a flood.
constexpr std::uint32_t work_of_a_row = 64;
constexpr std::size_t most_unparking_work = 512U << 10U;
constexpr std::size_t most_unparked_in_a_turn = 5000;  // a turn can park 4,096
// What a process sent before it died may still be in its socket for this long.
constexpr std::chrono::seconds last_words{1};

}  // namespace

Posts::Posts(Engine& engine)
    : engine_(engine), context_(engine.context), failed_(context_, counts_) {}

void Posts::recover() {
  failed_.recover();
  std::uint64_t parked = 0;
  for (const persist::ParkedRun& run : persist::load_parked_runs(context_.draft.snapshot())) {
    look_at_first(queues_[run.session] = {.run = run});
    parked += run.end - run.first;
  }
  context_.segments.board().parked_posts.store(parked);
  now_ = context_.clock.now();
  context_.lanes.add_sink(core::SystemId::plane, *this);
}

bool Posts::apply(core::LaneId lane, const ipc::Record& record) {
  const std::size_t size = record.slots[0].amount;
  return record.kind() == ipc::RecordKind::post && record.legs() == 0 &&
         size <= record.body().size() && apply_long(lane, record, record.body().substr(0, size));
}

bool Posts::apply_long(core::LaneId lane, const ipc::Record& first, std::string_view body) {
  if (std::exchange(last_accepted_, first.time()) != first.time()) now_ = context_.clock.now();
  const auto head = ipc::PostHead::of(first.slots[0]);
  if (head.follows != 0 || !queues_.empty()) [[unlikely]] {
    return take_in_order(lane, first, body);
  }
  const Posted posted = perform_or_keep(head.verb, body, first.time());
  context_.lanes.slow_down(posted.work);
  if (posted.state == Posted::State::must_wait) [[unlikely]] {
    park(head.session,
         {{.stamp = context_.lanes.next_stamp(lane)}, head.verb, first.time(), std::string(body)});
  }
  return true;
}

// For a post that may have to wait for its session. False if the record is garbage.
bool Posts::take_in_order(core::LaneId lane, const ipc::Record& first, std::string_view body) {
  const auto head = ipc::PostHead::of(first.slots[0]);
  persist::PostWait wait{.stamp = context_.lanes.next_stamp(lane),
                         .follows = head.follows,
                         .plane = context_.segments.board().header.plane_id};
  core::ByteReader in(body);
  if (head.follows != 0 && core::damage_in([&] { wait.owner = in.number(); })) return false;
  if (!queues_.contains(head.session) &&
      (head.follows == 0 ||
       engine_.requests.standing_of(head.session, head.follows) == Standing::carried_out)) {
    const Posted posted = perform_or_keep(head.verb, in.rest(), first.time());
    context_.lanes.slow_down(posted.work);
    if (posted.state != Posted::State::must_wait) return true;
  }
  park(head.session, {wait, head.verb, first.time(), std::string(in.rest())});
  return true;
}

Posted Posts::perform(std::uint16_t verb, std::string_view request) {
  if (last_owner_ == nullptr || verb != last_verb_) {
    last_owner_ = engine_.systems.owner_of(ipc::RequestHeader{.verb = ipc::Verb{verb}}).system;
    last_verb_ = verb;
  }
  const std::size_t drafted = context_.draft.bytes();
  const core::Sequence last = context_.journal.last();
  try {
    const Posted posted = last_owner_->apply_post(ipc::Verb{verb}, request, now_);
    if (posted.state == Posted::State::applied) ++counts_[core::Metric::posts_applied];
    if (posted.state == Posted::State::duplicate) ++counts_[core::Metric::posts_duplicate];
    return posted;
  } catch (const core::Failure& failure) {
    WEIR_CHECK(failure.kind() == core::Failure::Kind::damaged ||
                   (context_.draft.bytes() == drafted && context_.journal.last() == last),
               "a post that failed changed nothing");
    throw;
  }
}

Posted Posts::perform_or_keep(std::uint16_t verb, std::string_view request,
                              core::Instant accepted) try {
  return perform(verb, request);
} catch (const core::Failure& failure) {
  failed_.keep({.verb = verb,
                .time = std::min(accepted, now_),
                .cause = failure.what(),
                .request = std::string(request)});
  WEIR_CRASH_POINT("parking.failed");
  return {.work = 2 * work_of_a_row};
}

std::optional<std::string> Posts::retry(const persist::FailedPost& post) {
  now_ = context_.clock.now();
  try {
    if (perform(post.verb, post.request).state == Posted::State::must_wait)
      return "a large batch is in its way; try again shortly";
  } catch (const core::Failure& failure) {
    failed_.change_cause(post, failure.what());
    return failure.what();
  }
  failed_.remove(post);
  return std::nullopt;
}

void Posts::park(std::uint64_t session, const persist::ParkedPost& post) {
  Queue& queue =
      queues_
          .try_emplace(session, Queue{{.session = session}, post.wait, ipc::Deadline::clock::now()})
          .first->second;
  persist::add_parked(context_.draft, queue.run, post);
  ++queue.run.end;
  context_.segments.board().parked_posts.fetch_add(1);
  context_.lanes.slow_down(2UL * work_of_a_row);
  WEIR_CRASH_POINT("parking.stored");
}

bool Posts::has_parked_before(const ipc::RequestHeader& request) const {
  const auto found = queues_.find(request.session);
  return found != queues_.end() && found->second.wait.stamp <= request.after_posts &&
         found->second.wait.follows < request.serial;
}

// Whether its first post need wait no longer for the request that it follows.
bool Posts::is_due(Queue& queue, ipc::Deadline real_now) const {
  const persist::PostWait& wait = queue.wait;
  if (wait.follows == 0) return true;
  const Standing standing = engine_.requests.standing_of(queue.run.session, wait.follows);
  if (standing == Standing::carried_out || standing == Standing::queued)
    return standing == Standing::carried_out;
  if (real_now >= queue.since + ipc::resend_window) return true;
  const ipc::Segments& segments = context_.segments;
  const ipc::Owner owner{wait.owner};
  const bool here =
      wait.plane == segments.board().header.plane_id && ipc::client_of(owner) < ipc::max_clients;
  if (here && segments.roster().clients[ipc::client_of(owner)].none_loose.load() ==
                  ipc::session_mark(queue.run.session)) {
    return true;
  }
  if (standing == Standing::expected) return false;
  if (!queue.dead_since && (!here || !segments.alive(owner))) queue.dead_since = real_now;
  // The last daemon may have begun the request, and then this one finishes it with no session.
  return queue.dead_since && real_now >= *queue.dead_since + last_words &&
         std::ranges::none_of(engine_.systems, &System::has_large_request);
}

// The queues take turns. A request may be waiting for what this does, so any progress means more.
bool Posts::turn(const Turn& turn) {
  now_ = turn.now;
  if (queues_.empty() || turn.disk_full || turn.journal_full) return false;
  std::size_t count = 0;
  const auto has_room = [&] {
    return count < most_unparked_in_a_turn && unparked_slots_ < context_.allowance.items() &&
           unparked_slots_ + unparked_work_ < most_unparking_work;
  };
  for (std::size_t left = queues_.size(); left > 0 && has_room(); --left) {
    auto next = queues_.lower_bound(next_session_);
    if (next == queues_.end()) next = queues_.begin();
    next_session_ = next->first + 1;
    Queue& queue = next->second;
    const auto empty = [&] { return queue.run.first == queue.run.end; };
    while (!empty() && has_room() && is_due(queue, turn.real_now) && unpark_first(queue)) {
      ++count;
    }
    if (empty()) queues_.erase(next);
  }
  return count > 0;
}

// False if its system says that it must wait.
bool Posts::unpark_first(Queue& queue) {
  persist::ParkedPost post;
  Posted posted;
  if (const auto damage =
          core::damage_in([&] { post = persist::load_first_parked(context_.draft, queue.run); })) {
    failed_.keep({.time = now_, .cause = *damage});
  } else {
    posted = perform_or_keep(post.verb, post.request, post.time);
  }
  if (posted.state == Posted::State::must_wait) return false;
  persist::erase_first_parked(context_.draft, queue.run);
  unparked_slots_ += 1 + ipc::Record::slots_for(post.request.size());
  unparked_work_ += work_of_a_row + posted.work;
  ++unparked_.back();
  if (++queue.run.first != queue.run.end) look_at_first(queue);
  WEIR_CRASH_POINT("parking.left");
  return true;
}

// One that cannot be read waits for nothing, and fails in its turn.
void Posts::look_at_first(Queue& queue) {
  const std::uint64_t followed = std::exchange(queue.wait, {}).follows;
  static_cast<void>(core::damage_in(
      [&] { queue.wait = persist::load_first_parked(context_.draft, queue.run).wait; }));
  if (queue.wait.follows != followed) queue.since = ipc::Deadline::clock::now();
}

void Posts::cut(persist::Batch& batch) {
  failed_.cut();
  batch.counts += std::exchange(counts_, {});
  unparked_slots_ = unparked_work_ = 0;
  unparked_.push_back(0);
}

void Posts::committed() {
  if (unparked_.front() != 0) context_.segments.board().parked_posts.fetch_sub(unparked_.front());
  unparked_.pop_front();
}

}  // namespace weir::engine
