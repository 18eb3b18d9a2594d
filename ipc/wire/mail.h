#pragma once

// The mail system's requests and results, as packed numbers and texts.
//
// On the channel:
//   save    a WhenFull, then for each event: recipient, domain, type, content
//           -> the outcomes and sequence numbers, as core::SaveResultWriter describes
//   peek    recipient, domain...   -> nothing if there is no mail, or else a BundleNote
//   ack     recipient, bundle      -> an Ack
//   ack_and_peek  recipient, bundle, domain...
//           -> an Ack, and then what a peek gives, unless the Ack is `not_found`
// As posts:
//   save    recipient, domain, type, content
//   ack     recipient, bundle, whether it was also sent on the channel
// On the control socket:
//   events  an EventRange          -> a *page*, which has the first few of them
//
// For each event, a page has its sequence number, its time and its content.
//
// core/mail/event.h gives the encoding of an event's content.

#include <vector>

#include "core/base/instant.h"
#include "core/mail/admission.h"
#include "core/mail/event.h"
#include "ipc/wire/versions.h"
#include "weir/mail.h"

namespace weir::ipc::inline wire {

inline constexpr std::size_t max_domains = 1024;  // in one peek

static_assert(core::raw(core::Admission::saved) == core::raw(Saved::Outcome::saved) &&
              core::raw(core::Admission::duplicate) == core::raw(Saved::Outcome::duplicate) &&
              core::raw(core::Admission::conflict) == core::raw(Saved::Outcome::conflict) &&
              core::raw(core::Admission::catalog_full) == core::raw(Saved::Outcome::catalog_full));

// The answers for the first `events` of a save.
inline std::vector<Saved> read_save_result(std::string_view bytes, std::size_t events) {
  std::vector<Saved> answers = core::read_save_answers<Saved>(bytes, events);
  for (const Saved& answer : answers) {
    known_outcome(answer.outcome, Saved::Outcome::catalog_full);
  }
  return answers;
}

inline void add_to_page(std::string& page, core::Sequence sequence, core::Instant saved,
                        const core::MailContent& content) {
  core::write_mail_content(page, content, sequence, core::to_millis(saved));
}

// The events of a cabinet from the ordinal `from` up to, but not including, `to`.
struct EventRange {
  static EventRange of(std::string_view bytes) {
    core::ByteReader in(bytes);
    return {.cabinet = in.number<core::CabinetId>(),
            .from = in.number(),
            .to = in.number(),
            .plane_id = in.number()};
  }
  [[nodiscard]] std::string bytes() const { return core::packed(cabinet, from, to, plane_id); }

  core::CabinetId cabinet{};
  core::Ordinal from = 0;
  core::Ordinal to = 0;
  std::uint64_t plane_id = 0;  // from the BundleNote
};

// Describes a bundle without its events. The client finds those in the bundle cache, or else
// fetches them a page at a time.
struct BundleNote {
  static BundleNote of(std::string_view bytes) {
    core::ByteReader in(bytes);
    return {.id = in.number<core::BundleId>(),
            .cabinet = in.number<core::CabinetId>(),
            .from = in.number(),
            .to = in.number(),
            .weight = in.number(),
            .cabinet_key = std::string(in.text()),
            .first_event = in.number<core::Sequence>(),
            .plane_id = in.number()};
  }
  [[nodiscard]] std::string bytes() const {
    return core::packed(id, cabinet, from, to, weight, cabinet_key, first_event, plane_id);
  }

  core::BundleId id{};
  core::CabinetId cabinet{};
  core::Ordinal from = 0;
  core::Ordinal to = 0;
  std::uint64_t weight = 0;
  std::string cabinet_key;
  core::Sequence first_event{};
  // That of the segments. Under others, the store may be a restored one that has given the same
  // numbers to other events.
  std::uint64_t plane_id = 0;
};

}  // namespace weir::ipc::inline wire
