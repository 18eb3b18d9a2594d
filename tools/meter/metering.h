#pragma once

// All that follows from the published usage events: rollups and indexes, reports, the scheduled
// export, and the throttles. Any thread may call.

#include <atomic>
#include <boost/json/array.hpp>
#include <memory>
#include <stop_token>

#include "persist/audit.h"
#include "persist/draft.h"
#include "tools/meter/report.h"

namespace weir::tools {

class Daemon;
class Throttler;

class Metering {
 public:
  explicit Metering(Daemon& daemon);
  Metering(const Metering&) = delete;
  Metering& operator=(const Metering&) = delete;
  ~Metering();

  // Makes retention wait for the readers of events that the configuration has, and for no other.
  static void keep_cursors(persist::Draft& draft, const MeteringConfig& config);
  // The first call starts its threads.
  void configure(const MeteringConfig& config);
  void stop();

  // Does all that is due, as its threads would in their own time.
  void catch_up(const persist::Heartbeat& heartbeat);

  // These cover all that was accepted before the call.
  std::vector<boost::json::object> report(const ReportQuery& query,
                                          const persist::Heartbeat& heartbeat);
  // Messages. `id` is a trace id's text, a traceparent, or 32 digits.
  std::vector<std::string> trace(std::string_view id);

  [[nodiscard]] boost::json::array meters() const;
  [[nodiscard]] boost::json::array throttled() const;
  [[nodiscard]] Throttler& throttler();

 private:
  struct Parts;

  void index(const persist::Heartbeat& heartbeat, const std::stop_token& stop = {});
  void index_traces(const std::stop_token& stop);
  void export_if_due(const persist::Heartbeat& heartbeat, const std::stop_token& stop = {});

  Daemon& daemon_;
  std::atomic<std::shared_ptr<const MeteringConfig>> config_{std::make_shared<MeteringConfig>()};
  std::unique_ptr<Parts> parts_;
};

}  // namespace weir::tools
