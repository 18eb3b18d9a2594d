#pragma once

// The groups and their settings, on the sequencer's thread.
//
// A group is *in use* while the configuration or a pipeline names it, an unfinished transaction is
// inside a pipeline that names it, it is paused, or it has a worker. One that is not keeps its
// place and its settings until it is removed, or a new name needs the place.

#include <map>
#include <set>

#include "core/tx/group_rules.h"
#include "ipc/shm/segments.h"
#include "persist/store/draft.h"

namespace weir::tx {

using GroupNames = std::set<std::string, std::less<>>;

// A place on the board, as one batch left it.
struct GroupUpdate {
  core::GroupId id{};
  core::TxGroup group;  // with no name if the place is free
  bool needed = false;  // it is in use even without a worker
  core::Rate rate;
};

// A call that throws or gives false has changed nothing.
class Groups {
 public:
  enum class User : std::uint8_t { configuration, pipeline, transaction };

  Groups(const ipc::Segments& segments, persist::Draft& draft)
      : segments_(segments), draft_(draft), places_(core::max_groups) {}
  void recover();

  // Throws `not_found`.
  [[nodiscard]] core::GroupId id_of(std::string_view name) const;
  [[nodiscard]] const core::TxGroup& at(core::GroupId id) const {
    return places_.at(core::raw(id)).group;
  }

  [[nodiscard]] const core::GroupRules& rules_of(core::GroupId id) const {
    return places_.at(core::raw(id)).rules;
  }
  // Those to which a configuration has given rules.
  [[nodiscard]] GroupNames with_configured_rules() const;

  // `change` is 1 or -1. The name need not have a place yet.
  void count_user(std::string_view name, User user, int change);
  void count_queued(core::GroupId id, bool in_a_line, int change);
  // Those that would be in use if neither the configuration nor any pipeline named them.
  [[nodiscard]] GroupNames in_use_unnamed() const;

  // Gives each name a place, unless too many groups are in use. That is counted as a refusal.
  [[nodiscard]] bool open(const GroupNames& names);
  // The same, for names that were found to fit. A worker that has started since then must wait.
  void force_open(const GroupNames& names);
  // Throws `not_found` or `bad_input`. False if they are the settings that it had.
  bool set(std::string_view name, const core::GroupChange& wanted, bool from_configuration);
  // Throws `not_found`, or `bad_input` if it is in use.
  void remove(std::string_view name);

  // Every place, for a daemon that starts.
  [[nodiscard]] std::vector<GroupUpdate> all() const;
  // Writes the groups that changed in this batch, and returns what the board must be told.
  std::vector<GroupUpdate> cut();

 private:
  struct Place {
    core::TxGroup group;
    core::GroupRules rules;
    std::uint64_t last_used = 0;  // a reading of `uses_`
  };

  bool open(const GroupNames& names, bool spare_workers);
  [[nodiscard]] std::vector<core::GroupId> unused(const GroupNames& kept, std::size_t most,
                                                  bool spare_workers) const;
  [[nodiscard]] bool has_user(std::string_view name, User user) const;
  [[nodiscard]] std::string_view why_needed(const core::TxGroup& group) const;
  [[nodiscard]] GroupUpdate update_of(core::GroupId id) const;
  core::TxGroup& change(core::GroupId id);
  void set_rules(core::GroupId id, core::GroupRules rules);
  void vacate(core::GroupId id);

  const ipc::Segments& segments_;
  persist::Draft& draft_;
  std::vector<Place> places_;  // by id
  std::map<std::string, core::GroupId, std::less<>> ids_;
  std::map<std::string, std::array<std::size_t, 3>, std::less<>> users_;  // by User; not all zeros
  std::uint64_t uses_ = 0;
  std::set<core::GroupId> unsaved_;   // this batch changed their rows
  std::set<core::GroupId> unposted_;  // or what the board says of them
};

}  // namespace weir::tx
