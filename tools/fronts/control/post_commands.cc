#include <boost/json/value.hpp>

#include "tools/fronts/base/posts.h"
#include "tools/fronts/control/action.h"

namespace weir::control {
namespace {

// Empty for all of them.
std::optional<std::uint64_t> chosen_post(const Call& call) {
  if (call.number("all") != 0) return std::nullopt;
  return fronts::parse_post_id(call.text("word"));
}

void list_failed_posts(const Call& call) {
  engine::for_each_row<std::uint64_t>(
      [&](std::uint64_t from, std::size_t limit) {
        return call.services.plane.failed_posts(from, limit);
      },
      [&](const persist::FailedPost& post) { call.reply.row(fronts::to_json(post)); });
}

void retry_failed_posts(const Call& call) {
  call.reply.row(
      fronts::to_json(call.services.plane.retry_posts(chosen_post(call), call.heartbeat)));
}

void drop_failed_posts(const Call& call) {
  call.reply.row({{"dropped", call.services.plane.drop_posts(chosen_post(call), call.heartbeat)}});
}

}  // namespace

void add_post_actions(Actions& actions) {
  actions.by_name["post.list"] = {.kind = RequestKind::listing, .run = list_failed_posts};
  actions.by_name["post.retry"] = {.kind = RequestKind::change, .run = retry_failed_posts};
  actions.by_name["post.drop"] = {.kind = RequestKind::change, .run = drop_failed_posts};
}

}  // namespace weir::control
