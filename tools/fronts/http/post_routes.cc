#include <boost/json/value.hpp>

#include "tools/formats/json_writer.h"
#include "tools/fronts/base/posts.h"
#include "tools/fronts/http/assets.h"
#include "tools/fronts/http/routes.h"

namespace weir::http {
namespace {

bool is_switched_on(const Request& request, std::string_view name) {
  const std::string_view value = request.parameter(name).value_or("false");
  if (value == "true" || value == "false") return value == "true";
  throw core::bad_input(core::concat(name, " must be true or false, and not ", core::quote(value)));
}

// Empty for all of them.
std::optional<std::uint64_t> chosen_post(const Request& request) {
  const auto id = request.parameter("id");
  if (id.has_value() == is_switched_on(request, "all"))
    throw core::bad_input("give either id or all=true");
  return id ? std::optional(fronts::parse_post_id(*id)) : std::nullopt;
}

Response list_failed_posts(Backend& backend, const Request& request) {
  const auto from = request.parameter("from");
  const auto page = backend.services.plane.failed_posts(from ? fronts::parse_post_id(*from) : 0,
                                                        limit_of(request));
  boost::json::array rows;
  for (const persist::FailedPost& post : page.rows) {
    rows.push_back(fronts::to_json(post));
  }
  return json_response(
      {{"posts", std::move(rows)},
       {"from", formats::text_or_null(page.next ? std::to_string(*page.next) : "")}});
}

Response retry_failed_posts(Backend& backend, const Request& request) {
  const engine::Retried retried = backend.services.plane.retry_posts(chosen_post(request));
  if (retried.failed == 0) return json_response(fronts::to_json(retried));
  return problem(409, "a post has failed again, and is still kept", fronts::to_json(retried));
}

Response drop_failed_posts(Backend& backend, const Request& request) {
  return json_response(
      boost::json::object{{"dropped", backend.services.plane.drop_posts(chosen_post(request))}});
}

}  // namespace

bool is_post(const Request& request) { return is_switched_on(request, "post"); }

Response accepted_response(const boost::json::object& result) {
  Response response = json_response(result);
  response.status = 202;
  return response;
}

void add_post_routes(Router& router, Backend& backend) {
  Operation dropping = backend.bind(drop_failed_posts, Pace::listing);
  dropping.frees_space = true;
  router.add(asset("post.json"), {{"listPosts", backend.bind(list_failed_posts, Pace::listing)},
                                  {"retryPosts", backend.bind(retry_failed_posts, Pace::listing)},
                                  {"dropPosts", dropping}});
}

}  // namespace weir::http
