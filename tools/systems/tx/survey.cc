#include "tools/systems/tx/survey.h"

#include "ipc/shm/tx_groups.h"
#include "ipc/shm/tx_nodes.h"

namespace weir::tx {
namespace {

std::uint32_t pid_of(const ipc::Segments& segments, ipc::Owner owner) {
  return segments.roster().clients[ipc::client_of(owner) % ipc::max_clients].pid.load();
}

}  // namespace

std::map<core::TxId, RunningTx> survey_claims(const ipc::Segments& segments) {
  std::map<core::TxId, RunningTx> claims;
  for (core::GroupId group{}; core::raw(group) < core::max_groups; group = core::next(group)) {
    const ipc::PostedGroup& posted = segments.board().groups[core::raw(group)];
    const ipc::GroupQueues* const queues = ipc::queues_of(segments, posted);
    if (queues == nullptr || posted.queued.load() == 0) continue;
    for (const ipc::PostedClaim& offer : queues->offers) {
      const ipc::Claim claim = ipc::Claim::of(offer.claim.load());
      if (claim.held())
        claims[core::TxId{offer.transaction.load()}] = {group, core::Sequence{offer.run.load()},
                                                        claim.began, pid_of(segments, claim.owner),
                                                        claim.step};
    }
  }
  return claims;
}

std::vector<WorkerRow> survey_workers(const ipc::Segments& segments) {
  std::vector<WorkerRow> rows;
  for (ipc::Node& node : ipc::live_nodes(segments)) {
    rows.push_back({.pid = pid_of(segments, node.owner),
                    .group = std::move(node.group),
                    .version = std::move(node.version),
                    .threads = node.threads,
                    .step_types = std::move(node.step_types)});
  }
  return rows;
}

std::size_t count_live_groups(const ipc::Segments& segments) {
  const ipc::WorkersByGroup workers(segments);
  const auto is_live = [&](const ipc::PostedGroup& group) {
    const std::string name = ipc::name_of(group);
    return !name.empty() && (group.needed.load() != 0 || workers.any_in(name));
  };
  return static_cast<std::size_t>(
      std::ranges::count_if(ipc::posted_groups(segments.board()), is_live));
}

}  // namespace weir::tx
