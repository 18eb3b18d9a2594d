#include "persist/bucket/ledger.h"

#include <fmt/core.h>

#include <ranges>
#include <vector>

#include "persist/bucket/tables.h"
#include "persist/store/journal.h"

namespace weir::persist::inline bucket {
namespace {

using core::Bucket;
using core::BucketEntry;
using core::BucketKind;
using core::raw;

// A chain points backwards, so it is walked twice: once to find where each page of this many
// entries ends, and once more, page by page, to list it in order.
constexpr std::size_t page_size = 4096;

// By kind. A notification goes by its type.
constexpr std::array<std::string_view, 11> names{"Open",         "Take",        "Give",  "",
                                                 "PolicyChange", "LimitChange", "Alert", "Evict",
                                                 "Repair",       "Adjust",      "Forget"};

// An entry that outlives its snapshot.
struct KeptEntry {
  BucketEntry entry;
  std::string transaction_id;
};

// The page that ends at `end`, newest first. Alerts are in the chain, and are left out.
std::vector<KeptEntry> read_page(const Store& store, core::AccountId account, Sequence end,
                                 std::size_t limit = page_size) {
  const Snapshot snapshot(store);
  JournalReader journal(snapshot);
  std::vector<KeptEntry> page;
  for (Sequence at = end; page.size() < limit && journal.retains(at);) {
    const BucketEntry entry = core::decode_entry(journal.at(at));
    if (entry.account != account) {
      throw JournalDamage(at, at, fmt::format("account {} leads to another's entry", raw(account)));
    }
    if (entry.kind != BucketKind::alert)
      page.push_back({entry, std::string(entry.notice.transaction_id)});
    at = entry.previous;
  }
  return page;
}

// One account's entries.
struct Chain {
  core::AccountId account{};
  Sequence end{};
};

// Oldest first.
std::vector<Chain> chains_of(const Store& store, const EntityView& view) {
  std::vector<Chain> chains;
  for (const AccountRow& row : load_accounts_of(Snapshot(store), view.policy.number, view.entity)) {
    if (row.name.id > view.last_account) break;
    const bool live = view.live && view.live->id == row.name.id;
    chains.push_back({row.name.id, live ? view.live->last : row.closed});
  }
  return chains;
}

void start_chains_at(const Store& store, std::vector<Chain>& chains, Sequence end) {
  const Snapshot snapshot(store);
  JournalReader journal(snapshot);
  if (end < journal.first()) {
    chains.clear();
    return;
  }
  const bool ours =
      journal.retains(end) && core::system_of(journal.at(end)) == core::SystemId::bucket;
  const auto account = ours ? core::account_of(journal.at(end)) : core::AccountId{};
  const auto chain = std::ranges::find(chains, account, &Chain::account);
  if (chain == chains.end()) {
    throw core::bad_input(fmt::format("entry {} is not in this ledger", raw(end)));
  }
  chain->end = end;
  chains.erase(chain + 1, chains.end());
}

std::optional<LedgerNotice> notice_in(const BucketEntry& entry) {
  if (entry.kind != BucketKind::notification) return std::nullopt;
  return LedgerNotice{.status = entry.notice.status,
                      .bank = entry.notice.bank,
                      .transaction_id = std::string(entry.notice.transaction_id)};
}

// Turns entries into lines, and adds the lines that explain the balance between them.
class LineMaker {
 public:
  explicit LineMaker(const std::function<void(const LedgerLine&)>& emit) : emit_(emit) {}

