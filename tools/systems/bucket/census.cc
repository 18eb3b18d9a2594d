#include "tools/systems/bucket/census.h"

#include "persist/bucket/audit.h"
#include "persist/bucket/live_accounts.h"
#include "persist/bucket/tables.h"
#include "tools/systems/bucket/system.h"

namespace weir::bucket {

std::size_t Census::count() const { return system_.books().open_accounts(); }

bool Census::read_some(persist::Audit& audit, engine::Fingerprints& prints) {
  next_ = system_.counters().audit(next_, audit, [&](const core::PlacedAccount& placed) {
    prints.emplace_back(core::fingerprint(placed), placed.account.last);
  });
  return core::raw(next_) == system_.books().cells();
}

void Census::read_stored(const persist::Snapshot& snapshot,
                         std::vector<std::uint64_t>& hashes) const {
  const std::uint64_t shares = persist::audit_shares(snapshot, persist::stored_buckets(snapshot));
  for (std::uint64_t share = 0; share < shares; ++share) {
    for (const core::PlacedAccount& placed : persist::recover_accounts(snapshot, {share, shares})) {
      hashes.push_back(core::fingerprint(placed));
    }
  }
}

}  // namespace weir::bucket
