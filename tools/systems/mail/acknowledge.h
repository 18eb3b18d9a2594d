#pragma once

// An acknowledgement as the command line and HTTP both make it: through libweir, with the bundle's
// id as the user typed it.

#include <optional>
#include <string>
#include <string_view>

#include "weir/mail.h"

namespace weir::mail {

struct Acknowledged {
  std::string bundle;
  bool repeated = false;  // it had been acknowledged before
};

// Throws `not_found` if the recipient has no such bundle, or if `bundle` is not a number.
Acknowledged acknowledge(const Mail& mail, std::string_view recipient, std::string_view bundle,
                         Timeout timeout);
// Fails in the same way.
std::optional<Bundle> acknowledge_and_peek(const Mail& mail, std::string_view recipient,
                                           std::string_view bundle, Domains domains, Timeout wait,
                                           Timeout timeout);

}  // namespace weir::mail
