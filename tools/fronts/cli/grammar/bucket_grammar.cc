#include "tools/fronts/cli/bucket_commands.h"
#include "tools/fronts/cli/grammar/grammar.h"

namespace weir::cli {

void add_bucket_grammar(Grammar& grammar) {
  CLI::App& bucket = grammar.group("bucket", "Token buckets");
  auto& words = grammar.keep<BucketArguments>();
  const auto add = [&](const char* name, const char* about, const char* example, auto action) {
    return grammar.command(bucket, name, about, example, given(words, action))
        .option("--policy", "NAME", words.policy, "The policy [pix]");
  };

  add("notify", "Apply notifications from JSON Lines, a JSON array or CSV", "notifications.jsonl",
      post_notifications)
      .argument("FILE", words.entity, "The file, or - for standard input")
      .encoding(words.encoding);
  add("take", "Take tokens, or learn how long to wait", "203.0.113.7 5 --policy web", take_tokens)
      .argument("ENTITY", words.entity, "The entity, or - for one on each line of input")
      .optional_argument("N", words.tokens, "How many [1]")
      .option("--also", "POLICY:ENTITY", words.also,
              "Take from this bucket too, or from none; repeat it for more")
      .flag("--summary", words.summary, "With -, print only the counts")
      .encoding(words.encoding);
  add("give", "Credit tokens, up to the capacity", "KaoBank 10", give_tokens)
      .argument("ENTITY", words.entity, "The entity")
      .argument("N", words.tokens, "How many");
  add("limit", "Give an entity a limit of its own", "KaoBank --capacity 5000 --refill 10",
      set_limit)
      .argument("ENTITY", words.entity, "The entity")
      .option("--capacity", "N", words.capacity, "The most tokens that it holds")
      .option("--refill", "N", words.refill, "Tokens in each period")
      .option("--period", "DURATION", words.period, "The period, such as 1s or 1h30m")
      .either(words.smooth, {"--smooth", "Refill one by one"},
              {"--stepped", "Refill at each period's end"})
      .flag("--clear", words.clear, "Return to the policy's limit");

  add("get", "Show one bucket", "KaoBank", show_bucket)
      .argument("ENTITY", words.entity, "The entity");
  add("list", "List a policy's buckets", "--policy web", list_buckets);
  add("ledger", "List an entity's changes, oldest first", "KaoBank", show_ledger)
      .argument("ENTITY", words.entity, "The entity");
  grammar
      .command(bucket, "alerts", "List changes of severity, oldest first", "--after 1200",
               given(words, list_alerts))
      .option("--policy", "NAME", words.policy, "Only this policy")
      .number("--after", "SEQUENCE", words.after, "Only those after this sequence number");

  grammar.command(bucket, "policies", "List the policies, and how many live buckets each has",
                  "--json", given(words, list_policies));
  grammar
      .command(bucket, "remove",
               "Remove a policy that has left the configuration, with its buckets",
               "--policy trial", given(words, remove_policy))
      .option("--policy", "NAME", words.policy, "The policy; it is required");
}

}  // namespace weir::cli
