#include "ipc/wire/tx.h"
#include "tools/fronts/control/action.h"
#include "tools/systems/tx/filter_input.h"
#include "tools/systems/tx/json.h"
#include "tools/systems/tx/service.h"

namespace weir::control {
namespace {

auto tx_row_sender(const Call& call) {
  return [&call](const auto& row) { call.reply.row(tx::to_json(row)); };
}

void list_transactions(const Call& call) {
  const core::TxSelection selection =
      ipc::to_selection(tx::parse_filter([&](std::string_view name) {
        return call.request.contains(name) ? std::optional(call.text(name)) : std::nullopt;
      }));
  engine::for_each_row(
      [&](const std::string& after, std::size_t limit) {
        return call.services.transactions.transactions({selection, after, limit},
                                                       [&] { call.heartbeat(0); });
      },
      tx_row_sender(call));
}

void list_schedules(const Call& call) {
  std::ranges::for_each(call.services.transactions.schedules(), tx_row_sender(call));
}

void list_warnings(const Call& call) {
  for (const std::string& warning : call.services.transactions.warnings_about(call.text("word"))) {
    call.reply.row({{"warning", warning}});
  }
}

void list_tx_groups(const Call& call) {
  std::ranges::for_each(call.services.transactions.groups(), tx_row_sender(call));
}

void list_pipelines(const Call& call) {
  std::ranges::for_each(call.services.transactions.pipelines(), tx_row_sender(call));
}

void list_workers(const Call& call) {
  std::ranges::for_each(call.services.transactions.workers(), tx_row_sender(call));
}

void list_webhooks(const Call& call) {
  engine::for_each_row<std::uint64_t>(
      [&](std::uint64_t before, std::size_t limit) {
        return call.services.transactions.webhooks(before, limit);
      },
      tx_row_sender(call));
}

void list_webhook_failures(const Call& call) {
  std::ranges::for_each(call.services.transactions.failing_urls(), tx_row_sender(call));
}

void redeliver_webhook(const Call& call) {
  const std::string_view id = call.text("word");
  call.services.transactions.redeliver(tx::parse_id(id));
  call.reply.row(tx::redelivered_json(id));
}

void show_webhook_secret(const Call& call) {
  call.reply.row({{"secret", call.services.transactions.webhook_secret()}});
}

}  // namespace

void add_tx_actions(Actions& actions) {
  actions.by_name["tx.list"] = {.kind = RequestKind::listing, .run = list_transactions};
  actions.by_name["tx.schedules"] = {.kind = RequestKind::listing, .run = list_schedules};
  actions.by_name["tx.warnings"] = {.kind = RequestKind::quick, .run = list_warnings};
  actions.by_name["tx.groups"] = {.kind = RequestKind::quick, .run = list_tx_groups};
  actions.by_name["tx.pipelines"] = {.kind = RequestKind::quick, .run = list_pipelines};
  actions.by_name["tx.workers"] = {.kind = RequestKind::quick, .run = list_workers};
  actions.by_name["webhook.list"] = {.kind = RequestKind::listing, .run = list_webhooks};
  actions.by_name["webhook.failures"] = {.kind = RequestKind::listing,
                                         .run = list_webhook_failures};
  actions.by_name["webhook.redeliver"] = {.kind = RequestKind::quick, .run = redeliver_webhook};
  actions.by_name["webhook.secret"] = {.kind = RequestKind::quick, .run = show_webhook_secret};
}

}  // namespace weir::control
