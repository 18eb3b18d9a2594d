#include "tools/fronts/http/tx_routes.h"

#include <boost/json/value.hpp>

#include "ipc/wire/tx.h"
#include "tools/formats/base64.h"
#include "tools/formats/json_text.h"
#include "tools/fronts/base/posts.h"
#include "tools/fronts/http/assets.h"
#include "tools/systems/tx/filter_input.h"
#include "tools/systems/tx/json.h"
#include "tools/systems/tx/pipeline_input.h"
#include "tools/systems/tx/service.h"

namespace weir::http {
namespace {

namespace json = boost::json;
using core::JsonKeys;

Transactions transactions_of(Backend& backend) { return backend.plane().transactions(); }

Response start_transaction(Backend& backend, const Request& request) {
  JsonKeys keys = tx_body_keys(request);
  const std::string pipeline = JsonKeys::required("pipeline", keys.text("pipeline"));
  const std::string owner = keys.text("owner").value_or("");
  const std::string external_id = keys.text("external_id").value_or("");
  const std::string webhook = keys.text("webhook").value_or("");
  const Start start{.pipeline = pipeline,
                    .data = keys.value("data").empty() ? "{}" : keys.value("data"),
                    .owner = owner,
                    .external_id = external_id,
                    .webhook = webhook,
                    .report_progress = keys.flag("report_progress"),
                    .report_status = keys.flag("report_status"),
                    .delay = keys.duration("delay").value_or(Timeout{})};
  const std::string key = keys.text("key").value_or("");
  const StartOptions options{
      .key = key,
      .priority = keys.integer("priority", core::max_priority, -core::max_priority).value_or(0)};
  keys.finish();
  if (is_post(request))
    return accepted_response(
        fronts::posted_json(transactions_of(backend).post_with(start, options, default_timeout)));
  return json_response(tx::to_json(transactions_of(backend).start_with(start, options)));
}

Response transaction_status(Backend& backend, const Request& request) {
  const auto external_id = request.parameter("external_id");
  const auto revision = request.number("revision", 0, INT64_MAX);
  const std::uint64_t id = external_id
                               ? tx::find_id(transactions_of(backend),
                                             request.parameter("owner").value_or(""), *external_id)
                               : tx::parse_id(request.required("id"));
  const auto enough = [revision](const Transaction& now) {
    return revision && std::cmp_greater(now.revision, *revision);
  };
  return poll_transaction(backend,
                          {id, request.wait("wait").value_or(Timeout{}), enough, tx::whole_json});
}

Response applied_response(Applied applied, std::string_view id) {
  json::object result = tx::to_json(applied, id);
  return applied == Applied::done
             ? json_response(result)
             : problem(409, "the transaction has already ended", std::move(result));
}

Response set_switch(Backend& backend, const Request& request) {
  const std::string_view id = request.required("id");
  return applied_response(
      transactions_of(backend).set_switch(tx::parse_id(id), request.required("name"),
                                          tx::switch_json(request.required("value"))),
      id);
}

tx::FilterWords filter_words_of(const Request& request) {
  return [&](std::string_view name) { return request.parameter(name); };
}

std::optional<TxFilter> filter_of(const Request& request) {
  const auto all = request.parameter("all");
  if (all && all != "true") throw core::bad_input("all must be true, or be left out");
  return tx::filter_in_place_of_id(request.parameter("id").has_value(), all.has_value(),
                                   filter_words_of(request));
}

Response cancel_transaction(Backend& backend, const Request& request) {
  if (const auto filter = filter_of(request))
    return json_response(tx::to_json(transactions_of(backend).cancel_all(*filter)));
  return applied_response(transactions_of(backend).cancel(tx::parse_id(request.required("id"))),
                          request.required("id"));
}

Response retry_transaction(Backend& backend, const Request& request) {
  if (const auto filter = filter_of(request))
    return json_response(tx::to_json(transactions_of(backend).retry_all(*filter)));
  return json_response(
      tx::to_json(transactions_of(backend).retry(tx::parse_id(request.required("id")))));
}

Response compensate_transaction(Backend& backend, const Request& request) {
  return json_response(
      tx::to_json(transactions_of(backend).compensate(tx::parse_id(request.required("id")))));
}

Response transaction_history(Backend& backend, const Request& request) {
  const std::string_view id = request.required("id");
  return json_text_response(
      tx::history_json(id, tx::found(transactions_of(backend).history(tx::parse_id(id)), id)));
}

Response list_transactions(Backend& backend, const Request& request) {
  const auto before = formats::from_base64(request.parameter("before").value_or(""));
  if (!before || before->size() > 64)
    throw core::bad_input("before must be as the previous page gave it");
  const auto page = backend.services.transactions.transactions(
      {.selection = ipc::to_selection(tx::parse_filter(filter_words_of(request))),
       .after = *before,
       .limit = limit_of(request),
       .newest_first = true},
      request.check_wanted);
  return json_response(
      {{"transactions", tx::to_json(page.rows)},
       {"before", page.next ? json::value(formats::to_base64(*page.next)) : nullptr}});
}

// Whoever can reach the front must not be able to run programs on the host.
Response define_pipeline(Backend& backend, const Request& request) {
  const std::string_view name = request.required("pipeline");
  const auto any_policy = [](std::string_view) { return true; };  // the daemon checks those
  for (const core::PipelineStep& step : tx::parse_pipeline(name, request.body, any_policy).steps) {
    if (step.action.type == "exec" || (step.compensation && step.compensation->type == "exec")) {
      throw Refusal(
          403,
          "an exec step cannot be defined over HTTP; use the configuration or `weir tx define`");
    }
  }
  const std::uint64_t version = transactions_of(backend).define(name, request.body);
  return json_response(
      tx::defined_json(name, version, backend.services.transactions.warnings_about(name)));
}

Response list_tx_groups(Backend& backend, const Request&) {
  return json_response({{"groups", tx::to_json(backend.services.transactions.groups())},
                        {"workers", tx::to_json(backend.services.transactions.workers())}});
}

Response set_tx_group(Backend& backend, const Request& request) {
  transactions_of(backend).configure_group(request.required("group"), request.body);
  return list_tx_groups(backend, request);
}

Response remove_tx_group(Backend& backend, const Request& request) {
  transactions_of(backend).remove_group(request.required("group"));
  return json_response(tx::removed_json(request.required("group")));
}

Response remove_pipeline(Backend& backend, const Request& request) {
  transactions_of(backend).remove_pipeline(request.required("pipeline"));
  return json_response(tx::removed_json(request.required("pipeline")));
}

Response list_pipelines(Backend& backend, const Request&) {
  return json_response({{"pipelines", tx::to_json(backend.services.transactions.pipelines())}});
}

Response list_schedules(Backend& backend, const Request&) {
  return json_response({{"schedules", tx::to_json(backend.services.transactions.schedules())}});
}

Response set_schedule(Backend& backend, const Request& request) {
  const std::string_view name = request.required("schedule");
  transactions_of(backend).set_schedule(name, request.body);
  for (const tx::ScheduleRow& row : backend.services.transactions.schedules()) {
    if (row.schedule.name == name) return json_response(tx::to_json(row));
  }
  throw core::not_found("the schedule was stored, and has been removed since");
}

Response remove_schedule(Backend& backend, const Request& request) {
  transactions_of(backend).remove_schedule(request.required("schedule"));
  return json_response(tx::removed_json(request.required("schedule")));
}

Response list_webhooks(Backend& backend, const Request& request) {
  const std::size_t limit = limit_of(request);
  const auto before =
      static_cast<std::uint64_t>(request.number("before", 1, INT64_MAX).value_or(0));
  const tx::Service& service = backend.services.transactions;
  const auto page = service.webhooks(before, limit);
  return json_response({{"webhooks", tx::to_json(page.rows)},
                        {"before", page.next ? json::value(*page.next) : nullptr},
                        {"failures", tx::to_json(service.failing_urls())}});
}

Response redeliver_webhook(Backend& backend, const Request& request) {
  const std::string_view id = request.required("id");
  backend.services.transactions.redeliver(tx::parse_id(id));
  return json_response(tx::redelivered_json(id));
}

}  // namespace

core::JsonKeys tx_body_keys(const Request& request) {
  if (!formats::is_json(request.body))
    throw core::bad_input("the body is not valid JSON, or is over 32 deep");
  return core::JsonKeys(request.body);
}

Response poll_transaction(Backend& backend, const TxPoll& poll) {
  const ipc::ChangeWatch watch = backend.services.transactions.watch(poll.id);
  const TxDetails details =
      tx::found(transactions_of(backend).details(poll.id), std::to_string(poll.id));
  const Transaction& transaction = details.transaction;
  Response response = json_text_response(poll.show(details));
  if (transaction.finished() || poll.enough(transaction)) return response;
  response.ready = [watch] { return watch.changed(); };
  response.wait = poll.wait;
  response.again = [&backend, poll] { return poll_transaction(backend, poll); };
  return response;
}

void add_tx_routes(Router& router, Backend& backend) {
  router.add(asset("tx.json"),
             {{"startTransaction", backend.bind(start_transaction)},
              {"transactionStatus", backend.bind(transaction_status)},
              {"setSwitch", backend.bind(set_switch)},
              {"cancelTransaction", backend.bind(cancel_transaction)},
              {"retryTransaction", backend.bind(retry_transaction)},
              {"compensateTransaction", backend.bind(compensate_transaction)},
              {"transactionHistory", backend.bind(transaction_history)},
              {"listSchedules", backend.bind(list_schedules, Pace::listing)},
              {"setSchedule", backend.bind(set_schedule)},
              {"removeSchedule", backend.bind(remove_schedule)},
              {"listTransactions", backend.bind(list_transactions, Pace::listing)},
              {"listPipelines", backend.bind(list_pipelines)},
              {"definePipeline", backend.bind(define_pipeline)},
              {"removePipeline", backend.bind(remove_pipeline)},
              {"listGroups", backend.bind(list_tx_groups)},
              {"setGroup", backend.bind(set_tx_group)},
              {"removeGroup", backend.bind(remove_tx_group)},
              {"listWebhooks", backend.bind(list_webhooks, Pace::listing)},
              {"redeliverWebhook", backend.bind(redeliver_webhook)}});
}

}  // namespace weir::http
