// The command line's grammar.

#include <CLI/CLI.hpp>

#include "core/text.h"
#include "ipc/reporting.h"
#include "tools/cli/bucket_commands.h"
#include "tools/cli/mail_commands.h"
#include "tools/cli/meter_commands.h"
#include "tools/cli/plane_commands.h"
#include "tools/cli/quota_commands.h"
#include "tools/cli/tx_commands.h"
#include "tools/daemon/serve.h"

namespace weir::tools {
namespace {

constexpr const char* encoding_help = "The input's encoding [detected; else Windows-1252]";

class CommandLine {
 public:
  CommandLine() {
    app_.require_subcommand(1)->fallthrough();
    app_.set_version_flag("--version", "weir " WEIR_VERSION);
    app_.add_option("--plane", plane_, "A name or a tmpfs directory [$WEIR_PLANE, or default]")
        ->type_name("PLANE");
    app_.add_flag("--json", json_, "Print one JSON object a line");
    app_.add_option("--timeout", timeout_, "How long to wait for the plane [10s]")
        ->type_name("DURATION");
    app_.footer("Exit status: 0 yes or done, 1 no, 2 bad input, 3 plane unavailable or full.");
    add_plane_commands();
    add_inspection();
    CLI::App* bucket = group("bucket", "Token buckets");
    add_bucket_changes(*bucket);
    add_bucket_queries(*bucket);
    add_mail(*group("mail", "Mailboxes"));
    CLI::App* tx = group("tx", "Transactions, their pipelines and groups");
    add_transactions(*tx);
    add_pipelines(*tx);
    add_webhooks(*group("webhook", "The outbox"));
    CLI::App* quota = group("quota", "Quotas, their services, plans and applications");
    add_quota_calls(*quota);
    add_quota_definitions(*quota);
    add_metering(*group("meter", "Usage events, reports and throttles"));
    command(*group("fleet", "Many hosts, joined by NATS"), "hosts",
            "List the gateways that this collector has heard", "weir fleet hosts",
            answer("fleet.hosts", {"host", "store", "events", "heard", "state"}));
  }

  Exit run(int count, char** words) {
    try {
      app_.parse(count, words);
    } catch (const CLI::Success& shown) {
      app_.exit(shown);
      return Exit::yes;
    } catch (const CLI::ParseError& error) {
      const std::vector<std::string> unknown = app_.remaining(true);
      throw core::bad_input(core::concat(unknown.empty()
                                             ? core::printable(error.what())
                                             : core::quote(unknown.front()) + " was not expected",
                                         "; see --help"));
    }
    const Context context{ipc::PlaneDirectory(plane_), json_,
                          or_bad_input(core::parse_duration(timeout_))};
    const Exit exit = chosen_(context);
    flush_output();
    return exit;
  }

 private:
  using Action = std::function<Exit(const Context&)>;
  using BucketAction = Exit (*)(const Context&, const BucketArguments&);

  CLI::App* group(const std::string& name, const std::string& about) {
    return app_.add_subcommand(name, about)
        ->require_subcommand(1)
        ->footer("`weir " + name + " COMMAND --help` gives an example.");
  }

  CLI::App* command(CLI::App& parent, const std::string& name, const std::string& about,
                    const std::string& example, Action action) {
    return parent.add_subcommand(name, about)
        ->footer("Example:\n  " + example + "\n\n--plane, --json and --timeout go anywhere.")
        ->callback([this, action = std::move(action)] { chosen_ = action; });
  }

  CLI::App* bucket_command(CLI::App& parent, const std::string& name, const std::string& about,
                           const std::string& example, BucketAction action) {
    CLI::App* added = command(parent, name, about, example, [this, action](const Context& context) {
      return action(context, bucket_);
    });
    added->add_option("--policy", bucket_.policy,
                      name == "alerts" ? "Only this policy" : "The policy [pix]");
    return added;
  }

