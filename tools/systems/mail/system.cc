#include "tools/systems/mail/system.h"

#include "core/mail/entry.h"
#include "persist/mail/audit.h"
#include "tools/engine/stored_replies.h"
#include "tools/systems/mail/census.h"
#include "tools/systems/mail/describer.h"

namespace weir::mail {

// NOLINTNEXTLINE(modernize-pass-by-value): every system is constructed with this signature.
System::System(engine::Context& context, const Config& config)
    : context_(context),
      config_(config),
      books_(context.segments, context.growth, context.draft),
      saver_(context, books_, config_, counts_),
      bundler_(context, books_, config_, counts_) {}

void System::deliver_alert(std::string_view json) {
  saver_.deliver(core::packed(config_.alerts_to, "bucket", "alert"),
                 {.json = true, .payload = json}, context_.clock.now());
}

engine::Identity System::identity() const {
  return {.name = "mail",
          .id = core::SystemId::mail,
          .verbs = {{ipc::Verb::mail_save, engine::Effect::adds_data},
                    {ipc::Verb::mail_peek, engine::Effect::repeatable},
                    {ipc::Verb::mail_ack, engine::Effect::changes},
                    {ipc::Verb::mail_ack_and_peek, engine::Effect::changes}},
          .feed_kinds = {core::mail_kind_names.begin(), core::mail_kind_names.end()}};
}

void System::recover() {
  books_.recover();
  saver_.recover();
  context_.draft.release();
}

// The catalog is filled only now. It must hide what an unfinished large request has filed, and may
// grow only into the memory that is left when every system has what it cannot start without.
void System::resume() {
  if (!std::exchange(resumed_, true)) books_.fill_catalog(context_.stored.last);
}

engine::Outcome System::perform(const engine::Request& request) {
  const ipc::Verb verb = request.header.verb;
  const core::Instant now = context_.clock.now();
  if (verb == ipc::Verb::mail_peek) return bundler_.peek(request.body, now);
  if (verb == ipc::Verb::mail_ack) return bundler_.acknowledge(request.body, now);
  if (verb == ipc::Verb::mail_ack_and_peek) return bundler_.acknowledge_and_peek(request.body, now);
  if (verb != ipc::Verb::mail_save) return engine::System::perform(request);
  auto result = saver_.save(engine::reply_key(request.header), request.body, now);
  return result ? engine::Outcome::after_commit(*std::move(result)) : engine::Outcome::part();
}

bool System::has_begun(const ipc::RequestHeader& header) {
  return saver_.has_begun(engine::reply_key(header));
}

// A large request gets one slice in each commit, so only the catalog can have more to do at once.
bool System::turn(const engine::Turn& turn) {
  if (!turn.disk_full && !turn.journal_full) saver_.carry_on(turn.now);
  return books_.turn();
}

void System::tick(core::Instant /*now*/) { books_.tick(); }

void System::show_lag(const persist::ExpiryLag& lag) {
  context_.segments.board().upkeep_lag[core::raw(ipc::Upkeep::mail)].store(
      static_cast<std::uint64_t>(lag.mail.count()));
}

bool System::wants_commit(ipc::Deadline real_now) const { return books_.wants_commit(real_now); }

void System::cut(persist::Batch& batch, ipc::Deadline real_now) {
  books_.cut(context_.journal.last(), real_now);
  batch.counts += std::exchange(counts_, {});
}

bool System::committed(const persist::Batch& batch) {
  return books_.committed(batch.progress.last);
}

bool System::wind_down() { return books_.wind_down(); }

void System::audit(const persist::Snapshot& snapshot, persist::Audit& audit,
                   const persist::Heartbeat& heartbeat) const {
  persist::audit_mail(snapshot, audit, heartbeat);
}

std::unique_ptr<engine::Census> System::census() { return std::make_unique<Census>(books_); }

std::unique_ptr<engine::EntryDescriber> System::describer(const persist::Snapshot& snapshot) const {
  return std::make_unique<Describer>(snapshot);
}

}  // namespace weir::mail
