#include "tools/systems/mail/bundler.h"

#include <algorithm>
#include <set>

#include "core/base/check.h"
#include "core/base/hash.h"
#include "ipc/wire/mail.h"

namespace weir::mail {
namespace {

static_assert(core::raw(core::AckVerdict::done) == core::raw(Ack::done) &&
              core::raw(core::AckVerdict::repeated) == core::raw(Ack::repeated) &&
              core::raw(core::AckVerdict::not_found) == core::raw(Ack::not_found));

std::string note_of(const Cabinet& cabinet, const core::MailBundle& bundle) {
  return ipc::BundleNote{.id = bundle.id,
                         .cabinet = cabinet.id,
                         .from = bundle.from,
                         .to = bundle.to,
                         .weight = bundle.weight,
                         .cabinet_key = cabinet.key}
      .bytes();
}

}  // namespace

engine::Outcome Bundler::peek(std::string_view request, core::Instant now) {
  core::ByteReader in(request);
  const std::string_view recipient = in.text();
  std::set<std::string_view> domains;
  while (!in.done() && domains.size() < ipc::max_domains) {
    domains.insert(in.text());
  }

  core::CabinetChooser chooser;
  Cabinet* chosen = nullptr;
  for (Cabinet* const cabinet : books_.of(recipient)) {
    const bool covered = cabinet->position < books_.visible_end(*cabinet) &&
                         (domains.empty() || domains.contains(cabinet->name.domain));
    if (covered && chooser.offer(cabinet->first_event, cabinet->open_bundle_id())) chosen = cabinet;
  }

  std::uint64_t& last_batch = last_batch_of(recipient);
  std::string note;
  if (chosen != nullptr && chosen->bundle) {
    note = note_of(*chosen, *chosen->bundle);
  } else if (chosen != nullptr) {
    note = note_of(*chosen, make_bundle(*chosen, chooser.barrier(rules_), now));
    last_batch = context_.batches.being_built();
  }
  return engine::Outcome::showing(std::move(note), context_.batches.is_published(last_batch));
}

const core::MailBundle& Bundler::make_bundle(Cabinet& cabinet, core::Sequence barrier,
                                             core::Instant now) {
  books_.index(cabinet);
  core::BundleFiller filler(rules_.max_weight, barrier);
  const core::Ordinal end = books_.visible_end(cabinet);
  const auto offer = [&](const core::FolderTab& tab) {
    return tab.ordinal < end &&
           filler.offer_folder(
               tab, cabinet.position,
               [&] { return persist::open_folder(context_.draft.snapshot(), cabinet.id, tab); });
  };
  for (bool room = true; room && cabinet.position + filler.count() < end;) {
    room = std::ranges::all_of(
        persist::load_tabs_from(context_.draft, cabinet.id, cabinet.position + filler.count()),
        offer);
  }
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
  return bundle;
}

engine::Outcome Bundler::acknowledge(std::string_view request, core::Instant now) {
  core::ByteReader in(request);
  const std::string_view recipient = in.text();
  auto bundle = persist::find_bundle(context_.draft, in.number<core::BundleId>());
  const core::AckVerdict verdict = core::judge_ack(bundle, recipient);
  if (bundle && verdict == core::AckVerdict::done) move_past(*std::move(bundle), now);
  last_batch_of(recipient) = context_.batches.being_built();
  return engine::Outcome::after_commit(core::packed(verdict));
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