  void add_plane_commands() {
    CLI::App* serving =
        command(app_, "serve", "Run the plane's daemon",
                "weir serve --data ./books --config weir.toml --http 127.0.0.1:8080",
                [this](const Context& context) {
                  if (clock_) serve_.clock = or_bad_input(core::parse_instant(*clock_));
                  serve(context.directory, serve_);
                  return Exit::yes;
                });
    serving->add_option("--data", serve_.data, "The store [~/.local/state/weir/PLANE]")
        ->type_name("DIR");
    serving->add_option("--config", serve_.config, "The configuration")->type_name("FILE");
    serving->add_option("--http", serve_.http, "Serve the routes and the dashboard here")
        ->type_name("ADDR:PORT");
    serving->add_option("--clock", clock_, "Start a manual clock at this time")
        ->type_name("RFC3339");

    command(app_, "backup", "Copy the store while it is served", "weir backup /backups/monday",
            [this](const Context& context) { return back_up(context, path_); })
        ->add_option("DIR", path_, "A directory that holds no store yet")
        ->required();
    command(app_, "check", "Prove that the books balance", "weir check", check_books);
    command(app_, "reload", "Read the configuration again", "weir reload", reload_config);
    command(*group("clock", "The manual clock"), "advance",
            "Move the clock, and do all that falls due", "weir clock advance 90s",
            [this](const Context& context) { return advance_clock(context, duration_); })
        ->add_option("DURATION", duration_, "Whole numbers with ms, s, m, h, d or w")
        ->required();
  }

  void add_inspection() {
    command(app_, "status", "Show the plane's state, with or without its daemon",
            "weir status --json",
            [this](const Context& context) { return show_status(context, path_); })
        ->add_option("--data", path_, "The store to look at [the one that the plane last had]")
        ->type_name("DIR");

    CLI::App* top = command(app_, "top", "Watch rates, buckets, clients and alerts; q ends it",
                            "weir top --interval 2s", [this](const Context& context) {
                              return show_top(context, interval_, count_);
                            });
    top->add_option("--interval", interval_, "Between views [1s]")->type_name("DURATION");
    top->add_option("--count", count_,
                    "Print this many views, or 0 for no end [1, unless on a terminal]")
        ->check(CLI::NonNegativeNumber);

    CLI::App* tail = command(app_, "tail", "Print the published records in order",
                             "weir tail --from 1200 --kind Alert --follow",
                             [this](const Context& context) { return tail_feed(context, tail_); });
    tail->add_option("--from", tail_.from, "The first to print [the oldest retained]")
        ->type_name("SEQUENCE");
    tail->add_option("--kind", tail_.kinds, "Only this kind or system; it can be repeated")
        ->delimiter(',')
        ->allow_extra_args(false);
    tail->add_flag("-f,--follow", tail_.follow, "Wait for more");

    command(app_, "metrics", "Print the counts in each time slot", "weir metrics --slot 100s",
            [this](const Context& context) { return show_metrics(context, slot_); })
        ->add_option("--slot", slot_,
                     "5s for 5 minutes, 100s for 2 hours, or 1000s for 24 hours [5s]")
        ->type_name("WIDTH");
  }

  void add_bucket_changes(CLI::App& bucket) {
    CLI::App* notify =
        bucket_command(bucket, "notify", "Apply notifications from JSON Lines, a JSON array or CSV",
                       "weir bucket notify notifications.jsonl", post_notifications);
    notify->add_option("FILE", bucket_.entity, "The file, or - for standard input")->required();
    notify->add_option("--encoding", bucket_.encoding, encoding_help);

    CLI::App* take = bucket_command(bucket, "take", "Take tokens, or learn how long to wait",
                                    "weir bucket take 203.0.113.7 5 --policy web", take_tokens);
    take->add_option("ENTITY", bucket_.entity, "The entity, or - for one on each line of input")
        ->required();
    take->add_option("N", bucket_.tokens, "How many [1]");
    take->add_option("--also", bucket_.also, "Take from this bucket too, or from none")
        ->type_name("POLICY:ENTITY")
        ->allow_extra_args(false);
    take->add_flag("--summary", bucket_.summary, "With -, print only the counts");
    take->add_option("--encoding", bucket_.encoding, encoding_help);

    CLI::App* give = bucket_command(bucket, "give", "Credit tokens, up to the capacity",
                                    "weir bucket give KaoBank 10", give_tokens);
    add_entity(*give);
    give->add_option("N", bucket_.tokens, "How many")->required();

    CLI::App* limit =
        bucket_command(bucket, "limit", "Give an entity a limit of its own",
                       "weir bucket limit KaoBank --capacity 5000 --refill 10", set_limit);
    add_entity(*limit);
    limit->add_option("--capacity", bucket_.capacity, "The most tokens that it holds");
    limit->add_option("--refill", bucket_.refill, "Tokens in each period");
    limit->add_option("--period", bucket_.period, "Such as 1s or 1h30m");
    limit->add_flag_callback("--smooth", [this] { bucket_.smooth = true; }, "Refill one by one");
    limit->add_flag_callback(
        "--stepped", [this] { bucket_.smooth = false; }, "Refill at each period's end");
    limit->add_flag("--clear", bucket_.clear, "Return to the policy's limit");
  }

