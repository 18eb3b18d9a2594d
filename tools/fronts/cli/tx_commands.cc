#include "tools/fronts/cli/tx_commands.h"

#include <boost/json/value.hpp>
#include <csignal>

#include "core/base/instant.h"
#include "core/base/text.h"
#include "ipc/shm/segments.h"
#include "ipc/shm/tx_groups.h"
#include "tools/formats/json_text.h"
#include "tools/formats/json_writer.h"
#include "tools/formats/text_input.h"
#include "tools/fronts/base/posts.h"
#include "tools/systems/tx/exec_step.h"
#include "tools/systems/tx/filter_input.h"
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

std::int64_t priority_of(const TxArguments& arguments) {
  if (const auto priority = core::parse_integer(arguments.priority)) return *priority;
  throw core::bad_input("--priority: " + core::quote(arguments.priority) +
                        " is not a whole number");
}

tx::FilterWords filter_words_of(const TxArguments& arguments) {
  return [&](std::string_view name) {
    return std::optional<std::string_view>(arguments.filter.at(name));
  };
}

std::optional<TxFilter> filter_of(const TxArguments& arguments) {
  return tx::filter_in_place_of_id(!arguments.id.empty(), arguments.all,
                                   filter_words_of(arguments));
}

Exit print_row(const Context& context, const boost::json::object& row) {
  print_object(context.json, row);
  return Exit::yes;
}

// An object that is still open, with the settings that are given.
formats::JsonWriter begin_settings(const TxArguments& arguments) {
  formats::JsonWriter out;
  out.begin_object();
  for (const auto& [name, text] : arguments.text_settings) {
    if (text && !core::is_utf8(*text)) throw core::bad_input(core::concat(name, " is not UTF-8"));
    if (text) out.key(name).text(*text);
  }
  for (const auto& [name, flag] : arguments.flag_settings) {
    if (flag) out.member(name, *flag);
  }
  return out;
}

boost::json::object weights_of(const TxArguments& arguments) {
  boost::json::object weights;
  for (const std::string_view word : arguments.weights) {
    const std::size_t sign = word.rfind('=');
    const auto weight =
        sign != std::string_view::npos ? core::parse_integer(word.substr(sign + 1)) : std::nullopt;
    if (!weight) throw core::bad_input("--weight: " + core::quote(word) + " is not OWNER=N");
    core::check_key("--weight: the owner", word.substr(0, sign));
    weights[word.substr(0, sign)] = *weight;
  }
  return weights;
}

// Prints the row of a listing that has this name.
Exit print_named(const Context& context, const char* action, std::string_view column,
                 std::string_view name) {
  context.ask({{"action", action}}, [&](const boost::json::object& row) {
    if (row.at(column).as_string() == name) print_object(context.json, row);
  });
  return Exit::yes;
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
  if (arguments.key == "") throw core::bad_input("--key is empty");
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
  const std::string key = arguments.key.value_or("");
  const StartOptions options{.key = key, .priority = priority_of(arguments)};
  const Transactions transactions = context.attach().transactions();
  print_object(context.json,
               arguments.post
                   ? fronts::posted_json(transactions.post_with(start, options, context.timeout))
                   : tx::to_json(transactions.start_with(start, options, context.timeout)));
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
  if (wait > Timeout{}) tx::found(transactions.await_end(id, wait, context.timeout), asked);
  const TxDetails transaction = tx::found(transactions.details(id, context.timeout), asked);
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
  if (const auto filter = filter_of(arguments))
    return print_row(
        context, tx::to_json(context.attach().transactions().cancel_all(*filter, context.timeout)));
  return print_applied(
      context, context.attach().transactions().cancel(tx::parse_id(arguments.id), context.timeout),
      arguments.id);
}

Exit retry_transaction(const Context& context, const TxArguments& arguments) {
  const std::optional<TxFilter> filter = filter_of(arguments);
  const Transactions transactions = context.attach().transactions();
  return print_row(context, filter ? tx::to_json(transactions.retry_all(*filter, context.timeout))
                                   : tx::to_json(transactions.retry(tx::parse_id(arguments.id),
                                                                    context.timeout)));
}

Exit compensate_transaction(const Context& context, const TxArguments& arguments) {
  const std::uint64_t id = tx::parse_id(arguments.id);
  const Started started = context.attach().transactions().compensate(id, context.timeout);
  if (started.id == id)
    complain(core::concat("transaction ", id, " has nothing left to compensate"));
  return print_row(context, tx::to_json(started));
}

