#pragma once

// What each system's grammar is written with. `--help`, the manual page and the completion all come
// from it. A help text ends with the default in brackets, if there is one.

#include <CLI/CLI.hpp>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tools/fronts/cli/command_line.h"

namespace weir::cli {

using CommandAction = std::function<Exit(const Context&)>;

// Adds one command's arguments and options. Each is parsed into a variable that must outlive the
// grammar's `run`. Those with a value called FILE or DIR are completed with such names.
class CommandSyntax {
 public:
  explicit CommandSyntax(CLI::App& app) : app_(&app) {}

  CommandSyntax& argument(const std::string& name, auto& into, const std::string& about) {
    app_->add_option(name, into, about)->required();
    return *this;
  }
  CommandSyntax& optional_argument(const std::string& name, auto& into, const std::string& about) {
    app_->add_option(name, into, about);
    return *this;
  }

  // A vector takes one value each time that the option is given.
  CommandSyntax& option(const std::string& name, const std::string& value, auto& into,
                        const std::string& about) {
    app_->add_option(name, into, about)->type_name(value)->allow_extra_args(false);
    return *this;
  }
  CommandSyntax& number(const std::string& name, const std::string& value, auto& into,
                        const std::string& about) {
    app_->add_option(name, into, about)->type_name(value)->transform(whole_number);
    return *this;
  }
  CommandSyntax& comma_list(const std::string& name, const std::string& value,
                            std::vector<std::string>& into, const std::string& about);
  CommandSyntax& flag(const std::string& name, bool& into, const std::string& about);

  struct Flag {
    std::string name;
    std::string about;
  };
  // Two flags, of which at most one may be given.
  CommandSyntax& either(std::optional<bool>& into, const Flag& yes, const Flag& no);

  // For a command that reads text.
  CommandSyntax& encoding(std::string& into);

 private:
  static std::string whole_number(const std::string& word);

  CLI::App* app_;
};

class Grammar {
 public:
  // Holds every command. Only `run` calls `serve`.
  explicit Grammar(const Serve& serve);

  Exit run(int count, char** words);
  [[nodiscard]] std::vector<CommandHelp> describe() const;

  CLI::App& top() { return app_; }
  CLI::App& group(const std::string& name, const std::string& about);

  // `example` is what follows the command's name.
  CommandSyntax command(CLI::App& parent, const std::string& name, const std::string& about,
                        const std::string& example, CommandAction action);

  // Somewhere to parse into, which lasts as long as the grammar.
  template <typename Arguments>
  Arguments& keep() {
    return *static_cast<Arguments*>(kept_.emplace_back(std::make_shared<Arguments>()).get());
  }

 private:
  CLI::App app_;
  std::map<const CLI::App*, std::string> examples_;
  std::vector<std::shared_ptr<void>> kept_;
  CommandAction chosen_;
  std::string plane_;
  bool json_ = false;
  std::string timeout_ = "10s";
};

// Calls `action` with `arguments`, as they are once parsed.
CommandAction given(const auto& arguments, auto action) {
  return [&arguments, action](const Context& context) { return action(context, arguments); };
}

// Prints the daemon's answer to `request`: a table with `columns`, or with none one object.
CommandAction answer_to(const char* request, std::vector<std::string_view> columns,
                        const std::string* word = nullptr);

void add_plane_grammar(Grammar& grammar, const Serve& serve);
void add_bucket_grammar(Grammar& grammar);
void add_quota_grammar(Grammar& grammar);
void add_meter_grammar(Grammar& grammar);
void add_mail_grammar(Grammar& grammar);
void add_tx_grammar(Grammar& grammar);
void add_post_grammar(Grammar& grammar);
void add_fleet_grammar(Grammar& grammar);

}  // namespace weir::cli
