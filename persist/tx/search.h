#pragma once

// Finds the transactions that a selection names.

#include <functional>
#include <string>
#include <vector>

#include "core/tx/selection.h"
#include "persist/store/store.h"

namespace weir::persist::inline tx {

struct TxQuery {
  core::TxSelection selection{};
  std::string after{};  // from the page before
  std::size_t limit = 0;
  bool newest_first = false;
  // Otherwise a query that is narrowed mainly by its status goes through the places of that status,
  // in their order. That is quicker, but misses one that moves meanwhile.
  bool in_order_of_id = false;
  core::TxId last{UINT64_MAX};  // it leaves out later ones
};

struct TxVisitor {
  // Whether it belongs in the page. It is given each candidate, and must compare the selection.
  std::function<bool(core::TxState&)> wants;
  std::function<void(core::TxState)> take;
};

// Reads a bounded amount, so it may stop short of the limit. Returns `after` for the next page,
// which is empty if there is none. Throws `bad_input` for an `after` that it never gave.
std::string search_transactions(const Snapshot& snapshot, const TxQuery& query,
                                const TxVisitor& visitor);

// The same among these, which are ascending.
std::string search_among(const Snapshot& snapshot, std::vector<core::TxId> ids,
                         const TxQuery& query, const TxVisitor& visitor);

}  // namespace weir::persist::inline tx
