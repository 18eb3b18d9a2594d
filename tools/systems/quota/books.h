#pragma once

// The *books* are the services, plans and applications in the daemon's memory. A change to them
// writes its journal entry and its row. The exception is a counted call: it writes only its entry,
// and the application's row is written behind.

#include <functional>
#include <map>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include "core/base/metrics.h"
#include "core/quota/entry.h"
#include "core/quota/metric_rules.h"
#include "persist/quota/tables.h"
#include "persist/store/draft.h"
#include "tools/engine/written_behind.h"
#include "tools/systems/quota/former_names.h"
#include "tools/systems/quota/plans.h"

namespace weir::quota {

class Books final : public engine::WrittenBehind {
 public:
  using Services = std::map<core::ServiceId, core::QuotaService>;
  using Applications = std::map<core::AppId, core::Application>;

  // The most applications that one turn of the sequencer works on.
  static constexpr std::size_t slice = 512;

  Books(core::JournalWriter& journal, persist::Draft& draft)
      : journal_(journal), draft_(draft), plans_(journal, draft), former_names_(journal, draft) {}

  // Comes first. Loads what the store has, and replays the calls after the checkpoint.
  void recover();

  // Whoever changes a service or an application through these must `save` it.
  Services& services() { return services_; }
  Applications& applications() { return applications_; }
  core::QuotaService* find_service(std::string_view name);
  // Throws `not_found` unless there is one that is not retired.
  core::QuotaService& service_named(std::string_view name);
  core::Application* find(core::AppId id);
  // An upstream's applications and the service's own do not share names.
  core::Application* find(core::ServiceId service, bool upstream, const core::AppName& name);
  // `name` is the id, or the label of an application that has only a user key. Throws `not_found`.
  core::Application& app_named(std::string_view service_name, std::string_view name);
  // Visits a slice of the applications that follow `after`, of one service or with 0 of all. It
  // moves `after` on, and sets it to 0 when none is left. `visit` may add and remove applications.
  void visit_slice(core::ServiceId service, core::AppId& after,
                   const std::function<void(core::Application&)>& visit);
  // Those that a plan limits.
  [[nodiscard]] core::MetricIds limited_metrics(core::ServiceId service) const;
  // Whether an application that a command defined has that plan.
  [[nodiscard]] bool plan_in_use(core::ServiceId service, std::string_view plan) const {
    return holdings_.at(service).commanded_plans.contains(plan);
  }

  core::QuotaService& add_service(std::string_view name);
  // It must have no applications.
  void remove_service(core::ServiceId id);
  void save(core::QuotaService& service);
  // The two steps by which the metrics that are leaving in `review` go; see metric_rules.h. One
  // stays if an application has unreported usage of it.
  void clear_leavers(core::Application& application, std::uint64_t review, core::Instant now);
  void free_leavers(core::QuotaService& service, std::uint64_t review);

  // A service that names the plan must be saved in the same task.
  core::PlanId intern(const core::QuotaPlan& plan) { return plans_.intern(plan); }
  [[nodiscard]] const core::QuotaPlan& plan(core::PlanId id) const { return plans_.at(id); }
  [[nodiscard]] bool plan_issued(core::PlanId id) const { return plans_.issued(id); }
  // Returns whether that is a change. The application must then be saved.
  bool set_fetched_plan(core::Application& application, const core::QuotaPlan& plan);
  // Erases some of the plans and names that only expired journal entries needed.
  void prune();
  [[nodiscard]] core::PlanId plan_of(const core::Application& application) const;
  // Whether it is a shared service's, and so never evicted.
  [[nodiscard]] bool is_pinned(const core::Application& application) const {
    return application.author == core::Author::upstream && services_.at(application.service).shared;
  }
  // Whether calls should find it.
  [[nodiscard]] bool visible(const core::Application& application) const;

  core::Application& enrol(core::ServiceId service, core::AppName name, core::Author author,
                           core::Instant now);
  // These return whether anything changed.
  bool define(core::Application& application, core::Author author, const core::AppTerms& terms,
              core::Instant now);
  bool adjust(core::Application& application, core::MetricId metric, core::Period period,
              core::Units value, core::Instant now);
  // It must have no cell. Its unreported usage is counted as dropped.
  void remove(core::Application& application, core::Instant now);
  void note_flush(core::Application& application, core::FlushOutcome outcome, core::Units units,
                  core::Instant now);
  // Records as in doubt some usage that an earlier entry recorded as reported.
  void note_loss(core::Application& application, core::Units units, core::Instant now);
  // Brings counters and unreported usage that are ahead of `now` back to it. A counter gets back
  // what it had in the present window.
  void rewind(core::Application& application, core::Instant now);
  // After a change to its cell that had no sound record: takes `version` as the cell's last link.
  void mend(core::Application& application, std::uint64_t version, core::Instant now);
  // Counts one call. `bytes` is the encoding of `use`, which goes into the journal as it is.
  void count(core::Application& application, core::QuotaKind kind, const core::QuotaUse& use,
             std::string_view bytes, core::Instant time);
  // Has its row written in the next commit.
  void save(const core::Application& application) { urgent_.insert(application.id); }

  [[nodiscard]] std::size_t unsaved() const { return urgent_.size(); }
  [[nodiscard]] std::size_t unverified_applications() const { return unverified_; }
  [[nodiscard]] std::uint64_t unreported() const { return unreported_; }
  core::Counts& counts() { return counts_; }
  persist::Draft& draft() { return draft_; }

  // Writes the rows that must be in this commit.
  void cut();
  void begin_round(core::Sequence covers) override;
  bool write_slice() override;

 private:
  using Name = std::tuple<core::ServiceId, bool, core::AppName>;

  // What a service's applications add up to, so that no question about it needs a look at them all.
  struct Holdings {
    std::set<core::AppId> applications;
    std::map<core::MetricId, std::size_t> tallies;
    std::map<core::MetricId, std::size_t> fetched_limits;
    std::map<std::string, std::size_t, std::less<>> commanded_plans;
    std::vector<core::PlanId> named_plans;  // those that the service held when it was last saved
  };

  void hold_named_plans(core::ServiceId service, std::vector<core::PlanId> plans);
  // These two add to the service's Holdings, or with `holding` false subtract from them. One does
  // so for the application's fetched plan, and the other for its tallies from `first` on.
  void hold_fetched_plan(const core::Application& application, bool holding);
  void hold_tallies(const core::Application& application, std::size_t first, bool holding);
  void append(core::Application& application, core::QuotaKind kind, core::Instant now,
              std::initializer_list<std::uint64_t> numbers = {});
  void add_names(const core::Application& application);
  void remove_names(const core::Application& application);
  void write(core::AppId id);

  core::JournalWriter& journal_;
  persist::Draft& draft_;
  Services services_;
  Plans plans_;
  FormerNames former_names_;
  std::map<core::ServiceId, Holdings> holdings_;
  Applications applications_;
  std::map<Name, core::AppId> names_;
  persist::LastQuotaIds last_ids_;
  std::size_t unverified_ = 0;
  std::uint64_t unreported_ = 0;
  std::set<core::AppId> urgent_;    // their rows go into the next commit
  std::vector<core::AppId> dirty_;  // their rows go into the next index flush
  std::vector<core::AppId> round_;  // left in this index flush; a heap, with the lowest on top
  core::Counts counts_;
};

}  // namespace weir::quota
