#include "ipc/client/client.h"

#include <pthread.h>

#include <mutex>
#include <set>
#include <thread>
#include <vector>

#include "core/base/crash_point.h"
#include "ipc/shm/boot_clock.h"
#include "ipc/shm/metric_board.h"
#include "ipc/shm/refusals.h"

namespace weir::ipc {
namespace {

using namespace std::chrono_literals;
using Outcome = Decision::Outcome;

// How often a caller that gets nowhere asks whether the plane's files were replaced.
constexpr auto look_interval = 250ms;

// A thread's tally on one client.
struct TallyNote {
  std::uint64_t serial;
  std::weak_ptr<Client> client;
  Attachment* attachment;
  TallyId id;
};
using TallyNotes = std::vector<TallyNote>;

struct Process {
  std::mutex mutex;
  std::set<Client*> clients;
  std::atomic<std::uint64_t> serials{0};
  pthread_key_t tally_notes{};
};

// Never destroyed: threads may call during exit.
Process& process() {
  static auto* const instance = new Process;
  return *instance;
}

// Null if the thread has none.
TallyNotes* tally_notes() {
  return static_cast<TallyNotes*>(::pthread_getspecific(process().tally_notes));
}

TallyNote* tally_note(std::uint64_t serial) {
  TallyNotes* const notes = tally_notes();
  if (notes == nullptr) return nullptr;
  const auto found = std::ranges::find(*notes, serial, &TallyNote::serial);
  return found == notes->end() ? nullptr : &*found;
}

// The daemon notes the boot clock five times a second. A note from the future proves that this
// process reads that clock differently. If this process's offset is unknown, only a recent note
// proves that the two read it alike.
bool shares_clock(const Board& board) {
  const std::int64_t noted = board.gauges.load().sampled_at;
  const bool offset_known = find_boot_clock_offset();
  const std::chrono::nanoseconds age{static_cast<std::int64_t>(boot_nanos()) - noted};
  return age >= 0s && (offset_known || age < 1s);
}

core::Failure other_clock(const PlaneDirectory& directory) {
  return core::unavailable(
      core::concat("this process's boot clock does not match that of the daemon of plane ",
                   core::quote(directory.name()),
                   "; mount /proc for both, so that they can allow for their time namespaces"));
}

// After an unavailable answer: waits for the daemon to make room. False once it is too late.
bool await_room(Attachment& attachment, Outcome outcome, std::uint32_t commits, Deadline deadline) {
  const Segments& segments = *attachment.segments;
  const Deadline now = Deadline::clock::now();
  if (now >= attachment.next_look.load()) {
    attachment.next_look.store(now + look_interval);
    if (segments.superseded()) attachment.leave();
  }
  if (segments.outgrown()) attachment.leave();
  if (attachment.left()) return true;
  if (outcome != Outcome::no_plane) segments.roster().waits.fetch_add(1, std::memory_order_relaxed);
  if (now >= deadline) return false;
  hurry_daemon(segments);
  const Deadline until = now + (outcome == Outcome::no_lane ? 5ms : look_interval);
  futex_wait(segments.board().commits, commits, std::min(deadline, until) - now);
  return true;
}

Sync await_end(const Segments& segments, const LaneEnd& end, Deadline deadline) {
  for (bool hurried = false;; hurried = true) {
    const std::uint32_t commits = segments.board().commits.load();
    const Sync progress = end.progress(segments);
    if (progress != Sync::timed_out) return progress;
    if (!hurried) hurry_daemon(segments);
    const Deadline now = Deadline::clock::now();
    if (now >= deadline) return progress;
    futex_wait(segments.board().commits, commits, std::min(deadline, now + look_interval) - now);
  }
}

// The catalog shows a batch a moment after the lanes say that it is published.
Sync await_catalog(Client& client, Deadline deadline) {
  std::uint64_t published = UINT64_MAX;
  std::chrono::nanoseconds pause = 50us;
  while (const Segments* const segments = client.segments_to_read()) {
    const Board& board = segments->board();
    const std::uint32_t commits = board.commits.load();
    published = std::min(published, board.published.load());
    if (board.catalogued.load() >= published) break;
    const Deadline now = Deadline::clock::now();
    if (now >= deadline) return Sync::timed_out;
    futex_wait(board.commits, commits, std::min(deadline - now, pause));
    pause = std::min<std::chrono::nanoseconds>(2 * pause, look_interval);
  }
  return Sync::published;
}

}  // namespace

Client::Client(PlaneDirectory directory)
    : directory_(std::move(directory)), serial_(++process().serials) {
  static const bool hooked =
      ::pthread_key_create(&process().tally_notes, end_thread) == 0 &&
      ::pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child) == 0;
  if (!hooked) throw core::unavailable("cannot register handlers for fork and for threads' ends");
  const std::lock_guard lock(process().mutex);
  process().clients.insert(this);
}

