#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "tools/fronts/cli/context.h"

namespace weir::cli {

// The words on the command line. Each command uses some of them.
struct TxArguments {
  std::string name;  // of the pipeline, group or switch
  std::string id;
  std::string value;  // a switch's, a webhook's id, or a file
  std::string data = "{}";
  std::string encoding;
  std::string owner;
  std::optional<std::string> external_id;
  std::string webhook;
  bool report_progress = false;
  bool report_status = false;
  bool post = false;
  std::string delay = "0s";
  std::string wait = "0s";
  unsigned threads = 4;
  std::optional<std::uint32_t> attempts;
  std::optional<std::string> pipeline;
  std::optional<std::string> group;
  std::optional<std::string> schedule;
  std::optional<std::string> key;
  std::string priority = "0";
  std::map<std::string_view, std::optional<std::string>> filter;  // by tx::filter_words
  bool all = false;
  // A group's or a schedule's, by their keys in the configuration.
  std::map<std::string_view, std::optional<std::string>> text_settings;
  std::map<std::string_view, std::optional<bool>> flag_settings;
  std::optional<std::uint32_t> per_key;
  std::vector<std::string> weights;
};

Exit start_transaction(const Context& context, const TxArguments& arguments);
Exit show_transaction(const Context& context, const TxArguments& arguments);
Exit set_switch(const Context& context, const TxArguments& arguments);
Exit cancel_transaction(const Context& context, const TxArguments& arguments);
Exit retry_transaction(const Context& context, const TxArguments& arguments);
Exit compensate_transaction(const Context& context, const TxArguments& arguments);
Exit show_history(const Context& context, const TxArguments& arguments);
Exit list_transactions(const Context& context, const TxArguments& arguments);
Exit set_schedule(const Context& context, const TxArguments& arguments);
Exit define_pipeline(const Context& context, const TxArguments& arguments);
Exit set_group(const Context& context, const TxArguments& arguments, std::optional<bool> paused);
Exit remove_definition(const Context& context, const TxArguments& arguments);
Exit run_worker(const Context& context, const TxArguments& arguments);

}  // namespace weir::cli
