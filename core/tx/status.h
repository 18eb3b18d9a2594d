#pragma once

#include <cstdint>
#include <string_view>

namespace weir::core::inline tx {

// Stored values. `running` is not stored: it is `queued` with a claim in shared memory.
enum class TxStatus : std::uint8_t {
  queued,
  running,
  sleeping,
  success,
  failed,
  aborted,
  timeout,
  internal_error
};
constexpr bool is_final(TxStatus status) { return status >= TxStatus::success; }
std::string_view name_of(TxStatus status);
// Throws `bad_input`.
TxStatus parse_tx_status(std::string_view name);

// For a set of statuses in one number.
constexpr std::uint64_t bit_of(TxStatus status) {
  return 1ULL << (static_cast<unsigned>(status) % 64);
}

}  // namespace weir::core::inline tx
