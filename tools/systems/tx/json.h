#pragma once

// The JSON in which the command line, the HTTP front and webhooks show this system. Ids are strings
// there, since JavaScript cannot hold every 64-bit number.

#include <boost/json/array.hpp>
#include <boost/json/object.hpp>
#include <string>
#include <vector>

#include "persist/tx/outbox.h"
#include "tools/systems/tx/rows.h"
#include "tools/systems/tx/survey.h"
#include "weir/tx.h"

namespace weir::tx {

// Without its data, progress and switches.
boost::json::object summary_of(const Transaction& transaction);
boost::json::object summary_of(const TxDetails& details);
// With them, as they were written, on one line.
std::string whole_json(const TxDetails& details);
// The same for people to read: members that are null are left out, and those three are texts.
boost::json::object text_view(const TxDetails& details);

// The body of a webhook of that type.
std::string webhook_json(std::string_view type, core::Instant time, const TxDetails& details);

// {"id", "input", "dropped", "attempts"}.
std::string history_json(std::string_view id, const TxHistory& history);

boost::json::object to_json(const TxAttempt& attempt);
boost::json::object to_json(const TxChanged& changed);
boost::json::object to_json(const ScheduleRow& row);
boost::json::object to_json(const Started& started);
boost::json::object to_json(const TransactionRow& row);
boost::json::object to_json(const GroupRow& row);
boost::json::object to_json(const WorkerRow& row);
boost::json::object to_json(const PipelineRow& row);
boost::json::object to_json(const core::Delivery& delivery);
boost::json::object to_json(const persist::FailingUrl& url);
// The answer to a request to send a webhook again.
boost::json::object redelivered_json(std::string_view id);
// The answer to a request to define a pipeline.
boost::json::object defined_json(std::string_view pipeline, std::uint64_t version,
                                 const std::vector<std::string>& warnings);
// The answer to a request to remove a pipeline, a group or a schedule.
boost::json::object removed_json(std::string_view name);

template <typename Row>
boost::json::array to_json(const std::vector<Row>& rows) {
  boost::json::array array;
  for (const Row& row : rows) {
    array.push_back(to_json(row));
  }
  return array;
}

// 0, which no transaction has, if it is not a number.
std::uint64_t parse_id(std::string_view text);

core::Failure no_transaction(std::string_view id);
// These throw `not_found`.
template <typename Found>
Found found(std::optional<Found> transaction, std::string_view id) {
  if (!transaction) throw no_transaction(id);
  return *std::move(transaction);
}
// The id of the transaction that its owner started with this external id.
std::uint64_t find_id(const Transactions& transactions, std::string_view owner,
                      std::string_view external_id, Timeout timeout = default_timeout);
// {"id", "applied"}, where "applied" is false if the transaction had ended.
boost::json::object to_json(Applied applied, std::string_view id);

// A switch's value as a user writes it: JSON, or else plain text.
std::string switch_json(std::string_view value);

}  // namespace weir::tx
