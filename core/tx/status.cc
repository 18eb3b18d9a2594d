#include "core/tx/status.h"

#include <array>

#include "core/base/failure.h"
#include "core/base/ids.h"
#include "core/base/text.h"

namespace weir::core::inline tx {
namespace {

constexpr std::array<std::string_view, 8> status_names{
    "queued", "running", "sleeping", "success", "failed", "aborted", "timeout", "internal-error"};

}  // namespace

std::string_view name_of(TxStatus status) { return status_names.at(raw(status)); }

TxStatus parse_tx_status(std::string_view name) {
  std::string choices;
  for (TxStatus status{}; raw(status) < status_names.size(); status = next(status)) {
    if (equal_ignoring_case(name, name_of(status))) return status;
    choices += concat(choices.empty() ? "" : ", ", name_of(status));
  }
  throw bad_input(concat(quote(name), " is not a status; they are ", choices));
}

}  // namespace weir::core::inline tx
