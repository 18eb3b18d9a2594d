#include "core/tx/state.h"

#include <algorithm>
#include <array>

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

std::string TxState::encode() const {
  std::string out;
  out.reserve(data.size() + 128);
  pack(out, id, revision, run, status, group, stage, to_millis(created), to_millis(first_started),
       to_millis(updated), to_millis(due), origin, retry_of, retried_as, failures, failing_step,
       to_millis(kept_from), frames_made, to_millis(wait_ends), child_failed.has_value(),
       child_failed == true, report_progress, report_status, pipeline, owner, external_id, webhook,
       awaited, child_error, error, progress, data, frames.size());
  for (const TxFrame& frame : frames) {
    pack(out, frame.pipeline, frame.step, frame.end, frame.serial, frame.undo_base,
         frame.compensating, frame.failure);
  }
  pack(out, undo.size());
  for (const Undo& entry : undo) {
    pack(out, entry.pipeline, entry.step);
  }
  pack(out, switches.size());
  for (const Switch& entry : switches) {
    pack(out, entry.name, entry.value, entry.set_at);
  }
  return out;
}

TxState TxState::decode(std::string_view bytes) {
  ByteReader in(bytes);
  const auto time = [&] { return from_millis(in.number()); };
  const auto text = [&] { return std::string(in.text()); };
  const auto maybe = [&] {
    const bool given = in.number<bool>();
    const bool value = in.number<bool>();
    return given ? std::optional(value) : std::nullopt;
  };
  TxState state{.id = in.number<TxId>(),
                .revision = in.number<Sequence>(),
                .run = in.number<Sequence>(),
                .status = in.number<TxStatus>(),
                .group = in.number<GroupId>(),
                .stage = in.number<Stage>(),
                .created = time(),
                .first_started = time(),
                .updated = time(),
                .due = time(),
                .origin = in.number<TxId>(),
                .retry_of = in.number<TxId>(),
                .retried_as = in.number<TxId>(),
                .failures = in.number(),
                .failing_step = in.number(),
                .kept_from = time(),
                .frames_made = in.number(),
                .wait_ends = time(),
                .child_failed = maybe(),
                .report_progress = in.number<bool>(),
                .report_status = in.number<bool>(),
                .pipeline = text(),
                .owner = text(),
                .external_id = text(),
                .webhook = text(),
                .awaited = text(),
                .child_error = text(),
                .error = text(),
                .progress = text(),
                .data = text()};
  for (std::uint64_t left = in.number(); left > 0; --left) {
    state.frames.push_back({.pipeline = in.number<PipelineVersion>(),
                            .step = in.number(),
                            .end = in.number(),
                            .serial = in.number(),
                            .undo_base = in.number(),
                            .compensating = in.number<bool>(),
                            .failure = text()});
  }
  for (std::uint64_t left = in.number(); left > 0; --left) {
    state.undo.push_back({.pipeline = in.number<PipelineVersion>(), .step = in.number()});
  }
  for (std::uint64_t left = in.number(); left > 0; --left) {
    state.switches.push_back({.name = text(), .value = text(), .set_at = in.number<Sequence>()});
  }
  return state;
}

void TxReport::write(std::string& out) const {
  pack(out, id, run, revision, steps, outcome, std::max(delay, Duration{}).count(), text, data);
}

TxReport TxReport::read(ByteReader& in) {
  const auto delay = [&] { return Duration{std::min(in.number(), to_millis(end_of_time))}; };
  return {.id = in.number<TxId>(),
          .run = in.number<Sequence>(),
          .revision = in.number<Sequence>(),
          .steps = in.number(),
          .outcome = in.number<Outcome>(),
          .delay = delay(),
          .text = in.text(),
          .data = in.text()};
}

}  // namespace weir::core::inline tx
