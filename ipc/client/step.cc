#include "core/base/text.h"
#include "ipc/client/step_state.h"
#include "ipc/shm/plane_clock.h"

namespace weir {

void Step::State::report(core::TxReport report) const {
  report.id = tx.id;
  report.run = job.run;
  report.revision = tx.revision;
  report.steps = steps_done();
  report.text = report.text.substr(0, core::max_error_size);
  reporter.add(board.header.plane_id, job, report);
}

std::uint64_t Step::transaction() const noexcept { return core::raw(state_.tx.id); }
std::string_view Step::data() const noexcept { return state_.tx.data; }
std::string_view Step::config() const noexcept { return state_.action->config; }
std::uint64_t Step::attempt() const noexcept { return state_.tx.attempt_at(state_.index); }
std::string_view Step::owner() const noexcept { return state_.tx.owner; }
std::string_view Step::key() const noexcept { return state_.tx.key; }
std::string_view Step::external_id() const noexcept { return state_.tx.external_id; }

bool Step::cancel_waits() const noexcept {
  return state_.tx.cancel_waits && state_.tx.compensation() == nullptr;
}

bool Step::revoked() const noexcept {
  const std::lock_guard lock(state_.job_mutex);
  return !state_.job.held();
}

bool Step::heartbeat() const noexcept {
  const std::lock_guard lock(state_.job_mutex);
  return state_.job.begin_step(state_.index, ipc::PlaneClock(state_.board).now());
}

std::optional<std::string_view> Step::undone_output() const noexcept {
  const core::TxFrame* const frame = state_.tx.compensation();
  if (frame == nullptr || frame->output.empty()) return std::nullopt;
  return frame->output;
}

std::string Step::idempotency_key() const {
  return core::concat(state_.board.store_id % 1'000'000'000'000, "-",
                      state_.tx.key_of_step(state_.index));
}

std::optional<std::string_view> Step::switch_value(std::string_view name) const noexcept {
  const auto found = std::ranges::find(state_.tx.switches, name, &core::Switch::name);
  if (found == state_.tx.switches.end()) return std::nullopt;
  return found->value;
}

std::optional<Step::Child> Step::child() const noexcept {
  const std::optional<bool> failed = state_.tx.child_failed;
  if (!failed || state_.steps_done() != 0) return std::nullopt;
  return Child{*failed, state_.tx.child_error};
}

void Step::report_progress(std::string_view report) const {
  if (report.size() > core::max_progress_size) {
    throw Error(Error::Code::bad_input,
                core::concat("a progress report is at most ", core::max_progress_size, " bytes"));
  }
  const std::lock_guard lock(state_.job_mutex);
  state_.report({.outcome = core::TxReport::Outcome::progress, .data = report});
}

}  // namespace weir
