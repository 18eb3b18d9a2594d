#pragma once

#include <mutex>

#include "tests/http_client.h"
#include "tools/http/server.h"

namespace weir::test {

using QuotaOutcome = Decision::Outcome;

inline constexpr std::string_view shop = R"(
[service.shop]
token = "shop-token"
metrics = ["hits", "search", "bytes"]
parents = { search = "hits" }
plan.basic.limits = [
  { metric = "hits", period = "day", max = 1000 },
  { metric = "search", period = "minute", max = 10 },
]
app.mobile = { plan = "basic" }
app.locked = { plan = "basic", keys = ["first-key", "second-key"] }
app.keyed = { plan = "basic", user_key = "a-user-key" }
)";

// Runs `weir quota ...`, which must succeed.
Ran quota(const TestPlane& served, Words words);
// Defines an application of `shop` with a plan of its own, such as {"hits/day=10"}.
void add_app(const TestPlane& served, const std::string& app, const Words& limits);
// As published.
std::int64_t counted(const TestPlane& served, const std::string& app,
                     const std::string& metric = "hits", const std::string& period = "eternity");
// What callers see: "current/max" for each limit.
Words standing_of(const Quotas& quotas, std::string_view app);

// Stands between planes and their upstream.
class FaultProxy {
 public:
  // Returns a status to answer with, or 0 to pass the request on. With 504 it is passed on first.
  using Rule = std::function<unsigned(const http::Request&)>;

  explicit FaultProxy(const HttpPlane& upstream) : port_(upstream.http_port()) {}

  [[nodiscard]] const std::string& url() const { return url_; }
  // A configuration for `shop` in front of it.
  [[nodiscard]] std::string config(std::string_view more = "") const;
  void set(Rule rule);
  void fail(bool reports, bool fetches);
  // Since the last call: the targets of fetches, and the bodies of reports.
  Words take_fetches() { return take(fetches_); }
  Words take_reports() { return take(reports_); }

 private:
  http::Response answer(const http::Request& request);
  Words take(Words& seen);

  std::uint16_t port_;
  std::mutex mutex_;
  Rule rule_;
  Words fetches_;
  Words reports_;
  http::Operation operation_{std::bind_front(&FaultProxy::answer, this)};
  http::Listener listener_ = http::listen_on("127.0.0.1:0", false);
  std::string url_ = listener_.url;
  http::Server server_{std::move(listener_),
                       {1000, 10min},
                       [this](http::Request&) -> const http::Operation& { return operation_; }};
};

}  // namespace weir::test
