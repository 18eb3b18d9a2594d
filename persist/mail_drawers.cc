#include "persist/mail_drawers.h"

namespace weir::persist {
namespace {

constexpr std::int64_t removals_per_commit = 4096;

// Returns the rows that it erased. Here and below, what is damaged is reported and removed, since
// it would otherwise hold up all removal.
std::int64_t remove_folder(Transaction& transaction, CabinetId cabinet, const FolderTab& tab,
                           std::vector<std::string>& damage) {
  if (!transaction.get(Table::mail_folders, key_of(tab.first))) return 0;  // by an earlier commit
  std::vector<core::Sequence> large;
  const auto fault = core::damage_in([&] {
    core::FolderReader folder = open_folder(transaction, cabinet, tab);
    while (const auto event = folder.next()) {
      if (event->stored_apart != 0) large.push_back(event->sequence);
    }
  });
  if (fault) damage.push_back(*fault);
  std::size_t rows = 1;
  for (const core::Sequence event : large) {
    rows += transaction.erase_under(Table::mail_payloads, key_of(event));
  }
  transaction.erase(Table::mail_folders, key_of(tab.first));
  return static_cast<std::int64_t>(rows);
}

// False if the budget ran out first.
bool remove_drawers(Transaction& transaction, const BundleRow& bundle, std::int64_t& budget,
                    std::vector<std::string>& damage) {
  const Ordinal end = bundle.state == BundleRow::State::closed_its_cabinet
                          ? bundle.to
                          : bundle.to / core::drawer_size * core::drawer_size;
  while (true) {
    const auto row =
        transaction.cursor(Table::mail_drawers).at_or_after(drawer_key(bundle.cabinet, 0));
    if (!row || row->key >= drawer_key(bundle.cabinet, end)) return true;
    const std::string key(row->key);
    std::vector<FolderTab> tabs;
    const auto fault = core::damage_in([&] { tabs = tabs_in(row, bundle.cabinet); });
    if (fault) damage.push_back(*fault);
    for (const FolderTab& tab : tabs) {
      if (budget <= 0) return false;
      budget -= remove_folder(transaction, bundle.cabinet, tab, damage);
    }
    transaction.erase(Table::mail_drawers, key);
  }
}

bool visit_folder(const Snapshot& snapshot, core::FolderReader folder, Ordinal from, Ordinal to,
                  const EventVisitor& visit) {
  std::string payload;
  while (auto event = folder.next()) {
    if (event->ordinal < from) continue;
    if (event->stored_apart != 0) event->letter.payload = payload = load_payload(snapshot, *event);
    if (!visit(*event, folder.time()) || event->ordinal + 1 == to) return false;
  }
  return true;
}

}  // namespace

void read_events(const Snapshot& snapshot, CabinetId cabinet, Ordinal from, Ordinal to,
                 const EventVisitor& visit) {
  Cursor rows = snapshot.cursor(Table::mail_drawers);
  for (auto row = rows.at_or_after(drawer_key(cabinet, from)); from < to; row = rows.next()) {
    const std::vector<FolderTab> tabs = tabs_in(row, cabinet);
    if (tabs.empty() || tabs.front().ordinal > from)
      throw core::not_found("the bundle was acknowledged, and its events have expired");
    for (const FolderTab& tab : tabs) {
      if (tab.end() > from &&
          !visit_folder(snapshot, open_folder(snapshot, cabinet, tab), from, to, visit))
        return;
    }
    from = tabs.back().end();
  }
}

bool has_mail_acknowledged_by(const Snapshot& snapshot, core::Instant time) {
  const auto oldest = snapshot.cursor(Table::mail_acknowledged).first();
  return oldest && core::from_millis(core::from_sortable(oldest->key)) <= time;
}

void remove_mail_acknowledged_by(Transaction& transaction, core::Instant time,
                                 std::vector<std::string>& damage) {
  for (std::int64_t budget = removals_per_commit;
       budget > 0 && has_mail_acknowledged_by(transaction, time); budget -= 2) {
    const std::string key(transaction.cursor(Table::mail_acknowledged).first().value_or(Row{}).key);
    const BundleId id{core::from_sortable(key.substr(sizeof(std::uint64_t)))};
    const BundleRow bundle =
        BundleRow::of(id, transaction.get(Table::mail_bundles, key_of(id)).value_or(""));
    if (!remove_drawers(transaction, bundle, budget, damage)) return;
    transaction.erase(Table::mail_bundles, key_of(id));
    transaction.erase(Table::mail_acknowledged, key);
  }
}

}  // namespace weir::persist
