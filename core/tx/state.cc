#include "core/tx/state.h"

#include <algorithm>
#include <array>

#include "core/base/check.h"
#include "core/base/hash.h"
#include "core/base/text.h"

namespace weir::core::inline tx {
namespace {

// In the order of their bits in a stored state.
constexpr std::array state_flags{
    &TxState::has_key,      &TxState::has_token,   &TxState::knows_input, &TxState::keeps_needs,
    &TxState::must_restart, &TxState::compensated, &TxState::shelved,     &TxState::cancel_wanted,
    &TxState::only_undoes,  &TxState::has_lasting, &TxState::cancel_waits};

// Working out the exact size would cost as much as writing the state.
std::size_t bound_on_size(const TxState& state) {
  constexpr std::size_t number = 10;  // or a text's size
  std::size_t size = (68 + state.rare.renewed.size() + state.rare.loose.runs.size()) * number;
  for (const std::string* text :
       {&state.pipeline, &state.owner, &state.external_id, &state.webhook, &state.awaited,
        &state.child_error, &state.error, &state.progress, &state.data, &state.key,
        &state.group_name, &state.first_group, &state.step_pipeline, &state.step_type, &state.input,
        &state.history, &state.rare.ending_error, &state.rare.rate_policy,
        &state.rare.rate_entity}) {
    size += text->size();
  }
  for (const TxFrame& frame : state.frames) {
    size += (11 * number) + frame.failure.size() + frame.output.size();
  }
  for (const Undo& entry : state.undo) {
    size += (5 * number) + entry.output.size();
  }
  for (const Switch& entry : state.switches) {
    size += (3 * number) + entry.name.size() + entry.value.size();
  }
  return size;
}

// What release 1.0 did not store. The parts that most transactions lack take one byte together.
void encode_additions(const TxState& state, ByteWriter& out) {
  std::uint64_t flags = 0;
  for (std::size_t bit = 0; bit < state_flags.size(); ++bit) {
    flags |= state.*state_flags[bit] ? 1ULL << bit : 0;
  }
  out.all(flags, state.key, state.priority + max_priority, state.hold, state.turn, state.group_name,
          state.first_group, state.step_pipeline, state.step_type, state.input, state.history);
  for (const TxFrame& frame : state.frames) {
    out.all(frame.calls, frame.children, frame.undone_serial, frame.output);
  }
  for (const Undo& entry : state.undo) {
    out.all(entry.serial, entry.children, entry.output);
  }
  const bool rare = state.rare != TxState::Rare{};
  out.all(rare);
  if (!rare) return;
  const TxState::Rare& more = state.rare;
  out.all(more.ending, more.ending_error, more.undo_floor, more.shared_deaths, more.excused,
          more.parent, more.element, more.depth, more.rate_of_group, more.rate_policy,
          more.rate_entity, more.renewed.size());
  for (const std::uint64_t mark : more.renewed) {
    out.all(mark);
  }
  const Loose& loose = more.loose;
  out.all(loose.pipeline, loose.serial, loose.step, to_millis(loose.until), loose.runs.size());
  for (const Sequence run : loose.runs) {
    out.all(run);
  }
}

void decode_additions(ByteReader& in, TxState& state) {
  const std::uint64_t flags = in.number();
  for (std::size_t bit = 0; bit < state_flags.size(); ++bit) {
    state.*state_flags[bit] = ((flags >> bit) & 1U) != 0;
  }
  state.key = in.text();
  state.priority = in.number<std::uint16_t>() - max_priority;
  state.hold = in.number<Hold>();
  state.turn = in.number();
  for (std::string* text : {&state.group_name, &state.first_group, &state.step_pipeline,
                            &state.step_type, &state.input, &state.history}) {
    *text = in.text();
  }
  for (TxFrame& frame : state.frames) {
    frame.calls = in.number();
    frame.children = in.number();
    frame.undone_serial = in.number();
    frame.output = in.text();
  }
  for (Undo& entry : state.undo) {
    entry.serial = in.number();
    entry.children = in.number();
    entry.output = in.text();
  }
  if (!in.number<bool>()) return;
  TxState::Rare& more = state.rare;
  more.ending = in.number<TxStatus>();
  more.ending_error = in.text();
  more.undo_floor = in.number();
  more.shared_deaths = in.number();
  more.excused = in.number();
  more.parent = in.number<TxId>();
  more.element = in.number();
  more.depth = in.number();
  more.rate_of_group = in.number<bool>();
  more.rate_policy = in.text();
  more.rate_entity = in.text();
  for (std::uint64_t left = in.number(); left > 0; --left) {
    more.renewed.push_back(in.number());
  }
  Loose& loose = more.loose;
  loose.pipeline = in.number<PipelineVersion>();
  loose.serial = in.number();
  loose.step = in.number();
  loose.until = from_millis(in.number());
  for (std::uint64_t left = in.number(); left > 0; --left) {
    loose.runs.push_back(in.number<Sequence>());
  }
}

}  // namespace

std::uint64_t mark_of(std::uint64_t serial, std::uint64_t step) {
  return hash(sortable(step), serial);
}

std::uint64_t serial_below(std::uint64_t serial, std::uint64_t step, std::uint64_t number,
                           std::string_view subject) {
  constexpr std::uint64_t above_those_counted = 1ULL << 62U;
  return (hash(subject, hash(packed(step, number), serial)) >> 2U) | above_those_counted;
}

// The time keeps apart two transactions that a restored store gave the same number.
std::string TxState::key_of_step(std::uint64_t step) const {
  const std::uint64_t serial = frames.back().serial;
  const std::string text =
      concat(to_millis(first_started), "-", raw(origin), "-", serial, "-", step);
  const auto renewals = std::ranges::count(rare.renewed, mark_of(serial, step));
  return text + (renewals == 0 ? "" : concat("-", renewals));
}

const TxFrame* TxState::compensation() const {
  for (std::size_t above = frames.size(); above > 0; --above) {
    if (frames[above - 1].compensating) return &frames[above - 1];
  }
  return nullptr;
}

[[gnu::flatten]] std::string TxState::encode() const {
  std::string bytes(bound_on_size(*this), 0);
  ByteWriter out(bytes.data());
  out.all(id, revision, run, status, group, stage, to_millis(created), to_millis(first_started),
          to_millis(updated), to_millis(due), origin, retry_of, retried_as, failures, failing_step,
          to_millis(kept_from), frames_made, to_millis(wait_ends), child_failed.has_value(),
          child_failed == true, report_progress, report_status, pipeline, owner, external_id,
          webhook, awaited, child_error, error, progress, data, frames.size());
  for (const TxFrame& frame : frames) {
    out.all(frame.pipeline, frame.step, frame.end, frame.serial, frame.undo_base,
            frame.compensating, frame.failure);
  }
  out.all(undo.size());
  for (const Undo& entry : undo) {
    out.all(entry.pipeline, entry.step);
  }
  out.all(switches.size());
  for (const Switch& entry : switches) {
    out.all(entry.name, entry.value, entry.set_at);
  }
  encode_additions(*this, out);
  const auto size = static_cast<std::size_t>(out.end() - bytes.data());
  WEIR_CHECK(size <= bytes.size(), "a state's bound allows for all its parts");
  bytes.resize(size);
  return bytes;
}

[[gnu::flatten]] TxState TxState::decode(std::string_view bytes) {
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
  if (!in.done()) decode_additions(in, state);
  return state;
}

void TxReport::write(std::string& out) const {
  pack(out, id, run, revision, steps, outcome, std::max(delay, Duration{}).count(), text, data,
       times);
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
          .data = in.text(),
          .times = in.text()};
}

}  // namespace weir::core::inline tx