Client::~Client() {
  const std::lock_guard lock(process().mutex);
  process().clients.erase(this);
  // Under the mutex, so that a fork copies no lock that its child would not know to drop.
  attachments_.clear();
}

std::shared_ptr<Client> Client::attach(const PlaneDirectory& directory, Deadline deadline) {
  auto client = std::make_shared<Client>(directory);
  for (auto pause = 1ms;; pause = std::min(pause * 2, 50ms)) {
    bool served = false;
    // Opening comes first, so that another layout version is refused at once.
    if (const std::lock_guard lock(process().mutex); client->refresh()) {
      const Segments& segments = *client->attachments_.back()->segments;
      served = directory.daemon() == PlaneDirectory::Daemon::serving && !segments.superseded();
      if (served && shares_clock(segments.board())) return client;
      client->present_ = nullptr;
      client->channel_.show_order_in(nullptr);
      client->attachments_.clear();
    }
    if (Deadline::clock::now() >= deadline)
      throw served ? other_clock(directory) : directory.not_served();
    std::this_thread::sleep_until(std::min(deadline, Deadline::clock::now() + pause));
  }
}

// Makes the last attachment a present one, if the plane has segments. The daemon may be down.
bool Client::refresh() {
  if (Attachment* const present = present_.load(); present != nullptr && !present->left()) {
    // If the files were replaced while no daemon ran, nobody has raised the alarm in them.
    if (present->segments->superseded() || present->segments->outgrown()) present->leave();
  }
  let_go_of_those_left();
  if (!attachments_.empty() && !attachments_.back()->left()) return true;
  auto segments = Segments::open(directory_, Segments::Access::client);
  if (!segments) return false;
  const auto owner = segments->enrol();
  if (!owner) {
    count_refusal(*segments, Refusal::clients);
    throw core::unavailable(core::concat("plane ", core::quote(directory_.name()), " already has ",
                                         max_clients, " attachments; share one in each process"));
  }
  WEIR_CRASH_POINT("attach.enrolled");
  // The daemon sets `closing` and then looks for clients, so one of the two sees the other.
  if (segments->board().state.load() != PlaneState::ready) return false;
  attachments_.push_back(
      std::make_shared<Attachment>(std::move(segments), *owner, ++process().serials));
  channel_.show_order_in(
      &attachments_.back()->segments->roster().clients[client_of(*owner)].none_loose);
  present_ = attachments_.back().get();
  return true;
}

// Frees the segments that no call, worker or `sync` uses any more. Those that were only outgrown
// are kept until all that was written through them is published.
void Client::let_go_of_those_left() {
  for (const std::shared_ptr<Attachment>& old : attachments_) {
    if (old->let_go || !old->left() || old.use_count() > 1 || old->in_use()) continue;
    bool settled = old->segments->superseded() || old->segments->outgrown();
    old->visit_lanes([&](const HeldLane& held) {
      settled = settled && held.end().progress(*old->segments) != Sync::timed_out;
    });
    if (!settled) continue;
    old->visit_lanes([&](HeldLane& held) {
      note_any_loss(held);
      held.lane.forget_accepted();
    });
    old->segments->let_go();
    old->let_go = true;
  }
}

void Client::note_any_loss(HeldLane& held) {
  const LaneEnd end = held.end();
  lost_ |= end.position > held.written_off && end.progress(held.segments()) == Sync::lost;
}

std::shared_ptr<Attachment> Client::attachment() {
  const std::lock_guard lock(process().mutex);
  if (!refresh()) throw directory_.not_served();
  return attachments_.back();
}

