#include "ipc/wire/tx.h"

namespace weir::ipc::inline wire {

std::optional<std::pair<core::TxState, std::uint32_t>> read_fetched(std::string_view result) {
  if (result.empty()) return std::nullopt;
  core::ByteReader in(result);
  const auto offer = in.number<std::uint32_t>();
  return std::pair{core::TxState::decode(in.rest()), offer};
}

Transaction to_public(core::TxState state, bool running) {
  if (state.status > core::TxStatus::internal_error) {
    state.status = core::raw(state.status) < first_later_ending ? core::TxStatus::sleeping
                                                                : core::TxStatus::failed;
  }
  Transaction shown{.id = core::raw(state.id),
                    .status = running ? TxStatus::running : TxStatus{core::raw(state.status)},
                    .revision = core::raw(state.revision),
                    .pipeline = std::move(state.pipeline),
                    .owner = std::move(state.owner),
                    .external_id = std::move(state.external_id),
                    .data = std::move(state.data),
                    .progress = std::move(state.progress),
                    .error = std::move(state.error),
                    .awaited = std::move(state.awaited),
                    .switches = {},
                    .created = state.created,
                    .updated = state.updated,
                    .wakes = {},
                    .ended = {},
                    .retry_of = core::raw(state.retry_of),
                    .retried_as = core::raw(state.retried_as),
                    .report_progress = state.report_progress};
  for (core::Switch& entry : state.switches) {
    shown.switches.emplace_back(std::move(entry.name), std::move(entry.value));
  }
  if (shown.finished()) shown.ended = state.due;
  if (state.status == core::TxStatus::sleeping && state.due != core::end_of_time)
    shown.wakes = state.due;
  return shown;
}

}  // namespace weir::ipc::inline wire
