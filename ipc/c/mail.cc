#include "ipc/c/crossing.h"

using namespace weir;
using namespace weir::c;

static_assert(WEIR_SAVE_CONFLICT == raw(Saved::Outcome::conflict) &&
              WEIR_ACK_NOT_FOUND == raw(Ack::not_found));

struct weir_saving : Saving {};  // NOLINT(readability-identifier-naming): C's name

namespace {

struct HeldBundle : weir_bundle {
  explicit HeldBundle(Bundle given)
      : weir_bundle{given.id(), to_c(given.domain()), to_c(given.type()), given.weight(),
                    given.size()},
        bundle(std::move(given)) {}

  Bundle bundle;
  weir_bundled_event current{};
};

MailEvent mail_event_from_c(const weir_mail_event& event) {
  return {from_c(event.recipient), from_c(event.domain), from_c(event.type), from_c(event.id),
          from_c(event.payload),   event.weight,         !event.alone,       event.json};
}

auto events_from_c(const weir_mail_event* events, std::size_t count) {
  return converted<1>(events, count, mail_event_from_c);
}

void give_saved(weir_saved* saved, const std::vector<Saved>& answers) {
  if (saved == nullptr) return;
  std::ranges::transform(answers, saved, [](const Saved& answer) {
    return weir_saved{answer.sequence, raw(answer.outcome)};
  });
}

}  // namespace

weir_status weir_mail_save(const weir_plane* plane, const weir_mail_event* events, size_t count,
                           int64_t timeout_ms, weir_saved* saved, weir_error* error) {
  return guarded(error, [&] {
    give_saved(saved, plane->mail.save(view(events_from_c(events, count)), Timeout{timeout_ms}));
  });
}

weir_status weir_mail_save_async(const weir_plane* plane, const weir_mail_event* events,
                                 size_t count, int64_t timeout_ms, weir_saving** saving,
                                 weir_error* error) {
  return guarded(error, [&] {
    *saving = new weir_saving{
        plane->mail.save_async(view(events_from_c(events, count)), Timeout{timeout_ms})};
  });
}

weir_status weir_saving_wait(const weir_saving* saving, int64_t timeout_ms, weir_saved* saved,
                             weir_error* error) {
  return guarded(error, [&] { give_saved(saved, saving->wait(Timeout{timeout_ms})); });
}

void weir_saving_close(weir_saving* saving) { delete saving; }

weir_decision weir_mail_post(const weir_plane* plane, const weir_mail_event* event,
                             int64_t timeout_ms) {
  return to_c(plane->mail.post(mail_event_from_c(*event), Timeout{timeout_ms}));
}

weir_decision weir_mail_post_ack(const weir_plane* plane, weir_text recipient, uint64_t bundle,
                                 int64_t timeout_ms) {
  return to_c(plane->mail.post_ack(from_c(recipient), bundle, Timeout{timeout_ms}));
}

bool weir_mail_waiting(const weir_plane* plane, weir_text recipient, const weir_text* domains,
                       size_t domain_count, uint64_t* sequence) {
  Waiting waiting{true, 0};  // "cannot tell", should there be no memory for many domains
  guarded(nullptr, [&] {
    waiting = plane->mail.waiting(from_c(recipient), view(texts_from_c(domains, domain_count)));
  });
  give(sequence, waiting.sequence);
  return waiting.any;
}

weir_status weir_mail_peek(const weir_plane* plane, weir_text recipient, const weir_text* domains,
                           size_t domain_count, int64_t wait_ms, int64_t timeout_ms,
                           weir_bundle** bundle, weir_error* error) {
  return guarded(error, [&] {
    auto found = plane->mail.peek(from_c(recipient), view(texts_from_c(domains, domain_count)),
                                  Timeout{wait_ms}, Timeout{timeout_ms});
    *bundle = found ? new HeldBundle(*std::move(found)) : nullptr;
  });
}

weir_status weir_bundle_next(weir_bundle* bundle, int64_t timeout_ms,
                             const weir_bundled_event** event, weir_error* error) {
  return guarded(error, [&] {
    auto& held = *static_cast<HeldBundle*>(bundle);
    const BundledEvent* const next = held.bundle.next(Timeout{timeout_ms});
    *event = next != nullptr ? &held.current : nullptr;
    if (next == nullptr) return;
    held.current = {{to_c(next->recipient), to_c(next->domain), to_c(next->type), to_c(next->id),
                     to_c(next->payload), next->weight, !next->bundleable, next->json},
                    next->sequence,
                    to_c(next->time)};
  });
}

void weir_bundle_close(weir_bundle* bundle) { delete static_cast<HeldBundle*>(bundle); }

weir_status weir_mail_ack(const weir_plane* plane, weir_text recipient, uint64_t bundle,
                          int64_t timeout_ms, int32_t* ack, weir_error* error) {
  return guarded(error, [&] {
    give(ack, raw(plane->mail.ack(from_c(recipient), bundle, Timeout{timeout_ms})));
  });
}

weir_status weir_mail_ack_and_peek(const weir_plane* plane, weir_text recipient, uint64_t bundle,
                                   const weir_text* domains, size_t domain_count, int64_t wait_ms,
                                   int64_t timeout_ms, weir_bundle** next, weir_error* error) {
  return guarded(error, [&] {
    auto found = plane->mail.ack_and_peek(from_c(recipient), bundle,
                                          view(texts_from_c(domains, domain_count)),
                                          Timeout{wait_ms}, Timeout{timeout_ms});
    *next = found ? new HeldBundle(*std::move(found)) : nullptr;
  });
}
