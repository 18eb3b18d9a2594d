#pragma once

#include <boost/unordered/unordered_flat_map.hpp>
#include <span>

#include "core/bucket_entry.h"

namespace weir::persist {

template <typename Value>
using AccountMap = boost::unordered_flat_map<core::AccountId, Value>;

// Looks up a block's accounts in a tight loop, where their cache misses overlap.
template <typename Value>
void fetch_ahead(const AccountMap<Value>& accounts, std::span<const core::Frame> frames) {
  for (const core::Frame& frame : frames) {
    if (core::system_of(frame) != core::System::bucket) continue;
    const auto found = accounts.find(core::account_of(frame));
    if (found != accounts.end()) __builtin_prefetch(&found->second + 1);
  }
}

}  // namespace weir::persist
