#include "tools/systems/mail/acknowledge.h"

#include <fmt/core.h>

#include "core/base/failure.h"
#include "core/base/text.h"

namespace weir::mail {
namespace {

core::Failure no_such_bundle(std::string_view recipient, std::string_view bundle) {
  return core::not_found(
      fmt::format("{} has no bundle {}", core::quote(recipient), core::quote(bundle)));
}

}  // namespace

Acknowledged acknowledge(const Mail& mail, std::string_view recipient, std::string_view bundle,
                         Timeout timeout) {
  const Ack result = mail.ack(
      recipient, static_cast<std::uint64_t>(core::parse_integer(bundle).value_or(0)), timeout);
  if (result == Ack::not_found) throw no_such_bundle(recipient, bundle);
  return {.bundle = std::string(bundle), .repeated = result == Ack::repeated};
}

std::optional<Bundle> acknowledge_and_peek(const Mail& mail, std::string_view recipient,
                                           std::string_view bundle, Domains domains, Timeout wait,
                                           Timeout timeout) {
  const std::int64_t id = core::parse_integer(bundle).value_or(0);
  if (id <= 0) throw no_such_bundle(recipient, bundle);
  return mail.ack_and_peek(recipient, static_cast<std::uint64_t>(id), domains, wait, timeout);
}

}  // namespace weir::mail
