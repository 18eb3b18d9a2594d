#pragma once

// Drives one transaction through the rules as the daemon does, with no store and no worker.

#include <functional>
#include <map>
#include <string>
#include <string_view>

#include "core/tx/retry.h"
#include "core/tx/rules.h"
#include "core/tx/versions.h"

namespace weir::test {

class TxDriver final : public core::Definitions, public core::Shelf {
 public:
  using Outcome = core::TxReport::Outcome;

  // Each character is a step. One in upper case has a compensation, so "A" is undone by "-A".
  void define(std::string name, std::string_view steps, core::RunLimits limits = {},
              std::uint64_t compensate_on = core::bit_of(core::TxStatus::failed)) {
    core::Pipeline pipeline{.version = core::PipelineVersion{++last_},
                            .name = std::move(name),
                            .compensate_on = compensate_on};
    for (const char type : steps) {
      core::PipelineStep& step =
          pipeline.steps.emplace_back(core::Action{.type = {type}, .config = "", .limits = limits});
      if (type >= 'A' && type <= 'Z')
        step.compensation = core::Action{.type = {'-', type}, .config = "", .limits = limits};
    }
    versions_.add(std::move(pipeline));
  }

  void start(std::string_view name, core::Duration delay = {}) {
    const core::TxId id{last_ + 1};
    state = {.id = id, .created = now, .first_started = now, .origin = id, .data = "{}"};
    change([&](core::TxRules& rules) { rules.start(*find(name, core::Sequence{last_}), delay); });
  }

  // The state goes through its stored form after each change, as it does in the daemon.
  void change(const std::function<void(core::TxRules&)>& apply) {
    state.revision = core::Sequence{++last_};
    state.updated = now;
    core::TxRules rules(*this, *this, state);
    apply(rules);
    state = core::TxState::decode(state.encode());
  }

  // A worker reports that `steps` steps succeeded, and then `outcome`.
  void report(std::uint64_t steps, Outcome outcome = Outcome::carry_on, std::string_view text = {},
              core::Duration delay = {}, std::string_view data = {}) {
    const core::TxReport made{.revision = state.revision,
                              .steps = steps,
                              .outcome = outcome,
                              .delay = delay,
                              .text = text,
                              .data = data};
    change([&](core::TxRules& rules) { rules.apply(made); });
  }

  void lose_claim(std::uint64_t step, core::LostClaim::Cause cause = core::LostClaim::Cause::died) {
    change([&](core::TxRules& rules) { rules.lose_claim({cause, step, now}); });
  }
  void set_switch(std::string_view name, std::string_view value = "1") {
    change([&](core::TxRules& rules) { rules.set_switch(name, value); });
  }
  void cancel(std::optional<std::uint64_t> running = {}) {
    change([&](core::TxRules& rules) {
      rules.cancel(running ? std::optional(core::ClaimedStep{*running}) : std::nullopt);
    });
  }
  void wake() {
    now = state.due;
    change(&core::TxRules::wake);
  }
  // From here on, `state` is the retry's.
  void retry() {
    state = core::copy_for_retry(state, core::TxId{last_ + 1}, now);
    change(&core::TxRules::resume);
  }
  void compensate() {
    state = core::copy_for_retry(state, core::TxId{last_ + 1}, now);
    change(&core::TxRules::compensate);
  }

  // The type of the step that a worker would run now.
  [[nodiscard]] std::string next_step() const {
    const core::TxFrame& frame = state.frames.back();
    return frame.action(at(frame.pipeline), frame.step).type;
  }
  // Lets each step succeed for as long as the transaction is queued. Returns their types.
  std::string run_on() {
    std::string ran;
    while (state.status == core::TxStatus::queued) {
      ran += next_step();
      report(1);
    }
    return ran;
  }

  [[nodiscard]] const core::Pipeline& at(core::PipelineVersion version) const override {
    return versions_.at(version);
  }
  [[nodiscard]] const core::Pipeline* find(std::string_view name,
                                           core::Sequence when) const override {
    return versions_.find(name, when);
  }
  [[nodiscard]] bool open_group_of(const core::Pipeline& /*pipeline*/) override {
    return room_for_groups;
  }
  [[nodiscard]] core::GroupId group_of(const core::Pipeline& /*pipeline*/) const override {
    return {};
  }
  [[nodiscard]] core::RunLimits limits_of(core::GroupId /*group*/) const override {
    return core::default_run_limits;
  }

  core::TxState state;
  bool room_for_groups = true;
  core::Instant now = core::from_millis(1'767'225'600'000);

 private:
  void put(core::TxId /*origin*/, std::string_view label, std::string_view value) override {
    shelved_[std::string(label)] = value;
  }
  std::optional<std::string> get(core::TxId /*origin*/, std::string_view label) override {
    return shelved_.at(std::string(label));
  }

  std::map<std::string, std::string> shelved_;
  core::PipelineVersions versions_;
  std::uint64_t last_ = 0;
};

}  // namespace weir::test
