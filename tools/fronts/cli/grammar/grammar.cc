#include "tools/fronts/cli/grammar/grammar.h"

#include "core/base/instant.h"
#include "core/base/text.h"
#include "ipc/shm/layout.h"
#include "persist/store/store.h"
#include "tools/fronts/cli/plane_commands.h"

namespace weir::cli {
namespace {

// Shows what an option takes, and leaves out C++ types and what the usage line already says.
class HelpFormatter : public CLI::Formatter {
 public:
  std::string make_option_opts(const CLI::Option* option) const override {
    if (option->get_positional() || option->get_items_expected_max() == 0) return "";
    return " " + option->get_type_name();
  }
};

std::string path_of(const CLI::App& app) {
  std::string path = app.get_name();
  for (const CLI::App* above = app.get_parent(); above != nullptr; above = above->get_parent()) {
    path.insert(0, above->get_name() + " ");
  }
  return path;
}

ParameterHelp describe_parameter(const CLI::Option& option) {
  const bool has_value = !option.get_positional() && option.get_items_expected_max() > 0;
  return {.names = CLI::detail::split(option.get_name(option.get_positional(), true), ','),
          .value = has_value ? option.get_type_name() : "",
          .about = option.get_description(),
          .required = option.get_required(),
          .repeatable = option.get_expected_max() > 1};
}

}  // namespace

CommandSyntax& CommandSyntax::comma_list(const std::string& name, const std::string& value,
                                         std::vector<std::string>& into, const std::string& about) {
  option(name, value + ",...", into, about);
  app_->get_option(name)->delimiter(',');
  return *this;
}

CommandSyntax& CommandSyntax::flag(const std::string& name, bool& into, const std::string& about) {
  app_->add_flag(name, into, about);
  return *this;
}

CommandSyntax& CommandSyntax::either(std::optional<bool>& into, const Flag& yes, const Flag& no) {
  app_->add_flag_callback(yes.name, [&into] { into = true; }, yes.about);
  app_->add_flag_callback(no.name, [&into] { into = false; }, no.about)->excludes(yes.name);
  return *this;
}

CommandSyntax& CommandSyntax::encoding(std::string& into) {
  return option("--encoding", "NAME", into, "The input's encoding [detected; else Windows-1252]");
}

// The parser by itself would wrap -1 around, and read 010 as octal.
std::string CommandSyntax::whole_number(const std::string& word) {
  const std::int64_t number = core::parse_integer(word).value_or(-1);
  if (number < 0) throw CLI::ValidationError(core::quote(word) + " is not a whole number");
  return std::to_string(number);
}

Grammar::Grammar(const Serve& serve)
    : app_(
          "Weir: token buckets, quotas, metering, mailboxes and transactions for one host, with "
          "every decision on record.",
          "weir") {
  app_.formatter(std::make_shared<HelpFormatter>());
  app_.require_subcommand(1)->fallthrough();
  app_.set_help_flag("-h,--help", "Print the help");
  app_.set_version_flag(
          "--version", core::concat("weir " WEIR_VERSION " (store format ", persist::format_version,
                                    ", layout ", ipc::layout_version, ")"))
      ->description("Print the version");
  CommandSyntax(app_)
      .option("--plane", "PLANE", plane_, "A name or a tmpfs directory [$WEIR_PLANE, or default]")
      .flag("--json", json_, "Print one JSON object a line")
      .option("--timeout", "DURATION", timeout_, "How long to wait for the plane [10s]");
  app_.footer("Exit status: 0 yes or done, 1 no, 2 bad input, 3 plane unavailable or full.");

  add_plane_grammar(*this, serve);
  add_bucket_grammar(*this);
  add_quota_grammar(*this);
  add_meter_grammar(*this);
  add_mail_grammar(*this);
  add_tx_grammar(*this);
  add_post_grammar(*this);
  add_fleet_grammar(*this);
}

Exit Grammar::run(int count, char** words) {
  try {
    app_.parse(count, words);
  } catch (const CLI::Success& shown) {
    app_.exit(shown);
    return Exit::yes;
  } catch (const CLI::ParseError& error) {
    const std::vector<std::string> unknown = app_.remaining(true);
    const std::string cause = unknown.empty() ? core::printable(error.what())
                                              : core::quote(unknown.front()) + " was not expected";
    throw core::bad_input(cause + "; see --help");
  }
  const Context context{ipc::PlaneDirectory(plane_), json_,
                        or_bad_input(core::parse_duration(timeout_)), app_.count("--timeout") > 0};
  const Exit exit = chosen_(context);
  flush_output();
  return exit;
}

std::vector<CommandHelp> Grammar::describe() const {
  std::vector<CommandHelp> all;
  for (std::vector<const CLI::App*> waiting{&app_}; !waiting.empty();) {
    const CLI::App& app = *waiting.back();
    waiting.pop_back();
    CommandHelp& help = all.emplace_back();
    help.path = path_of(app);
    help.about = app.get_description();
    if (examples_.contains(&app)) help.example = examples_.at(&app);
    for (const CLI::Option* option : app.get_options()) {
      if (option == app.get_help_ptr() && &app != &app_) continue;
      (option->get_positional() ? help.arguments : help.options)
          .push_back(describe_parameter(*option));
    }
    const std::vector<const CLI::App*> below = app.get_subcommands({});
    for (const CLI::App* command : below) {
      help.commands.push_back(command->get_name());
    }
    waiting.insert(waiting.end(), below.rbegin(), below.rend());
  }
  return all;
}

CLI::App& Grammar::group(const std::string& name, const std::string& about) {
  return *app_.add_subcommand(name, about)
              ->require_subcommand(1)
              ->footer("`weir " + name + " COMMAND --help` gives an example.");
}

CommandSyntax Grammar::command(CLI::App& parent, const std::string& name, const std::string& about,
                               const std::string& example, CommandAction action) {
  CLI::App& added = *parent.add_subcommand(name, about);
  const std::string line = path_of(added) + (example.empty() ? "" : " ") + example;
  examples_[&added] = line;
  added.footer("Example:\n  " + line + "\n\n--plane, --json and --timeout go anywhere.");
  added.callback([this, action = std::move(action)] { chosen_ = action; });
  return CommandSyntax(added);
}

CommandAction answer_to(const char* request, std::vector<std::string_view> columns,
                        const std::string* word) {
  return [request, word, columns = std::move(columns)](const Context& context) {
    return print_answer(context, request, word != nullptr ? *word : "", columns);
  };
}

Exit run_command_line(int count, char** words, const Serve& serve) {
  return Grammar(serve).run(count, words);
}

std::vector<CommandHelp> describe_commands() { return Grammar(Serve()).describe(); }

}  // namespace weir::cli
