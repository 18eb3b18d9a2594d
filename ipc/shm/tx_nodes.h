#pragma once

// The workers that are running. Each writes its own entry, which counts for as long as its
// process's lock is held.

#include <map>
#include <string>
#include <vector>

#include "ipc/shm/segments.h"

namespace weir::ipc::inline shm {

struct Node {
  Owner owner{};
  std::string group;
  std::string version;
  std::uint64_t threads = 0;
  std::vector<std::string> step_types;
};

// Grows the area if need be, and throws if there is no room. Storing 0 as the result's owner ends
// the entry.
PostedNode& register_node(const Segments& segments, const Node& node);

std::vector<Node> live_nodes(const Segments& segments);

// Tells which groups have workers. Testing whether one is alive takes a system call, so it tests
// only those that it is asked about.
class WorkersByGroup {
 public:
  explicit WorkersByGroup(const Segments& segments);
  [[nodiscard]] bool any_in(std::string_view group) const;

 private:
  const Segments& segments_;
  std::multimap<std::string, Owner, std::less<>> owners_;
};

}  // namespace weir::ipc::inline shm
