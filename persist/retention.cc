#include "persist/retention.h"

#include "core/mail_entry.h"
#include "core/quota_entry.h"
#include "persist/bucket_tables.h"
#include "persist/journal.h"
#include "persist/mail_drawers.h"
#include "persist/meter_events.h"
#include "persist/progress.h"
#include "persist/seen_runs.h"

namespace weir::persist {
namespace {

// Each removed row may copy a page, so these bound the delay to the commit that carries them.
constexpr std::size_t blocks_per_commit = 512;
constexpr std::size_t rows_per_commit = 1024;
constexpr std::size_t ids_per_commit = 16'384;

struct Expired {
  Sequence end{};  // the first entry to keep
  std::vector<core::AccountId> accounts;
  std::vector<core::CabinetId> cabinets;
  std::vector<core::AppId> applications;
  std::vector<std::string> damage;
};

// A name is kept until the last entry that needs it has gone.
void note_closure(const core::Frame& frame, Expired& expired) {
  if (frame.kind == core::raw(core::EntryKind::evict))
    expired.accounts.push_back(core::account_of(frame));
  if (frame.kind == core::raw(core::QuotaKind::remove))
    expired.applications.push_back(core::ByteReader(frame.payload).number<core::AppId>());
  if (frame.kind != core::raw(core::MailKind::ack)) return;
  if (const auto entry = core::MailEntry::of(frame); entry.closes)
    expired.cabinets.push_back(entry.cabinet);
}

Expired find_expired(const Snapshot& snapshot, Expiry expiry, std::size_t blocks) {
  JournalReader journal(snapshot);
  const Sequence checkpoint = load_progress(snapshot).checkpoint;
  const Sequence unread = first_unread_event(snapshot);
  Expired expired{
      .end = journal.first(), .accounts = {}, .cabinets = {}, .applications = {}, .damage = {}};
  for (Sequence at = journal.first();
       blocks > 0 && at <= checkpoint &&
       expired.accounts.size() + expired.cabinets.size() + expired.applications.size() <
           rows_per_commit;) {
    try {
      const core::BlockHeader header = journal.header_at(at);
      const Sequence last{core::raw(at) + header.count - 1};
      if (header.latest + expiry.retention.journal > expiry.now || last > checkpoint ||
          last >= unread)
        break;
      if (header.closes) {
        for (const core::Frame& frame : journal.block_with(at)) {
          note_closure(frame, expired);
        }
      }
      expired.end = at = core::next(last);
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
  return seen_runs_need_tending(snapshot, expiry.now) ||
         has_mail_acknowledged_by(snapshot, expiry.now - expiry.retention.mail) ||
         find_expired(snapshot, expiry, 1).end != JournalReader(snapshot).first();
}

std::vector<std::string> remove_expired(Transaction& transaction, Expiry expiry) {
  tend_seen_runs(transaction, expiry.now, ids_per_commit);
  std::vector<std::string> damage;
  remove_mail_acknowledged_by(transaction, expiry.now - expiry.retention.mail, damage);
  const Expired expired = find_expired(transaction, expiry, blocks_per_commit);
  if (expired.end == JournalReader(transaction).first()) return damage;
  for (const core::CabinetId cabinet : expired.cabinets) {
    transaction.erase(Table::mail_cabinets, key_of(cabinet));
  }
  for (const core::AppId application : expired.applications) {
    transaction.erase(Table::quota_labels, key_of(application));
  }
  for (const core::AccountId account : expired.accounts) {
    forget_account(transaction, account);
  }
  transaction.erase_before(Table::bucket_alerts, core::sortable(core::raw(expired.end)));
  forget_events(transaction, expired.end);
  truncate_journal(transaction, expired.end);
  damage.insert(damage.end(), expired.damage.begin(), expired.damage.end());
  return damage;
}

}  // namespace weir::persist
