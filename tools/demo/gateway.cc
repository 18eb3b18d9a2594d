#include "tools/demo/gateway.h"

#include <fmt/core.h>

namespace weir::demo {

const std::string_view shop_config = R"(
bucket.api = { capacity = 2000, refill = 10, period = "1s", smooth = true }

[service.shop]
metrics = ["orders"]
plan.trial.limits = [{ metric = "orders", period = "eternity", max = 500 }]
app = { acme = {}, flooder = {}, newcomer.plan = "trial" }

[meter.orders]
type = "order"
price = "0.02"

[pipeline.order]
steps = [{ type = "deliver" }]
)";

Gateway::Gateway(const Plane& plane)
    : rate_(plane.buckets("api")),
      plans_(plane.quotas("shop")),
      meters_(plane.meters()),
      transactions_(plane.transactions()) {}

// Both are decided in this process, in shared memory.
int Gateway::admit(std::string_view customer) const {
  const Decision rate = rate_.take(customer, 1, default_timeout);
  if (!rate.allowed()) return rate.denied() ? 429 : 503;
  const Decision plan = plans_.authrep({.app_id = customer}, {{"orders", 1}}, default_timeout);
  if (!plan.allowed()) return plan.denied() ? 403 : 503;
  return 200;
}

int Gateway::place_order(std::string_view customer, std::string_view order) const {
  const TraceId trace = TraceId::make(customer);
  const UsageEvent event{.type = "order", .trace = &trace, .app = "shop", .gateway = "demo"};
  if (const int refusal = admit(customer); refusal != 200) {
    std::ignore = meters_.denied(event);
    return refusal;
  }
  if (!meters_.request(event, default_timeout).allowed()) return 503;
  // A trace id's text needs no escaping.
  const std::string data = fmt::format(R"("{}")", trace.to_string());
  transactions_.start({.pipeline = "order", .data = data, .owner = customer, .external_id = order});
  std::ignore = meters_.response(event);
  return 202;
}

void fulfil_orders(const Plane& plane) {
  Worker worker(plane.transactions(), "main");
  worker.add("deliver", [mail = plane.mail()](const Step& step) {
    const auto trace = TraceId::parse(step.data().substr(1, step.data().size() - 2));
    if (!trace) return StepResult::fail("the order has no trace id");
    // A step may run again after a crash, and the id makes that a duplicate.
    const std::string id = step.idempotency_key();
    mail.save({.recipient = trace->tenant(),
               .domain = "shop",
               .type = "receipt",
               .id = id,
               .payload = step.data()});
    return StepResult::succeed();
  });
  worker.run(8);
}

}  // namespace weir::demo
