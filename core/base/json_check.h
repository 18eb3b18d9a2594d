#pragma once

#include <string_view>

namespace weir::core::inline base {

// Whether `text` is one JSON value in UTF-8, up to 32 levels deep. It is for the client library's
// hot path, so it allocates nothing and does not say what is wrong.
[[nodiscard]] bool is_json_text(std::string_view text) noexcept;

}  // namespace weir::core::inline base
