#include "ipc/shm/tx_nodes.h"

#include <span>
#include <thread>

#include "core/base/bytes.h"
#include "core/base/crash_point.h"
#include "ipc/shm/futex.h"
#include "ipc/shm/refusals.h"

namespace weir::ipc::inline shm {
namespace {

constexpr std::uint64_t being_written = 1ULL << 63U;

std::optional<Node> decode(Owner owner, std::string_view text) try {
  core::ByteReader in(text);
  Node node{.owner = owner,
            .group = core::printable(in.text()),
            .version = core::printable(in.text()),
            .threads = in.number(),
            .step_types = {}};
  for (std::uint64_t left = in.number(); left > 0; --left) {
    node.step_types.push_back(core::printable(in.text()));
  }
  return node;
} catch (const core::Failure&) {
  return std::nullopt;
}

std::span<PostedNode> all_nodes(const Segments& segments) {
  return {segments.nodes(), segments.learn(Area::nodes)};
}

// Takes an entry that is empty, or else one whose process is dead.
PostedNode* take_node(const Segments& segments, Owner owner, std::size_t most) {
  const std::span<PostedNode> nodes = all_nodes(segments);
  for (const bool only_empty : {true, false}) {
    for (PostedNode& posted : nodes.first(std::min(nodes.size(), most))) {
      std::uint64_t seen = posted.owner.load();
      const Owner holder{seen & ~being_written};
      if (seen != 0 && (only_empty || holder == owner || segments.alive(holder))) continue;
      if (posted.owner.compare_exchange_strong(seen, raw(owner) | being_written)) return &posted;
    }
  }
  return nullptr;
}

// A crowd of new workers can use up the permit to grow, which the daemon renews at its next tick.
PostedNode& find_room_for_node(const Segments& segments, Owner owner) {
  constexpr std::size_t added_at_once = 64;
  const Deadline deadline = deadline_after(std::chrono::seconds{2});
  while (true) {
    const std::size_t size = segments.learn(Area::nodes);
    const std::size_t most = segments.board().ceilings[raw(Ceiling::workers)].load();
    if (PostedNode* const posted = take_node(segments, owner, most)) return *posted;
    if (size < most && segments.grow(Area::nodes, size + added_at_once) > size) continue;
    if (size >= most || Deadline::clock::now() >= deadline) {
      count_refusal(segments, Refusal::workers);
      throw core::unavailable(
          core::concat("the plane has ", std::min(size, most),
                       " workers, and no room for more; raise plane.workers or plane.max_memory, "
                       "or give each worker more threads"));
    }
    std::this_thread::sleep_for(std::chrono::milliseconds{100});
  }
}

}  // namespace

PostedNode& register_node(const Segments& segments, const Node& node) {
  std::string text = core::packed(node.group, node.version, node.threads, node.step_types.size());
  for (const std::string& type : node.step_types) {
    core::pack(text, type);
  }
  if (text.size() > sizeof PostedNode::text)
    throw core::bad_input(
        "a worker's version and the names of its step types must fit in 1,900 bytes");
  PostedNode& posted = find_room_for_node(segments, node.owner);
  WEIR_CRASH_POINT("node.claimed");
  text.resize(posted.text.size());  // a later release reads its further fields as zeros
  text.copy(posted.text.data(), text.size());
  posted.owner.store(raw(node.owner));
  return posted;
}

std::vector<Node> live_nodes(const Segments& segments) {
  std::vector<Node> nodes;
  for (const PostedNode& posted : all_nodes(segments)) {
    const Owner owner{posted.owner.load()};
    if (!segments.alive(owner)) continue;
    const auto text = posted.text;
    if (auto node = decode(owner, {text.data(), text.size()})) nodes.push_back(*std::move(node));
  }
  return nodes;
}

// The text starts with the group's name, whose length takes one byte.
WorkersByGroup::WorkersByGroup(const Segments& segments) : segments_(segments) {
  for (const PostedNode& posted : all_nodes(segments)) {
    const Owner owner{posted.owner.load()};
    if (owner == Owner::nobody) continue;
    const std::size_t size = static_cast<unsigned char>(posted.text.front());
    owners_.emplace(std::string(&posted.text[1], size), owner);
  }
}

bool WorkersByGroup::any_in(std::string_view group) const {
  const auto [first, end] = owners_.equal_range(group);
  return std::any_of(first, end, [&](const auto& entry) { return segments_.alive(entry.second); });
}

}  // namespace weir::ipc::inline shm