// With --json, the first row also has the input. If there is no attempt, that row has nothing else.
Exit show_history(const Context& context, const TxArguments& arguments) {
  const TxHistory history = tx::found(
      context.attach().transactions().history(tx::parse_id(arguments.id), context.timeout),
      arguments.id);
  const std::string input = history.input.empty() ? "null" : core::minified(history.input);
  boost::json::array rows = tx::to_json(history.attempts);
  if (context.json) {
    formats::JsonWriter first;
    first.begin_object().members(rows.empty() ? boost::json::object() : rows.front().as_object());
    print_line(
        first.member("dropped", history.dropped).key("input").verbatim(input).end_object().take());
    for (std::size_t i = 1; i < rows.size(); ++i) {
      print_object(true, rows[i].as_object());
    }
    return Exit::yes;
  }
  print_line("input: " + core::printable(input));
  if (history.dropped != 0)
    print_line(core::concat(history.dropped, " older attempts were dropped"));
  for (const std::string& line : tabulate({"pipeline", "step", "type", "compensation", "attempt",
                                           "outcome", "times", "started", "ended", "error"},
                                          rows)) {
    print_line(line);
  }
  return Exit::yes;
}

Exit list_transactions(const Context& context, const TxArguments& arguments) {
  tx::parse_filter(filter_words_of(arguments));  // so that a fault is named without a daemon too
  boost::json::object request{{"action", "tx.list"}};
  for (const auto& [name, value] : arguments.filter) {
    if (value) request[name] = *value;
  }
  context.ask(request, Listing(context.json, {"id", "status", "pipeline", "updated", "age_ms",
                                              "external_id", "step_type", "held_by", "error"}));
  return Exit::yes;
}

Exit define_pipeline(const Context& context, const TxArguments& arguments) {
  const std::string definition = read_whole(arguments.value, arguments.encoding, max_data_size);
  const std::uint64_t version =
      context.attach().transactions().define(arguments.name, definition, context.timeout);
  std::vector<std::string> warnings;
  context.ask({{"action", "tx.warnings"}, {"word", arguments.name}},
              [&](const boost::json::object& row) {
                complain(warnings.emplace_back(row.at("warning").as_string()));
              });
  return print_row(context, tx::defined_json(arguments.name, version,
                                             context.json ? warnings : std::vector<std::string>{}));
}

Exit set_group(const Context& context, const TxArguments& arguments, std::optional<bool> paused) {
  formats::JsonWriter settings = begin_settings(arguments);
  if (paused) settings.member("paused", *paused);
  if (arguments.attempts) settings.member("attempts", *arguments.attempts);
  if (arguments.per_key) settings.member("per_key", *arguments.per_key);
  if (!arguments.weights.empty()) settings.member("weights", weights_of(arguments));
  context.attach().transactions().configure_group(arguments.name, settings.end_object().take(),
                                                  context.timeout);
  return print_named(context, "tx.groups", "group", arguments.name);
}

Exit set_schedule(const Context& context, const TxArguments& arguments) {
  const std::string data =
      arguments.data == "-" ? read_whole("-", arguments.encoding, max_data_size) : arguments.data;
  if (const std::string fault = formats::json_fault(data); !fault.empty())
    throw core::bad_input("the data is not valid JSON: " + fault);
  formats::JsonWriter definition = begin_settings(arguments);
  definition.member("priority", priority_of(arguments)).key("data").verbatim(data).end_object();
  context.attach().transactions().set_schedule(arguments.name, definition.take(), context.timeout);
  return print_named(context, "tx.schedules", "schedule", arguments.name);
}

Exit remove_definition(const Context& context, const TxArguments& arguments) {
  if (std::ranges::count(std::array{arguments.pipeline, arguments.group, arguments.schedule},
                         std::optional<std::string>()) != 2)
    throw core::bad_input("give either --pipeline or --group, or else --schedule");
  const Transactions transactions = context.attach().transactions();
  const std::string name =
      arguments.pipeline.value_or(arguments.group.value_or(arguments.schedule.value_or("")));
  if (arguments.pipeline) transactions.remove_pipeline(name, context.timeout);
  if (arguments.group) transactions.remove_group(name, context.timeout);
  if (arguments.schedule) transactions.remove_schedule(name, context.timeout);
  return print_row(context, tx::removed_json(name));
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
