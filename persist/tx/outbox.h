#pragma once

// The outbox holds the webhooks. Each is written in the commit that causes it, and stays due until
// the outcome of an attempt is committed, so it is sent at least once. Those that are due are kept
// in *queues*, each in order of time. A host has at most 256 queues, among which its paths are
// spread. So what is due is found without passing any backlog, however many URLs there are.

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "core/tx/delivery.h"
#include "persist/store/draft.h"

namespace weir::persist::inline tx {

// `host` includes the port.
std::uint64_t queue_for(std::string_view host, std::string_view path);
inline std::uint64_t host_of_queue(std::uint64_t queue) { return queue >> 8U; }

struct FailingUrl {
  std::string url;
  std::uint64_t failures = 0;  // since its last success
  core::Instant time;
  std::string error;
};

void post_delivery(Draft& draft, const core::Delivery& delivery, std::string_view body);
// False if that attempt is on record already.
bool record_attempt(Draft& draft, const core::DeliveryAttempt& attempt, std::uint64_t most_attempts,
                    core::Backoff backoff, core::Instant now);
// Makes it due now, with its attempts uncounted. False if there is none with that id.
bool redeliver(Draft& draft, std::uint64_t id, std::uint64_t (*queue_of)(std::string_view url),
               core::Instant now);
// Removes a bounded number of those settled at `time` or before. Returns whether there were any.
bool expire_deliveries(Draft& draft, core::Instant time);
// When the oldest that is kept was settled, or `never`.
core::Instant oldest_settled(const Snapshot& snapshot);

// Each of the next three deals with a bounded number of deliveries, and is true once it has reached
// the last. `from` is where it goes on; it starts empty.
// Lets `amend` change the time or the queue of the pending deliveries.
bool amend_pending(Draft& draft, std::string& from,
                   const std::function<void(core::Delivery&)>& amend);
// The same for those that were settled after `time`. `amend` must bring each back to `time`, so the
// next call does not meet it again.
bool amend_settled_after(Draft& draft, core::Instant time,
                         const std::function<void(core::Delivery&)>& amend);
// Moves the pending deliveries of store format 1 to their hosts' queues.
bool requeue_deliveries(Draft& draft, std::string& from,
                        std::uint64_t (*queue_of)(std::string_view url));
// Whether `requeue_deliveries` has ever reached the last.
bool deliveries_are_queued(const Snapshot& snapshot);
std::size_t count_pending_deliveries(const Snapshot& snapshot);

// The store's own secret signs webhooks if the configuration gives none. It is empty until the
// first daemon has saved one.
bool has_webhook_secret(Draft& draft);
std::string load_webhook_secret(const Snapshot& snapshot);
void save_webhook_secret(Draft& draft, std::string_view secret);

std::optional<core::Delivery> load_delivery(const Snapshot& snapshot, std::uint64_t id);
std::string load_body(const Snapshot& snapshot, std::uint64_t id);

struct DueDelivery {
  core::Instant time;
  std::uint64_t id = 0;
  std::uint64_t queue = 0;
};
struct DueDeliveries {
  std::vector<DueDelivery> due;      // oldest first
  core::Instant next = core::never;  // the earliest time at which a further one was seen to be due
};
// Up to `depth` from the head of each queue, of the hosts that are `wanted`.
DueDeliveries find_due(const Snapshot& snapshot, core::Instant now, std::size_t depth,
                       const std::function<bool(std::uint64_t host)>& wanted);

// Newest first, of those whose ids are below `before`. With 0 it starts at the newest.
std::vector<core::Delivery> list_deliveries(const Snapshot& snapshot, std::uint64_t before,
                                            std::size_t limit);
std::vector<FailingUrl> list_failing_urls(const Snapshot& snapshot, std::size_t limit);

}  // namespace weir::persist::inline tx