  void add_bucket_queries(CLI::App& bucket) {
    add_entity(
        *bucket_command(bucket, "get", "Show one bucket", "weir bucket get KaoBank", show_bucket));
    bucket_command(bucket, "list", "List a policy's buckets", "weir bucket list --policy web",
                   list_buckets);
    add_entity(*bucket_command(bucket, "ledger", "List an entity's changes, oldest first",
                               "weir bucket ledger KaoBank", show_ledger));
    bucket_command(bucket, "alerts", "List changes of severity, oldest first",
                   "weir bucket alerts --after 1200", list_alerts)
        ->add_option("--after", bucket_.after, "Only those after this sequence number");
  }

  void add_mail(CLI::App& mail) {
    const auto on = [this](auto action) {
      return [this, action](const Context& context) { return action(context, mail_); };
    };
    CLI::App* save = command(mail, "save", "Save events from JSON Lines, a JSON array or CSV",
                             "weir mail save events.jsonl", on(save_mail));
    save->add_option("FILE", mail_.file, "The file, or - for standard input")->required();
    save->add_option("--encoding", mail_.encoding, encoding_help);

    CLI::App* peek = command(mail, "peek", "Show the recipient's open bundle, or make one",
                             "weir mail peek grid-1 --domain charges --wait 5s", on(peek_mail));
    peek->add_option("RECIPIENT", mail_.recipient, "The recipient")->required();
    peek->add_option("--domain", mail_.domains, "Only this domain; it can be repeated")
        ->allow_extra_args(false);
    peek->add_option("--wait", mail_.wait, "How long to wait for mail [0s]")->type_name("DURATION");

    CLI::App* ack = command(mail, "ack", "Acknowledge a bundle", "weir mail ack grid-1 1207",
                            on(acknowledge_mail));
    ack->add_option("RECIPIENT", mail_.recipient, "The recipient")->required();
    ack->add_option("BUNDLE", mail_.bundle, "As peek gave it")->required();

    command(mail, "list", "List the cabinets that hold unacknowledged events",
            "weir mail list grid-1", on(list_mail))
        ->add_option("RECIPIENT", mail_.recipient, "Only this recipient");
  }

  Action on_tx(Exit (*action)(const Context&, const TxArguments&)) {
    return [this, action](const Context& context) { return action(context, tx_); };
  }

  Action answer(const char* action, std::vector<std::string_view> columns = {}) {
    return [this, action, columns = std::move(columns)](const Context& context) {
      return print_answer(context, action, tx_.value, columns);
    };
  }

