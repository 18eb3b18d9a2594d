#pragma once

// A running plane: the engine with its systems, their services, and the links that use those. It
// puts their steps in order for whatever concerns them all. Any thread may call it, and each call
// returns once what it changed is published.

#include <functional>
#include <memory>
#include <optional>

#include "tools/engine/lifecycle.h"
#include "tools/engine/sequencer.h"
#include "tools/fronts/base/services.h"
#include "tools/links/fleet/fleet.h"
#include "tools/serve/config_changes.h"
#include "tools/serve/systems.h"
#include "tools/systems/bucket/service.h"
#include "tools/systems/bucket/sharing_service.h"
#include "tools/systems/mail/service.h"
#include "tools/systems/meter/fleet_service.h"
#include "tools/systems/meter/service.h"
#include "tools/systems/quota/service.h"
#include "tools/systems/tx/service.h"

namespace weir::serve {

class Daemon final : private fronts::Operations {
 public:
  // Recovers the plane, and starts the sequencer. It waits for no commit, and reads work from then
  // on.
  static std::unique_ptr<Daemon> recover(const ipc::PlaneDirectory& directory,
                                         const ipc::DaemonLock& lock, const persist::Store& store,
                                         const Config& config,
                                         std::optional<core::Instant> manual_time);

  // For `recover`. It only wires the parts together.
  Daemon(engine::Recovered recovered, std::unique_ptr<bucket::Stored> stored_buckets,
         const persist::Store& store, const Config& config);
  Daemon(const Daemon&) = delete;
  Daemon& operator=(const Daemon&) = delete;
  ~Daemon() override;

  [[nodiscard]] engine::Service& plane() { return plane_; }
  [[nodiscard]] engine::ChannelQueue& channel() { return sequencer_.channel(); }

  // Call it once, before any front starts. `reload` reads the file and calls `configure`.
  fronts::Services services(std::function<fronts::Reload()> reload);

  // Finishes what the last daemon left half done, lets clients attach, and configures the plane.
  // It waits for as long as the store takes.
  fronts::Reload open(const Config& config);

  // For while `open` waits for the store: if the configuration will be taken, lets data expire by
  // it and reports be read. Throws what `open` would refuse it with.
  void configure_early(const Config& config);

  // All or nothing. If the store stops committing after the checks, it waits.
  fronts::Reload configure(const Config& config);

  // See Sequencer::stop_waiting.
  void stop_waiting() { sequencer_.stop_waiting(); }

  // Reports to the upstreams and the fleet, and then closes the plane. See Lifecycle::close.
  void shut_down();

 private:
  fronts::Reload reload() override { return reload_(); }
  core::Instant advance_clock(core::Duration step, const persist::Heartbeat& heartbeat) override;
  core::Duration reset_clock(const persist::Heartbeat& heartbeat) override;
  std::uint64_t remove_policy(std::string_view name, const persist::Heartbeat& heartbeat) override;
  std::vector<persist::FleetHost> fleet_hosts() override { return fleet_.hosts(); }

  std::unique_ptr<quota::Upstream> upstream_for(const std::string& name,
                                                const quota::ServiceConfig& service);
  fronts::Reload apply(const Config& config, bool at_start);
  core::Duration finish_reset(const persist::Heartbeat& heartbeat);
  void stop_threads(bool reporting);

  // Each member refers only to those above it.
  std::unique_ptr<bucket::Stored> stored_buckets_;
  engine::Recovered recovered_;
  engine::Context context_;
  Systems systems_;
  engine::Sequencer sequencer_;

  engine::Service plane_{sequencer_};
  engine::Lifecycle lifecycle_{sequencer_, plane_};
  bucket::Service buckets_{plane_, {sequencer_, systems_.buckets}};
  bucket::SharingService sharing_{plane_, {sequencer_, systems_.buckets}};
  mail::Service mail_{plane_, {sequencer_, systems_.mail}};
  tx::Service transactions_;
  quota::Service quotas_;
  meter::Service meters_{plane_, {sequencer_, systems_.meters}};
  meter::FleetService usage_{plane_, {sequencer_, systems_.meters}};
  fleet::Fleet fleet_{{plane_, sharing_, quotas_, meters_, usage_}};

  AppliedSettings applied_;
  std::function<fronts::Reload()> reload_;
};

}  // namespace weir::serve
