#pragma once

// The plane's systems, and the one list that the engine knows them by. A new system is added here.

#include <vector>

#include "tools/serve/config.h"
#include "tools/serve/throttled_buckets.h"
#include "tools/systems/bucket/system.h"
#include "tools/systems/mail/system.h"
#include "tools/systems/meter/system.h"
#include "tools/systems/quota/system.h"
#include "tools/systems/tx/system.h"

namespace weir::serve {

// No system includes another. Where one must change another in the same commit, they are joined
// here: the buckets' alerts become mail, and the meters' throttles limit buckets.
// Transactions that wait for tokens only look at theirs.
struct Systems {
  Systems(engine::Context& context, bucket::Stored& stored, const Config& config)
      : mail(context, config.mail),
        buckets(context, stored,
                {.listening = [this] { return mail.takes_alerts(); },
                 .deliver = [this](std::string_view json) { mail.deliver_alert(json); }}),
        transactions(context, config.tx,
                     [this](std::string_view policy, std::string_view entity) {
                       return buckets.counters().peek(policy, entity);
                     }),
        quotas(context),
        throttled(buckets),
        meters(context, config.metering, throttled) {}

  // Each hook runs on the systems in this order, which is also that in which the change feed lists
  // their kinds. The engine keeps the two orders that the protocol depends on by itself: alerts are
  // handed over before any system's cut, and shared memory shows a batch before it is answered.
  std::vector<engine::System*> in_order() {
    return {
        &buckets,  // first, so that the alerts which a turn or a new time raises precede other work
        &mail,    &transactions, &quotas, &meters,
    };
  }

  mail::System mail;
  bucket::System buckets;
  tx::System transactions;
  quota::System quotas;
  ThrottledBuckets throttled;
  meter::System meters;
};

}  // namespace weir::serve
