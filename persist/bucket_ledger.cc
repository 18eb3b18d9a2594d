#include "persist/bucket_ledger.h"

#include <fmt/core.h>

#include <ranges>
#include <vector>

#include "persist/bucket_tables.h"
#include "persist/journal.h"

namespace weir::persist {
namespace {

using core::Bucket;
using core::Entry;
using core::EntryKind;
using core::raw;

// A chain points backwards, so it is walked twice: once to find where each page of this many
// entries ends, and once more, page by page, to list it in order.
constexpr std::size_t page_size = 4096;

// An entry that outlives its snapshot.
struct KeptEntry {
  Entry entry;
  std::string transaction_id;
};

// The page that ends at `end`, newest first.
std::vector<KeptEntry> read_page(const Store& store, core::AccountId account, Sequence end) {
  const Snapshot snapshot(store);
  JournalReader journal(snapshot);
  std::vector<KeptEntry> page;
  for (Sequence at = end; page.size() < page_size && journal.retains(at);) {
    const Entry entry = core::decode_entry(journal.at(at));
    if (entry.account != account) {
      throw JournalDamage(at, at, fmt::format("account {} leads to another's entry", raw(account)));
    }
    page.push_back({entry, std::string(entry.notice.transaction_id)});
    at = entry.previous;
  }
  return page;
}

// Turns entries into lines, and adds the lines that explain the balance between them.
class Narrator {
 public:
  explicit Narrator(const std::function<void(const LedgerLine&)>& emit) : emit_(emit) {}

  void tell(const Entry& entry) {
    if (entry.kind == EntryKind::alert) return;
    const core::Tokens before = entry.standing.balance - entry.change;
    if (entry.kind == EntryKind::open) {
      policy_changed_to(before, entry.time);
    } else {
      earned_up_to(before, entry.time);
    }
    if (entry.kind != EntryKind::open && entry.kind != EntryKind::evict) {
      const bool notified = entry.kind == EntryKind::notification;
      emit_({entry.sequence, entry.time, kind_name(entry), entry.change, entry.standing.balance,
             false, notified ? &entry.notice : nullptr});
    }
    if (core::sets_terms(entry.kind)) limit_ = entry.limit;
    sequence_ = entry.sequence;
    time_ = entry.time;
    standing_ = entry.standing;
  }

  // Dated when the last of it arrived, where the limit is known.
  void earned_up_to(core::Tokens balance, core::Instant latest) {
    if (limit_.valid() && balance > standing_.balance) {
      latest = std::min(latest, Bucket::standing_at(limit_, standing_, time_).reaches(balance));
    }
    derive(core::name_of(core::NotificationType::basic_income), balance, latest);
  }

  // An evicted bucket is full under whatever capacity its policy has by then.
  void policy_changed_to(core::Tokens capacity, core::Instant time) {
    derive(kind_name({.kind = EntryKind::policy_change}), capacity, time);
  }

  void assume(core::Limit limit) { limit_ = limit; }
  [[nodiscard]] core::Instant time() const { return time_; }

 private:
  void derive(std::string_view kind, core::Tokens balance, core::Instant time) {
    if (sequence_ == Sequence{} || balance == standing_.balance) return;
    emit_({sequence_, time, kind, balance - standing_.balance, balance, true, nullptr});
  }

  const std::function<void(const LedgerLine&)>& emit_;
  // As of the last entry told.
  Sequence sequence_{};
  core::Instant time_;
  core::Standing standing_;
  core::Limit limit_;
};

}  // namespace

std::string_view kind_name(const Entry& entry) {
  constexpr std::array<std::string_view, 9> names{
      "Open", "Take", "Give", "", "PolicyChange", "LimitChange", "Alert", "Evict", "Repair"};
  return entry.kind == EntryKind::notification ? core::name_of(entry.notice.type)
                                               : names[raw(entry.kind) - 1U];
}

bool read_ledger(const Store& store, const EntityView& view,
                 const std::function<void(const LedgerLine&)>& emit, const Heartbeat& heartbeat) {
  std::vector<AccountRow> accounts = load_accounts_of(Snapshot(store), view.policy.id, view.entity);
  std::erase_if(accounts, [&](const AccountRow& row) { return row.name.id > view.last_account; });
  Narrator narrator(emit);
  std::uint64_t entries = 0;
  for (const AccountRow& account : accounts) {
    const bool live = view.live && view.live->id == account.name.id;
    std::vector<Sequence> ends{live ? view.live->last : account.closed};
    std::vector<KeptEntry> page = read_page(store, account.name.id, ends.back());
    while (page.size() == page_size) {
      heartbeat(entries += page.size());
      ends.push_back(page.back().entry.previous);
      page = read_page(store, account.name.id, ends.back());
    }
    for (ends.pop_back();; ends.pop_back()) {
      for (KeptEntry& kept : std::views::reverse(page)) {
        kept.entry.notice.transaction_id = kept.transaction_id;
        narrator.tell(kept.entry);
      }
      if (ends.empty()) break;
      page = read_page(store, account.name.id, ends.back());
    }
  }
  if (view.live) {
    narrator.assume(view.live->limit);
    narrator.earned_up_to(view.live->at(view.now).balance(), view.now);
  } else {
    narrator.policy_changed_to(view.policy.current().limit.capacity(), narrator.time());
  }
  return !accounts.empty();
}

}  // namespace weir::persist
