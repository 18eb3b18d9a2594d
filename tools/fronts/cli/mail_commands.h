#pragma once

#include <string>
#include <vector>

#include "tools/fronts/cli/context.h"

namespace weir::cli {

// The words on the command line. Each command uses some of them.
struct MailArguments {
  std::string file;
  std::string encoding;
  std::string recipient;
  std::vector<std::string> domains;
  std::string wait = "0s";
  std::string bundle;
  bool post = false;
  bool next = false;
};

Exit save_mail(const Context& context, const MailArguments& arguments);
Exit peek_mail(const Context& context, const MailArguments& arguments);
Exit acknowledge_mail(const Context& context, const MailArguments& arguments);
Exit list_mail(const Context& context, const MailArguments& arguments);

}  // namespace weir::cli
