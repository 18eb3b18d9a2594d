#pragma once

// The daemon's own changes to the quotas' counters in shared memory. It gives each application a
// cell. To *post* a change to the books is to write it to shared memory, where callers see it. That
// happens only once the change is published.

#include <array>
#include <deque>
#include <memory>
#include <set>
#include <unordered_map>
#include <vector>

#include "ipc/server/lane_merge.h"
#include "ipc/server/quota_poster.h"
#include "ipc/shm/quota_miss.h"
#include "ipc/shm/refusals.h"
#include "persist/store/audit.h"
#include "tools/systems/quota/books.h"

namespace weir::quota {

class Counters {
 public:
  Counters(const ipc::Segments& segments, ipc::Growth& growth, Books& books, ipc::LaneMerge& lanes);

  // After Books::recover. Gives each application the cell that it had, or in new segments any free
  // one, and queues them all to be posted again.
  void recover();

  // ---- For the Sink ----

  [[nodiscard]] std::size_t cells() const { return cell_count_; }
  // Null if the cell is free. `cell` must be below `cells`.
  [[nodiscard]] core::Application* application_in(std::uint32_t cell) const {
    return (*pages_[cell / page_cells])[cell % page_cells].application;
  }
  // Has an application posted once the batch that is being built is committed.
  void enqueue(const core::Application& application);
  [[nodiscard]] bool is_queued(const core::Application& application) const {
    return due_.contains(application.id);
  }
  // The time of the latest `post_some`.
  [[nodiscard]] core::Instant last_turn() const { return last_turn_; }

  // ---- After a change to the books ----

  void show_services();
  // After a change to a service that may concern any of its applications. They are looked at a
  // slice at a time, and shown again if their plan or their visibility has changed.
  void review_applications() { ask_review(false); }
  // Has a review free the places of the metrics that the service neither offers nor limits, except
  // those that are `kept`. The service must have been saved.
  void remove_metrics(core::QuotaService& service, core::MetricIds kept = {});
  // The same, if it has far more of them than one change leaves.
  void remove_surplus_metrics(core::QuotaService& service);
  // Saves it, and queues it to be posted. False if it should have a cell, and there is none.
  bool show(core::Application& application);
  // Takes it out of shared memory. Its last calls are in the books afterwards.
  void withdraw(core::Application& application);
  // Forgets what the upstream said of it, and removes it unless it has usage to report.
  void forget(core::Application& application);

  // Whether a call has been made for it since the last time that this was asked.
  bool take_activity(const core::Application& application);

  // ---- Room in shared memory ----

  [[nodiscard]] const ipc::Caps& caps() const { return growth_.caps(); }
  // Makes room for one more application. At any bound it evicts an upstream's.
  // False if it cannot.
  bool make_room();
  // Makes room in the arena for so many more bytes. False if it cannot.
  bool make_room_for(std::size_t bytes);
  // A few steps towards blocks that hold a plan with so many limits. Later turns take the others.
  ipc::GrowthStep widen(std::size_t limits);
  // One step towards room for all that a reload defines, under the reload's own ceiling.
  ipc::GrowthStep prepare(ipc::QuotaNeeds needs, std::uint64_t max_memory);
  void count_refusal() const { ipc::count_refusal(segments_, ipc::Refusal::applications); }

  // ---- For the sequencer ----

  core::Counts cut();
  // Shows how many applications there can be, and tries again what found no room.
  void tick();
  void committed() { ++committed_; }
  // Posts a bounded part of what is published, and notices a clock that was set back. True if more
  // can be done at once.
  bool post_some(bool disk_full);
  // Whether all the changes up to an earlier `mark` are posted.
  [[nodiscard]] std::uint64_t mark() const { return cuts_ + 1; }
  [[nodiscard]] bool has_posted(std::uint64_t mark) const;

  // Compares shared memory with the books.
  void audit(const core::Application& application, persist::Audit& audit);

 private:
  struct Occupant {
    core::Application* application = nullptr;
    std::uint64_t active_version = 0;
    core::PlanId plan{};  // as last posted
  };
  // The occupants are kept in pages, so that growth moves none of them.
  static constexpr std::size_t page_cells = 1024;
  using Page = std::array<Occupant, page_cells>;
  // A pass over all the applications.
  struct Review {
    std::uint64_t number = 0;
    std::uint64_t asked = 0;  // in the batch with this number
    bool rewinds = false;     // shared memory may show windows that are ahead of the clock
    core::AppId after{};
    std::set<core::ServiceId> with_leavers{};  // see core/quota/metric_rules.h
  };

  // The least room that there was when something could not be shown.
  struct Shortage {
    std::size_t spare = SIZE_MAX;
    std::size_t free_cells = SIZE_MAX;
    std::size_t used_bytes = 0;  // of the arena
  };

  Occupant& occupant(std::uint32_t cell) { return (*pages_[cell / page_cells])[cell % page_cells]; }
  [[nodiscard]] std::size_t live() const { return cell_count_ - free_.size(); }
  [[nodiscard]] std::size_t most_live() const;
  void adopt_cells();
  bool grow(ipc::QuotaNeeds needs);
  bool grow_ahead();
  bool has_free_cell();
  void show_unverified_room() const;
  void note_no_room(std::string_view what);
  void retry_after_shortage();
  bool place(core::Application& application);
  bool evict_one();
  Review& ask_review(bool rewinds);
  bool review_some();
  void review(core::Application& application, bool rewinds);
  void clear_leavers(core::Application& application, std::uint64_t review);
  void post_services();
  bool post_queued();
  void post(core::Application& application);
  void catch_up(const core::Application& application) const;

  const ipc::Segments& segments_;
  ipc::Growth& growth_;
  Books& books_;
  ipc::LaneMerge& lanes_;
  ipc::QuotaPoster poster_;
  ipc::PlaneClock clock_;
  std::vector<std::unique_ptr<Page>> pages_;
  std::uint32_t cell_count_ = 0;
  std::deque<std::uint32_t> free_;  // taken from the back
  std::set<std::uint32_t> copies_;  // the cells that hold an upstream's applications
  std::uint32_t hand_ = 0;          // where the search for an application to evict goes on

  std::size_t wanted_limits_ = 0;  // by a fetched plan that is waiting for wider blocks
  bool growth_refused_ = false;    // since the last tick
  std::optional<Shortage> shortage_;
  bool shortage_logged_ = false;  // a retry that fails is not logged again

  // A change can be posted once the batch with its number is committed.
  std::uint64_t cuts_ = 0;
  std::uint64_t committed_ = 0;
  std::optional<std::uint64_t> services_due_ = 0;
  std::deque<std::pair<std::uint64_t, core::AppId>> queue_;
  std::unordered_map<core::AppId, std::uint64_t>
      due_;  // each application's last place in the queue

  std::uint64_t reviews_ = 0;
  std::optional<Review> review_;
  std::optional<Review> next_review_;
  std::uint64_t reviewed_in_ = 0;   // the last batch in which a review did anything
  std::uint64_t pruned_after_ = 0;  // the value of `committed_` when plans were last pruned
  core::Instant last_turn_;
  bool disk_full_ = false;
  // The next post needs records from the lanes, for which the disk has no room yet.
  bool held_up_ = false;
};

}  // namespace weir::quota
