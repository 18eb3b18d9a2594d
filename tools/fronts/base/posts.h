#pragma once

// What the command line and HTTP share of posts: making one, and showing those that have failed.

#include <boost/json/object.hpp>
#include <cstdint>
#include <string_view>

#include "tools/engine/service.h"
#include "weir/mail.h"

namespace weir::fronts {

// The answer to a post. Throws `bad_input` or `unavailable` unless it was accepted.
boost::json::object posted_json(Decision decision);
// As mail::acknowledge, but it returns once the acknowledgement is accepted.
boost::json::object post_acknowledgement(const Mail& mail, std::string_view recipient,
                                         std::string_view bundle, Timeout timeout);

// Throws `bad_input`.
std::uint64_t parse_post_id(std::string_view text);

boost::json::object to_json(const persist::FailedPost& post);
boost::json::object to_json(const engine::Retried& retried);

}  // namespace weir::fronts
