#include "ipc/server/command_queue.h"

#include <boost/unordered/unordered_flat_set.hpp>
#include <queue>
#include <vector>

namespace weir::ipc::inline server {

void CommandQueue::push(LaneId lane, Position position, const Record& record) {
  const Waiting& added =
      lanes_[lane].emplace_back(Waiting{position, record.ticket(), record.key_hash()});
  ++by_key_[added.key_hash];
  highest_ = std::max(highest_, added.ticket);
}

void CommandQueue::drop_before(LaneId lane, Position end) {
  std::deque<Waiting>& waiting = lanes_[lane];
  for (; !waiting.empty() && waiting.front().position < end; waiting.pop_front()) {
    if (--by_key_[waiting.front().key_hash] == 0) by_key_.erase(waiting.front().key_hash);
  }
  if (waiting.empty()) lanes_.erase(lane);
}

void CommandQueue::serve(std::uint64_t ripe, const std::function<Turn(LaneId, Position)>& run) {
  using Front = std::pair<std::uint64_t, LaneId>;  // a ticket, and its lane
  std::priority_queue<Front, std::vector<Front>, std::greater<>> fronts;
  const auto enter = [&](LaneId lane) {
    const auto found = lanes_.find(lane);
    if (found != lanes_.end() && found->second.front().ticket <= ripe) {
      fronts.emplace(found->second.front().ticket, lane);
    }
  };
  for (const auto& [lane, waiting] : lanes_) {
    enter(lane);
  }
  boost::unordered_flat_set<std::uint32_t> held;
  while (!fronts.empty()) {
    const LaneId lane = fronts.top().second;
    fronts.pop();
    if (!lanes_.contains(lane)) continue;
    const Waiting first = lanes_[lane].front();
    const Turn turn = held.contains(first.key_hash) ? Turn::blocked : run(lane, first.position);
    if (turn == Turn::stop) return;
    if (turn == Turn::done) {
      enter(lane);
    } else if (!fronts.empty() && lanes_.contains(lane)) {
      for (const Waiting& behind : lanes_[lane]) {
        held.insert(behind.key_hash);
      }
    }
  }
}

}  // namespace weir::ipc::inline server