const Segments* Client::segments_to_read() noexcept {
  // Only a daemon can say that its segments are retired, so while it is silent this checks whether
  // the files were replaced.
  const Segments* const known = readable_.load();
  if (known != nullptr && known->board().state.load() == PlaneState::ready &&
      silence_of(known->board()) < 1s && !known->outgrown()) [[likely]] {
    return known;
  }
  const auto attachment = attachment_to_read();
  return attachment ? attachment->segments.get() : nullptr;
}

std::shared_ptr<Attachment> Client::attachment_to_read() noexcept try {
  const std::lock_guard lock(process().mutex);
  if (!refresh()) return nullptr;
  readable_ = attachments_.back()->segments.get();
  return attachments_.back();
} catch (const std::exception&) {
  return nullptr;
}

Attachment* Client::attachment_to_call() noexcept try {
  if (Attachment* const present = present_.load(); present != nullptr && !present->left()) {
    return present;
  }
  const std::lock_guard lock(process().mutex);
  return refresh() ? present_.load() : nullptr;
} catch (const std::exception&) {
  return nullptr;
}

// False if the lane must not be written to.
bool Client::check(HeldLane& held) {
  if (held.is_checked()) return true;
  const Receipt& receipt = held.segments().receipt(held.lane.lane());
  // First, so that whatever happens after the checks is noticed by the next call.
  held.known_alarm.store(held.alarm->load());
  if (!held.attachment.left() && held.segments().superseded()) held.attachment.leave();
  if (held.attachment.left() || receipt.closed.load() != 0) {
    held.known_alarm.store(HeldLane::unchecked);
    return false;
  }
  if (const std::uint32_t closures = receipt.closures.load(); closures != held.closures) {
    const std::lock_guard lock(process().mutex);
    note_any_loss(held);
    if (held.end().progress(held.segments()) != Sync::timed_out) held.lane.forget_accepted();
    held.written_off = 0;
    held.closures = closures;
  }
  return true;
}

// Goes from lane to lane for as long as `call` fills them.
Decision Client::call_once(Attachment& attachment, const std::function<Decision(HeldLane&)>& call,
                           std::size_t record_size) {
  while (true) {
    LaneHabit habit = recent.client == serial_ ? recent.habit : LaneHabit{};
    const auto [held, roomy] = attachment.lend(habit, record_size);
    if (held == nullptr) return Decision(Outcome::no_lane);
    if (!check(*held)) {
      held->release();
      continue;
    }
    habit.last = held;
    recent = {serial_, habit};
    const Decision decision = call_on(*held, call);
    if (decision.outcome() != Outcome::lane_full || !roomy) return decision;
  }
}

Decision Client::call_patiently(Timeout timeout, Refusal when_table_full,
                                const std::function<Decision(HeldLane&)>& call,
                                std::size_t record_size) {
  const Deadline deadline = timeout > Timeout{} ? deadline_after(timeout) : Deadline{};
  while (true) {
    Attachment* const attachment = attachment_to_call();
    if (attachment == nullptr) {
      const Deadline now = Deadline::clock::now();
      if (now >= deadline) return Decision(Outcome::no_plane);
      std::this_thread::sleep_until(std::min(deadline, now + 50ms));
      continue;
    }
    const Segments& segments = *attachment->segments;
    const std::uint32_t commits = segments.board().commits.load();
    const Decision decision = call_once(*attachment, call, record_size);
    const Outcome outcome = decision.outcome();
    if (!lacks_room(decision)) return decision;
    if (await_room(*attachment, outcome, commits, deadline)) continue;
    if (outcome == Outcome::no_lane) count_refusal(segments, Refusal::no_lane);
    if (outcome == Outcome::lane_full) count_refusal(segments, Refusal::lane_full);
    if (outcome == Outcome::table_full) count_refusal(segments, when_table_full);
    return decision;
  }
}

TallyId Client::tally(HeldLane& held) noexcept try {
  TallyNote* note = tally_note(serial_);
  if (note == nullptr) {
    if (tally_notes() == nullptr) ::pthread_setspecific(process().tally_notes, new TallyNotes);
    std::erase_if(*tally_notes(), [](const TallyNote& other) { return other.client.expired(); });
    note = &tally_notes()->emplace_back(TallyNote{serial_, weak_from_this(), nullptr, {}});
  }
  if (std::exchange(note->attachment, &held.attachment) != &held.attachment) {
    note->id = claim_tally(held.segments(), held.self);
  }
  return note->id;
} catch (const std::exception&) {
  return {};
}

