#pragma once

// What a 3scale upstream answered, and what that says of an application.

#include <fmt/core.h>

#include <pugixml.hpp>

#include "core/text.h"
#include "tools/upstream/upstream.h"

namespace weir::tools {

struct Exchange {
  // The upstream's messages quote credentials, so only its code is passed on.
  [[nodiscard]] std::string code() const {
    const std::string_view text = xml.child("error").attribute("code").value();
    return core::is_name(text) ? std::string(text) : "";
  }
  [[nodiscard]] std::string error() const {
    if (status == 0) return failure;
    return fmt::format("the upstream answered {}{}{}", status, code().empty() ? "" : " ", code());
  }
  [[nodiscard]] bool refuses_token() const {
    const std::string text = code();
    return text.starts_with("service_") || text.starts_with("provider_key") || status == 401;
  }

  long status = 0;
  bool sent = false;  // some of the request left
  std::string failure;
  std::string rejection;
  std::int64_t skipped = 0;  // transactions; only another plane says so
  pugi::xml_document xml;
};

Fetched read_fetched(const Exchange& reply, const Wanted& wanted);

}  // namespace weir::tools
