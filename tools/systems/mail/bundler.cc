#include "tools/systems/mail/bundler.h"

#include <algorithm>

#include "core/base/check.h"
#include "core/base/hash.h"
#include "ipc/shm/bundle_cache.h"
#include "ipc/wire/mail.h"
#include "tools/systems/mail/small_page.h"

namespace weir::mail {
namespace {

static_assert(core::raw(core::AckVerdict::done) == core::raw(Ack::done) &&
              core::raw(core::AckVerdict::repeated) == core::raw(Ack::repeated) &&
              core::raw(core::AckVerdict::not_found) == core::raw(Ack::not_found));

// Among more of a recipient's cabinets, the store finds a bundle sooner than a search does.
constexpr std::size_t most_cabinets_searched = 32;
constexpr core::Duration longest_cached = std::chrono::hours{1};

std::set<std::string_view> read_domains(core::ByteReader& in) {
  std::set<std::string_view> domains;
  while (!in.done() && domains.size() < ipc::max_domains) {
    domains.insert(in.text());
  }
  return domains;
}

// Visits the folders that have the cabinet's unacknowledged events before `end`, while `visit` is
// true. `fresh` are the tabs that have just been indexed, which need not be read back.
void visit_tabs(persist::Draft& draft, const Cabinet& cabinet, core::Ordinal end,
                std::span<const core::FolderTab> fresh, const auto& visit) {
  std::vector<core::FolderTab> loaded;
  for (core::Ordinal next = cabinet.position; next < end;) {
    const bool at_hand = !fresh.empty() && fresh.front().ordinal == next;
    if (!at_hand) loaded = persist::load_tabs_from(draft, cabinet.id, next);
    for (const core::FolderTab& tab : at_hand ? fresh : std::span<const core::FolderTab>(loaded)) {
      if (tab.ordinal >= end || !visit(tab)) return;
      next = tab.end();
    }
  }
}

}  // namespace

engine::Outcome Bundler::peek(std::string_view request, core::Instant now) {
  core::ByteReader in(request);
  const std::string_view recipient = in.text();
  std::string note = next_bundle(recipient, read_domains(in), now);
  return engine::Outcome::showing(std::move(note),
                                  context_.batches.is_published(last_batch_of(recipient)));
}

engine::Outcome Bundler::acknowledge_and_peek(std::string_view request, core::Instant now) {
  core::ByteReader in(request);
  const std::string_view recipient = in.text();
  const auto id = in.number<core::BundleId>();
  const DomainSet domains = read_domains(in);
  const core::AckVerdict verdict = acknowledge(recipient, id, now);
  std::string result = core::packed(verdict);
  if (verdict != core::AckVerdict::not_found) result += next_bundle(recipient, domains, now);
  return engine::Outcome::after_commit(std::move(result));
}

std::string Bundler::next_bundle(std::string_view recipient, const DomainSet& domains,
                                 core::Instant now) {
  core::CabinetChooser chooser;
  Cabinet* chosen = nullptr;
  for (Cabinet* const cabinet : books_.of(recipient)) {
    const bool covered = cabinet->position < books_.visible_end(*cabinet) &&
                         (domains.empty() || domains.contains(cabinet->name.domain));
    if (covered && chooser.offer(cabinet->first_event, cabinet->open_bundle_id())) chosen = cabinet;
  }
  if (chosen == nullptr) return {};
  const ipc::Board& board = context_.segments.board();
  if (!chosen->bundle) {
    make_bundle(*chosen, chooser.barrier(config_.bundles), now);
    last_batch_of(recipient) = context_.batches.being_built();
  } else if (ipc::read_cached_events(board, board.header.plane_id, chosen->first_event, now)
                 .empty()) {
    cache(*chosen, *chosen->bundle, {}, now);
  }
  return chosen->bundle ? note_of(*chosen, *chosen->bundle) : "";
}

std::string Bundler::note_of(const Cabinet& cabinet, const core::MailBundle& bundle) const {
  return ipc::BundleNote{.id = bundle.id,
                         .cabinet = cabinet.id,
                         .from = bundle.from,
                         .to = bundle.to,
                         .weight = bundle.weight,
                         .cabinet_key = cabinet.key,
                         .first_event = cabinet.first_event,
                         .plane_id = context_.segments.board().header.plane_id}
      .bytes();
}

void Bundler::make_bundle(Cabinet& cabinet, core::Sequence barrier, core::Instant now) {
  const std::vector<core::FolderTab> fresh = books_.index(cabinet);
  core::BundleFiller filler(config_.bundles.max_weight, barrier);
  visit_tabs(context_.draft, cabinet, books_.visible_end(cabinet), fresh,
             [&](const core::FolderTab& tab) {
               return filler.offer_folder(tab, cabinet.position, [&] {
                 return persist::open_folder(context_.draft.snapshot(), cabinet.id, tab);
               });
             });
  const core::MailBundle& bundle = cabinet.bundle.emplace(
      core::MailBundle{.id = core::BundleId{core::raw(context_.journal.last()) + 1},
                       .cabinet = cabinet.id,
                       .from = cabinet.position,
                       .to = cabinet.position + filler.count(),
                       .weight = filler.weight(),
                       .state = core::MailBundle::State::open,
                       .recipient = std::string(cabinet.name.recipient)});
  const core::Sequence entry = bundle.opening_entry().append_to(context_.journal, now);
  WEIR_CHECK(core::raw(entry) == core::raw(bundle.id), "a bundle has the number of its entry");
  persist::save_bundle(context_.draft, bundle);
  persist::save_position(context_.draft, cabinet);
  ++counts_[core::Metric::mail_bundles];
  cache(cabinet, bundle, fresh, now);
}

// Damage only keeps the bundle out of the cache. Its reader then meets it, and is told.
void Bundler::cache(const Cabinet& cabinet, const core::MailBundle& bundle, Tabs fresh,
                    core::Instant now) {
  if (bundle.to - bundle.from > SmallPage::most_events) return;
  SmallPage page(context_.draft.snapshot(), bundle);
  std::string bytes;
  const auto damage = core::damage_in([&] {
    visit_tabs(context_.draft, cabinet, bundle.to, fresh,
               [&](const core::FolderTab& tab) { return page.add(tab); });
    bytes = page.bytes();
  });
  context_.bytes_read += page.bytes_read();
  if (damage || bytes.empty()) return;
  ipc::cache_events(context_.segments.board(), cabinet.first_event, bytes,
                    now + std::min(config_.retention, longest_cached));
}

engine::Outcome Bundler::acknowledge(std::string_view request, core::Instant now) {
  core::ByteReader in(request);
  const std::string_view recipient = in.text();
  return engine::Outcome::after_commit(
      core::packed(acknowledge(recipient, in.number<core::BundleId>(), now)));
}

core::AckVerdict Bundler::acknowledge(std::string_view recipient, core::BundleId id,
                                      core::Instant now) {
  auto bundle = find(recipient, id);
  const core::AckVerdict verdict = core::judge_ack(bundle, recipient);
  if (bundle && verdict == core::AckVerdict::done) move_past(*std::move(bundle), now);
  last_batch_of(recipient) = context_.batches.being_built();
  return verdict;
}

std::optional<core::MailBundle> Bundler::find(std::string_view recipient, core::BundleId id) {
  const std::span<Cabinet* const> cabinets = books_.of(recipient);
  if (cabinets.size() <= most_cabinets_searched) {
    for (const Cabinet* const cabinet : cabinets) {
      if (cabinet->bundle && cabinet->bundle->id == id) return cabinet->bundle;
    }
  }
  return persist::find_bundle(context_.draft, id);
}

void Bundler::move_past(core::MailBundle bundle, core::Instant now) {
  Cabinet& cabinet = books_.at(bundle.cabinet);
  const core::MailEntry entry = bundle.acknowledge(cabinet.end);
  books_.advance(cabinet, bundle.to);
  persist::save_bundle(context_.draft, bundle);
  persist::save_acknowledgement(context_.draft, bundle.id, now);
  entry.append_to(context_.journal, now);
  if (entry.closes) context_.journal.note_closure();
  counts_[core::Metric::mail_acknowledged] += entry.events;
}

std::uint64_t& Bundler::last_batch_of(std::string_view recipient) {
  return last_batches_.at(core::hash(recipient, 0) % last_batches_.size());
}

}  // namespace weir::mail
