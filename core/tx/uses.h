#pragma once

// Which versions of pipelines the transactions still need.
//
// A transaction needs versions while it is unfinished, and while it can still be retried or
// compensated. It needs those that it is inside or may have to compensate. A step can call any
// pipeline by name, so it also needs whichever version of each PipelineVersions::find would give
// it. For that it is counted under the last version, of any pipeline, that was defined before it
// started.

#include <boost/container/small_vector.hpp>
#include <map>
#include <set>

#include "core/tx/state.h"
#include "core/tx/versions.h"

namespace weir::core::inline tx {

// What one transaction needs.
struct Needs {
  static Needs of(const TxState& state);
  bool operator==(const Needs&) const = default;

  boost::container::small_vector<PipelineVersion, 2>
      versions{};  // ascending; empty if it needs nothing any more
  TxId origin{};
  bool unfinished = false;
};

// Counts of transactions.
struct VersionUse {
  bool operator==(const VersionUse&) const = default;

  std::uint64_t unfinished = 0;     // that have this version in their Needs
  std::uint64_t retriable = 0;      // likewise
  std::uint64_t started_under = 0;  // of both kinds; the version itself may have been removed
};

using UseCounts = std::map<PipelineVersion, VersionUse>;

class VersionUses {
 public:
  explicit VersionUses(const PipelineVersions& versions) : versions_(versions) {}
  void restore(UseCounts counts);

  // The version that a transaction with this origin is counted under. It stays the same for as long
  // as the transaction is counted.
  [[nodiscard]] PipelineVersion started_under(TxId origin) const;
  // `change` is 1 or -1.
  void count(const Needs& needs, int change);

  [[nodiscard]] VersionUse of(PipelineVersion version) const;
  [[nodiscard]] const UseCounts& counts() const { return counts_; }
  // Whether removing it could change what a transaction does, or what can be started.
  [[nodiscard]] bool is_needed(PipelineVersion version) const;

 private:
  void add(PipelineVersion version, std::uint64_t VersionUse::* count, int change);
  [[nodiscard]] bool any_started(PipelineVersion from, PipelineVersion until) const;

  const PipelineVersions& versions_;
  UseCounts counts_;                  // none is all zeros
  std::set<PipelineVersion> starts_;  // those whose `started_under` is not zero
};

}  // namespace weir::core::inline tx
