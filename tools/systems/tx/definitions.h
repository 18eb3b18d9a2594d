#pragma once

// The versions of pipelines that are still needed, and the groups that they name, on the
// sequencer's thread.

#include <set>

#include "core/tx/entry.h"
#include "core/tx/rules.h"
#include "core/tx/uses.h"
#include "tools/engine/context.h"
#include "tools/systems/tx/config.h"
#include "tools/systems/tx/groups.h"

namespace weir::tx {

// A call that throws has changed nothing.
class Definitions final : public core::Definitions {
 public:
  explicit Definitions(engine::Context& context);
  void recover();

  [[nodiscard]] const core::Pipeline& at(core::PipelineVersion version) const override {
    return versions_.at(version);
  }
  [[nodiscard]] const core::Pipeline* find(std::string_view name,
                                           core::Sequence when) const override {
    return versions_.find(name, when);
  }
  [[nodiscard]] bool open_group_of(const core::Pipeline& pipeline) override {
    return groups_.open({pipeline.group});
  }
  [[nodiscard]] core::GroupId group_of(const core::Pipeline& pipeline) const override {
    return groups_.id_of(pipeline.group);
  }
  [[nodiscard]] core::RunLimits limits_of(core::GroupId group) const override {
    return groups_.at(group).limits.over(core::default_run_limits);
  }

  // Throws `bad_input` if none can be started by that name.
  [[nodiscard]] const core::Pipeline& current(std::string_view name) const;
  [[nodiscard]] const core::PipelineVersions& versions() const { return versions_; }
  [[nodiscard]] const Groups& groups() const { return groups_; }
  [[nodiscard]] Groups& groups() { return groups_; }

  // Throws `bad_input` if the configuration would put too many groups in use.
  void check_room(const Config& config) const;
  // Returns the names of the pipelines that changed.
  std::vector<std::string> configure(const Config& config, core::Instant now);
  core::PipelineVersion define(core::Pipeline pipeline, core::Instant now);
  // These three throw `not_found` for an unknown name.
  void remove_pipeline(std::string_view name, core::Instant now);
  void set_group(std::string_view name, const core::GroupChange& change, bool from_configuration,
                 core::Instant now);
  void remove_group(std::string_view name, core::Instant now);

  // --- What transactions need.

  void change_needs(const core::Needs& before, const core::Needs& after);
  // For a retry: brings back those of its groups that have gone. Throws `unavailable`.
  void open_groups(const core::Needs& needs);
  // Keeps the version, and its group, for the large request under way until `unpin_all`.
  void pin(core::PipelineVersion version);
  void unpin_all();

  // --- Removing the versions that nothing needs. A *sweep* looks once at each old version.

  // Begins one if none is under way, and anything has happened that could have freed a version.
  void begin_sweep();
  [[nodiscard]] bool sweeping() const { return swept_to_.has_value(); }
  // Looks at one version. False if the sweep is over.
  bool sweep(core::Sequence published);

  // Writes what changed in this batch, and returns what the board must be told of it.
  std::vector<GroupUpdate> cut();

 private:
  [[nodiscard]] const core::Pipeline* latest(std::string_view name) const;
  core::PipelineVersion store(core::Pipeline pipeline, core::TxKind kind, core::Instant now);
  void add(core::Pipeline pipeline);
  void count_current(const core::Pipeline* pipeline, int change);
  void count(const core::Needs& needs, int change);
  void count_stored_transactions();
  void configure_groups(const Config& config, core::Instant now);

  const ipc::Segments& segments_;
  core::JournalWriter& journal_;
  persist::Draft& draft_;
  core::PipelineVersions versions_;
  core::VersionUses uses_{versions_};
  Groups groups_;
  GroupNames configured_groups_;
  std::set<core::PipelineVersion> pinned_;
  std::set<core::PipelineVersion> unsaved_;  // this batch changed their counts
  bool counts_stored_ = false;

  std::set<core::PipelineVersion> old_;  // those that cannot be started
  std::optional<core::PipelineVersion> swept_to_;
  bool sweep_wanted_ = false;
};

}  // namespace weir::tx
