#include "tools/systems/tx/json.h"

#include <array>
#include <boost/json/value.hpp>

#include "core/base/text.h"
#include "core/tx/state.h"
#include "tools/formats/json_text.h"
#include "tools/formats/json_writer.h"
#include "tools/systems/tx/settings_input.h"
#include "tools/systems/tx/webhook_signature.h"

namespace weir::tx {
namespace {

namespace json = boost::json;

json::value id_or_null(std::uint64_t id) {
  return id == 0 ? nullptr : json::value(std::to_string(id));
}
json::value time_or_null(std::optional<core::Instant> time) {
  return time ? json::value(core::format_instant(*time)) : nullptr;
}

json::value number_or_null(std::uint64_t number) {
  return number == 0 ? nullptr : json::value(number);
}

void write_switches(formats::JsonWriter& out, const Transaction& transaction) {
  out.begin_object();
  for (const auto& [name, value] : transaction.switches) {
    out.key(name).verbatim(core::minified(value));
  }
  out.end_object();
}

void write_whole(formats::JsonWriter& out, const TxDetails& details) {
  const Transaction& transaction = details.transaction;
  out.begin_object().members(summary_of(details));
  write_switches(out.key("switches"), transaction);
  out.key("progress")
      .verbatim(transaction.progress.empty() ? "null" : core::minified(transaction.progress));
  out.key("data").verbatim(core::minified(transaction.data)).end_object();
}

}  // namespace

json::object summary_of(const Transaction& transaction) {
  return {{"id", id_or_null(transaction.id)},
          {"status", core::name_of(core::TxStatus{core::raw(transaction.status)})},
          {"pipeline", transaction.pipeline},
          {"owner", formats::text_or_null(transaction.owner)},
          {"external_id", formats::text_or_null(transaction.external_id)},
          {"error", formats::text_or_null(transaction.error)},
          {"waiting_for", formats::text_or_null(transaction.awaited)},
          {"revision", transaction.revision},
          {"created", time_or_null(transaction.created)},
          {"updated", time_or_null(transaction.updated)},
          {"wakes", time_or_null(transaction.wakes)},
          {"ended", time_or_null(transaction.ended)},
          {"retry_of", id_or_null(transaction.retry_of)},
          {"retried_as", id_or_null(transaction.retried_as)}};
}

json::object summary_of(const TxDetails& details) {
  constexpr std::array<std::string_view, 6> holds{"", "key", "rate", "worker", "children", "step"};
  json::object summary = summary_of(details.transaction);
  summary.insert({{"key", formats::text_or_null(details.key)},
                  {"priority", details.priority},
                  {"group", formats::text_or_null(details.group)},
                  {"parent", id_or_null(details.parent)},
                  {"step", number_or_null(details.step)},
                  {"step_type", formats::text_or_null(details.step_type)},
                  {"step_pipeline", formats::text_or_null(details.step_pipeline)},
                  {"attempt", number_or_null(details.attempt)},
                  {"held_by", formats::text_or_null(holds.at(core::raw(details.held_by)))},
                  {"compensating", details.compensating},
                  {"compensated", details.compensated}});
  return summary;
}

std::string whole_json(const TxDetails& details) {
  formats::JsonWriter out;
  write_whole(out, details);
  return out.take();
}

json::object text_view(const TxDetails& details) {
  const Transaction& transaction = details.transaction;
  json::object shown;
  for (const auto& member : summary_of(details)) {
    if (const json::value& value = member.value();
        !value.is_null() && value != json::value(false) && value != json::value(0))
      shown[member.key()] = member.value();
  }
  formats::JsonWriter switches;
  write_switches(switches, transaction);
  shown["switches"] = switches.take();
  const auto is_set = [](std::string_view text) { return !text.empty() && text != "null"; };
  if (const std::string progress = core::minified(transaction.progress); is_set(progress))
    shown["progress"] = core::plain_text(progress);
  if (const std::string data = core::minified(transaction.data); is_set(data)) shown["data"] = data;
  return shown;
}

std::string webhook_json(std::string_view type, core::Instant time, const TxDetails& details) {
  formats::JsonWriter out;
  out.begin_object().key("type").text(type).key("timestamp").text(core::format_instant(time));
  write_whole(out.key("data"), details);
  return out.end_object().take();
}

std::string history_json(std::string_view id, const TxHistory& history) {
  formats::JsonWriter out;
  out.begin_object().key("id").text(id);
  out.key("input").verbatim(history.input.empty() ? "null" : core::minified(history.input));
  out.member("dropped", history.dropped).member("attempts", to_json(history.attempts));
  return out.end_object().take();
}

json::object to_json(const TxAttempt& attempt) {
  return {{"step", attempt.step},
          {"type", attempt.type},
          {"attempt", attempt.attempt},
          {"outcome", attempt.outcome},
          {"error", formats::text_or_null(attempt.error)},
          {"started", core::format_instant(attempt.started)},
          {"ended", core::format_instant(attempt.ended)},
          {"pipeline", attempt.pipeline},
          {"compensation", attempt.compensation},
          {"times", attempt.times}};
}

json::object to_json(const TxChanged& changed) {
  return {{"changed", changed.changed}, {"skipped", changed.skipped}};
}

// Its data is a text, which keeps its numbers as they were written.
json::object to_json(const ScheduleRow& row) {
  const core::Schedule::Terms& terms = row.schedule.terms;
  return {{"schedule", row.schedule.name},
          {"pipeline", terms.pipeline},
          {"cron", terms.cron},
          {"time_zone", terms.time_zone},
          {"data", terms.data},
          {"owner", formats::text_or_null(terms.owner)},
          {"key", formats::text_or_null(terms.key)},
          {"priority", terms.priority},
          {"overlap", overlap_names.at(core::raw(terms.overlap))},
          {"missed", missed_names.at(core::raw(terms.missed))},
          {"configured", terms.configured},
          {"next", time_or_null(row.next)},
          {"last", id_or_null(core::raw(row.schedule.last_started))},
          {"skipped", row.schedule.skipped},
          {"error", formats::text_or_null(row.schedule.error)}};
}

json::object to_json(const TransactionRow& row) {
  json::object object = summary_of(row.summary);
  object["age_ms"] = row.running ? json::value(row.running->age.count()) : nullptr;
  object["worker_pid"] = row.running ? json::value(row.running->worker_pid) : nullptr;
  return object;
}

json::object to_json(const GroupRow& row) {
  json::object weights;
  for (const auto& [owner, weight] : row.rules.weights) {
    weights[owner] = weight;
  }
  return {{"group", row.name},
          {"paused", row.paused},
          {"queued", row.queued},
          {"running", row.running},
          {"workers", row.workers},
          {"time_limit", core::format_duration(row.limits.time_limit)},
          {"attempts", row.limits.attempts},
          {"backoff", core::format_duration(row.limits.backoff)},
          {"in_use", row.in_use},
          {"held", row.held},
          {"per_key", row.rules.per_key},
          {"fair", row.rules.fair},
          {"weights", std::move(weights)},
          {"rate", formats::text_or_null(row.rules.rate.policy)},
          {"rate_by_owner", row.rules.rate.by_owner},
          {"worker_wait", core::format_duration(row.rules.worker_wait)}};
}

json::object to_json(const WorkerRow& row) {
  return {{"pid", row.pid},
          {"group", row.group},
          {"version", row.version},
          {"threads", row.threads},
          {"step_types", json::array(row.step_types.begin(), row.step_types.end())}};
}

json::object to_json(const PipelineRow& row) {
  json::array endings;
  for (auto status = core::TxStatus::failed; status <= core::TxStatus::internal_error;
       status = core::next(status)) {
    if ((row.compensate_on & core::bit_of(status)) != 0)
      endings.emplace_back(core::name_of(status));
  }
  return {{"pipeline", row.name},
          {"version", core::raw(row.version)},
          {"group", row.group},
          {"configured", row.configured},
          {"steps", json::array(row.step_types.begin(), row.step_types.end())},
          {"compensate_on", std::move(endings)},
          {"warnings", json::array(row.warnings.begin(), row.warnings.end())}};
}

json::object to_json(const core::Delivery& delivery) {
  constexpr std::array states{"pending", "delivered", "abandoned"};
  return {{"id", std::to_string(delivery.id)},
          {"message_id", message_id(delivery)},
          {"transaction", std::to_string(delivery.subject)},
          {"type", delivery.kind},
          {"url", delivery.url},
          {"state", states.at(core::raw(delivery.state))},
          {"attempts", delivery.attempts},
          {"time", core::format_instant(delivery.time)},
          {"error", formats::text_or_null(delivery.error)}};
}

json::object to_json(const persist::FailingUrl& url) {
  return {{"url", url.url},
          {"failures", url.failures},
          {"time", core::format_instant(url.time)},
          {"error", url.error}};
}

json::object redelivered_json(std::string_view id) { return {{"id", id}, {"state", "pending"}}; }

json::object defined_json(std::string_view pipeline, std::uint64_t version,
                          const std::vector<std::string>& warnings) {
  json::object defined{{"pipeline", pipeline}, {"version", version}};
  if (!warnings.empty()) defined["warnings"] = json::array(warnings.begin(), warnings.end());
  return defined;
}

json::object removed_json(std::string_view name) { return {{"removed", name}}; }

json::object to_json(const Started& started) {
  return {{"id", id_or_null(started.id)}, {"duplicate", started.duplicate}};
}

std::uint64_t parse_id(std::string_view text) {
  return static_cast<std::uint64_t>(
      std::max<std::int64_t>(core::parse_integer(text).value_or(0), 0));
}

core::Failure no_transaction(std::string_view id) {
  return core::not_found("there is no transaction " + core::quote(id));
}

std::uint64_t find_id(const Transactions& transactions, std::string_view owner,
                      std::string_view external_id, Timeout timeout) {
  return found(transactions.find(owner, external_id, timeout), external_id).id;
}

json::object to_json(Applied applied, std::string_view id) {
  if (applied == Applied::not_found) throw no_transaction(id);
  return {{"id", id}, {"applied", applied == Applied::done}};
}

std::string switch_json(std::string_view value) {
  return formats::is_json(value) ? std::string(value) : formats::JsonWriter().text(value).take();
}

}  // namespace weir::tx
