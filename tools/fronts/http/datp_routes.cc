// DATP is another transaction engine. These are the three routes that its clients use, so that
// they can be pointed at Weir.

#include <boost/json/value.hpp>

#include "tools/formats/json_writer.h"
#include "tools/fronts/http/assets.h"
#include "tools/fronts/http/tx_routes.h"
#include "tools/systems/tx/json.h"

namespace weir::http {
namespace {

using core::JsonKeys;

constexpr Timeout datp_long_poll = std::chrono::seconds{15};

std::string_view datp_owner(const Request& request) {
  return request.header("Weir-Owner").value_or("");
}

std::string to_datp(const TxDetails& details) {
  const Transaction& transaction = details.transaction;
  const boost::json::object own = tx::summary_of(transaction);
  const boost::json::object metadata{{"owner", own.at("owner")},
                                     {"txId", own.at("id")},
                                     {"externalId", own.at("external_id")},
                                     {"transactionType", own.at("pipeline")},
                                     {"status", own.at("status")},
                                     {"completionTime", own.at("ended")},
                                     {"lastUpdated", own.at("updated")},
                                     {"error", own.at("error")}};
  formats::JsonWriter out;
  out.begin_object().member("metadata", metadata);
  out.key("progressReport")
      .verbatim(transaction.progress.empty() ? "null" : core::minified(transaction.progress));
  out.key("data").verbatim(core::minified(transaction.data));
  return out.end_object().take();
}

// A long poll ends with the transaction, or with a new progress report if it asked for those.
Response datp_reply(Backend& backend, const Transaction& first, bool wait) {
  const auto enough = [progress = first.progress](const Transaction& now) {
    return now.report_progress && now.progress != progress;
  };
  return poll_transaction(backend, {first.id, wait ? datp_long_poll : Timeout{}, enough, to_datp});
}

bool wants_long_poll(const Request& request) {
  const std::string_view mode = request.parameter("reply").value_or("shortpoll");
  if (mode != "longpoll" && mode != "shortpoll")
    throw core::bad_input("reply must be longpoll or shortpoll");
  return mode == "longpoll";
}

Response datp_start(Backend& backend, const Request& request) {
  JsonKeys body = tx_body_keys(request);
  JsonKeys metadata(body.value("metadata").empty() ? "{}" : body.value("metadata"));
  const std::string external_id = core::plain_text(metadata.value("externalId"));
  const std::string webhook = metadata.text("webhook").value_or("");
  const std::string poll = metadata.text("poll").value_or("short");
  if (poll != "short" && poll != "long")
    throw core::bad_input("metadata.poll must be short or long");
  const bool wait = wants_long_poll(request) || poll == "long";
  const bool report_progress = metadata.flag("progressReports");
  const std::string_view data = body.value("data");
  // A misspelt externalId must not start a payment twice.
  body.finish();
  metadata.finish();
  const Transactions transactions = backend.plane().transactions();
  const Started started =
      transactions.start({request.required("type"), data.empty() ? "{}" : data, datp_owner(request),
                          external_id, webhook, report_progress});
  Transaction first = tx::found(transactions.status(started.id), std::to_string(started.id));
  first.progress.clear();  // any report is news to its starter
  return datp_reply(backend, first, wait);
}

Response datp_status(Backend& backend, const Request& request) {
  const std::string_view id = request.required("id");
  return datp_reply(backend, tx::found(backend.plane().transactions().status(tx::parse_id(id)), id),
                    wants_long_poll(request));
}

Response datp_status_by_external_id(Backend& backend, const Request& request) {
  const std::string_view id = request.required("id");
  return datp_reply(backend,
                    tx::found(backend.plane().transactions().find(datp_owner(request), id), id),
                    wants_long_poll(request));
}

}  // namespace

void add_datp_routes(Router& router, Backend& backend) {
  router.add(asset("datp.json"),
             {{"datpStart", backend.bind(datp_start)},
              {"datpStatus", backend.bind(datp_status)},
              {"datpStatusByExternalId", backend.bind(datp_status_by_external_id)}});
}

}  // namespace weir::http
