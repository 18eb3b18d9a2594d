// The part of the mail System that applies posts.

#include <fmt/core.h>

#include "core/base/text.h"
#include "tools/systems/mail/system.h"

namespace weir::mail {

engine::Posted System::apply_post(ipc::Verb verb, std::string_view request, core::Instant now) {
  // The catalog must be filled from what is published, before a post changes the books.
  if (!resumed_) resume();
  if (verb == ipc::Verb::mail_save) return saver_.post(request, now);
  if (verb == ipc::Verb::mail_ack) return apply_posted_ack(request, now);
  return engine::System::apply_post(verb, request, now);
}

engine::Posted System::apply_posted_ack(std::string_view request, core::Instant now) {
  constexpr std::uint32_t work_of_an_ack = 60;
  core::ByteReader in(request);
  const std::string_view recipient = in.text();
  const std::uint64_t bundle = in.number();
  // If it also took the channel, its bundle may have been acknowledged and have expired since.
  const bool also_sent = in.number<bool>();
  const engine::Outcome outcome = bundler_.acknowledge(core::packed(recipient, bundle), now);
  const auto verdict = core::ByteReader(outcome.bytes).number<Ack>();
  if (verdict == Ack::done) return {.work = work_of_an_ack};
  if (verdict == Ack::repeated || also_sent) return {.state = engine::Posted::State::duplicate};
  throw core::not_found(fmt::format("{} has no bundle {}", core::quote(recipient), bundle));
}

}  // namespace weir::mail
