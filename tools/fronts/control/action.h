#pragma once

// What `weir` can ask over the control socket. A request is a JSON object whose "action" names one
// of these, and is answered with the rows that `--json` prints. Each system adds its own actions
// with one function.

#include <algorithm>
#include <boost/json/object.hpp>
#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>

#include "tools/fronts/base/services.h"
#include "tools/fronts/control/reply.h"

namespace weir::control {

// One request that is being answered.
struct Call {
  // A member that is missing, or has another type, reads as empty or 0. So does a negative number.
  [[nodiscard]] std::string_view text(std::string_view key) const {
    const boost::json::value* value = request.if_contains(key);
    return value != nullptr && value->is_string() ? std::string_view(value->get_string()) : "";
  }
  [[nodiscard]] std::int64_t number(std::string_view key) const {
    const boost::json::value* value = request.if_contains(key);
    return value != nullptr && value->is_int64() ? std::max<std::int64_t>(value->get_int64(), 0)
                                                 : 0;
  }

  const fronts::Services& services;
  const boost::json::object& request;
  const ipc::Descriptor& file;  // if one came with it
  Reply& reply;
  const persist::Heartbeat& heartbeat;  // tells the caller that long work goes on
};

struct Action {
  RequestKind kind{};
  std::function<void(const Call&)> run;
};

// A binary request for a page of data. It returns the page.
using PageReader = std::function<std::string(const fronts::Services&, std::string_view request)>;

struct Actions {
  std::map<std::string, Action, std::less<>> by_name;
  std::map<ipc::FrameKind, PageReader> pages;
};

void add_plane_actions(Actions& actions);
void add_bucket_actions(Actions& actions);
void add_quota_actions(Actions& actions);
void add_meter_actions(Actions& actions);
void add_mail_actions(Actions& actions);
void add_tx_actions(Actions& actions);
void add_post_actions(Actions& actions);
void add_fleet_actions(Actions& actions);

}  // namespace weir::control
