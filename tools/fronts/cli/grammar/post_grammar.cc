#include "tools/fronts/cli/grammar/grammar.h"
#include "tools/fronts/cli/post_commands.h"

namespace weir::cli {

void add_post_grammar(Grammar& grammar) {
  CLI::App& post = grammar.group("post", "Posts that could not be applied");
  auto& words = grammar.keep<PostArguments>();
  grammar.command(post, "list", "List the failed posts, oldest first; --json shows each whole",
                  "--json", answer_to("post.list", {"id", "time", "kind", "cause"}));
  grammar
      .command(post, "retry", "Apply a failed post, or keep it if it fails again", "7",
               given(words, retry_posts))
      .optional_argument("ID", words.id, "The post, as list gave it")
      .flag("--all", words.all, "All of them, oldest first");
  grammar.command(post, "drop", "Remove a failed post for good", "7", given(words, drop_posts))
      .optional_argument("ID", words.id, "The post, as list gave it")
      .flag("--all", words.all, "All of them");
}

}  // namespace weir::cli
