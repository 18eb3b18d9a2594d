#include "tools/engine/sequencer.h"

#include <pthread.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <cstdlib>

#include "core/base/crash_point.h"

namespace weir::engine {
namespace {

using namespace std::chrono_literals;
using ipc::Deadline;

// Unless somebody is waiting or the lanes are filling, commits are this far apart, to spare the
// disk.
constexpr auto commit_interval = 10ms;
constexpr auto slow_commit = 30ms;
// After a record the sequencer polls for this long, so steady callers never have to wake it.
constexpr auto linger = 50ms;
constexpr auto poll_interval = 1ms;
// It is not woken to shorten its sleep by less than this.
constexpr auto leeway = 100us;
// How often it looks for dead clients and expired data.
constexpr auto tick_interval = 200ms;
constexpr std::size_t records_per_turn = 8192;  // in slots
constexpr std::size_t records_worth_a_commit = 2048;
constexpr std::size_t most_blocks = 4096;            // beyond which upkeep waits for a commit
constexpr std::size_t worth_a_commit = 128U << 10U;  // bytes of rows
constexpr std::size_t large_batch = 4U << 20U;       // bytes of rows

bool take_hint(std::atomic<std::uint32_t>& hint) {
  return hint.load(std::memory_order_relaxed) != 0 && hint.exchange(0) != 0;
}

// State in memory may be half changed. A restart rebuilds it, and loses nothing.
[[noreturn]] void die(std::string_view why) {
  spdlog::critical("{}; the daemon must be restarted", why);
  std::_Exit(3);
}

}  // namespace

Sequencer::Sequencer(const Recovered& from, Context& context, std::vector<System*> systems)
    : context_(context),
      board_(context.segments.board()),
      roster_(context.segments.roster()),
      health_(context.store, board_, from.owed_bytes),
      engine_(context, std::move(systems)),
      progress_(from.progress),
      naps_(static_cast<std::uint32_t>(ipc::random_id())),
      committer_(context.store, {[this](const core::Failure& failure) { report_failure(failure); },
                                 [this] { stand_in(); },
                                 [this] {
                                   const std::scoped_lock at_work(at_work_);
                                   return expiry();
                                 }}) {}

void Sequencer::recover(const Recovered& from) {
  context_.allowance = health_.allowance();
  engine_.recover(from.cursors, health_.full());
  WEIR_CRASH_POINT("start.engine_built");
  board_.published.store(core::raw(progress_.last));
  ipc::futex_signal(board_.commits);
}

void Sequencer::start() {
  thread_ = std::jthread([this](const std::stop_token& stop) { loop(stop); });
}

void Sequencer::stop() {
  if (!thread_.joinable()) return;
  thread_.request_stop();
  ipc::futex_signal(roster_.doorbell);
  thread_.join();
  committer_.stop();
}

bool Sequencer::await(TaskKind kind, std::function<void()> work,
                      std::function<void()> on_published) {
  const bool read = kind == TaskKind::read || kind == TaskKind::brief_read;
  const auto give_up = [&](bool begun) {
    if (kind == TaskKind::look) return false;
    if (kind == TaskKind::brief_read && health_.slow()) return true;
    if (health_.committing()) return !begun && health_.full() && (kind == TaskKind::change || read);
    return read || (kind != TaskKind::continuation && !begun) || stopping_.load();
  };
  Task::End end = Task::End::withdrawn;
  if (!give_up(false)) {
    const auto task = std::make_shared<Task>(std::move(work), std::move(on_published));
    (kind == TaskKind::look ? looks_ : tasks_).push(task);
    ipc::futex_signal(roster_.doorbell);
    end = task->wait(give_up);
    if (end == Task::End::withdrawn) tasks_.withdraw(task);
  }
  if (end == Task::End::done || read) return end == Task::End::done;
  if (kind != TaskKind::continuation && end == Task::End::withdrawn) throw health_.refusal();
  throw core::in_doubt("the daemon is stopping, and cannot publish: " + health_.trouble());
}

void Sequencer::loop(const std::stop_token& stop) try {
  ::pthread_setname_np(::pthread_self(), "weir-sequence");
  while (true) {
    const std::uint32_t rings = roster_.doorbell.load();
    std::unique_lock at_work(at_work_);
    asleep_until_.reset();
    if (stop.stop_requested()) return;
    const Deadline now = Deadline::clock::now();
    const bool more = turn(now);
    context_.draft.release();
    if (more) continue;
    const std::chrono::nanoseconds time = plan_rest(rings, now);
    asleep_until_ = now + time;
    at_work.unlock();
    ipc::futex_wait(roster_.doorbell, rings, time);
  }
} catch (const std::exception& error) {
  die(error.what());
}

// On the channel's thread or the persistence thread, which has something for the sequencer. If the
// sequencer's own thread is asleep, this takes a turn in its place, which saves those who wait for
// the commit a wake-up. It wakes that thread only for work that is left.
void Sequencer::stand_in() try {
  std::unique_lock at_work(at_work_, std::try_to_lock);
  // With a second batch cut already, the persistence thread has better to do.
  if (at_work && asleep_until_ && committing_.size() <= 1) {
    const std::uint32_t rings = roster_.doorbell.load();
    const Deadline now = Deadline::clock::now();
    const bool more = turn(now);
    context_.draft.release();
    if (!more && now + plan_rest(rings, now) + leeway >= *asleep_until_) return;
    asleep_until_ = now;  // so that it is woken only once
  }
  if (at_work) at_work.unlock();
  ipc::futex_signal(roster_.doorbell);
} catch (const std::exception& error) {
  die(error.what());
}

// True if there is more to do at once.
bool Sequencer::turn(Deadline now) {
  while (const auto batch = committer_.take_committed()) {
    conclude(*batch);
  }
  if (looks_.waiting()) {
    for (const auto& task : looks_.take()) {
      task->run();
      task->published();
    }
  }
  follow_room();
  const std::size_t records = admitting_ ? take_records(now) : 0;
  // A tick looks for dead clients, so all the requests that they sent must come before it.
  const bool ticking = now >= next_tick_ || take_hint(roster_.no_lane);
  bool more = engine_.requests.run_some(channel_, !ticking);
  if (ticking) tick(now);
  more |= records >= records_worth_a_commit / 8;
  const core::Instant time = context_.clock.now();
  for (System* system : engine_.systems) {
    more |= system->turn({.real_now = now,
                          .now = time,
                          .disk_full = !admitting_,
                          .journal_full = context_.journal.sealed_blocks() >= most_blocks});
  }
  if (!is_gathering(now) && should_cut(now)) cut(now);
  return more;
}

void Sequencer::follow_room() {
  context_.allowance = health_.allowance();
  if (admitting_ != health_.full()) {
    if (records_ == 0 && context_.journal.empty()) renew_ration();
    return;
  }
  admitting_ = !admitting_;
  renew_ration();
  engine_.requests.refuse_writes(admitting_ ? "" : health_.trouble());
  // Only what the checkpoint covers can expire.
  if (!admitting_) engine_.index_flush.request();
}

void Sequencer::renew_ration() { engine_.ration_lanes(admitting_); }

std::size_t Sequencer::take_records(Deadline now) {
  // The hint comes first, so that the lanes hold whatever its sender is waiting for.
  const bool hurry = take_hint(roster_.hurry);
  hurried_ |= hurry;
  std::size_t records = hurry ? context_.lanes.drain() : context_.lanes.drain(records_per_turn);
  records += run_commands();
  records_ += records;
  if (records > 0) {
    last_record_ = now;
    if (board_.nap.load(std::memory_order_relaxed) != 0) board_.nap.store(0);
  }
  return records;
}

std::size_t Sequencer::run_commands() {
  std::size_t slots = 0;
  for (System* system : engine_.systems) {
    slots += system->run_commands();
  }
  return slots;
}

void Sequencer::conclude(const persist::Batch& batch) {
  auto [work, answers] = std::move(committing_.front());
  committing_.pop_front();
  health_.await_commit(!committing_.empty());
  if (batch.changed) last_commit_time_ = batch.commit_time;
  context_.draft.committed();
  context_.seen.committed();
  context_.batches.note_published();
  // Shared memory comes before the answers, so it never hides a change whose call has returned.
  bool news = false;
  for (System* system : engine_.systems) {
    news |= system->committed(batch);
  }
  WEIR_CRASH_POINT("publish.unanswered");
  if (!answers.empty()) channel_.answer(std::move(answers));
  if (news) ipc::futex_signal(board_.commits);
  if (committing_.empty())
    gathering_.begin(work, engine_.requests.work(), Deadline::clock::now(), last_commit_time_);
  if (batch.expiry) WEIR_CRASH_POINT("commit.expired");
  for (const std::string& warning : batch.warnings) {
    spdlog::warn("expired unread: {}", warning);
  }
  if (batch.expiry) look_for_expired();
}

void Sequencer::tick(Deadline now) {
  next_tick_ = now + tick_interval;
  if (engine_.clock_watch.tick(ipc::host_time(), now)) {
    count(core::Metric::clock_corrections, 1);
    ipc::futex_signal(board_.outbox_bell);
  }
  if (const auto cut_off = channel_.take_cut_off()) count(core::Metric::readers_cut_off, cut_off);
  context_.growth.tend();
  if (admitting_) context_.lanes.tend();
  for (System* system : engine_.systems) {
    system->tick(context_.clock.now());
  }
  engine_.refusal_log.tick(now);
  engine_.gauges.sample(context_.clock.now());
  if (context_.segments.removed() && board_.state.load() == ipc::PlaneState::ready &&
      !std::exchange(warned_of_removal_, true)) {
    spdlog::error("the plane's files were removed, so nobody can attach; restart the daemon");
  }
  look_for_expired();
  // An intent that `tend` took in may have left nothing in the journal.
  records_ += context_.lanes.has_moved() ? 1U : 0U;
}

std::optional<persist::Expiry> Sequencer::expiry() const {
  if (!engine_.retention) return std::nullopt;
  return persist::Expiry{context_.clock.expiry_time(), *engine_.retention, health_.full(),
                         context_.allowance.scattered_rows()};
}

void Sequencer::look_for_expired() {
  const std::optional<persist::Expiry> due = expiry();
  if (!due) return;
  const persist::Snapshot snapshot(context_.store);
  engine_.expiring = persist::has_expired(snapshot, *due);
  const persist::ExpiryLag lag = persist::expiry_lag(snapshot, *due);
  const auto show = [&](ipc::Upkeep kind, core::Duration time) {
    board_.upkeep_lag[core::raw(kind)].store(static_cast<std::uint64_t>(time.count()));
  };
  show(ipc::Upkeep::journal, lag.journal);
  show(ipc::Upkeep::seen_ids, lag.seen_ids);
  for (System* system : engine_.systems) {
    system->show_lag(lag);
  }
}

bool Sequencer::is_gathering(Deadline now) {
  if (context_.draft.bytes() >= worth_a_commit || records_ >= records_worth_a_commit)
    gathering_.end();
  return gathering_.holds(engine_.requests.work(), now);
}

bool Sequencer::should_cut(Deadline now) const {
  const std::size_t lane_records = context_.segments.lane_size() / sizeof(ipc::Slot);
  // A large batch queues behind the one being committed, so that the disk never waits for it. On a
  // slow disk that would gain little, and whoever came next would wait for a third commit.
  if (!committing_.empty())
    return committing_.size() == 1 && last_commit_time_ < slow_commit &&
           (records_ >= lane_records / 3 || context_.draft.bytes() >= large_batch ||
            engine_.systems.fill_batch());
  const auto wants_commit = [&](const System* system) { return system->wants_commit(now); };
  if (tasks_.waiting() || !taken_.empty() || engine_.requests.has_answers() ||
      context_.draft.bytes() != 0 || engine_.expiring ||
      engine_.index_flush.has_work(progress_, now) ||
      std::ranges::any_of(engine_.systems, wants_commit)) {
    return true;
  }
  return (records_ > 0 || !context_.journal.empty()) &&
         (hurried_ || context_.lanes.ration_spent() ||
          records_ >= std::min(lane_records / 8, records_worth_a_commit) ||
          now >= last_cut_ + commit_interval);
}

std::vector<std::shared_ptr<Task>> Sequencer::take_ready_tasks() {
  if (taken_.empty()) {
    taken_ = tasks_.take();
    if (taken_.empty()) return {};
    lane_heads_ = context_.lanes.heads();
  }
  follow_room();
  if (admitting_) {
    context_.lanes.drain();
    run_commands();
    if (!context_.lanes.has_read(lane_heads_)) return {};
  }
  std::vector<std::shared_ptr<Task>> tasks = std::exchange(taken_, {});
  // A task that looks at the store must come last in its batch, so the others wait for the next.
  if (const auto exact = std::ranges::find_if(tasks, &Task::ends_batch); exact != tasks.end()) {
    std::for_each(exact + 1, tasks.end(), [&](auto& task) { tasks_.push(std::move(task)); });
    tasks.erase(exact + 1, tasks.end());
  }
  return tasks;
}

void Sequencer::cut(Deadline now) {
  std::vector<std::shared_ptr<Task>> tasks = take_ready_tasks();
  auto batch = std::make_unique<persist::Batch>();
  for (const auto& task : tasks) {
    task->run();
  }
  Waiting waiting{.work = engine_.requests.work(), .answers = engine_.requests.take_answers()};
  gathering_.end();
  batch->progress = progress_;
  ipc::LaneCursors cursors;
  if (context_.lanes.has_moved()) {
    cursors = context_.lanes.take_cursors();
    batch->progress.cursors = cursors.encode();
  }
  fill(*batch, now);
  batch->publish = [this, cursors = std::move(cursors),
                    tasks = std::move(tasks)](const persist::Batch& done) {
    engine_.gauges.committed(done);  // first, so that whoever has waited finds it counted
    publish(done, cursors);
    for (const auto& task : tasks) {
      task->published();
    }
  };

  progress_ = batch->progress;
  if (committing_.empty()) health_.await_commit(true);
  committing_.push_back(std::move(waiting));
  health_.owe(engine_.index_flush.owed_bytes());
  renew_ration();
  records_ = 0;
  hurried_ = false;
  last_cut_ = now;
  WEIR_CRASH_POINT("commit.cut");
  committer_.submit(std::move(batch));
}

void Sequencer::fill(persist::Batch& batch, Deadline now) {
  engine_.before_cut();
  for (System* system : engine_.systems) {
    system->cut(batch, now);
  }
  context_.batches.note_cut();
  batch.blocks = context_.journal.take_blocks();
  const core::Instant time = context_.clock.now();
  batch.seen = context_.seen.take(time);
  if (engine_.expiring) batch.expiry = expiry();

  persist::Progress& progress = batch.progress;
  progress.plane_id = board_.header.plane_id;
  progress.last = context_.journal.last();
  if (context_.clock.manual()) progress.time = time;  // real time passing is no reason to commit
  engine_.clock_watch.add_to(progress);
  engine_.index_flush.add_slice(progress, now);
  batch.rows = context_.draft.take();
  batch.changed = progress != progress_ || batch.expiry || batch.has_bulk() ||
                  batch.rows->bytes() != 0 || !batch.seen.empty();
  batch.checkpoints = progress.checkpoint != progress_.checkpoint;
  if (batch.changed) progress.time = time;
}

// On the persistence thread.
void Sequencer::publish(const persist::Batch& batch, const ipc::LaneCursors& cursors) {
  if (!batch.changed) return;
  health_.await_commit(true);  // first, so that whoever sees this commit finds the store committing
  board_.published_at.store(Deadline::clock::now().time_since_epoch().count());
  board_.published.store(core::raw(batch.progress.last));
  WEIR_CRASH_POINT("publish.number_moved");
  cursors.release(context_.segments);
  WEIR_CRASH_POINT("publish.released");
  ipc::futex_signal(board_.commits);
  const std::size_t bytes =
      batch.rows->bytes() + ((batch.blocks.size() + 1) * core::max_block_size);
  health_.commit_succeeded(batch.expiry || batch.has_bulk() ? std::nullopt : std::optional(bytes));
}

// On the persistence thread.
void Sequencer::report_failure(const core::Failure& failure) {
  if (failure.kind() == core::Failure::Kind::damaged) die(failure.what());
  health_.commit_failed(failure);
}

// Returns how long to sleep.
std::chrono::nanoseconds Sequencer::plan_rest(std::uint32_t rings, Deadline now) {
  const bool pending = committing_.empty() && (records_ > 0 || !context_.journal.empty());
  const bool polling = pending || now < last_record_ + linger;
  // A writer rings once for each number, and may have done so for a record that was already read.
  if (!polling && (board_.nap.load(std::memory_order_relaxed) == 0 || rings != rings_at_nap_)) {
    rings_at_nap_ = rings;
    board_.nap.store(naps_ = (naps_ + 2) | 1U);
    WEIR_CRASH_POINT("idle.napping");
    asleep_since_ = now;
  }
  // A writer may have missed `nap`, so the lanes get one more look. See LaneWriter::accept.
  const bool brief = polling || now < asleep_since_ + poll_interval;
  const core::Instant time = context_.clock.now();
  core::Instant due = core::never;
  for (const System* system : engine_.systems) {
    if (admitting_) due = std::min(due, system->next_due());
  }
  const auto until_due = std::min(due, time + tick_interval) - time;
  if (const auto until = gathering_.until(); until && engine_.requests.work() > 0)
    return *until - now;
  if (brief) return poll_interval;
  return std::min<std::chrono::nanoseconds>(next_tick_ - now, std::max(until_due, poll_interval));
}

}  // namespace weir::engine
