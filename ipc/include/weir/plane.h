#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string_view>
#include <utility>

#include "weir/bucket.h"
#include "weir/decision.h"
#include "weir/error.h"
#include "weir/feed.h"
#include "weir/list.h"
#include "weir/mail.h"
#include "weir/meter.h"
#include "weir/quota.h"
#include "weir/tx.h"

namespace weir {

namespace ipc {
class Client;
}

enum class Sync : std::uint8_t {
  published,  // on disk, and visible in ledgers
  timed_out,  // still accepted; a later sync() may succeed
  lost,       // the plane's shared memory was discarded first; reported once
};

// A process's attachment to a plane. Cheap to copy, and safe to share between threads. After
// fork(), the child's copy attaches afresh on first use.
class WEIR_API Plane {
 public:
  [[nodiscard]] Buckets buckets(std::string_view policy = "pix") const;
  [[nodiscard]] Mail mail() const;
  [[nodiscard]] Meters meters() const;
  [[nodiscard]] Transactions transactions() const;
  // Without `failure_policy`, the service's own applies.
  [[nodiscard]] Quotas quotas(std::string_view service, FailurePolicy failure_policy = {}) const;

  // The published records from sequence `from` on; 0 means the oldest that is retained. With
  // `kinds`, only records of those kinds or systems.
  [[nodiscard]] Feed feed(std::uint64_t from = 0, List<std::string_view> kinds = {},
                          Timeout timeout = default_timeout) const;

  // Waits until every post and every bucket, quota and meter call accepted so far through this
  // attachment, on any thread, is published.
  [[nodiscard]] Sync sync(Timeout timeout = default_timeout) const;

  // The last published sequence number.
  [[nodiscard]] std::uint64_t published() const;

  // How many of the calling thread's published notifications were dropped as redeliveries.
  [[nodiscard]] std::uint64_t dropped_notifications() const;

 private:
  friend Plane attach(std::string_view plane, Timeout timeout);
  friend class Worker;

  explicit Plane(std::shared_ptr<ipc::Client> client) : client_(std::move(client)) {}

  std::shared_ptr<ipc::Client> client_;
};

// `plane` is a name or the path of a directory; empty means $WEIR_PLANE, or else "default".
// Waits up to `timeout` for the daemon to be ready.
WEIR_API Plane attach(std::string_view plane = {}, Timeout timeout = default_timeout);

// The release of the library that is loaded, such as "1.0.0".
WEIR_API const char* version() noexcept;

}  // namespace weir
