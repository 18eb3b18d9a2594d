#include "tools/fronts/cli/grammar/grammar.h"
#include "tools/fronts/cli/tx_commands.h"

namespace weir::cli {
namespace {

CommandSyntax add_filter(CommandSyntax command, TxArguments& words) {
  auto& filter = words.filter;
  return command.option("--status", "STATUS", filter["status"], "Only those with this status")
      .option("--pipeline", "PIPELINE", filter["pipeline"], "Only those started with this pipeline")
      .option("--owner", "NAME", filter["owner"], "Only this owner's")
      .option("--key", "KEY", filter["key"], "Only those with this key")
      .option("--group", "GROUP", filter["group"],
              "Only those that are in this group, or ended in it")
      .option("--parent", "ID", filter["parent"], "Only the children of this transaction")
      .option("--since", "TIME", filter["since"], "Only those created at this time or later")
      .option("--until", "TIME", filter["until"], "Only those created before this time");
}

void add_transactions(Grammar& grammar, CLI::App& tx, TxArguments& words) {
  const auto add = [&](const char* name, const char* about, const char* example, auto action) {
    return grammar.command(tx, name, about, example, given(words, action));
  };
  add("start", "Start a transaction", R"(onboard --data '{"user": 7}' --external-id order-1)",
      start_transaction)
      .argument("PIPELINE", words.name, "The pipeline")
      .option("--data", "JSON", words.data, "Its data, or - for standard input [{}]")
      .option("--owner", "NAME", words.owner, "Whose it is")
      .option("--external-id", "ID", words.external_id,
              "The owner's id for it; a repeat finds the first")
      .option("--key", "KEY", words.key, "Run it after the earlier ones with this key")
      .option("--priority", "N", words.priority, "From -1000 to 1000; higher ones go first [0]")
      .option("--delay", "DURATION", words.delay, "Sleep this long first [0s]")
      .option("--webhook", "URL", words.webhook, "Tell this URL of its end")
      .flag("--report-progress", words.report_progress, "Tell the URL of each progress report too")
      .flag("--report-status", words.report_status, "Tell the URL of each change of status too")
      .flag("--post", words.post, "Return once it is accepted, and so without its id")
      .encoding(words.encoding);
  add("status", "Show a transaction", "1207 --wait 15s", show_transaction)
      .optional_argument("ID", words.id, "The transaction")
      .option("--owner", "NAME", words.owner, "The external id's owner")
      .option("--external-id", "ID", words.external_id, "Find it by this instead")
      .option("--wait", "DURATION", words.wait, "How long to wait for its end [0s]");
  add("switch", "Set a switch", "1207 approved true", set_switch)
      .argument("ID", words.id, "The transaction")
      .argument("NAME", words.name, "The switch")
      .argument("VALUE", words.value, "JSON, or else text");
  add("history", "Show a transaction's first input and its attempts", "1207", show_history)
      .argument("ID", words.id, "The transaction");
  add_filter(
      add("cancel", "End a transaction, or all that match, as aborted", "1207", cancel_transaction),
      words)
      .optional_argument("ID", words.id, "The transaction")
      .flag("--all", words.all, "Every one that has not ended");
  add_filter(add("retry", "Try again what ended as failed, internal-error or timeout", "1207",
                 retry_transaction),
             words)
      .optional_argument("ID", words.id, "The transaction")
      .flag("--all", words.all, "Every one that can be retried");
  add("compensate", "Undo the steps of a transaction that ended without success", "1207",
      compensate_transaction)
      .argument("ID", words.id, "The transaction");
  add_filter(add("list", "List transactions", "--status internal-error", list_transactions), words);
}

void add_schedules(Grammar& grammar, CLI::App& tx, TxArguments& words) {
  auto& settings = words.text_settings;
  grammar
      .command(tx, "schedule", "Start a pipeline at the times of a cron line",
               "nightly --pipeline payout --cron '30 2 * * *' --time-zone Europe/Berlin",
               given(words, set_schedule))
      .argument("NAME", words.name, "The schedule; it replaces any of that name")
      .option("--pipeline", "PIPELINE", settings["pipeline"], "The pipeline")
      .option("--cron", "LINE", settings["cron"], "Minute, hour, day, month and day of the week")
      .option("--time-zone", "ZONE", settings["time_zone"], "Of those times [UTC]")
      .option("--data", "JSON", words.data, "Each one's data, or - for standard input [{}]")
      .option("--owner", "NAME", settings["owner"], "Whose they are")
      .option("--key", "KEY", settings["key"], "Their key")
      .option("--priority", "N", words.priority, "Their priority [0]")
      .option("--overlap", "RULE", settings["overlap"],
              "While the last has not ended: allow, skip or queue [allow]")
      .option("--missed", "RULE", settings["missed"], "After an outage: all, latest or skip [all]")
      .encoding(words.encoding);
  grammar.command(tx, "schedules", "List the schedules", "",
                  answer_to("tx.schedules", {"schedule", "pipeline", "cron", "time_zone", "next",
                                             "last", "skipped", "error"}));
}

void add_pipelines(Grammar& grammar, CLI::App& tx, TxArguments& words) {
  grammar
      .command(tx, "define", "Define a pipeline, or a new version of one", "payout payout.json",
               given(words, define_pipeline))
      .argument("PIPELINE", words.name, "The pipeline")
      .argument("FILE", words.value, "JSON with group and steps, or - for standard input")
      .encoding(words.encoding);
  grammar.command(
      tx, "pipelines", "List the pipelines", "",
      answer_to("tx.pipelines", {"pipeline", "version", "group", "configured", "steps"}));
}

void add_groups(Grammar& grammar, CLI::App& tx, TxArguments& words) {
  grammar.command(tx, "groups", "List the groups and their queues", "",
                  answer_to("tx.groups", {"group", "paused", "queued", "held", "running", "workers",
                                          "time_limit", "attempts", "backoff", "per_key", "fair",
                                          "rate", "in_use"}));
  grammar.command(tx, "workers", "List the workers that are running", "",
                  answer_to("tx.workers", {"pid", "group", "version", "threads", "step_types"}));

  const auto add = [&](const char* name, const char* about, const char* example,
                       std::optional<bool> paused) {
    const auto action = [&words, paused](const Context& context) {
      return set_group(context, words, paused);
    };
    return grammar.command(tx, name, about, example, action)
        .argument("GROUP", words.name, "The group");
  };
  add("pause", "Keep a group's workers from claiming", "main", true);
  add("resume", "Let a group's workers claim again", "main", false);
  add("group", "Change a group's settings", "main --attempts 10", std::nullopt)
      .option("--time-limit", "DURATION", words.text_settings["time_limit"],
              "How long one step may take")
      .number("--attempts", "N", words.attempts, "Attempts at one step, before internal-error")
      .option("--backoff", "DURATION", words.text_settings["backoff"],
              "The first wait between attempts")
      .number("--per-key", "N", words.per_key, "Transactions that one key lets run at once")
      .either(words.flag_settings["fair"], {"--fair", "Have owners take turns"},
              {"--no-fair", "Run jobs in the order in which they come"})
      .option("--weight", "OWNER=N", words.weights, "Give an owner N turns in a round")
      .option("--rate", "POLICY", words.text_settings["rate"],
              "The bucket policy that limits its jobs, or '' for none")
      .either(words.flag_settings["rate_by_owner"], {"--rate-by-owner", "Give each owner a bucket"},
              {"--no-rate-by-owner", "Use one bucket for the group"})
      .option("--worker-wait", "DURATION", words.text_settings["worker_wait"],
              "How long a step waits for a worker that has its type");
}

void add_webhooks(Grammar& grammar, TxArguments& words) {
  CLI::App& webhook = grammar.group("webhook", "Webhooks that transactions send");
  grammar.command(webhook, "list", "List webhooks, newest first", "",
                  answer_to("webhook.list", {"id", "transaction", "type", "state", "attempts",
                                             "time", "url", "error"}));
  grammar.command(webhook, "failures", "List the URLs that are failing", "",
                  answer_to("webhook.failures", {"failures", "time", "url", "error"}));
  grammar
      .command(webhook, "redeliver", "Send a webhook again", "1209",
               answer_to("webhook.redeliver", {}, &words.value))
      .argument("ID", words.value, "The webhook, as list gave it");
  grammar.command(webhook, "secret", "Show the secret that signs webhooks", "",
                  answer_to("webhook.secret", {}));
}

}  // namespace

void add_tx_grammar(Grammar& grammar) {
  CLI::App& tx = grammar.group("tx", "Transactions, their pipelines and groups");
  auto& words = grammar.keep<TxArguments>();
  add_transactions(grammar, tx, words);
  add_pipelines(grammar, tx, words);
  add_groups(grammar, tx, words);
  add_schedules(grammar, tx, words);
  grammar
      .command(tx, "remove", "Remove a pipeline, a schedule, or a group that is not in use",
               "--pipeline payout", given(words, remove_definition))
      .option("--pipeline", "PIPELINE", words.pipeline, "Remove this pipeline")
      .option("--group", "GROUP", words.group, "Remove this group")
      .option("--schedule", "NAME", words.schedule, "Remove this schedule");
  grammar
      .command(grammar.top(), "worker", "Run a group's built-in steps until stopped",
               "main --threads 8", given(words, run_worker))
      .argument("GROUP", words.name, "The group")
      .number("--threads", "N", words.threads, "Steps at once [4]");
  add_webhooks(grammar, words);
}

}  // namespace weir::cli
