#pragma once

#include <boost/unordered/unordered_flat_map.hpp>
#include <span>

#include "core/bucket/entry.h"

namespace weir::persist::inline bucket {

template <typename Value>
using AccountMap = boost::unordered_flat_map<core::AccountId, Value>;

// One of `count` equal shares of the accounts, for work that cannot hold them all at once. The
// shares take turns by runs of ids, so that a reader of one share can skip the rows of the others.
struct AccountShare {
  static constexpr std::uint64_t run = 256;

  std::uint64_t index = 0;
  std::uint64_t count = 1;

  [[nodiscard]] bool has(core::AccountId id) const {
    return count == 1 || core::raw(id) / run % count == index;
  }
  // The share's lowest id above `id`, which it does not have.
  [[nodiscard]] core::AccountId next_after(core::AccountId id) const {
    const std::uint64_t runs = core::raw(id) / run;
    return core::AccountId{(runs + ((index + count - (runs % count)) % count)) * run};
  }
};

// Brings the accounts of a block's entries into the cache. It looks them up in one tight loop, so
// that their cache misses overlap.
template <typename Value>
void fetch_ahead(const AccountMap<Value>& accounts, std::span<const core::Frame> frames,
                 AccountShare share) {
  for (const core::Frame& frame : frames) {
    if (core::system_of(frame) != core::SystemId::bucket) continue;
    const core::AccountId id = core::account_of(frame);
    const auto found = share.has(id) ? accounts.find(id) : accounts.end();
    if (found != accounts.end()) __builtin_prefetch(&found->second + 1);
  }
}

}  // namespace weir::persist::inline bucket
