#pragma once

#include <string>

#include "tools/fronts/cli/context.h"

namespace weir::cli {

// One of them is given.
struct PostArguments {
  std::string id;
  bool all = false;
};

Exit retry_posts(const Context& context, const PostArguments& arguments);
Exit drop_posts(const Context& context, const PostArguments& arguments);

}  // namespace weir::cli