  void add_transactions(CLI::App& tx) {
    CLI::App* start = command(tx, "start", "Start a transaction",
                              R"(weir tx start onboard --data '{"user": 7}' --external-id order-1)",
                              on_tx(start_transaction));
    start->add_option("PIPELINE", tx_.name, "The pipeline")->required();
    start->add_option("--data", tx_.data, "Its data, or - for standard input [{}]")
        ->type_name("JSON");
    start->add_option("--encoding", tx_.encoding, encoding_help);
    start->add_option("--owner", tx_.owner, "Whose it is");
    start->add_option("--external-id", tx_.external_id,
                      "The owner's id for it; a repeat finds the first");
    start->add_option("--delay", tx_.delay, "Sleep this long first")->type_name("DURATION");
    start->add_option("--webhook", tx_.webhook, "Tell this URL of its end")->type_name("URL");
    start->add_flag("--report-progress", tx_.report_progress, "And of each progress report");
    start->add_flag("--report-status", tx_.report_status, "And of each change of status");

    CLI::App* status = command(tx, "status", "Show a transaction", "weir tx status 1207 --wait 15s",
                               on_tx(show_transaction));
    status->add_option("ID", tx_.id, "The transaction");
    status->add_option("--external-id", tx_.external_id, "Find it by this instead");
    status->add_option("--owner", tx_.owner, "The external id's owner");
    status->add_option("--wait", tx_.wait, "How long to wait for its end [0s]")
        ->type_name("DURATION");

    const auto with_id = [this](CLI::App* added) {
      added->add_option("ID", tx_.id, "The transaction")->required();
      return added;
    };
    CLI::App* flip = with_id(command(tx, "switch", "Set a switch",
                                     "weir tx switch 1207 approved true", on_tx(set_switch)));
    flip->add_option("NAME", tx_.name, "The switch")->required();
    flip->add_option("VALUE", tx_.value, "JSON, or else text")->required();
    with_id(command(tx, "cancel", "End a transaction as aborted", "weir tx cancel 1207",
                    on_tx(cancel_transaction)));
    with_id(command(tx, "retry", "Carry on from an internal-error or a timeout",
                    "weir tx retry 1207", on_tx(retry_transaction)));
    command(tx, "list", "List transactions", "weir tx list --status internal-error",
            answer("tx.list",
                   {"id", "status", "pipeline", "updated", "age_ms", "external_id", "error"}))
        ->add_option("--status", tx_.value, "Only those with this status");
  }

  void add_pipelines(CLI::App& tx) {
    CLI::App* define = command(tx, "define", "Define a pipeline, or a new version of one",
                               "weir tx define payout payout.json", on_tx(define_pipeline));
    define->add_option("PIPELINE", tx_.name, "Its name")->required();
    define->add_option("--encoding", tx_.encoding, encoding_help);
    define->add_option("FILE", tx_.value, "JSON with group and steps, or - for standard input")
        ->required();
    command(tx, "pipelines", "List the pipelines", "weir tx pipelines",
            answer("tx.pipelines", {"pipeline", "version", "group", "configured", "steps"}));
    command(tx, "groups", "List the groups and their queues", "weir tx groups",
            answer("tx.groups", {"group", "paused", "queued", "running", "nodes", "time_limit",
                                 "attempts", "backoff"}));
    command(tx, "nodes", "List the workers that are running", "weir tx nodes",
            answer("tx.nodes", {"pid", "group", "version", "threads", "step_types"}));

    const auto group_command = [&](const std::string& name, const std::string& about,
                                   const std::string& more, std::optional<bool> paused) {
      CLI::App* added = command(
          tx, name, about, "weir tx " + name + " main" + more,
          [this, paused](const Context& context) { return set_group(context, tx_, paused); });
      added->add_option("GROUP", tx_.name, "The group")->required();
      return added;
    };
    group_command("pause", "Keep a group's workers from claiming", "", true);
    group_command("resume", "Let them claim again", "", false);
    CLI::App* settings =
        group_command("group", "Change a group's settings", " --attempts 10", std::nullopt);
    settings->add_option("--time-limit", tx_.time_limit, "For one step")->type_name("DURATION");
    settings->add_option("--attempts", tx_.attempts, "At one step, before internal-error");
    settings->add_option("--backoff", tx_.backoff, "The first wait between attempts")
        ->type_name("DURATION");

    CLI::App* worker = command(app_, "worker", "Run a group's built-in steps until stopped",
                               "weir worker main --threads 8", on_tx(run_worker));
    worker->add_option("GROUP", tx_.name, "The group")->required();
    worker->add_option("--threads", tx_.threads, "Steps at once [4]");
  }

  void add_webhooks(CLI::App& webhook) {
    command(webhook, "list", "List webhooks, newest first", "weir webhook list",
            answer("webhook.list",
                   {"id", "transaction", "type", "state", "attempts", "time", "url", "error"}));
    command(webhook, "failures", "List the URLs that are failing", "weir webhook failures",
            answer("webhook.failures", {"failures", "time", "url", "error"}));
    command(webhook, "redeliver", "Send a webhook again", "weir webhook redeliver 1209",
            answer("webhook.redeliver"))
        ->add_option("ID", tx_.value, "As list gives it")
        ->required();
    command(webhook, "secret", "Show the secret that signs them", "weir webhook secret",
            answer("webhook.secret"));
  }

