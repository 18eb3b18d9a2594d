#include "core/base/text.h"
#include "ipc/c/crossing.h"

using namespace weir;
using namespace weir::c;

static_assert(WEIR_STEP_SLEEP == raw(StepResult::Kind::sleep) &&
              WEIR_STEP_RETRY == raw(StepResult::Kind::retry) &&
              WEIR_STEP_NOT_NOW == raw(StepResult::Kind::not_now));

struct weir_worker {  // NOLINT(readability-identifier-naming): C's name
  Worker worker;
};

namespace {

struct HeldStep : weir_step {
  const Step* step;
  std::optional<StepResult> result{};
};

const Step& step_of(const weir_step* step) { return *static_cast<const HeldStep*>(step)->step; }

StepResult run_in_c(const Step& step, weir_step_type type, void* context) {
  const std::string key = step.idempotency_key();
  const Step::Child child = step.child().value_or(Step::Child{});
  HeldStep held{{step.transaction(), step.attempt(), to_c(step.data()), to_c(step.config()),
                 to_c(key), to_c(child.error), step.child().has_value(), child.failed},
                &step};
  type(&held, context);
  return held.result ? *std::move(held.result) : StepResult::retry("the step gave no result");
}

}  // namespace

bool weir_step_switch(const weir_step* step, weir_text name, weir_text* value) {
  const auto found = step_of(step).switch_value(from_c(name));
  if (found) give(value, to_c(*found));
  return found.has_value();
}

weir_text weir_step_owner(const weir_step* step) { return to_c(step_of(step).owner()); }
weir_text weir_step_key(const weir_step* step) { return to_c(step_of(step).key()); }
weir_text weir_step_external_id(const weir_step* step) { return to_c(step_of(step).external_id()); }

weir_text weir_step_undone_output(const weir_step* step) {
  return to_c(step_of(step).undone_output().value_or(""));
}

bool weir_step_heartbeat(const weir_step* step) { return step_of(step).heartbeat(); }
bool weir_step_cancel_waits(const weir_step* step) { return step_of(step).cancel_waits(); }
bool weir_step_revoked(const weir_step* step) { return step_of(step).revoked(); }

weir_status weir_step_report_progress(const weir_step* step, weir_text report, weir_error* error) {
  return guarded(error, [&] { step_of(step).report_progress(from_c(report)); });
}

void weir_step_finish(weir_step* step, const weir_step_result* result) {
  std::optional<StepResult>& kept = static_cast<HeldStep*>(step)->result;
  kept.reset();
  guarded(nullptr, [&] {
    const auto kind = narrowed<StepResult::Kind>(result->kind);
    kept = kind > StepResult::Kind::not_now
               ? StepResult::retry(core::concat(result->kind, " is no kind of step result"))
               : StepResult{kind, std::string(from_c(result->data)),
                            std::string(from_c(result->text)), Timeout{result->time_ms}};
  });
}

weir_status weir_worker_open(const weir_plane* plane, weir_text group, weir_text version,
                             weir_worker** worker, weir_error* error) {
  return guarded(error, [&] {
    *worker = new weir_worker{{plane->transactions, from_c(group), from_c(version)}};
  });
}

weir_status weir_worker_add(weir_worker* worker, weir_text name, weir_step_type type, void* context,
                            weir_error* error) {
  return guarded(error, [&] {
    worker->worker.add(from_c(name),
                       [=](const Step& step) { return run_in_c(step, type, context); });
  });
}

weir_status weir_worker_run(weir_worker* worker, uint32_t threads, weir_error* error) {
  return guarded(error, [&] { worker->worker.run(threads); });
}

void weir_worker_stop(weir_worker* worker) { worker->worker.stop(); }

void weir_worker_close(weir_worker* worker) { delete worker; }
