#include "tools/engine/memory_audit.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <vector>

#include "tools/engine/engine.h"

namespace weir::engine {
namespace {

Fingerprints read_memory(const Tasks<Engine>& tasks, System& system, persist::Audit& audit,
                         const persist::Heartbeat& heartbeat) {
  const std::unique_ptr<Census> census = system.census();
  Fingerprints prints;
  const auto read_some = [&](const Engine&) { return census->read_some(audit, prints); };
  for (std::size_t slices = 1; !tasks.look(read_some); ++slices) {
    if (slices % 64 == 0) heartbeat(0);
  }
  return prints;
}

}  // namespace

bool compare_memory_with_store(const Tasks<Engine>& tasks, const persist::Store& store,
                               System& system, persist::Audit& audit,
                               const persist::Heartbeat& heartbeat) {
  const std::unique_ptr<const Census> census = system.census();
  if (!census) return true;
  Fingerprints suspects = read_memory(tasks, system, audit, heartbeat);
  std::optional<persist::Snapshot> snapshot;
  const auto count_items = [&](const Engine& engine) {
    engine.before_cut();  // the commit would, and that may add an item
    return census->count();
  };
  const auto count = tasks.read(count_items, Patience::full, [&] { snapshot.emplace(store); });
  if (!count) return false;
  std::vector<std::uint64_t> stored;
  stored.reserve(*count);
  if (core::damage_in([&] { census->read_stored(*snapshot, stored); })) return false;
  snapshot.reset();
  heartbeat(0);

  std::ranges::sort(stored);
  heartbeat(0);
  std::ranges::sort(suspects);  // first, so that the searches below stay in the cache
  heartbeat(0);
  std::erase_if(suspects,
                [&](Fingerprint one) { return std::ranges::binary_search(stored, one.first); });
  const auto unchanged = [&](Fingerprint one) { return std::ranges::binary_search(suspects, one); };
  persist::Audit reported_already;
  if (*count != stored.size() ||
      (!suspects.empty() &&
       std::ranges::any_of(read_memory(tasks, system, reported_already, heartbeat), unchanged))) {
    audit.report(fmt::format("the store's {} {} differ from the {} in memory", stored.size(),
                             census->items(), *count));
  }
  return true;
}

}  // namespace weir::engine
