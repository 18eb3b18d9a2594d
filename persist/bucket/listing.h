#pragma once

// Buckets and alerts as published. Long lists come in pages, each from a snapshot of its own.

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "persist/bucket/ledger.h"

namespace weir::persist::inline bucket {

struct BucketSummary {
  std::string entity;
  core::Tokens tokens = 0;
  core::Severity severity{};
  core::Limit limit;
  bool own_limit = false;
  bool evicted = false;
  core::Instant created;  // the first use that is still on record
};

// Makes a view from the store alone, for when nothing can be committed and so the sequencer cannot
// give one. It replays the journal from the checkpoint.
EntityView published_view(const Snapshot& snapshot, core::PolicyRecord policy,
                          std::string_view entity, core::Instant now);

// Empty if the entity has no retained account.
std::optional<BucketSummary> find_bucket(const Store& store, const EntityView& view);

struct BucketRange {
  core::PolicyNumber policy{};
  std::string prefix{};  // only entities that start with it
  std::string after{};   // only entities after it
  // Whether the indexes were flushed for this listing. If not, each page also replays the journal
  // from the checkpoint.
  bool indexed = false;
};

// The first `limit` buckets of the range, in byte order.
std::vector<BucketSummary> list_buckets(const Store& store, const BucketRange& range,
                                        std::size_t limit, core::Instant now);

struct Alert {
  core::Sequence sequence{};
  core::Instant time;
  std::string policy;
  std::string entity;
  core::Severity from{};
  core::Severity to{};
  core::Tokens tokens = 0;
};

// Up to `limit` alerts after `after`, oldest first.
std::vector<Alert> list_alerts(const Store& store, core::Sequence after, std::size_t limit);

// Up to `limit` alerts before `before`, newest first. If `before` is 0, they start at the newest.
std::vector<Alert> latest_alerts(const Store& store, core::Sequence before, std::size_t limit);

}  // namespace weir::persist::inline bucket
