#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "weir/tx.h"

namespace weir {

// What a step sees. Its texts last until it returns.
class WEIR_API Step {
 public:
  struct Child {
    bool failed = false;  // if so, its steps have been compensated
    std::string_view error;
  };

  [[nodiscard]] std::uint64_t transaction() const noexcept;
  // As the transaction was started with them. Each may be empty.
  [[nodiscard]] std::string_view owner() const noexcept;
  [[nodiscard]] std::string_view key() const noexcept;
  [[nodiscard]] std::string_view external_id() const noexcept;
  // The step before's output, or its child's.
  [[nodiscard]] std::string_view data() const noexcept;
  // The step's JSON object in the pipeline's definition.
  [[nodiscard]] std::string_view config() const noexcept;
  // The same each time that this step of this transaction runs, and different for every other.
  [[nodiscard]] std::string idempotency_key() const;
  // From 1.
  [[nodiscard]] std::uint64_t attempt() const noexcept;
  [[nodiscard]] std::optional<std::string_view> switch_value(std::string_view name) const noexcept;
  // Set when the step runs again because the pipeline that it called has returned.
  [[nodiscard]] std::optional<Child> child() const noexcept;
  // In a compensation: the data as the step that is being undone left it. Empty elsewhere, and if
  // that step's output was not valid, or was made under release 1.0.
  [[nodiscard]] std::optional<std::string_view> undone_output() const noexcept;
  // It was cancelled, or overran its time limit. What the step returns is not used, but if it
  // succeeds, it can be compensated.
  [[nodiscard]] bool revoked() const noexcept;

  // Whether a cancel waits for this step, and then undoes it if it succeeded. If so, a step that is
  // revoked should finish what it has begun, so that its outcome is known.
  [[nodiscard]] bool cancel_waits() const noexcept;

  // Gives the step its whole time limit again, from now. Any thread may call it while the step
  // runs. False if the step has been revoked.
  // NOLINTNEXTLINE(modernize-use-nodiscard): it is called for its effect.
  bool heartbeat() const noexcept;

  // Up to 64 KiB of JSON. It does not wait for publication.
  void report_progress(std::string_view report) const;

  struct State;
  explicit Step(State& state) : state_(state) {}

 private:
  State& state_;
};

// What a step returns. Empty `data` leaves the data as it was.
struct StepResult {
  enum class Kind : std::uint8_t {
    succeed,
    checkpoint,
    sleep,
    fail,
    abort,
    time_out,
    retry,
    wait,
    call,
    not_now
  };
  using Millis = std::chrono::milliseconds;

  // The next step follows: at once; after this one's success is published; or after a pause.
  static StepResult succeed(std::string data = {}) { return {Kind::succeed, std::move(data)}; }
  static StepResult checkpoint(std::string data = {}) {
    return {Kind::checkpoint, std::move(data)};
  }
  static StepResult sleep(Millis time, std::string data = {}) {
    return {Kind::sleep, std::move(data), {}, time};
  }

  // The steps before are compensated, and then the parent step, if any, is told.
  static StepResult fail(std::string why) { return {Kind::fail, {}, std::move(why)}; }
  // The whole transaction ends, with no compensation unless its pipeline's `compensate_on` says so.
  static StepResult abort(std::string why) { return {Kind::abort, {}, std::move(why)}; }
  static StepResult time_out(std::string why) { return {Kind::time_out, {}, std::move(why)}; }

  // The same step runs again: after `delay`, or else the back-off; when the switch is next set; or
  // when the child returns. A step that throws is retried too.
  static StepResult retry(std::string why, Millis delay = {}) {
    return {Kind::retry, {}, std::move(why), delay};
  }
  // As `retry`, but it uses up no attempt, and the back-off does not grow.
  static StepResult not_now(std::string why, Millis delay = {}) {
    return {Kind::not_now, {}, std::move(why), delay};
  }
  static StepResult wait_for(std::string name, Millis timeout = {}) {
    return {Kind::wait, {}, std::move(name), timeout};
  }
  static StepResult call(std::string pipeline, std::string data = {}) {
    return {Kind::call, std::move(data), std::move(pipeline)};
  }

  Kind kind = Kind::succeed;
  std::string data{};
  std::string text{};
  Millis time{};
};

// Runs one group's steps in this process. Every step runs at least once. It gets only the steps
// whose types it has, which are those that are added and all the built-in ones but `exec`.
class WEIR_API Worker {
 public:
  using StepType = std::function<StepResult(const Step&)>;

  // `version` is only shown.
  Worker(const Transactions& transactions, std::string_view group, std::string_view version = {});
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;
  ~Worker();

  // Before `run`. With several threads, a step type is called from all of them at once.
  void add(std::string_view name, StepType type);

  // Works until `stop`, through restarts of the daemon.
  void run(unsigned threads = 1);
  // For good. From any thread, or a signal handler. Steps that are running finish, and `run`
  // returns once their results are published. A job whose first step has not begun is queued
  // again, and loses no attempt.
  void stop() noexcept;

  struct State;

 private:
  std::unique_ptr<State> state_;
};

}  // namespace weir
