#include "persist/bucket/audit.h"

#include <fmt/core.h>

#include <ranges>

#include "core/base/text.h"
#include "persist/bucket/account_map.h"
#include "persist/bucket/live_accounts.h"
#include "persist/bucket/tables.h"
#include "persist/store/journal.h"
#include "persist/store/progress.h"

namespace weir::persist::inline bucket {
namespace {

using core::Bucket;
using core::BucketEntry;
using core::BucketKind;
using core::raw;

// What the entries after this point require of an account. The journal is read backwards, because
// the end of every chain is known even where its start has expired.
struct Trail {
  Sequence expected{};
  core::Limit limit;  // in force after the expected entry

  // The nearest later entry that was not an alert; with no sequence, the stored state instead.
  Sequence sequence{};
  core::Instant time{};
  BucketKind kind{};
  core::Tokens change = 0;
  core::Standing standing{};
  core::Limit limit_after{};
};

// Why the trail's entry cannot follow from `bucket`; empty if it can.
std::string_view objection(const Trail& later, Bucket bucket) {
  const core::Tokens before = bucket.balance();
  if (later.kind == BucketKind::repair) return {};  // reported by itself
  if (core::sets_terms(later.kind)) {
    bucket = bucket.under(later.limit_after, later.time);
  } else {
    if (before + later.change > bucket.limit().capacity()) return "it goes above the capacity";
    bucket.add(later.change);
  }
  if (later.kind == BucketKind::take && (later.change >= 0 || bucket.balance() < 0)) {
    return "it takes more than the bucket held";
  }
  if (later.kind == BucketKind::forget && !bucket.full()) return "it leaves the bucket short";
  const bool balances = bucket.balance() == later.standing.balance &&
                        bucket.standing().fraction == later.standing.fraction &&
                        bucket.balance() == before + later.change;
  return balances ? "" : "its balance does not follow from the entry before it";
}

class Auditor {
 public:
  Auditor(const Snapshot& snapshot, Audit& audit)
      : snapshot_(snapshot),
        journal_(snapshot),
        progress_(load_progress(snapshot)),
        policies_(snapshot),
        audit_(audit) {}

  void run(std::uint64_t shares, const Heartbeat& heartbeat) {
    for (share_ = {0, shares}; share_.index < shares; ++share_.index) {
      trails_.clear();
      start_from_live_accounts();
      walk_journal(heartbeat);
      if (!damaged_) check_loose_ends();
    }
    if (!damaged_ && alerts_ != snapshot_.rows(Table::bucket_alerts)) {
      audit_.report(fmt::format("the journal holds {} alerts, and their index {}", alerts_,
                                snapshot_.rows(Table::bucket_alerts)));
    }
  }

 private:
  // The first share's walk counts the entries and reports the damage, for all.
  void walk_journal(const Heartbeat& heartbeat) {
    Sequence at = journal_.last();
    for (std::uint64_t blocks = 1; journal_.retains(at); ++blocks) {
      try {
        const std::span<const core::Frame> frames = journal_.block_with(at);
        fetch_ahead(trails_, frames, share_);
        for (const core::Frame& frame : std::views::reverse(frames)) {
          if (share_.index == 0) ++audit_.entries;
          if (core::system_of(frame) == core::SystemId::bucket &&
              share_.has(core::account_of(frame)))
            visit(core::decode_entry(frame));
          at = Sequence{raw(frame.sequence) - 1};
        }
      } catch (const JournalDamage& damage) {
        if (share_.index == 0) audit_.report(damage.what());
        damaged_ = true;
        at = Sequence{raw(damage.first) - 1};
      }
      if (blocks % 1024 == 0) heartbeat(audit_.entries);
    }
  }

  void start_from_live_accounts() try {
    const std::vector<core::PlacedAccount> live = recover_accounts(snapshot_, share_);
    trails_.reserve(live.size());
    for (const core::PlacedAccount& placed : live) {
      const core::Account& account = placed.account;
      trails_[account.id] = {.expected = account.last,
                             .limit = account.limit,
                             .time = account.time,
                             .standing = account.at(account.time).standing()};
      ++audit_.accounts;
      check_named(account.id, {}, account.policy);
    }
  } catch (const JournalDamage&) {
    damaged_ = true;  // the walk meets it again, and reports it
  }

