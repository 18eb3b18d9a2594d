#include "persist/mail/tables.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/checksum.h"
#include "persist/store/pieces.h"

namespace weir::persist::inline mail {
namespace {

using core::raw;
using core::Sequence;
using core::sortable;

constexpr std::size_t max_drawer_row = 1980;  // so that it stays in its leaf page
constexpr std::string_view indexed_key = "mail.indexed";

core::Failure damaged_events(Sequence first, std::string_view why) {
  return core::damaged(fmt::format("the folder of events from {} is damaged: {}", raw(first), why));
}

core::FolderReader read_folder(std::string_view key, std::string_view value) {
  const Sequence first{core::from_sortable(key)};
  try {
    return {first, core::verified(key, value, "it")};
  } catch (const core::Failure& failure) {
    throw damaged_events(first, failure.what());
  }
}

FolderTab tab_of(Sequence first, core::FolderReader folder) {
  FolderTab tab{.first = first, .ordinal = folder.ordinal()};
  bool bundleable = true;
  while (const auto event = folder.next()) {
    ++tab.count;
    tab.weight += event->content.weight;
    bundleable &= event->content.bundleable;
  }
  if (!bundleable) tab.weight = 0;
  return tab;
}

// Removes as many tabs from the front of `tabs` as fit one row, and returns its key and value.
std::pair<std::string, std::string> take_drawer_row(CabinetId cabinet,
                                                    std::span<const FolderTab>& tabs,
                                                    std::size_t most_bytes) {
  std::string row = core::packed(tabs.front().ordinal);
  FolderTab last;
  do {
    const Sequence previous = std::exchange(last, tabs.front()).first;
    core::pack(row, raw(last.first) - raw(previous), last.count, last.weight);
    tabs = tabs.subspan(1);
  } while (!tabs.empty() && last.end() % core::drawer_size != 0 && row.size() + 32 < most_bytes);
  const std::string key = drawer_key(cabinet, last.end() - 1);
  return {key, core::with_checksum(key, std::move(row))};
}

CabinetRow load_cabinet(const Snapshot& snapshot, const Row& position) {
  const CabinetId id{core::from_sortable(position.key)};
  core::ByteReader in(position.value);
  CabinetRow cabinet{.id = id,
                     .key = std::string(load_cabinet_key(snapshot, id)),
                     .position = in.number(),
                     .first_event = in.number<Sequence>()};
  if (const auto bundle = in.number<BundleId>(); bundle != BundleId{})
    cabinet.bundle = load_bundle(snapshot, bundle);
  const auto tabs =
      tabs_in(snapshot.cursor(Table::mail_drawers).at_or_before(drawer_key(id, ~0ULL)), id);
  cabinet.end = tabs.empty() ? cabinet.position : tabs.back().end();
  return cabinet;
}

}  // namespace

void save_cabinet_key(Draft& draft, const CabinetRow& cabinet) {
  const std::string key = key_of(cabinet.id);
  draft.append(Table::mail_cabinets, key, core::with_checksum(key, cabinet.key));
}

void save_position(Draft& draft, const CabinetRow& cabinet) {
  draft.put(Table::mail_positions, key_of(cabinet.id),
            core::packed(cabinet.position, cabinet.first_event, cabinet.open_bundle_id()));
}

void erase_position(Draft& draft, CabinetId cabinet) {
  draft.erase(Table::mail_positions, key_of(cabinet));
}

void save_bundle(Draft& draft, const MailBundle& bundle) {
  draft.put(Table::mail_bundles, key_of(bundle.id), bundle.bytes());
}

std::optional<MailBundle> find_bundle(Draft& draft, BundleId id) {
  const auto row = draft.get(Table::mail_bundles, key_of(id));
  return row ? std::optional(MailBundle::of(id, *row)) : std::nullopt;
}

void save_acknowledgement(Draft& draft, BundleId bundle, core::Instant time) {
  draft.put(Table::mail_acknowledged, sortable(core::to_millis(time)) + key_of(bundle), {});
}

std::string drawer_key(CabinetId cabinet, Ordinal ordinal) {
  return key_of(cabinet) + sortable(ordinal);
}

void save_tabs(Draft& draft, CabinetId cabinet, std::span<const FolderTab> tabs) {
  while (!tabs.empty()) {
    auto [key, row] = take_drawer_row(cabinet, tabs, max_drawer_row);
    draft.put(Table::mail_drawers, key, row);
  }
}

void replace_tabs(Update& update, CabinetId cabinet, std::span<const FolderTab> tabs) {
  const auto [key, row] = take_drawer_row(cabinet, tabs, SIZE_MAX);
  update.put(Table::mail_drawers, key, row);
}

std::vector<FolderTab> tabs_in(const std::optional<Row>& row, CabinetId cabinet) {
  if (!row || !row->key.starts_with(key_of(cabinet))) return {};
  core::ByteReader in(core::verified(row->key, row->value, "a drawer's index"));
  std::vector<FolderTab> tabs;
  for (FolderTab tab{.ordinal = in.number()}; !in.done();) {
    tab = {.first = Sequence{raw(tab.first) + in.number()},
           .ordinal = tab.end(),
           .count = in.number(),
           .weight = in.number()};
    tabs.push_back(tab);
  }
  return tabs;
}

std::vector<FolderTab> load_tabs_from(Draft& draft, CabinetId cabinet, Ordinal ordinal) {
  auto tabs =
      tabs_in(draft.at_or_after(Table::mail_drawers, drawer_key(cabinet, ordinal)), cabinet);
  if (tabs.empty() || tabs.front().ordinal > ordinal)
    throw core::damaged("a drawer is missing; run `weir check`");
  std::erase_if(tabs, [&](const FolderTab& tab) { return tab.end() <= ordinal; });
  return tabs;
}

void save_indexed(Draft& draft, Sequence sequence) {
  draft.put(Table::meta, std::string(indexed_key), key_of(sequence));
}

void save_folder(Draft& draft, Sequence first, std::string bytes) {
  const std::string key = key_of(first);
  draft.append(Table::mail_folders, key, core::with_checksum(key, std::move(bytes)));
}

void save_payload(Draft& draft, Sequence event, std::string_view payload) {
  append_pieces(draft, Table::mail_payloads, key_of(event), payload);
}

core::FolderReader open_folder(const Snapshot& snapshot, CabinetId cabinet, const FolderTab& tab) {
  const std::string key = key_of(tab.first);
  const auto value = snapshot.get(Table::mail_folders, key);
  if (!value) throw damaged_events(tab.first, "it is missing; restore the store from a copy");
  const core::FolderReader folder = read_folder(key, *value);
  if (folder.cabinet() != cabinet || folder.ordinal() != tab.ordinal) {
    throw damaged_events(tab.first, "its drawer lists it in the wrong place");
  }
  return folder;
}

std::string load_payload(const Snapshot& snapshot, const core::FiledEvent& event) {
  const std::string what = fmt::format("the payload of event {}", raw(event.sequence));
  auto payload = get_pieces(snapshot, Table::mail_payloads, key_of(event.sequence), what);
  if (!payload) throw core::damaged(what + " is missing; restore the store from a copy");
  return std::move(*payload);
}

MailBundle load_bundle(const Snapshot& snapshot, BundleId id) {
  const auto row = snapshot.get(Table::mail_bundles, key_of(id));
  if (!row)
    throw core::damaged(
        fmt::format("bundle {} is missing; restore the store from a copy", raw(id)));
  return MailBundle::of(id, *row);
}

std::string_view load_cabinet_key(const Snapshot& snapshot, CabinetId cabinet) {
  const std::string key = key_of(cabinet);
  return core::verified(key, snapshot.get(Table::mail_cabinets, key).value_or(""),
                        "a cabinet's name");
}

std::size_t count_stored_cabinets(const Snapshot& snapshot) {
  return snapshot.rows(Table::mail_positions);
}

std::vector<CabinetRow> recover_cabinets(const Snapshot& snapshot) {
  std::vector<CabinetRow> cabinets;
  Cursor positions = snapshot.cursor(Table::mail_positions);
  for (auto row = positions.first(); row; row = positions.next()) {
    cabinets.push_back(load_cabinet(snapshot, *row));
  }
  const std::uint64_t indexed =
      core::from_sortable(snapshot.get(Table::meta, indexed_key).value_or(sortable(0)));
  Cursor folders = snapshot.cursor(Table::mail_folders);
  for (auto row = folders.at_or_after(sortable(indexed + 1)); row; row = folders.next()) {
    const Sequence first{core::from_sortable(row->key)};
    const core::FolderReader folder = read_folder(row->key, row->value);
    const auto cabinet = std::ranges::lower_bound(cabinets, folder.cabinet(), {}, &CabinetRow::id);
    if (cabinet == cabinets.end() || cabinet->id != folder.cabinet() ||
        folder.ordinal() < cabinet->end)
      continue;
    if (folder.ordinal() > cabinet->end)
      throw damaged_events(first, "the one before it is missing");
    cabinet->end = cabinet->unindexed.emplace_back(tab_of(first, folder)).end();
  }
  return cabinets;
}

}  // namespace weir::persist::inline mail
