#include "tools/daemon/mail_keeper.h"

#include <fmt/core.h>

#include <set>

#include "core/mail_entry.h"
#include "ipc/mail_wire.h"

namespace weir::tools {
namespace {

using core::Instant;
using core::MailKind;
using core::Metric;
using core::raw;
using core::Sequence;
using persist::BundleRow;
using persist::key_of;
using persist::Table;

// The bytes that were read between two points.
std::string_view between(std::string_view from, std::string_view to) {
  return from.substr(0, from.size() - to.size());
}

std::string note_of(const Cabinet& cabinet, const BundleRow& bundle) {
  return ipc::BundleNote{bundle.id, cabinet.id, bundle.from, bundle.to, bundle.weight, cabinet.key}
      .bytes();
}

}  // namespace

MailKeeper::MailKeeper(const ipc::Segments& segments, core::JournalWriter& journal,
                       persist::Draft& draft, persist::SeenIds& seen, MailConfig config)
    : journal_(journal),
      draft_(draft),
      seen_(seen),
      config_(std::move(config)),
      capacity_(segments.geometry().cabinets),
      cabinets_(segments, draft) {}

std::string MailKeeper::save(std::string_view request, Instant now) {
  core::ByteReader in(request);
  const auto when_full = in.number<WhenFull>();
  std::vector<Arrival> arrivals = read_arrivals(in);
  look_up_ids(arrivals, now);
  if (when_full == WhenFull::refuse_batch) check_room(arrivals);

  std::string result = core::packed(core::next(journal_.last()));
  for (std::size_t i = 0; i < arrivals.size(); ++i) {
    const Saved::Outcome outcome = admit(arrivals[i], now);
    if (outcome == Saved::Outcome::duplicate) ++counts_[Metric::mail_duplicates];
    if (outcome != Saved::Outcome::saved) core::pack(result, i, outcome);
  }
  return result;
}

std::vector<MailKeeper::Arrival> MailKeeper::read_arrivals(core::ByteReader in) const {
  std::vector<Arrival> arrivals;
  arrivals.reserve(std::min(in.rest().size() / 64, max_batch_events));
  while (!in.done()) {
    const std::string_view start = in.rest();
    const core::CabinetName name{in.text(), in.text(), in.text()};
    const std::string_view key = between(start, in.rest());
    Arrival& arrival = arrivals.emplace_back(key, core::read_letter(in), cabinets_.find(key));
    const bool checked = arrival.cabinet != nullptr && !core::has_blank_part(name);
    std::string fault = !checked ? core::fault_of(name) : "";
    if (fault.empty()) fault = core::fault_of(arrival.letter);
    if (arrivals.size() > max_batch_events) fault = "the batch is too long";
    if (!fault.empty())
      throw core::bad_input(
          fmt::format("event {}: {}; none was saved", arrivals.size() - 1, fault));
    if (arrival.letter.id.empty()) continue;
    arrival.id = seen_.hash('m', arrival.letter.id);
    arrival.content =
        core::hash(between(start, in.rest()), arrival.id.high) & persist::SeenId::note_mask;
  }
  return arrivals;
}

void MailKeeper::look_up_ids(std::span<Arrival> arrivals, Instant now) {
  constexpr std::size_t ahead = 6;
  for (std::size_t i = 0; i < arrivals.size(); ++i) {
    if (arrivals[i].letter.id.empty()) continue;
    if (i + ahead < arrivals.size()) seen_.prefetch(arrivals[i + ahead].id);
    arrivals[i].earlier = seen_.find(arrivals[i].id, now);
  }
}

void MailKeeper::check_room(std::span<const Arrival> arrivals) const {
  std::set<std::string_view> wanted;
  for (const Arrival& arrival : arrivals) {
    if (arrival.cabinet != nullptr || arrival.earlier ||
        cabinets_.size() + arrivals.size() <= capacity_)
      continue;
    wanted.insert(arrival.key);
    if (cabinets_.size() + wanted.size() <= capacity_) continue;
    throw core::unavailable(catalog_full_message(core::CabinetName::of(arrival.key)) +
                            "; none of the batch was saved");
  }
}

Saved::Outcome MailKeeper::admit(Arrival& arrival, Instant now) {
  if (!arrival.earlier) {
    if (arrival.cabinet == nullptr)
      arrival.cabinet = cabinets_.find(arrival.key);  // opened by this batch
    if (arrival.cabinet == nullptr && cabinets_.size() >= capacity_)
      return Saved::Outcome::catalog_full;
    if (!arrival.letter.id.empty())
      arrival.earlier = seen_.add({arrival.id, arrival.content, now + config_.dedup_window}, now);
  }
  if (arrival.earlier)
    return arrival.earlier == arrival.content ? Saved::Outcome::duplicate
                                              : Saved::Outcome::conflict;
  file(arrival.cabinet, arrival.key, arrival.letter, now);
  return Saved::Outcome::saved;
}

void MailKeeper::deliver(std::string_view cabinet_key, const core::Letter& letter, Instant now) {
  file(cabinets_.find(cabinet_key), cabinet_key, letter, now);
}

void MailKeeper::file(Cabinet* cabinet, std::string_view key, const core::Letter& letter,
                      Instant now) {
  if (cabinet == nullptr) cabinet = &cabinets_.open(key, core::next(journal_.last()));
  cabinets_.file(
      *cabinet,
      core::MailEntry{MailKind::save, cabinet->id, letter.weight}.append_to(journal_, now), now,
      letter);
  ++counts_[Metric::mail_saves];
}

std::string MailKeeper::peek(std::string_view request, Instant now) {
  core::ByteReader in(request);
  const std::span<Cabinet* const> all = cabinets_.of(in.text());
  std::set<std::string_view> domains;
  while (!in.done() && domains.size() < ipc::max_domains) {
    domains.insert(in.text());
  }
  std::vector<Cabinet*> covered;
  std::ranges::copy_if(all, std::back_inserter(covered), [&](const Cabinet* cabinet) {
    return cabinet->position < cabinet->published &&
           (domains.empty() || domains.contains(cabinet->name.domain));
  });
  if (covered.empty()) return {};

  // Open bundles by age, and then the other cabinets by their first event.
  const auto rank = [](const Cabinet* cabinet) {
    return cabinet->bundle ? std::pair{0, raw(cabinet->bundle->id)}
                           : std::pair{1, raw(cabinet->first_event)};
  };
  std::ranges::partial_sort(covered, covered.begin() + (covered.size() > 1 ? 2 : 1), {}, rank);
  Cabinet& chosen = *covered.front();
  if (chosen.bundle) return note_of(chosen, *chosen.bundle);
  const bool barred = config_.bundles.strict_order && covered.size() > 1;
  return note_of(
      chosen,
      make_bundle(chosen, barred ? covered[1]->first_event : core::BundleFiller::no_barrier, now));
}

const BundleRow& MailKeeper::make_bundle(Cabinet& cabinet, Sequence barrier, Instant now) {
  cabinets_.index(cabinet);
  core::BundleFiller filler(config_.bundles.max_weight, barrier);
  const auto offer = [&](const core::FolderTab& tab) {
    return tab.ordinal < cabinet.published && offer_folder(filler, cabinet, tab);
  };
  for (bool room = true; room && cabinet.position + filler.count() < cabinet.published;) {
    room =
        std::ranges::all_of(cabinets_.tabs_from(cabinet, cabinet.position + filler.count()), offer);
  }
  const core::BundleId id{raw(journal_.last()) + 1};
  core::MailEntry{MailKind::bundle, cabinet.id, filler.weight(), filler.count(), id}.append_to(
      journal_, now);
  const BundleRow& bundle = cabinet.bundle.emplace(
      id, cabinet.id, cabinet.position, cabinet.position + filler.count(), filler.weight(),
      BundleRow::State::open, std::string(cabinet.name.recipient));
  draft_.put(Table::mail_bundles, key_of(id), bundle.bytes());
  persist::save_position(draft_, cabinet);
  ++counts_[Metric::mail_bundles];
  return bundle;
}

// False once the bundle is full. Most folders go in whole, without being read.
bool MailKeeper::offer_folder(core::BundleFiller& filler, const Cabinet& cabinet,
                              const core::FolderTab& tab) {
  if (tab.ordinal >= cabinet.position && tab.weight != 0 && filler.offer_all(tab.count, tab.weight))
    return true;
  core::FolderReader folder = persist::open_folder(draft_.snapshot(), cabinet.id, tab);
  while (const auto event = folder.next()) {
    if (event->ordinal < cabinet.position) continue;
    if (!filler.offer(event->sequence, event->letter.weight, event->letter.bundleable))
      return false;
  }
  return true;
}

std::string MailKeeper::acknowledge(std::string_view request, Instant now) {
  core::ByteReader in(request);
  const std::string_view recipient = in.text();
  const auto id = in.number<core::BundleId>();
  const auto row = draft_.get(Table::mail_bundles, key_of(id));
  if (!row) return core::packed(Ack::not_found);
  BundleRow bundle = BundleRow::of(id, *row);
  if (bundle.recipient != recipient) return core::packed(Ack::not_found);
  if (bundle.state != BundleRow::State::open) return core::packed(Ack::repeated);

  Cabinet& cabinet = cabinets_.at(bundle.cabinet);
  const bool closes = bundle.to == cabinet.end;
  cabinets_.advance(cabinet, bundle.to);
  bundle.state = closes ? BundleRow::State::closed_its_cabinet : BundleRow::State::acknowledged;
  draft_.put(Table::mail_bundles, key_of(id), bundle.bytes());
  draft_.put(Table::mail_acknowledged, core::sortable(core::to_millis(now)) + key_of(id), {});
  core::MailEntry{MailKind::ack, bundle.cabinet, bundle.weight, bundle.to - bundle.from, id, closes}
      .append_to(journal_, now);
  if (closes) journal_.note_closure();
  counts_[Metric::mail_acknowledged] += bundle.to - bundle.from;
  return core::packed(Ack::done);
}

}  // namespace weir::tools
