#include "persist/retention.h"

#include "persist/bucket_tables.h"
#include "persist/journal.h"
#include "persist/progress.h"
#include "persist/seen_ids.h"

namespace weir::persist {
namespace {

// Each removed row may copy a page, so these bound the delay to the commit that carries them.
constexpr std::size_t blocks_per_commit = 512;
constexpr std::size_t rows_per_commit = 1024;

struct Expired {
  Sequence end{};  // the first entry to keep
  std::vector<core::AccountId> accounts;
  std::vector<std::string> damage;
};

Expired find_expired(const Snapshot& snapshot, Expiry expiry, std::size_t blocks) {
  JournalReader journal(snapshot);
  const Sequence checkpoint = load_progress(snapshot).checkpoint;
  const auto retained = [&](const core::Frame& frame) {
    return frame.time + expiry.retention > expiry.now || frame.sequence > checkpoint;
  };
  Expired expired{.end = journal.first(), .accounts = {}, .damage = {}};
  for (Sequence at = journal.first();
       blocks > 0 && at <= checkpoint && expired.accounts.size() < rows_per_commit;) {
    try {
      const std::span<const core::Frame> frames = journal.block_with(at);
      if (std::ranges::any_of(frames, retained)) break;
      for (const core::Frame& frame : frames) {
        if (frame.kind != core::raw(core::EntryKind::evict)) continue;
        expired.accounts.push_back(core::decode_entry(frame).account);
      }
      expired.end = at = core::next(frames.back().sequence);
      --blocks;
    } catch (const JournalDamage& damage) {
      // Its age is unknown, so it goes only with a later block that has expired.
      expired.damage.emplace_back(damage.what());
      at = core::next(damage.last);
    }
  }
  return expired;
}

}  // namespace

bool has_expired(const Snapshot& snapshot, Expiry expiry) {
  return has_expired_ids(snapshot, expiry.now) ||
         find_expired(snapshot, expiry, 1).end != JournalReader(snapshot).first();
}

std::vector<std::string> remove_expired(Transaction& transaction, Expiry expiry) {
  forget_expired_ids(transaction, expiry.now, rows_per_commit);
  const Expired expired = find_expired(transaction, expiry, blocks_per_commit);
  if (expired.end == JournalReader(transaction).first()) return {};
  for (const core::AccountId account : expired.accounts) {
    forget_account(transaction, account);
  }
  transaction.erase_before(Table::bucket_alerts, core::sortable(core::raw(expired.end)));
  truncate_journal(transaction, expired.end);
  return expired.damage;
}

}  // namespace weir::persist
