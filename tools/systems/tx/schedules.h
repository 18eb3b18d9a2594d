#pragma once

// Starts the occurrences of schedules, on the sequencer's thread. They go by the time that expiry
// does, so a clock that is wrongly ahead does not use up occurrences that are still to come.

#include <map>

#include "core/base/timers.h"
#include "tools/systems/tx/starter.h"
#include "tools/systems/tx/timetable.h"

namespace weir::tx {

// A call that throws has changed nothing.
class Schedules {
 public:
  Schedules(engine::Context& context, const Definitions& definitions, Books& books,
            Starter& starter)
      : context_(context), definitions_(definitions), books_(books), starter_(starter) {}
  void recover();

  void check_room(const Config& config) const;
  // None is started before the first call, which may take it away.
  void configure(const Config& config, core::Instant now, std::vector<std::string>& changed,
                 std::vector<std::string>& warnings);
  // These two are for one that is not in the configuration.
  void set(std::string_view name, const core::Schedule::Terms& terms, core::Instant now);
  void remove(std::string_view name, core::Instant now);

  // On the plane's clock.
  [[nodiscard]] core::Instant next_due() const;
  // Deals with one occurrence. False if none is due.
  bool step(core::Instant now);

 private:
  struct Known {
    bool configured = false;
    bool catching_up = false;  // it has skipped those of the missed that it is not to start
  };

  bool store(std::string_view name, const core::Schedule::Terms& terms, core::Instant now);
  void erase(const std::string& name, core::Instant now);
  void refuse_if_configured(std::string_view name) const;
  void run(core::Schedule& schedule, Known& known, core::Instant now);
  void start(core::Schedule& schedule, core::Instant now);

  engine::Context& context_;
  const Definitions& definitions_;
  Books& books_;
  Starter& starter_;
  std::map<std::string, Known, std::less<>> known_;
  core::Timers<std::string> timers_;
  bool configured_ = false;
};

}  // namespace weir::tx