std::uint64_t Client::tallied() const {
  const TallyNote* const note = tally_note(serial_);
  const std::lock_guard lock(process().mutex);
  return note == nullptr || note->attachment->let_go
             ? 0
             : read_tally(*note->attachment->segments, note->id);
}

Sync Client::sync(Deadline deadline) {
  struct Awaited {
    std::shared_ptr<Attachment> attachment;
    HeldLane* held;
    LaneEnd end;
  };
  std::vector<Awaited> awaited;
  std::unique_lock lock(process().mutex);
  for (const std::shared_ptr<Attachment>& attachment : attachments_) {
    attachment->visit_lanes([&](HeldLane& held) {
      if (held.lane.accepted() > held.written_off)
        awaited.push_back({attachment, &held, held.end()});
    });
  }
  bool lost = std::exchange(lost_, false);
  lock.unlock();

  bool late = false;
  for (const auto& [attachment, held, end] : awaited) {
    const Sync outcome = await_end(*attachment->segments, end, deadline);
    late |= outcome == Sync::timed_out;
    if (outcome != Sync::lost) continue;
    lost = true;
    const std::lock_guard noting(process().mutex);
    if (attachment->segments->superseded()) attachment->leave();
    // If a caller has just found the lane open again, that has noted the same loss.
    if (held->closures != end.closures) {
      lost_ = false;
    } else {
      held->written_off = std::max(held->written_off, end.position);
    }
  }
  if (lost) return Sync::lost;
  if (late || await_parked(deadline) != Sync::published) return Sync::timed_out;
  return channel_.order().last_post() == 0 ? Sync::published : await_catalog(*this, deadline);
}

// A post may have left its lane only to be parked. The daemon answers this request once those of
// this process are applied, or refuses it while the disk is full.
Sync Client::await_parked(Deadline deadline) try {
  const std::uint64_t last_post = channel_.order().last_post();
  while (last_post != 0) {
    const Segments* const segments = segments_to_read();
    if (segments != nullptr && segments->board().parked_posts.load() == 0) break;
    std::unique_lock lock(process().mutex);
    if (awaited_post_ < last_post) {
      awaiting_parked_ = channel_.post(Verb::await_posts, {});
      awaited_post_ = last_post;
    }
    const std::shared_ptr<Channel::Call> call = awaiting_parked_;
    lock.unlock();
    if (!channel_.await_answer(*call, deadline)) return Sync::timed_out;
    lock.lock();
    if (awaiting_parked_ == call) awaited_post_ = 0;
    lock.unlock();
    if (call->answer.front() == answer_ok) break;
    if (Deadline::clock::now() >= deadline) return Sync::timed_out;
    std::this_thread::sleep_until(std::min(deadline, deadline_after(look_interval)));
  }
  return Sync::published;
} catch (const core::Failure&) {
  return Sync::timed_out;
}

void Client::end_thread(void* tallies) {
  const std::unique_ptr<TallyNotes> notes(static_cast<TallyNotes*>(tallies));
  for (const TallyNote& note : *notes) {
    if (const auto client = note.client.lock()) {
      const std::lock_guard lock(process().mutex);
      if (!note.attachment->let_go) free_tally(*note.attachment->segments, note.id);
    }
  }
}

void Client::before_fork() {
  process().mutex.lock();
  for (Client* client : process().clients) {
    client->channel_.before_fork();
  }
}

void Client::after_fork_in_parent() {
  for (Client* client : process().clients) {
    client->channel_.after_fork(false);
  }
  process().mutex.unlock();
}

void Client::after_fork_in_child() {
  for (Client* client : process().clients) {
    client->channel_.after_fork(true);
    for (const std::shared_ptr<Attachment>& attachment : client->attachments_) {
      attachment->disown();
    }
    client->lost_ = false;
    client->awaited_post_ = 0;
  }
  recent = {};
  if (TallyNotes* const notes = tally_notes()) notes->clear();
  process().mutex.unlock();
}

}  // namespace weir::ipc
