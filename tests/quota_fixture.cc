#include "tests/quota_fixture.h"

#include <fmt/core.h>

namespace weir::test {

Ran quota(const TestPlane& served, Words words) {
  words.insert(words.begin(), "quota");
  Ran ran = served.run(words);
  EXPECT_EQ(ran.status, 0) << ran.out << ran.err;
  return ran;
}

void add_app(const TestPlane& served, const std::string& app, const Words& limits) {
  Words plan{"plan", "shop", app};
  plan.insert(plan.end(), limits.begin(), limits.end());
  quota(served, plan);
  quota(served, {"app", "shop", app, "--plan", app});
}

std::int64_t counted(const TestPlane& served, const std::string& app, const std::string& metric,
                     const std::string& period) {
  const boost::json::value rows = quota(served, {"get", "shop", app})["counted"];
  for (const boost::json::value& row : rows.as_array()) {
    if (row.at("metric").as_string() == metric) return row.at(period).as_int64();
  }
  return 0;
}

Words standing_of(const Quotas& quotas, std::string_view app) {
  Words shown;
  for (const auto& counter :
       quotas.standing({QuotaCall::Verb::authorize, {app}}, patience).counters) {
    shown.push_back(fmt::format("{}/{}", counter.current, counter.max));
  }
  return shown;
}

std::string FaultProxy::config(std::string_view more) const {
  return fmt::format(R"(service.shop = {{ token = "shop-token", upstream = "{}", )"
                     R"(flush_interval = "100w", flush_pause = "1ms"{} }})",
                     url_, more);
}

void FaultProxy::set(Rule rule) {
  const std::lock_guard lock(mutex_);
  rule_ = std::move(rule);
}

void FaultProxy::fail(bool reports, bool fetches) {
  set([=](const http::Request& request) {
    const bool failing = request.method == "POST" ? reports : fetches;
    return failing ? 503U : 0U;
  });
}

Words FaultProxy::take(Words& seen) {
  const std::lock_guard lock(mutex_);
  return std::exchange(seen, {});
}

http::Response FaultProxy::answer(const http::Request& request) {
  std::unique_lock lock(mutex_);
  request.method == "POST" ? reports_.push_back(request.body) : fetches_.push_back(request.target);
  const Rule rule = rule_;
  lock.unlock();
  const unsigned status = rule ? rule(request) : 0;
  lock.lock();  // so that the next `set` comes after all that the rule did
  lock.unlock();
  if (status != 0 && status != 504) return {status};
  const HttpReply reply = HttpClient(port_).ask(
      request.method + " " + request.target, request.body,
      {"3scale-options: " + std::string(request.header("3scale-options").value_or(""))});
  return status != 0 ? http::Response{status}
                     : http::Response{reply.status, "text/xml", {}, reply.body};
}

}  // namespace weir::test
