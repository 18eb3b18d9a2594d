// `weir check`: the store against itself, and against memory.

#include <fmt/core.h>

#include "persist/mail_audit.h"
#include "persist/meter_rollups.h"
#include "persist/quota_tables.h"
#include "tools/daemon/daemon.h"

namespace weir::tools {
namespace {

// Damage in one system's tables does not hide the problems of the others.
persist::Audit audit_store(const persist::Snapshot& snapshot, const persist::Heartbeat& heartbeat) {
  persist::Audit audit;
  const auto look = [&](const auto& part) {
    if (const auto damage = core::damage_in(part)) audit.report(*damage);
  };
  look([&] { audit = persist::audit_buckets(snapshot, heartbeat); });
  look([&] { persist::audit_mail(snapshot, audit, heartbeat); });
  look([&] { persist::audit_transactions(snapshot, audit, heartbeat); });
  look([&] { persist::audit_quotas(snapshot, audit, heartbeat); });
  look([&] { persist::audit_meters(snapshot, audit, heartbeat); });
  look([&] { persist::verify_seen_runs(snapshot); });
  return audit;
}

}  // namespace

persist::Audit Daemon::check(const persist::Heartbeat& heartbeat) {
  const auto audit_memory = [](Engine& engine) {
    // Both of these take in records, so the accounts are summed up after them.
    persist::Audit audit;
    engine.quotas.audit(audit);
    engine.keeper.audit(audit);
    for (const auto& [id, account] : engine.quota_books.accounts()) {
      audit.quota_fingerprint += persist::fingerprint(account);
    }
    engine.mail_alerts();
    for (const auto& [recipient, cabinets] : engine.mail.cabinets().by_recipient()) {
      for (const Cabinet* cabinet : cabinets) {
        persist::count_cabinet(*cabinet, audit);
      }
    }
    return audit;
  };
  std::unique_ptr<persist::Snapshot> snapshot;
  persist::Audit live =
      sequencer_.run(audit_memory, [&] { snapshot = std::make_unique<persist::Snapshot>(store_); });
  persist::Audit audit = audit_store(*snapshot, heartbeat);
  if (audit.accounts != live.accounts || audit.fingerprint != live.fingerprint) {
    audit.report(fmt::format("the store's {} live buckets differ from the {} in memory",
                             audit.accounts, live.accounts));
  }
  if (audit.events != live.events || audit.cabinet_fingerprint != live.cabinet_fingerprint) {
    audit.report(
        fmt::format("the store's cabinets, with {} events, differ from those in memory, with {}",
                    audit.events, live.events));
  }
  if (audit.quota_fingerprint != live.quota_fingerprint) {
    audit.report("the store's applications differ from those in memory");
  }
  for (std::string& problem : live.problems) {
    audit.report(std::move(problem));
  }
  return audit;
}

}  // namespace weir::tools