  CLI::App* quota_command(CLI::App& quota, const std::string& name, const std::string& about,
                          const std::string& example, const auto& action) {
    CLI::App* added =
        command(quota, name, about, "weir quota " + name + example,
                [this, action](const Context& context) { return action(context, quota_); });
    if (name == "services") return added;
    added->add_option("SERVICE", quota_.service, "The service")
        ->required(name != "flush" && name != "list");
    return added;
  }

  void add_quota_calls(CLI::App& quota) {
    const auto call = [&](const std::string& name, const std::string& about, QuotaCall::Verb verb) {
      CLI::App* added = quota_command(quota, name, about, " shop mobile hits=1",
                                      [verb](const Context& context, const auto& arguments) {
                                        return decide_quota(context, arguments, verb);
                                      });
      added->add_option("APP", quota_.name, "The application's id")->required();
      added->add_option("USAGE", quota_.words, "METRIC=N for each metric");
      added->add_option("--key", quota_.key, "One of the application's keys, if it has any");
      added->add_flag("--user-key", quota_.by_user_key, "APP is a user key");
      added->add_option("--token", quota_.token, "Check this service token too");
      added->add_flag("--flat", quota_.flat, "Add nothing to the metrics' parents");
      return added;
    };
    call("authorize", "Check an application and its limits", QuotaCall::Verb::authorize);
    call("authrep", "Check, and count if allowed", QuotaCall::Verb::authrep);
    call("report", "Count, whatever the limits", QuotaCall::Verb::report)
        ->add_option("--time", quota_.time, "When it took place, within 24 hours [now]")
        ->type_name("RFC3339");
    quota_command(quota, "get", "Show an application and its counters", " shop mobile",
                  show_quota_app)
        ->add_option("APP", quota_.name, "The application's id")
        ->required();
    quota_command(quota, "list", "List applications", " shop", list_quota_apps);
    quota_command(quota, "services", "List the services", "", list_quota_services);
    quota_command(quota, "flush", "Report to the upstreams, and fetch again", "", flush_quotas);
  }

  void add_quota_definitions(CLI::App& quota) {
    const auto add_list = [](CLI::App* to, const char* name, auto& words,
                             const std::string& about) {
      to->add_option(name, words, about + "; repeat it for more, or give '' for none")
          ->allow_extra_args(false);
    };
    CLI::App* service = quota_command(quota, "service", "Define or change a service",
                                      " shop --metric hits --metric search --parent search=hits",
                                      define_quota_service);
    service->add_option("--token", quota_.token, "What callers over HTTP must give");
    add_list(service, "--metric", quota_.metrics, "A metric [hits]");
    add_list(service, "--parent", quota_.parents, "CHILD=PARENT");

    CLI::App* plan = quota_command(quota, "plan", "Define a plan, or replace its limits",
                                   " shop basic hits/day=1000 search/minute=10", define_quota_plan);
    plan->add_option("PLAN", quota_.name, "Its name")->required();
    plan->add_option("LIMIT", quota_.words, "METRIC/PERIOD=MAX for each limit");

    CLI::App* app = quota_command(quota, "app", "Define or change an application",
                                  " shop mobile --plan basic", define_quota_app);
    app->add_option("APP", quota_.name, "Its id")->required();
    app->add_option("--plan", quota_.plan, "Its plan, or '' for no limits");
    app->add_option("--user-key", quota_.user_key, "A secret that names it by itself");
    add_list(app, "--key", quota_.keys, "A key that goes with its id");
    for (CLI::App* either : {service, app}) {
      either->add_flag_callback("--suspend", [this] { quota_.suspended = true; }, "Deny its calls");
      either
          ->add_flag_callback(
              "--resume", [this] { quota_.suspended = false; }, "Stop denying them")
          ->excludes("--suspend");
    }

    CLI::App* removing = quota_command(quota, "remove", "Remove a whole service, or a part of it",
                                       " shop --app mobile", remove_from_quotas);
    removing->add_option("--plan", quota_.plan, "Only this plan");
    removing->add_option("--app", quota_.app, "Only this application");
  }

