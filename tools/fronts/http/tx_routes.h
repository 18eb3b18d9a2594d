#pragma once

// What the routes of transactions share with DATP's routes.

#include <functional>
#include <string>

#include "core/base/json_keys.h"
#include "tools/fronts/http/routes.h"

namespace weir::http {

// The members of the request's body, which must be a JSON object. Throws `bad_input`.
core::JsonKeys tx_body_keys(const Request& request);

// A long poll on a transaction. It is answered with `show` once the transaction has ended, or
// `enough` is true of it, or `wait` is over.
struct TxPoll {
  std::uint64_t id = 0;
  Timeout wait{};
  std::function<bool(const Transaction&)> enough;
  std::function<std::string(const TxDetails&)> show;
};
Response poll_transaction(Backend& backend, const TxPoll& poll);

}  // namespace weir::http
