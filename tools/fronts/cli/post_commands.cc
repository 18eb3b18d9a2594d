#include "tools/fronts/cli/post_commands.h"

#include <boost/json/value.hpp>

#include "core/base/text.h"

namespace weir::cli {
namespace {

boost::json::object ask_about_posts(const Context& context, std::string_view action,
                                    const PostArguments& arguments) {
  if (arguments.id.empty() != arguments.all) throw core::bad_input("give either an ID or --all");
  return context.ask({{"action", action},
                      {"word", core::printable(arguments.id)},
                      {"all", arguments.all ? 1 : 0}});
}

}  // namespace

Exit retry_posts(const Context& context, const PostArguments& arguments) {
  const boost::json::object result = ask_about_posts(context, "post.retry", arguments);
  print_object(context.json, result);
  return result.at("failed") == 0 ? Exit::yes : Exit::no;
}

Exit drop_posts(const Context& context, const PostArguments& arguments) {
  print_object(context.json, ask_about_posts(context, "post.drop", arguments));
  return Exit::yes;
}

}  // namespace weir::cli
