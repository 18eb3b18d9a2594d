#pragma once

// Lists transactions from the store, and tells from shared memory which of them are running.

#include <functional>
#include <string>

#include "persist/tx/search.h"
#include "tools/systems/tx/survey.h"

namespace weir::tx {

// The state lacks its large parts, and is at the step that its worker is. The claim is null unless
// it is running.
using ListVisitor = std::function<void(core::TxState state, const RunningTx* claim)>;

// As persist::search_transactions. It leaves out those that `concerns` is false of.
std::string list_some(const persist::Snapshot& snapshot, const ipc::Segments& segments,
                      const persist::TxQuery& query, const ListVisitor& visit,
                      const std::function<bool(const core::TxState&)>& concerns = {});

}  // namespace weir::tx
