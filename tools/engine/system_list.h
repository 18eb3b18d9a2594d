#pragma once

// The systems of a plane, in the order in which their hooks run, and who owns each verb and each
// kind of journal entry.

#include <algorithm>
#include <array>
#include <map>
#include <memory>
#include <vector>

#include "tools/engine/system.h"

namespace weir::engine {

class Posts;

// It does not change after its construction, so any thread may read it.
class SystemList {
 public:
  struct VerbOwner {
    System* system = nullptr;
    Effect effect = Effect::changes;
    bool never_passes_posts = false;
  };

  // The plane's own entries, which are steps of its clock, are added at the end. No two systems
  // may claim the same id or verb.
  SystemList(std::vector<System*> systems, Posts& posts);

  [[nodiscard]] auto begin() const { return systems_.begin(); }
  [[nodiscard]] auto end() const { return systems_.end(); }

  // See System::fills_batch.
  [[nodiscard]] bool fill_batch() const {
    return std::ranges::any_of(systems_, &System::fills_batch);
  }

  // For an unknown verb, or versions that this daemon does not serve, its `perform` refuses the
  // request.
  [[nodiscard]] VerbOwner owner_of(const ipc::RequestHeader& request) const;

  // Null if no system has that kind of entry.
  [[nodiscard]] const System* owner_of(const core::Frame& frame) const {
    return by_id_.at(core::raw(core::system_of(frame)));
  }

 private:
  std::unique_ptr<System> plane_;
  std::vector<System*> systems_;
  std::array<const System*, 8> by_id_{};
  std::map<ipc::Verb, VerbOwner> by_verb_;
};

}  // namespace weir::engine
