#pragma once

#include <string_view>

#include "tools/cli/context.h"

namespace weir::tools {

Exit show_status(const Context& context);
Exit check_books(const Context& context);
Exit advance_clock(const Context& context, std::string_view duration);
Exit reload_config(const Context& context);

}  // namespace weir::tools
