#include "ipc/wire/tx.h"

namespace weir::ipc::inline wire {

void append_start(std::string& out, const WholeStart& start) {
  constexpr std::size_t most_for_numbers = 100;
  const std::size_t size = out.size();
  out.resize(size + start.pipeline.size() + start.data.size() + start.owner.size() +
             start.external_id.size() + start.webhook.size() + start.key.size() + most_for_numbers);
  core::ByteWriter writer(out.data() + size);
  write_start(writer, start, start.key, start.priority);
  out.resize(static_cast<std::size_t>(writer.end() - out.data()));
}

WholeStart read_start(core::ByteReader& in) {
  WholeStart start{{.pipeline = in.text(),
                    .data = in.text(),
                    .owner = in.text(),
                    .external_id = in.text(),
                    .webhook = in.text()}};
  const std::uint64_t flags = in.number();
  start.report_progress = (flags & 1U) != 0;
  start.report_status = in.number<bool>();
  start.delay = Timeout{std::min(in.number(), core::to_millis(core::end_of_time))};
  if ((flags & 2U) != 0) {
    start.key = in.text();
    start.priority = in.number<std::int64_t>();
  }
  return start;
}

core::TxSelection to_selection(const TxFilter& filter) {
  core::TxSelection selection{.pipeline = std::string(filter.pipeline),
                              .owner = std::string(filter.owner),
                              .key = std::string(filter.key),
                              .group = std::string(filter.group),
                              .parent = core::TxId{filter.parent},
                              .since = filter.since.value_or(core::Instant{}),
                              .until = filter.until.value_or(core::end_of_time)};
  if (filter.status) selection.status = core::TxStatus{core::raw(*filter.status)};
  return selection;
}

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

TxDetails to_details(core::TxState state, bool running) {
  static_assert(core::raw(TxHold::step) == core::raw(core::Hold::step));
  TxDetails details{
      .transaction = {},
      .key = std::move(state.key),
      .group = std::move(state.group_name),
      .priority = state.priority,
      .parent = core::raw(state.rare.parent),
      .held_by = state.hold <= core::Hold::step ? TxHold{core::raw(state.hold)} : TxHold::none,
      .compensating = state.compensation() != nullptr,
      .compensated = state.compensated && core::is_final(state.status) &&
                     state.status != core::TxStatus::success && state.undo.empty() &&
                     state.compensation() == nullptr};
  if (!state.step_type.empty() && !state.frames.empty()) {
    const std::uint64_t step = state.frames.back().step;
    details.step = step + 1;
    details.step_type = std::move(state.step_type);
    details.step_pipeline = state.step_pipeline.empty() ? state.pipeline : state.step_pipeline;
    if (!core::is_final(state.status)) details.attempt = state.attempt_at(step);
  }
  details.transaction = to_public(std::move(state), running);
  return details;
}

bool needs_pipeline_to_show(const core::TxState& state, std::uint64_t step) {
  if (state.frames.empty()) return false;
  return state.group_name.empty() ||
         (step > state.frames.back().step && step < state.frames.back().end);
}

void show_at_step(core::TxState& state, std::uint64_t step, const core::Pipeline& pipeline) {
  core::TxFrame& frame = state.frames.back();
  if (step > frame.step && step < frame.end) frame.step = step;
  state.group_name = pipeline.group;
  state.step_pipeline = pipeline.name;
  if (frame.step < frame.end) state.step_type = frame.action(pipeline, frame.step).type;
}

}  // namespace weir::ipc::inline wire
