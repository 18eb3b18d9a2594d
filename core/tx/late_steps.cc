// A step goes on running after a cancel or its time limit has taken its claim. If it then succeeds,
// its result is not used, but what it did must still be undone.

#include <algorithm>

#include "core/tx/rules.h"

namespace weir::core::inline tx {

void TxRules::let_loose() {
  constexpr std::size_t most_runs = 8;
  if (state_.compensation() != nullptr) return;  // nothing undoes those
  const TxFrame& frame = state_.frames.back();
  Loose& loose = state_.rare.loose;
  if (loose.runs.empty() || loose.serial != frame.serial || loose.step != frame.step)
    loose = {.pipeline = frame.pipeline, .serial = frame.serial, .step = frame.step};
  if (loose.runs.size() == most_runs) loose.runs.erase(loose.runs.begin());
  loose.runs.push_back(state_.run);
}

void TxRules::wait_longer(Instant until) {
  state_.rare.loose.until = until;
  fall_asleep(until, Stage::begun, Hold::step);
}

bool TxRules::apply_late(const TxReport& report) {
  Loose& loose = state_.rare.loose;
  const TxFrame ran{.pipeline = loose.pipeline,
                    .step = loose.step,
                    .end = definitions_.at(loose.pipeline).steps.size(),
                    .serial = loose.serial};
  const bool has_output = report.outcome <= TxReport::Outcome::sleep;
  const std::size_t undos = state_.undo.size();
  if (allows(ran, report)) {
    record(ran, report);
    const std::string_view data = report.data.empty() ? state_.data : report.data;
    note_undos(ran, report.steps, has_output ? data : std::string_view());
  }
  // Once one has succeeded, the others can only repeat it.
  const bool awaited = loose.runs.back() == report.run;
  std::erase(loose.runs, report.run);
  if (awaited) loose.until = {};
  if (loose.runs.empty() || (awaited && state_.undo.size() > undos)) loose = {};

  if (is_final(state_.status)) {
    const bool asked =
        state_.only_undoes ||
        definitions_.at(state_.frames.front().pipeline).compensates_on(state_.status);
    return asked && state_.undo.size() > undos && state_.compensation() == nullptr;
  }
  if (state_.hold != Hold::step || !awaited) return false;
  // It has not ended yet, so if that was its last step, it has succeeded.
  if (state_.frames.size() == 1 && !state_.only_undoes && has_output &&
      ran.step + report.steps == ran.end) {
    set_data(report.data);
    state_.frames.back().step = ran.end;
    state_.rare.ending = TxStatus::queued;
  }
  settle(Stage::begun);
  return false;
}

}  // namespace weir::core::inline tx
