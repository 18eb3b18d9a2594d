#include "tools/systems/quota/counters.h"

#include <spdlog/spdlog.h>

#include "core/base/text.h"

namespace weir::quota {
namespace {

using core::Application;
using core::Author;

constexpr std::size_t posts_per_turn = 512;
constexpr int widening_steps = 4;  // at once; enough for a small plane
// Steps of the search for an application to evict, and those of them that spare one that is in use.
constexpr std::size_t eviction_steps = 8192;
constexpr std::size_t sparing_steps = 1024;

constexpr std::size_t shared_per_application = 430;
constexpr std::size_t heap_per_application = 800;
constexpr std::size_t applications_with_free_heap = 12'000;
// Unless plane.applications is given. Any caller can make these up while an upstream is down.
constexpr std::size_t usual_most_unverified = 12'000;

constexpr bool caps_applications(const ipc::Caps& caps) {
  return caps.applications != ipc::Caps{}.applications;
}

// What a cell shows when its application could not be posted.
constexpr core::PlanId unposted{UINT32_MAX};

// An eighth of the arena is left for changes to be written beside what they replace.
constexpr std::size_t arena_with_slack(std::size_t bytes) { return bytes / 7 * 8; }

}  // namespace

Counters::Counters(const ipc::Segments& segments, ipc::Growth& growth, Books& books,
                   ipc::LaneMerge& lanes)
    : segments_(segments),
      growth_(growth),
      books_(books),
      lanes_(lanes),
      poster_(segments, growth),
      clock_(segments.board()) {}

void Counters::recover() {
  poster_.recover();
  adopt_cells();
  last_turn_ = clock_.now();
  const bool fresh = segments_.board().state.load() == ipc::PlaneState::building;
  for (auto& [id, application] : books_.applications()) {
    if (fresh && std::exchange(application.cell, 0) != 0) books_.save(application);
    if (application.cell == 0) continue;
    if (application.cell > cell_count_) {
      throw core::damaged("the cell of application " + core::quote(application.label()) +
                          " is not in shared memory");
    }
    occupant(application.cell - 1).application = &application;
    if (application.has_upstream()) copies_.insert(application.cell - 1);
    queue_.emplace_back(due_[id] = 0, id);
  }
  std::erase_if(free_, [&](std::uint32_t cell) { return application_in(cell) != nullptr; });
  for (const std::uint32_t cell : free_) {
    poster_.withdraw(cell);
  }
  // The service's own applications first: an upstream's are fetched again if they find no room.
  for (const bool upstream : {false, true}) {
    for (auto& [id, application] : books_.applications()) {
      if (application.cell != 0 || application.has_upstream() != upstream ||
          !books_.visible(application)) {
        continue;
      }
      if (!upstream || (live() < most_live() && has_free_cell())) show(application);
    }
  }
  // The last daemon may have ended during a review, and the clock may have been set back since.
  if (!books_.applications().empty()) review_applications();
  for (auto& [id, service] : books_.services()) {
    remove_surplus_metrics(service);
  }
  tick();
}

void Counters::show_services() { services_due_ = cuts_ + 1; }

void Counters::enqueue(const Application& application) {
  if (std::exchange(due_[application.id], cuts_ + 1) != cuts_ + 1) {
    queue_.emplace_back(cuts_ + 1, application.id);
  }
}

bool Counters::show(Application& application) {
  books_.save(application);
  if (!books_.visible(application)) {
    withdraw(application);
    return true;
  }
  if (application.cell == 0 && !place(application)) return false;
  enqueue(application);
  return true;
}

// The cap, or fewer if their heap and their shared memory together would pass the memory ceiling.
std::size_t Counters::most_live() const {
  if (caps_applications(caps()) && caps().memory == 0) return caps().applications;
  const std::size_t bytes = growth_.spare() + (cell_count_ * shared_per_application);
  const std::size_t fit = bytes / (shared_per_application + heap_per_application);
  return std::min<std::size_t>(caps().applications, std::max(fit, applications_with_free_heap));
}

void Counters::adopt_cells() {
  for (const std::uint32_t cells = poster_.room().tables().cells(); cell_count_ < cells;) {
    if (cell_count_ % page_cells == 0) pages_.push_back(std::make_unique<Page>());
    free_.push_front(cell_count_++);
  }
}

bool Counters::grow(ipc::QuotaNeeds needs) {
  const bool grown = poster_.grow(needs);
  adopt_cells();
  return grown;
}

// Keeps an eighth more cells than are in use, so that a larger index is ready before it is needed.
// True if it has more to do at once.
bool Counters::grow_ahead() {
  const ipc::QuotaTables& tables = poster_.room().tables();
  const ipc::QuotaNeeds needs{
      .cells = std::min<std::size_t>(
          {live() + (live() / 8) + 256, cell_count_ + page_cells, most_live()}),
      .bytes = poster_.used_bytes() / 3 * 4,
      .limits = wanted_limits_};
  if (growth_refused_ || (needs.cells <= cell_count_ && needs.bytes <= tables.arena().size() &&
                          needs.limits <= tables.limits())) {
    return false;
  }
  growth_refused_ = poster_.grow_some(needs) == ipc::GrowthStep::refused;
  if (growth_refused_) wanted_limits_ = 0;
  adopt_cells();
  return !growth_refused_;
}

void Counters::tick() {
  growth_refused_ = false;
  growth_.post_ceiling(ipc::Ceiling::applications,
                       std::min(poster_.room().most_cells(), most_live()));
  show_unverified_room();
  retry_after_shortage();
}

void Counters::retry_after_shortage() {
  if (!shortage_) {
    if (!review_ && !next_review_) shortage_logged_ = false;
    return;
  }
  if (growth_.spare() < shortage_->spare + (64U << 10U) && free_.size() <= shortage_->free_cells &&
      poster_.used_bytes() >= shortage_->used_bytes) {
    return;
  }
  shortage_.reset();
  show_services();
  review_applications();
}

void Counters::show_unverified_room() const {
  ipc::Shared32& posted = segments_.board().quota.unverified_full;
  const std::size_t most = caps_applications(caps()) ? caps().applications : usual_most_unverified;
  const std::uint32_t full = books_.unverified_applications() >= most ? 1 : 0;
  ipc::store_if_changed(posted, full);
}

void Counters::note_no_room(std::string_view what) {
  count_refusal();
  const Shortage before = shortage_.value_or(Shortage{});
  shortage_ = {.spare = std::min(before.spare, growth_.spare()),
               .free_cells = std::min(before.free_cells, free_.size()),
               .used_bytes = std::max(before.used_bytes, poster_.used_bytes())};
  if (std::exchange(shortage_logged_, true)) return;
  spdlog::error("shared memory has no room for {}; raise plane.max_memory", what);
}

ipc::GrowthStep Counters::widen(std::size_t limits) {
  if (limits <= poster_.room().tables().limits()) return ipc::GrowthStep::done;
  ipc::GrowthStep step = ipc::GrowthStep::more;
  for (int left = widening_steps; left > 0 && step == ipc::GrowthStep::more; --left) {
    step = poster_.grow_some({.limits = limits});
  }
  if (step == ipc::GrowthStep::more) wanted_limits_ = std::max(wanted_limits_, limits);
  return step;
}

ipc::GrowthStep Counters::prepare(ipc::QuotaNeeds needs, std::uint64_t max_memory) {
  const ipc::Caps present = caps();
  ipc::Caps coming = present;
  coming.memory = max_memory;
  needs.bytes = arena_with_slack(needs.bytes);
  if (coming != present) growth_.configure(coming);
  const ipc::GrowthStep step = poster_.grow_some(needs);
  if (coming != present) growth_.configure(present);
  adopt_cells();
  return step;
}

bool Counters::make_room_for(std::size_t bytes) {
  const std::size_t size = arena_with_slack(poster_.used_bytes() + bytes);
  return size <= poster_.room().tables().arena().size() || grow({.bytes = size});
}

bool Counters::has_free_cell() { return !free_.empty() || grow({.cells = cell_count_ + 1UL}); }

// Under a bound that has fallen, each call evicts only so many.
bool Counters::make_room() {
  for (std::size_t left = Books::slice;
       live() >= most_live() || !has_free_cell() || !make_room_for(0); --left) {
    if (left == 0 || !evict_one()) return false;
  }
  return true;
}

// Whoever defines an application has checked the cap, so here it only makes a copy give way.
bool Counters::place(Application& application) {
  if (live() >= caps().applications) evict_one();
  if (!has_free_cell() && !evict_one()) {
    note_no_room("application " + core::quote(application.label()));
    return false;
  }
  const std::uint32_t cell = free_.back();
  free_.pop_back();
  application.cell = cell + 1;
  application.version = segments_.quota_counters()[cell].load().version();
  occupant(cell) = {&application, ~0ULL};
  if (application.has_upstream()) copies_.insert(cell);
  return true;
}

// An upstream's application is only a copy. The first lap spares those that are in use.
bool Counters::evict_one() {
  const std::size_t lap = copies_.size();
  for (std::size_t step = 0; step < std::min(2 * lap, eviction_steps); ++step) {
    const auto next = copies_.upper_bound(hand_);
    hand_ = next == copies_.end() ? *copies_.begin() : *next;
    Application* const application = application_in(hand_);
    if (books_.is_pinned(*application) || due_.contains(application->id) ||
        (take_activity(*application) && step < std::min(lap, sparing_steps))) {
      continue;
    }
    forget(*application);
    return true;
  }
  return false;
}

void Counters::catch_up(const Application& application) const {
  lanes_.catch_up(ipc::quota_cell_id(application.cell - 1));
}

void Counters::withdraw(Application& application) {
  if (application.cell == 0) return;
  poster_.withdraw(application.cell - 1);
  catch_up(application);
  free_.push_back(std::exchange(application.cell, 0) - 1);
  occupant(free_.back()) = {};
  copies_.erase(free_.back());
  due_.erase(application.id);
  books_.save(application);
}

void Counters::forget(Application& application) {
  withdraw(application);
  if (application.pending.empty() && application.sent.empty()) {
    books_.remove(application, clock_.now());
  } else {
    books_.define(application, Author::unverified, application.terms, clock_.now());
  }
}

bool Counters::take_activity(const Application& application) {
  const std::uint32_t cell = application.cell - 1;
  const bool counted =
      std::exchange(occupant(cell).active_version, application.version) != application.version;
  return segments_.quota_asked()[cell].exchange(0) != 0 || counted;
}

core::Counts Counters::cut() {
  ++cuts_;
  books_.cut();
  ipc::QuotaBoard& board = segments_.board().quota;
  board.live_applications.store(live());
  board.unreported.store(books_.unreported());
  show_unverified_room();
  return std::exchange(books_.counts(), {});
}

void Counters::post_services() {
  const Books::Services& services = books_.services();
  poster_.withdraw_services([&](core::ServiceId id) {
    return !services.contains(id) || services.at(id).author == Author::retired;
  });
  for (const auto& [id, service] : services) {
    if (service.author == Author::retired || poster_.post_service(service)) continue;
    note_no_room("service " + service.name);
  }
}

// Once the cell shows the present windows, the books go back to them before any later call's record
// is entered.
void Counters::post(Application& application) {
  const core::PlanId plan = occupant(application.cell - 1).plan = books_.plan_of(application);
  if (const auto time = poster_.post(application.cell - 1, application, plan, books_.plan(plan),
                                     [&] { catch_up(application); })) {
    books_.rewind(application, *time);
    return;
  }
  occupant(application.cell - 1).plan = unposted;
  note_no_room("application " + core::quote(application.label()));
}

Counters::Review& Counters::ask_review(bool rewinds) {
  if (!next_review_) next_review_ = {.number = ++reviews_, .asked = cuts_ + 1};
  next_review_->rewinds |= rewinds;
  return *next_review_;
}

void Counters::remove_metrics(core::QuotaService& service, core::MetricIds kept) {
  kept.merge(books_.limited_metrics(service.id));
  if (!core::mark_leaving(service, std::move(kept),
                          next_review_ ? next_review_->number : reviews_ + 1))
    return;
  show_services();
  ask_review(false).with_leavers.insert(service.id);
}

// One change leaves at most as many old metrics as new ones. More remain if a review was cut short,
// or if plans held them.
void Counters::remove_surplus_metrics(core::QuotaService& service) {
  if (core::named_metrics(service) > 2 * core::max_metrics) remove_metrics(service);
}

// Shared memory shows the service without them by now. A caller may have looked them up before
// that, and the fence makes it look again unless its record is in its lane already.
void Counters::clear_leavers(Application& application, std::uint64_t review) {
  if (application.cell != 0) {
    poster_.fence(application.cell - 1);
    catch_up(application);
  }
  books_.clear_leavers(application, review, clock_.now());
}

void Counters::review(Application& application, bool rewinds) {
  const bool placed = application.cell != 0;
  if (!placed) books_.rewind(application, clock_.now());
  const bool visible = books_.visible(application);
  if (!visible && application.author == Author::upstream && !books_.is_pinned(application)) {
    forget(application);  // its service has left that upstream, and no flush would ever drop it
  } else if (visible != placed) {
    if (!visible || !application.has_upstream()) show(application);
  } else if (placed && !due_.contains(application.id) &&
             (rewinds || occupant(application.cell - 1).plan != books_.plan_of(application))) {
    post(application);
  }
}

// True if it has more to do at once. It keeps pace with the commits, which write what it changes.
bool Counters::review_some() {
  if (!review_) review_ = std::exchange(next_review_, std::nullopt);
  if (!review_ || books_.unsaved() >= Books::slice) return false;
  reviewed_in_ = cuts_ + 1;
  Review& pass = *review_;
  books_.visit_slice({}, pass.after, [&](Application& application) {
    if (pass.with_leavers.contains(application.service)) clear_leavers(application, pass.number);
    review(application, pass.rewinds);
  });
  if (pass.after != core::AppId{}) return true;
  for (auto& [id, service] : books_.services()) {
    if (pass.with_leavers.contains(id)) books_.free_leavers(service, pass.number);
  }
  review_.reset();
  return next_review_.has_value();
}

bool Counters::post_some(bool disk_full) {
  disk_full_ = disk_full;
  held_up_ = false;
  const core::Instant now = clock_.now();
  if (core::minute_of(now) < core::minute_of(std::exchange(last_turn_, now))) ask_review(true);
  if (std::exchange(pruned_after_, committed_) != committed_) books_.prune();
  const bool growing = grow_ahead();
  // Applications wait for the services, whose metrics and plans they may name.
  if (services_due_ > committed_) return growing;
  const bool more = post_queued();
  return review_some() || more || growing;
}

bool Counters::post_queued() {
  const auto ready = [&] { return !queue_.empty() && queue_.front().first <= committed_; };
  if (!services_due_ && !ready()) return false;
  if (std::exchange(services_due_, std::nullopt)) post_services();
  for (std::size_t left = posts_per_turn; left > 0 && ready(); --left) {
    const auto [batch, id] = queue_.front();
    if (const auto due = due_.find(id); due != due_.end() && due->second == batch) {
      held_up_ = !lanes_.has_room_to_catch_up(ipc::quota_cell_id(books_.find(id)->cell - 1));
      if (held_up_) break;
      due_.erase(id);
      post(*books_.find(id));
    }
    queue_.pop_front();
  }
  ipc::announce_quota_news(segments_.board());
  return ready() && !held_up_;
}

// Nobody is kept waiting for a post that needs room on a full disk.
bool Counters::has_posted(std::uint64_t mark) const {
  if (held_up_ && disk_full_) return true;
  const auto reviewed = [&](const std::optional<Review>& review) {
    return !review || review->asked > mark;
  };
  return !services_due_ && reviewed(review_) && reviewed(next_review_) &&
         (queue_.empty() || queue_.front().first > std::max(mark, reviewed_in_));
}

void Counters::audit(const Application& application, persist::Audit& audit) {
  if (application.cell == 0) return;
  catch_up(application);
  const core::PlanId plan = books_.plan_of(application);
  const bool rewinding = (review_ && review_->rewinds) || (next_review_ && next_review_->rewinds);
  if (rewinding || due_.contains(application.id) || occupant(application.cell - 1).plan != plan ||
      poster_.agrees(application.cell - 1, application, books_.plan(plan)) != false) {
    return;
  }
  audit.report(core::concat("shared memory does not show the counters of application ",
                            core::quote(application.label()), " as they are in the books"));
  enqueue(application);
}

}  // namespace weir::quota
