#pragma once

// Each system adds its routes with one function.

#include <mutex>
#include <optional>

#include "tools/fronts/base/services.h"
#include "tools/fronts/http/router.h"
#include "weir/plane.h"

namespace weir::http {

// What the routes work on. What the library can do, they do through it, as any client does. For the
// rest they call the typed services.
class Backend {
 public:
  Backend(const fronts::Services& served, const ipc::PlaneDirectory& directory)
      : services(served), name_(directory.name()) {}

  [[nodiscard]] const std::string& name() const { return name_; }

  // Attaches at first use, so that a front which serves only status and lists is not counted as a
  // client.
  const Plane& plane() {
    const std::lock_guard lock(mutex_);
    if (!plane_) plane_ = attach(name_, {});
    return *plane_;
  }

  Operation bind(Response (*route)(Backend&, const Request&), Pace pace = Pace::quick) {
    return {std::bind_front(route, std::ref(*this)), true, pace};
  }

  const fronts::Services& services;

 private:
  std::string name_;
  std::mutex mutex_;
  std::optional<Plane> plane_;
};

// The parameters of a paged list: its `limit`, and a key that bounds it, such as `after`.
std::size_t limit_of(const Request& request);
std::string bound_of(const Request& request, std::string_view name);

// Whether a write has the parameter `post=true`; and the answer to one that has.
bool is_post(const Request& request);
Response accepted_response(const boost::json::object& result);

void add_plane_routes(Router& router, Backend& backend);
void add_bucket_routes(Router& router, Backend& backend);
void add_mail_routes(Router& router, Backend& backend);
void add_tx_routes(Router& router, Backend& backend);
void add_post_routes(Router& router, Backend& backend);
void add_datp_routes(Router& router, Backend& backend);
void add_meter_routes(Router& router, Backend& backend);
void add_fleet_routes(Router& router, Backend& backend);
void add_quota_routes(Router& router, Backend& backend);
void add_threescale_routes(Router& router, Backend& backend);

// The dashboard, as one HTML page with its style and scripts inside.
Response dashboard();

}  // namespace weir::http
