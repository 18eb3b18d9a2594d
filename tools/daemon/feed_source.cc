#include "tools/daemon/feed_source.h"

#include <fmt/format.h>

#include "core/text.h"
#include "persist/bucket_ledger.h"
#include "persist/bucket_tables.h"
#include "persist/journal.h"

namespace weir::tools {
namespace {

using core::EntryKind;
using core::raw;

constexpr std::size_t most_changes = 2048;
constexpr std::uint64_t most_entries = 262'144;  // read for one page, where a filter skips them
constexpr std::string_view bucket_system = "bucket";

// The kinds' names as the journal's entries give them.
std::vector<std::string_view> resolve_kinds(const std::vector<std::string>& asked) {
  const std::vector<std::string_view> all = persist::kind_names();
  std::vector<std::string_view> kinds;
  for (const std::string& word : asked) {
    const bool whole_system = core::equal_ignoring_case(word, bucket_system);
    const std::size_t before = kinds.size();
    std::ranges::copy_if(all, std::back_inserter(kinds), [&](std::string_view kind) {
      return whole_system || core::equal_ignoring_case(word, kind);
    });
    if (kinds.size() > before) continue;
    throw core::bad_input(fmt::format("{} is not a kind of record; they are {}, or {} for them all",
                                      core::quote(word), fmt::join(all, ", "), bucket_system));
  }
  return asked.empty() ? all : kinds;
}

Change describe(const core::Entry& entry, const std::string& policy, const std::string& entity) {
  Change change{raw(entry.sequence),
                entry.time,
                std::string(bucket_system),
                std::string(persist::kind_name(entry)),
                {{"policy", policy},
                 {"entity", entity},
                 {"tokens", entry.change},
                 {"balance", entry.standing.balance}}};
  const auto add = [&](const char* name, std::string_view text) {
    change.fields.emplace_back(name, std::string(text));
  };
  if (entry.kind == EntryKind::notification) {
    add("status", core::name_of(entry.notice.status));
    add("bank", core::name_of(entry.notice.bank));
    add("transaction_id", entry.notice.transaction_id);
  } else if (entry.kind == EntryKind::alert) {
    add("previous", core::name_of(entry.from));
    add("severity", core::name_of(entry.to));
  } else if (core::sets_terms(entry.kind)) {
    change.fields.emplace_back("capacity", entry.limit.capacity());
  }
  return change;
}

}  // namespace

ipc::FeedPage read_feed(const persist::Store& store, const ipc::FeedRequest& request,
                        std::uint64_t published) {
  const std::vector<std::string_view> kinds = resolve_kinds(request.kinds);
  const persist::Snapshot snapshot(store);
  persist::JournalReader journal(snapshot);
  const std::uint64_t from = request.from == 0 ? raw(journal.first()) : request.from;
  if (from < raw(journal.first())) {
    throw core::not_found(fmt::format("records {} to {} have expired; the feed now starts at {}",
                                      from, raw(journal.first()) - 1, raw(journal.first())));
  }

  const std::vector<core::PolicyRecord> policies = persist::load_policies(snapshot);
  ipc::FeedPage page{from, published, {}};
  for (; page.next <= published && page.next - from < most_entries &&
         page.changes.size() < most_changes;
       ++page.next) {
    try {
      const core::Entry entry = core::decode_entry(journal.at(core::Sequence{page.next}));
      if (std::ranges::find(kinds, persist::kind_name(entry)) == kinds.end()) continue;
      const auto account = persist::load_account(snapshot, entry.account);
      if (!account) throw core::damaged("a record's account is missing; run `weir check`");
      page.changes.push_back(
          describe(entry, policies.at(raw(account->name.policy)).name, account->name.entity));
    } catch (const persist::JournalDamage&) {
      if (page.next == from) throw;
      break;  // the reader gets all that comes before the damage
    }
  }
  return page;
}

}  // namespace weir::tools
