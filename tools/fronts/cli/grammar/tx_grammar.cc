#include "tools/fronts/cli/grammar/grammar.h"
#include "tools/fronts/cli/tx_commands.h"

namespace weir::cli {
namespace {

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
  add("cancel", "End a transaction as aborted", "1207", cancel_transaction)
      .argument("ID", words.id, "The transaction");
  add("retry", "Carry on from an internal-error or a timeout", "1207", retry_transaction)
      .argument("ID", words.id, "The transaction");
  grammar
      .command(tx, "list", "List transactions", "--status internal-error",
               answer_to("tx.list",
                         {"id", "status", "pipeline", "updated", "age_ms", "external_id", "error"},
                         &words.value))
      .option("--status", "STATUS", words.value, "Only those with this status");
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
                  answer_to("tx.groups", {"group", "paused", "queued", "running", "workers",
                                          "time_limit", "attempts", "backoff", "in_use"}));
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
      .option("--time-limit", "DURATION", words.time_limit, "How long one step may take")
      .number("--attempts", "N", words.attempts, "Attempts at one step, before internal-error")
      .option("--backoff", "DURATION", words.backoff, "The first wait between attempts");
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
  grammar
      .command(tx, "remove", "Remove a pipeline, or a group that is not in use",
               "--pipeline payout", given(words, remove_pipeline_or_group))
      .option("--pipeline", "PIPELINE", words.pipeline, "Remove this pipeline")
      .option("--group", "GROUP", words.group, "Remove this group");
  grammar
      .command(grammar.top(), "worker", "Run a group's built-in steps until stopped",
               "main --threads 8", given(words, run_worker))
      .argument("GROUP", words.name, "The group")
      .number("--threads", "N", words.threads, "Steps at once [4]");
  add_webhooks(grammar, words);
}

}  // namespace weir::cli
