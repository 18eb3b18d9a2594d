#pragma once

// Messages for URLs. Each is written in the commit that causes it, and stays due until the outcome
// of an attempt is committed, so it is sent at least once. Those that are due are kept by
// *receiver*, a URL without its query, so that one receiver's backlog is never in another's way.

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "core/backoff.h"
#include "persist/draft.h"

namespace weir::persist {

struct Delivery {
  enum class State : std::uint8_t { pending, delivered, abandoned };

  std::uint64_t id = 0;       // the sequence number of the entry that caused it
  std::uint64_t subject = 0;  // what it is about
  State state{};
  std::uint64_t attempts = 0;
  core::Instant time{};    // when it is due, or when it was settled
  std::uint64_t salt = 0;  // random, so that its id is never another store's
  std::string kind{};
  std::string url{};
  std::string error{};
};

struct Attempt {
  std::uint64_t id = 0;
  std::uint64_t number = 0;  // the delivery's `attempts` before it
  std::string error{};       // empty: it was delivered
  bool hopeless = false;
  core::Duration retry_after{};
};

struct FailingUrl {
  std::string url;
  std::uint64_t failures = 0;  // since its last success
  core::Instant time;
  std::string error;
};

void post_delivery(Draft& draft, const Delivery& delivery, std::string_view body);
// False if that attempt is on record already.
bool record_attempt(Draft& draft, const Attempt& attempt, std::uint64_t most_attempts,
                    core::Backoff backoff, core::Instant now);
// Makes it due now, with its attempts uncounted. False if there is none with that id.
bool redeliver(Draft& draft, std::uint64_t id, core::Instant now);
// Removes a bounded number of those settled at `time` or before. Returns whether there were any.
bool expire_deliveries(Draft& draft, core::Instant time);

std::optional<Delivery> load_delivery(const Snapshot& snapshot, std::uint64_t id);
std::string load_body(const Snapshot& snapshot, std::uint64_t id);

// Visits each receiver's due ids, oldest first, until `visit` returns false for that receiver.
// Returns the earliest time that it saw one come due later.
core::Instant visit_due(const Snapshot& snapshot, core::Instant now,
                        const std::function<bool(std::uint64_t receiver, std::uint64_t id)>& visit);

// Newest first, from before `before`.
std::vector<Delivery> list_deliveries(const Snapshot& snapshot, std::uint64_t before,
                                      std::size_t limit);
std::vector<FailingUrl> list_failing_urls(const Snapshot& snapshot, std::size_t limit);

}  // namespace weir::persist
