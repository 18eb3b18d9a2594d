// The calls that post: their checks, and their requests as ipc/wire/mail.h and tx.h give them.

#include "core/base/json_check.h"
#include "core/base/text.h"
#include "core/mail/event.h"
#include "ipc/client/post_writer.h"
#include "ipc/wire/tx.h"
#include "weir/mail.h"
#include "weir/tx.h"

namespace weir {
namespace {

using ipc::CallFault;

bool is_optional_key(std::string_view text) {
  return text.empty() || (text.size() <= core::max_key_size && core::is_storable(text));
}

bool is_mail_name(std::string_view text) {
  return !text.empty() && is_optional_key(text) &&
         ((text.front() > ' ' && text.front() <= '~') || !core::shows_nothing(text));
}

// The daemon parses it in full, and compares it with `webhook.allow`.
bool may_be_webhook(std::string_view url) {
  constexpr std::size_t longest = 2000;
  const std::string_view scheme = url.substr(0, url.find(":/"));
  return scheme.size() + 3 < url.size() && url.size() <= longest &&
         (core::equal_ignoring_case(scheme, "http") ||
          core::equal_ignoring_case(scheme, "https")) &&
         std::ranges::all_of(url, [](char letter) { return letter > ' ' && letter <= '~'; });
}

std::optional<CallFault> fault_in(const MailEvent& event) {
  if (!is_mail_name(event.recipient)) return CallFault::post_recipient;
  if (!is_mail_name(event.domain)) return CallFault::post_domain;
  if (!is_mail_name(event.type)) return CallFault::post_type;
  if (!event.id.empty() && !is_mail_name(event.id)) return CallFault::post_id;
  return std::nullopt;
}

std::optional<CallFault> fault_in(const Start& start, const StartOptions& options) {
  if (options.size != sizeof options) return CallFault::post_options;
  if (!is_optional_key(options.key)) return CallFault::post_key;
  if (options.priority < -core::max_priority || options.priority > core::max_priority)
    return CallFault::post_priority;
  if (!core::is_name(start.pipeline)) return CallFault::post_pipeline;
  if (!is_optional_key(start.owner)) return CallFault::post_owner;
  if (!is_optional_key(start.external_id)) return CallFault::post_external_id;
  if (!start.webhook.empty() && !may_be_webhook(start.webhook)) return CallFault::post_webhook;
  if (start.data.size() > max_post_size) return CallFault::post_too_large;
  if (!core::is_json_text(start.data)) return CallFault::post_data;
  return std::nullopt;
}

// The lanes are not read while the disk is full, and only acknowledged mail can expire. So that a
// consumer can still free space, its acknowledgement then takes the channel as well.
void send_ack_too(ipc::Channel& channel, std::string_view recipient, std::uint64_t bundle) noexcept
    try {
  channel.let_loose(*channel.post(ipc::Verb::mail_ack, core::packed(recipient, bundle)));
} catch (const std::exception&) {
  return;  // it is in the lane
}

}  // namespace

[[gnu::flatten]] Decision Mail::post(const MailEvent& event, Timeout timeout) const noexcept {
  if (const auto fault = fault_in(event)) return ipc::refusal(*fault);
  const core::MailContent marked{
      .weight = event.weight != 0 ? event.weight : core::weight_of(event.payload.size()),
      .bundleable = event.bundleable,
      .json = event.json};
  const std::size_t size = event.recipient.size() + event.domain.size() + event.type.size() +
                           event.id.size() + event.payload.size();
  return ipc::send_post(*client_, timeout, ipc::Verb::mail_save, size, [&](auto& out) {
    out.text(event.recipient);
    out.text(event.domain);
    out.text(event.type);
    out.number(core::marks_of(marked));
    out.text(event.id);
    out.text(event.payload);
  });
}

Decision Mail::post_ack(std::string_view recipient, std::uint64_t bundle,
                        Timeout timeout) const noexcept {
  // A recipient that release 1.0 gave mail may be blank.
  if (recipient.empty() || !is_optional_key(recipient))
    return ipc::refusal(CallFault::post_recipient);
  if (bundle == 0) return ipc::refusal(CallFault::post_bundle);
  const ipc::Segments* const segments = client_->segments_to_read();
  const bool twice = segments != nullptr && segments->board().trouble.word(0) != 0;
  const Decision decision =
      ipc::send_post(*client_, timeout, ipc::Verb::mail_ack, recipient.size(), [&](auto& out) {
        out.text(recipient);
        out.number(bundle);
        out.number(twice ? 1 : 0);
      });
  if (twice && decision.allowed()) send_ack_too(client_->channel(), recipient, bundle);
  return decision;
}

Decision Transactions::post(const Start& start, Timeout timeout) const noexcept {
  return post_with(start, {}, timeout);
}

Decision Transactions::post_with(const Start& start, const StartOptions& options,
                                 Timeout timeout) const noexcept {
  if (const auto fault = fault_in(start, options)) return ipc::refusal(*fault);
  const std::size_t size = start.pipeline.size() + start.data.size() + start.owner.size() +
                           start.external_id.size() + start.webhook.size() + options.key.size();
  return ipc::send_post(*client_, timeout, ipc::Verb::tx_start, size, [&](auto& out) {
    ipc::write_start(out, start, options.key, options.priority);
  });
}

}  // namespace weir
