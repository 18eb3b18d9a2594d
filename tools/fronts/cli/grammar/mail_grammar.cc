#include "tools/fronts/cli/grammar/grammar.h"
#include "tools/fronts/cli/mail_commands.h"

namespace weir::cli {

void add_mail_grammar(Grammar& grammar) {
  CLI::App& mail = grammar.group("mail", "Mailboxes");
  auto& words = grammar.keep<MailArguments>();
  const auto add = [&](const char* name, const char* about, const char* example, auto action) {
    return grammar.command(mail, name, about, example, given(words, action));
  };

  add("save", "Save events from JSON Lines, a JSON array or CSV", "events.jsonl", save_mail)
      .argument("FILE", words.file, "The file, or - for standard input")
      .flag("--post", words.post, "Return once they are accepted, and not yet published")
      .encoding(words.encoding);
  add("peek", "Show the recipient's open bundle, or make one", "grid-1 --domain charges --wait 5s",
      peek_mail)
      .argument("RECIPIENT", words.recipient, "The recipient")
      .option("--domain", "NAME", words.domains, "Only this domain; repeat it for more")
      .option("--wait", "DURATION", words.wait, "How long to wait for mail [0s]");
  add("ack", "Acknowledge a bundle", "grid-1 1207", acknowledge_mail)
      .argument("RECIPIENT", words.recipient, "The recipient")
      .argument("BUNDLE", words.bundle, "The bundle, as peek gave it")
      .flag("--post", words.post, "Return once it is accepted, and not yet published")
      .flag("--next", words.next, "Peek in the same commit, and show what peek would")
      .option("--domain", "NAME", words.domains,
              "With --next: only this domain; repeat it for more")
      .option("--wait", "DURATION", words.wait, "With --next: how long to wait for mail [0s]");
  add("list", "List the cabinets that hold unacknowledged events", "grid-1", list_mail)
      .optional_argument("RECIPIENT", words.recipient, "Only this recipient");
}

}  // namespace weir::cli
