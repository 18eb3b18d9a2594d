#pragma once

// Reports a service's usage, pauses, and fetches its cached applications again.
//
// 3scale discards a whole report, after accepting it, for one unknown application or metric. So a
// flush first asks about each application that has usage, and holds back what would sink the rest.

#include <condition_variable>
#include <map>
#include <mutex>
#include <thread>

#include "tools/upstream/quota_link.h"

namespace weir::tools {

struct FlushSummary {
  core::Instant time;
  core::Units reported = 0;
  core::Units kept = 0;  // sent, and not taken
  core::Units in_doubt = 0;
  std::size_t held_back = 0;  // applications with usage that was not sent
  std::size_t fetched = 0;
  std::size_t unfetched = 0;
  std::string error{};  // the last, if any
};

class Flusher {
 public:
  explicit Flusher(QuotaLink& link);
  Flusher(const Flusher&) = delete;
  Flusher& operator=(const Flusher&) = delete;
  ~Flusher() { stopping_.request_stop(); }

  void cache_roster();
  // One at a time.
  FlushSummary flush();
  void flush_if_due();
  // Cuts short a flush that is under way, and starts no other. It may report once more first.
  void retire(bool reporting);

  [[nodiscard]] std::optional<FlushSummary> latest() const {
    const std::lock_guard lock(state_);
    return latest_;
  }

 private:
  void keep_schedule();
  FlushSummary run(bool last);
  // False once the upstream has stopped answering; the rest are then left unasked.
  bool ask_each(std::span<Inquiry> inquiries, const std::function<void(Inquiry&)>& ask) const;
  void check(Inquiry& inquiry);
  bool report();
  bool send_all(std::span<const Inquiry> debtors, bool flat);
  bool send(std::span<const AppUsage> usage);
  void conclude(std::span<const core::AppId> ids, const ReportResult& result);
  void refresh();

  QuotaLink& link_;
  std::stop_source stopping_;

  std::mutex flushing_;
  FlushSummary summary_;
  bool last_ = false;
  std::atomic<std::size_t> unknown_{0};  // in this flush, of those that nobody has vouched for
  std::map<core::AppId, core::Instant> last_active_;

  mutable std::mutex state_;
  std::condition_variable_any stopped_;
  std::optional<FlushSummary> latest_;
  core::Instant due_;
  std::jthread thread_;
};

}  // namespace weir::tools