  CLI::App* add_report_options(CLI::App* to) {
    to->add_option("METER", meter_.query.meter, "The meter")->required();
    to->add_option("--by", meter_.by,
                   "Any of tenant,subtenant,app,app_id,account,gateway,day,month")
        ->allow_extra_args(false);
    to->add_option("--from", meter_.query.from, "A time, a day or a month")->type_name("TIME");
    to->add_option("--to", meter_.query.to, "The same; it is left out of the range")
        ->type_name("TIME");
    to->add_option("--time-zone", meter_.query.time_zone,
                   "For days and months [metering.time_zone]");
    to->add_option("--tenant", meter_.query.tenant, "Only this tenant");
    to->add_flag("--csv", meter_.csv, "Print CSV");
    return to;
  }

  void add_metering(CLI::App& meter) {
    const auto add = [&](const std::string& name, const std::string& about,
                         const std::string& example, auto action) {
      return command(meter, name, about, "weir meter " + name + example,
                     [this, action](const Context& context) { return action(context, meter_); });
    };
    CLI::App* ingest = add("ingest", "Save CloudEvents, Weir's messages or an access log",
                           " access.log --format combined", ingest_events);
    ingest->add_option("FILE", meter_.word, "The file, or - for standard input")->required();
    ingest->add_option("--format", meter_.format, "cloudevents, combined or weir [detected]");
    ingest->add_option("--source", meter_.source, "What a log is known by [its first line]");
    ingest->add_option("--encoding", meter_.encoding, encoding_help);

    add_report_options(
        add("report", "Show usage and its cost", " calls --by tenant,month", show_report));
    CLI::App* allocate =
        add_report_options(add("allocate", "Split a bill by usage, to the cent",
                               " calls bill.csv --from 2026-01 --to 2026-02", allocate_bill));
    allocate->add_option("FILE", meter_.word, "The bill as CSV, or - for standard input")
        ->required();
    allocate->add_option("--column", meter_.bill.column, "The one with the amounts [cost]");
    allocate->add_flag("--decimal-comma", meter_.bill.decimal_comma, "Amounts are like 1.234,56");
    allocate->add_option("--encoding", meter_.encoding, encoding_help);

    add("export", "Add the new events to a directory, by day", " ./usage", export_usage)
        ->add_option("DIR", meter_.word, "The directory")
        ->required();
    add("trace", "Show the events with a trace id", " acme.eu.4bf92f3577b34da6a3ce929d0e0e4736",
        show_trace)
        ->add_option("ID", meter_.word, "Its text, a traceparent, or 32 digits")
        ->required();
    add("schema", "Print the message format's JSON Schema", "", show_schema);
    command(meter, "list", "List the meters", "weir meter list",
            answer("meter.list", {"meter", "type", "aggregate", "field", "denied", "price"}));
    command(meter, "throttles", "List the buckets that are throttled now", "weir meter throttles",
            answer("meter.throttles", {"rule", "policy", "entity", "limit", "since", "reason"}));
  }

  void add_entity(CLI::App& command) {
    command.add_option("ENTITY", bucket_.entity, "The entity")->required();
  }

  CLI::App app_{
      "Weir: token buckets, quotas, metering, mailboxes and transactions for one host, with every "
      "decision on record.",
      "weir"};
  Action chosen_;
  std::string plane_;
  bool json_ = false;
  std::string timeout_ = "10s";
  ServeOptions serve_;
  std::optional<std::string> clock_;
  std::string duration_;
  std::filesystem::path path_;
  std::string interval_ = "1s";
  std::optional<std::uint64_t> count_;
  std::string slot_ = "5s";
  TailArguments tail_;
  BucketArguments bucket_;
  MailArguments mail_;
  TxArguments tx_;
  QuotaArguments quota_;
  MeterArguments meter_;
};

Exit exit_for(const std::exception& error) {
  const auto kind = ipc::kind_of(error);
  if (kind == core::Failure::Kind::not_found) return Exit::no;
  return kind == core::Failure::Kind::bad_input ? Exit::bad_input : Exit::unavailable;
}

}  // namespace
}  // namespace weir::tools

int main(int count, char** words) {
  try {
    return static_cast<int>(weir::tools::CommandLine().run(count, words));
  } catch (const std::exception& error) {
    weir::tools::complain(error.what());
    return static_cast<int>(weir::tools::exit_for(error));
  }
}