  void add(const BucketEntry& entry) {
    const core::Tokens before = entry.standing.balance - entry.change;
    if (entry.kind == BucketKind::open) {
      policy_changed_to(before, entry.time);
    } else {
      earned_up_to(before, entry.time);
    }
    if (entry.kind != BucketKind::open && entry.kind != BucketKind::evict) {
      emit_({.sequence = entry.sequence,
             .time = entry.time,
             .kind = kind_name(entry),
             .change = entry.change,
             .balance = entry.standing.balance,
             .notice = notice_in(entry)});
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
    derive(kind_name({.kind = BucketKind::policy_change}), capacity, time);
  }

  // `page` is newest first.
  void add(std::vector<KeptEntry>& page) {
    for (KeptEntry& kept : std::views::reverse(page)) {
      kept.entry.notice.transaction_id = kept.transaction_id;
      add(kept.entry);
    }
  }

  // What has happened since the last entry.
  void finish(const EntityView& view) {
    if (view.live) {
      limit_ = view.live->limit;
      earned_up_to(view.live->at(view.now).balance(), view.now);
    } else {
      policy_changed_to(view.policy.current().limit.capacity(), time_);
    }
  }

 private:
  void derive(std::string_view kind, core::Tokens balance, core::Instant time) {
    if (sequence_ == Sequence{} || balance == standing_.balance) return;
    emit_({.sequence = sequence_,
           .time = time,
           .kind = kind,
           .change = balance - standing_.balance,
           .balance = balance,
           .derived = true});
  }

  const std::function<void(const LedgerLine&)>& emit_;
  // As of the last entry added.
  Sequence sequence_{};
  core::Instant time_;
  core::Standing standing_;
  core::Limit limit_;
};

}  // namespace

std::string_view kind_name(const BucketEntry& entry) {
  return entry.kind == BucketKind::notification ? core::name_of(entry.notice.type)
                                                : names[raw(entry.kind) - 1U];
}

std::vector<std::string_view> kind_names() {
  std::vector<std::string_view> all{core::name_of(core::NotificationType::pix_key_validation),
                                    core::name_of(core::NotificationType::transaction)};
  std::ranges::remove_copy(names, std::back_inserter(all), "");
  return all;
}

bool read_ledger(const Store& store, const EntityView& view,
                 const std::function<void(const LedgerLine&)>& emit, const Heartbeat& heartbeat) {
  const std::vector<Chain> chains = chains_of(store, view);
  LineMaker lines(emit);
  std::uint64_t entries = 0;
  for (const Chain& chain : chains) {
    std::vector<Sequence> ends{chain.end};
    std::vector<KeptEntry> page = read_page(store, chain.account, ends.back());
    while (page.size() == page_size) {
      heartbeat(entries += page.size());
      ends.push_back(page.back().entry.previous);
      page = read_page(store, chain.account, ends.back());
    }
    for (ends.pop_back();; ends.pop_back()) {
      lines.add(page);
      if (ends.empty()) break;
      page = read_page(store, chain.account, ends.back());
    }
  }
  lines.finish(view);
  return !chains.empty();
}

std::optional<Sequence> read_ledger_page(const Store& store, const EntityView& view,
                                         Sequence before, std::size_t limit,
                                         const std::function<void(const LedgerLine&)>& emit) {
  std::vector<Chain> chains = chains_of(store, view);
  if (chains.empty()) return std::nullopt;
  // The entry at `before` is read too, since the income that came before it is on this page.
  const bool resumed = before != Sequence{};
  if (resumed) start_chains_at(store, chains, before);
  const std::size_t wanted = limit + (resumed ? 1 : 0);
  std::vector<KeptEntry> page;
  for (const Chain& chain : std::views::reverse(chains)) {
    if (page.size() == wanted) break;
    std::ranges::move(read_page(store, chain.account, chain.end, wanted - page.size()),
                      std::back_inserter(page));
  }
  const std::function<void(const LedgerLine&)> emit_earlier = [&](const LedgerLine& line) {
    if (!resumed || line.sequence < before) emit(line);
  };
  LineMaker lines(emit_earlier);
  lines.add(page);
  if (!resumed) lines.finish(view);
  return page.size() == wanted ? page.back().entry.sequence : Sequence{};
}

}  // namespace weir::persist::inline bucket