  void visit(const BucketEntry& entry) {
    if (entry.kind == BucketKind::evict) check_named(entry.account, entry.sequence);
    if (entry.kind == BucketKind::repair) {
      complain(
          entry.account, entry.sequence,
          fmt::format("a change of {} tokens had no sound record, and was repaired", entry.change));
    }
    if (entry.kind == BucketKind::alert) ++alerts_;

    const auto [place, added] = trails_.try_emplace(entry.account);
    Trail& trail = place->second;
    const bool linked = !added && trail.expected == entry.sequence;
    if (!linked) {
      const bool starts = added && entry.kind == BucketKind::evict;
      if (!starts && !damaged_) complain(entry.account, entry.sequence, "it is not in the chain");
      trail.limit = {};
    }
    trail.expected = entry.previous;
    if (entry.kind == BucketKind::alert) return;
    if (trail.limit.valid()) check_step(entry, trail);

    const bool new_terms = core::sets_terms(entry.kind);
    trail = {entry.previous, new_terms ? entry.limit_before : trail.limit,
             entry.sequence, entry.time,
             entry.kind,     entry.change,
             entry.standing, entry.limit};
    if (entry.kind != BucketKind::open) return;
    if (entry.previous != Sequence{} || entry.standing.balance != entry.limit.capacity()) {
      complain(entry.account, entry.sequence, "the bucket does not start full");
    }
    trails_.erase(place);
  }

  void check_step(const BucketEntry& entry, const Trail& later) {
    if (core::sets_terms(entry.kind) && entry.limit != later.limit) {
      complain(entry.account, entry.sequence, "its limit changed without an entry");
    } else if (later.sequence == Sequence{}) {
      if (entry.time != later.time || entry.standing.balance != later.standing.balance ||
          entry.standing.fraction != later.standing.fraction) {
        complain(entry.account, entry.sequence, "the stored balance differs from it");
      }
    } else {
      const core::Level level =
          Bucket::standing_at(later.limit, entry.standing, entry.time).level();
      const std::string_view why = objection(later, Bucket(later.limit, level, later.time));
      if (!why.empty()) complain(entry.account, later.sequence, why);
    }
  }

  // A live account has its policy's `place`.
  void check_named(core::AccountId id, Sequence closed, std::optional<core::PolicyId> place = {}) {
    const auto row = load_account(snapshot_, id);
    if (!row || row->closed != closed) {
      complain(id, closed, "its account row is missing or wrong");
    } else if (id <= progress_.indexed_account &&
               !snapshot_.get(Table::bucket_names, name_key(row->name))) {
      complain(id, closed, "it is missing from the name index");
    } else if (!has_its_policy(row->name, place)) {
      complain(id, closed, "its policy's row is missing or wrong");
    }
  }

  bool has_its_policy(const core::AccountName& name, std::optional<core::PolicyId> place) {
    const core::PolicyRecord* policy = nullptr;
    if (core::damage_in([&] { policy = &policies_.at(name.policy); })) return false;
    return !place || (!policy->removed() && policy->id == *place);
  }

  void check_loose_ends() {
    for (const auto& [id, trail] : trails_) {
      if (trail.expected == Sequence{} || trail.expected >= journal_.first()) {
        complain(id, trail.expected, "the chain breaks off");
      }
    }
  }

  void complain(core::AccountId id, Sequence sequence, std::string_view why) {
    const auto row = load_account(snapshot_, id);
    audit_.report(fmt::format(
        "bucket {} (account {}){}: {}", row ? core::quote(row->name.entity) : "without a name",
        raw(id), sequence == Sequence{} ? "" : fmt::format(", entry {}", raw(sequence)), why));
  }

  const Snapshot& snapshot_;
  JournalReader journal_;
  Progress progress_;
  PolicyRows policies_;
  AccountShare share_;
  AccountMap<Trail> trails_;
  Audit& audit_;
  std::size_t alerts_ = 0;
  bool damaged_ = false;  // chains may then break without being wrong
};

}  // namespace

void audit_buckets(const Snapshot& snapshot, std::uint64_t shares, Audit& audit,
                   const Heartbeat& heartbeat) {
  Auditor(snapshot, audit).run(shares, heartbeat);
}

// A walk holds the accounts that were live at one moment, and there were never more than either.
std::uint64_t audit_shares(const Snapshot& snapshot, std::uint64_t cells) {
  constexpr std::uint64_t accounts_per_share = 900'000;
  return (std::min(cells, snapshot.rows(Table::bucket_accounts)) / accounts_per_share) + 1;
}

}  // namespace weir::persist::inline bucket
