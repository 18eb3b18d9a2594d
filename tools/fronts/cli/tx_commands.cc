#include "tools/fronts/cli/tx_commands.h"

#include <boost/json/value.hpp>
#include <csignal>

#include "core/base/instant.h"
#include "core/base/text.h"
#include "ipc/shm/segments.h"
#include "ipc/shm/tx_groups.h"
#include "tools/formats/text_input.h"
#include "tools/fronts/base/posts.h"
#include "tools/systems/tx/built_in_steps.h"
#include "tools/systems/tx/json.h"

namespace weir::cli {
namespace {

core::Duration duration_of(std::string_view text) {
  return or_bad_input(core::parse_duration(text));
}

std::string read_whole(const std::string& path, const std::string& encoding, std::size_t most) {
  formats::TextInput input(path, encoding, most);
  std::string text;
  while (const auto line = input.next_line()) {
    if (!line->fault.empty() || text.size() > most) {
      throw core::bad_input(
          core::concat(input.name(), ": line ", line->number, ": ",
                       line->fault.empty() ? "the input is too long" : line->fault));
    }
    text.append(text.empty() ? "" : "\n").append(line->text);
  }
  return text;
}

Exit print_applied(const Context& context, Applied applied, std::string_view id) {
  print_object(context.json, tx::to_json(applied, id));
  if (applied == Applied::done) return Exit::yes;
  complain(core::concat("transaction ", id, " has already ended"));
  return Exit::no;
}

std::atomic<Worker*> running_worker;

// A second signal ends the process at once, and its claims go to other workers.
void stop_worker(int signal) {
  std::ignore = std::signal(signal, SIG_DFL);
  if (Worker* worker = running_worker)
    worker->stop();  // NOLINT(bugprone-signal-handler): it is safe, as its header says
}

}  // namespace

Exit start_transaction(const Context& context, const TxArguments& arguments) {
  if (arguments.external_id == "") throw core::bad_input("--external-id is empty");
  if (arguments.webhook.empty() && (arguments.report_progress || arguments.report_status))
    throw core::bad_input("--report-progress and --report-status go with --webhook");
  const std::string data = arguments.data == "-"
                               ? read_whole("-", arguments.encoding, 2 * max_data_size)
                               : arguments.data;
  const std::string external_id = arguments.external_id.value_or("");
  const Start start{.pipeline = arguments.name,
                    .data = data,
                    .owner = arguments.owner,
                    .external_id = external_id,
                    .webhook = arguments.webhook,
                    .report_progress = arguments.report_progress,
                    .report_status = arguments.report_status,
                    .delay = duration_of(arguments.delay)};
  const Transactions transactions = context.attach().transactions();
  print_object(context.json, arguments.post
                                 ? fronts::posted_json(transactions.post(start, context.timeout))
                                 : tx::to_json(transactions.start(start, context.timeout)));
  return Exit::yes;
}

Exit show_transaction(const Context& context, const TxArguments& arguments) {
  if (arguments.id.empty() != arguments.external_id.has_value())
    throw core::bad_input("give either an ID or --external-id");
  const core::Duration wait = duration_of(arguments.wait);
  const Transactions transactions = context.attach().transactions();
  const std::string asked = arguments.external_id.value_or(arguments.id);
  const std::uint64_t id = arguments.external_id
                               ? tx::find_id(transactions, arguments.owner, asked, context.timeout)
                               : tx::parse_id(asked);
  const Transaction transaction =
      tx::found(transactions.await_end(id, wait, context.timeout), asked);
  if (context.json) {
    print_line(tx::whole_json(transaction));
  } else {
    print_object(false, tx::text_view(transaction));
  }
  return Exit::yes;
}

Exit set_switch(const Context& context, const TxArguments& arguments) {
  const Transactions transactions = context.attach().transactions();
  return print_applied(context,
                       transactions.set_switch(tx::parse_id(arguments.id), arguments.name,
                                               tx::switch_json(arguments.value), context.timeout),
                       arguments.id);
}

Exit cancel_transaction(const Context& context, const TxArguments& arguments) {
  return print_applied(
      context, context.attach().transactions().cancel(tx::parse_id(arguments.id), context.timeout),
      arguments.id);
}

Exit retry_transaction(const Context& context, const TxArguments& arguments) {
  print_object(context.json, tx::to_json(context.attach().transactions().retry(
                                 tx::parse_id(arguments.id), context.timeout)));
  return Exit::yes;
}

Exit define_pipeline(const Context& context, const TxArguments& arguments) {
  const std::string definition = read_whole(arguments.value, arguments.encoding, max_data_size);
  const std::uint64_t version =
      context.attach().transactions().define(arguments.name, definition, context.timeout);
  print_object(context.json, tx::defined_json(arguments.name, version));
  return Exit::yes;
}

Exit set_group(const Context& context, const TxArguments& arguments, std::optional<bool> paused) {
  GroupSettings settings{.paused = paused, .attempts = arguments.attempts};
  if (arguments.time_limit) settings.time_limit = duration_of(*arguments.time_limit);
  if (arguments.backoff) settings.backoff = duration_of(*arguments.backoff);
  context.attach().transactions().set_group(arguments.name, settings, context.timeout);
  context.ask({{"action", "tx.groups"}}, [&](const boost::json::object& group) {
    if (group.at("group").as_string() == arguments.name) print_object(context.json, group);
  });
  return Exit::yes;
}

Exit remove_pipeline_or_group(const Context& context, const TxArguments& arguments) {
  if (arguments.pipeline.has_value() == arguments.group.has_value())
    throw core::bad_input("give either --pipeline or --group");
  const Transactions transactions = context.attach().transactions();
  const std::string name = arguments.pipeline.value_or(arguments.group.value_or(""));
  if (arguments.pipeline) {
    transactions.remove_pipeline(name, context.timeout);
  } else {
    transactions.remove_group(name, context.timeout);
  }
  print_object(context.json, tx::removed_json(name));
  return Exit::yes;
}

Exit run_worker(const Context& context, const TxArguments& arguments) {
  Worker worker(context.attach().transactions(), arguments.name, "weir " WEIR_VERSION);
  tx::add_built_in_steps(worker);
  if (const auto segments = ipc::Segments::open(context.directory, ipc::Segments::Access::client);
      segments && !ipc::find_group(segments->board(), arguments.name)) {
    complain(core::concat("no pipeline names the group ", arguments.name, " yet; waiting for one"));
  }
  running_worker = &worker;
  std::ignore = std::signal(SIGPIPE, SIG_IGN);  // a program need not read its input
  std::ignore = std::signal(SIGCHLD, SIG_DFL);
  std::ignore = std::signal(SIGTERM, stop_worker);
  std::ignore = std::signal(SIGINT, stop_worker);
  worker.run(arguments.threads);
  running_worker = nullptr;
  return Exit::yes;
}

}  // namespace weir::cli
