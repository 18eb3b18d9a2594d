#pragma once

// What fetches and reports change in the books, for one service. It runs on the sequencer's thread.
// Between its calls the sequencer goes on counting, so applications are named by their ids, and any
// of them may have gone.
//
// An application's counter is the upstream's last figure plus what is unreported. So a fetch sets
// it to the fetched figure plus what is unreported then, and a report that is taken leaves it
// alone.

#include <functional>
#include <span>
#include <vector>

#include "tools/systems/quota/counters.h"
#include "tools/systems/quota/upstream.h"

namespace weir::quota {

// What became of a report of one application's usage.
struct Delivery {
  core::AppId id{};
  std::optional<std::string> metric{};  // empty: all that it had sent
  core::FlushOutcome outcome{};
  std::string trouble{};
};

class Exchange {
 public:
  // Throws `not_found` if the service has been removed.
  Exchange(Books& books, Counters& counters, core::ServiceId service, core::Instant now);

  // Enters what a fetch found. A miss leaves the figures of a cached application alone, since a
  // report may be on its way. Returns what to tell those who wait, if they will not find it posted.
  ipc::MissAnswer adopt(const Wanted& wanted, const Fetched& fetched, bool after_report);

  // The functions that take `after` look at a bounded number of the applications that follow it.
  // They move it on, and set it to 0 when no application is left.

  // Those with usage to report, and the metrics that it is on.
  std::vector<Inquiry> with_backlog(core::AppId& after);
  // If there are many, gives up the names of metrics that the upstream does not know, unless they
  // have unreported usage.
  void free_unverified_metrics();
  // Enters what the upstream said of them.
  void enter_checks(std::span<const Inquiry> inquiries);

  struct Report {
    std::vector<AppUsage> usage;
    std::size_t emptied = 0;  // how many of the inquiries have nothing left for the next report
  };
  // Marks usage as sent. That must be published before the report leaves.
  Report begin_report(std::span<const Inquiry> inquiries, bool flat, Upstream::Limits limits);
  // Returns the units of each.
  std::vector<core::Units> end_report(std::span<const Delivery> deliveries);
  // Records that the upstream may have dropped usage after it took the report.
  void note_loss(core::AppId id, core::Units units, std::string_view trouble);
  [[nodiscard]] persist::Draft& draft() { return books_.draft(); }
  // Those whose report was under way when a daemon died.
  std::vector<core::AppId> unanswered(core::AppId& after);

  // Those in shared memory. `idle` is asked about each, and may have it evicted instead.
  std::vector<Inquiry> cached(core::AppId& after,
                              const std::function<bool(core::AppId, bool active)>& idle);
  void refresh(std::span<const Inquiry> inquiries);

 private:
  bool learn_metrics(const Wanted& wanted, const Fetched& fetched);

  void cache(core::Application& application, const Fetched& fetched, bool after_report);
  bool take_figures(core::Application& application, const Fetched& fetched);
  core::Units settle(const Delivery& delivery);
  void disown(core::Application& application, std::string_view trouble);
  void set_trouble(core::Application& application, std::string_view trouble);
  void visit_applications(core::AppId& after, const std::function<void(core::Application&)>& visit);

  Books& books_;
  Counters& counters_;
  core::QuotaService& service_;
  core::Instant now_;
};

}  // namespace weir::quota
