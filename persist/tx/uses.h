#pragma once

// The stored counts of the transactions that need each version of a pipeline. See core/tx/uses.h.

#include <functional>
#include <optional>

#include "core/tx/uses.h"
#include "persist/store/audit.h"
#include "persist/store/draft.h"

namespace weir::persist::inline tx {

// Empty if the store has never had them, as one from an earlier release has not.
std::optional<core::UseCounts> load_uses(const Snapshot& snapshot);
// Goes in the commit that first saves any count. That commit must save them all.
void mark_uses_counted(Draft& draft);
void save_use(Draft& draft, core::PipelineVersion version, const core::VersionUse& use);

// Reads every transaction that may need a version, and skips those that are damaged.
void visit_needs(const Snapshot& snapshot, const std::function<void(const core::Needs&)>& visit);

// Verifies that the transactions have the versions and groups that they need, and that the stored
// counts agree with them.
class UseAudit {
 public:
  UseAudit(const Snapshot& snapshot, Audit& audit);

  // Throws `damaged`.
  void add(const core::TxState& state);
  // Call it only if every state could be read.
  void compare_counts();

 private:
  struct Waiting {
    std::uint64_t queued = 0;
    std::uint64_t held = 0;
  };

  [[nodiscard]] bool has_group(std::string_view name) const { return queued_.contains(name); }

  Audit& audit_;
  bool readable_ = false;
  core::PipelineVersions versions_;
  std::map<core::GroupId, core::TxGroup> groups_;
  std::map<std::string, Waiting, std::less<>> queued_;  // as counted, for each stored group
  bool has_counts_ = false;
  core::VersionUses stored_{versions_};
  core::UseCounts counted_;
};

}  // namespace weir::persist::inline tx
