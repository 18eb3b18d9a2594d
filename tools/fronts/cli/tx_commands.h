#pragma once

#include <optional>
#include <string>

#include "tools/fronts/cli/context.h"

namespace weir::cli {

// The words on the command line. Each command uses some of them.
struct TxArguments {
  std::string name;  // of the pipeline, group or switch
  std::string id;
  std::string value;  // a switch's, a status, or a file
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
  std::optional<std::string> time_limit;
  std::optional<std::uint32_t> attempts;
  std::optional<std::string> backoff;
  std::optional<std::string> pipeline;
  std::optional<std::string> group;
};

Exit start_transaction(const Context& context, const TxArguments& arguments);
Exit show_transaction(const Context& context, const TxArguments& arguments);
Exit set_switch(const Context& context, const TxArguments& arguments);
Exit cancel_transaction(const Context& context, const TxArguments& arguments);
Exit retry_transaction(const Context& context, const TxArguments& arguments);
Exit define_pipeline(const Context& context, const TxArguments& arguments);
Exit set_group(const Context& context, const TxArguments& arguments, std::optional<bool> paused);
Exit remove_pipeline_or_group(const Context& context, const TxArguments& arguments);
Exit run_worker(const Context& context, const TxArguments& arguments);

}  // namespace weir::cli
