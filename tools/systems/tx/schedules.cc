#include "tools/systems/tx/schedules.h"

#include <spdlog/spdlog.h>

#include "tools/systems/tx/settings_input.h"

namespace weir::tx {
namespace {

using core::Schedule;

void skip(Schedule& schedule, std::string why) {
  ++schedule.skipped;
  if (why != schedule.error) spdlog::warn("schedule {}: {}", schedule.name, why);
  schedule.error = std::move(why);
}

}  // namespace

void Schedules::recover() {
  persist::visit_schedules(context_.draft.snapshot(), [&](const Schedule& schedule) {
    known_[schedule.name] = {schedule.terms.configured};
    timers_.set_no_later_than(schedule.name, {});
  });
}

void Schedules::check_room(const Config& config) const {
  const auto others = std::ranges::count_if(known_, [&](const auto& entry) {
    return !entry.second.configured && !config.schedules.contains(entry.first);
  });
  if (static_cast<std::size_t>(others) + config.schedules.size() > core::max_schedules)
    throw too_many_schedules();
}

void Schedules::configure(const Config& config, core::Instant now,
                          std::vector<std::string>& changed, std::vector<std::string>& warnings) {
  configured_ = true;
  for (const auto& [name, known] : std::map(known_)) {
    if (!known.configured || config.schedules.contains(name)) continue;
    erase(name, now);
    changed.push_back("schedule." + name);
  }
  for (const auto& [name, terms] : config.schedules) {
    if (store(name, terms, now)) changed.push_back("schedule." + name);
    if (definitions_.find(terms.pipeline, core::Sequence{UINT64_MAX}) == nullptr) {
      warnings.push_back(core::concat("schedule ", name, ": there is no pipeline ", terms.pipeline,
                                      ", so its occurrences are skipped until there is"));
    }
  }
}

void Schedules::refuse_if_configured(std::string_view name) const {
  if (const auto found = known_.find(name); found != known_.end() && found->second.configured)
    throw core::bad_input(
        core::concat("the schedule ", name, " is in the configuration; change it there"));
}

void Schedules::set(std::string_view name, const Schedule::Terms& terms, core::Instant now) {
  refuse_if_configured(name);
  std::ignore = definitions_.current(terms.pipeline);
  if (!known_.contains(name) && known_.size() >= core::max_schedules) throw too_many_schedules();
  store(name, terms, now);
}

// False if it has those terms already. New times count only from now.
bool Schedules::store(std::string_view name, const Schedule::Terms& terms, core::Instant now) {
  Schedule schedule =
      persist::load_schedule(context_.draft, name).value_or(Schedule{std::string(name)});
  if (schedule.terms == terms) return false;
  if (schedule.terms.cron != terms.cron || schedule.terms.time_zone != terms.time_zone)
    schedule.done_until = std::max(schedule.done_until, now);
  schedule.terms = terms;
  persist::save_schedule(context_.draft, schedule);
  core::TxEntry{.kind = core::TxKind::schedule, .name = name}.append_to(context_.journal, now);
  known_[schedule.name] = {terms.configured};
  timers_.set_no_later_than(schedule.name, {});
  return true;
}

void Schedules::remove(std::string_view name, core::Instant now) {
  refuse_if_configured(name);
  if (!known_.contains(name)) throw core::not_found("there is no schedule " + core::quote(name));
  erase(std::string(name), now);
}

void Schedules::erase(const std::string& name, core::Instant now) {
  persist::erase_schedule(context_.draft, name);
  core::TxEntry{.kind = core::TxKind::remove_schedule, .name = name}.append_to(context_.journal,
                                                                               now);
  known_.erase(name);
  timers_.set_no_later_than(name, {});  // so that its timer goes at once
}

core::Instant Schedules::next_due() const {
  if (!configured_ || timers_.next_due() == core::never) return core::never;
  return timers_.next_due() +
         std::max(context_.clock.now() - context_.clock.expiry_time(), core::Duration{});
}

bool Schedules::step(core::Instant now) {
  if (next_due() > now) return false;
  const auto name = timers_.pop_due(context_.clock.expiry_time());
  const auto known = name ? known_.find(*name) : known_.end();
  if (known == known_.end()) return name.has_value();
  try {
    if (auto schedule = persist::load_schedule(context_.draft, known->first))
      run(*schedule, known->second, now);
  } catch (const core::Failure& failure) {
    spdlog::error("schedule {}: {}", known->first, failure.what());
    timers_.set_no_later_than(known->first, now + std::chrono::minutes{1});
  }
  return true;
}

void Schedules::run(Schedule& schedule, Known& known, core::Instant now) {
  const Timetable timetable(schedule.terms.cron, schedule.terms.time_zone);
  const core::Instant time = context_.clock.expiry_time();
  const core::Instant missed_until = time - core::schedule_grace - core::Duration{1};
  const core::Instant next = timetable.after(schedule.done_until);
  if (next > time || next == core::end_of_time) {
    known.catching_up = false;
    timers_.set_no_later_than(schedule.name, next == core::end_of_time ? core::never : next);
    return;
  }
  timers_.set_no_later_than(schedule.name, next);
  core::Instant dropped = schedule.done_until;
  if (next <= missed_until && !std::exchange(known.catching_up, true)) {
    const Schedule::Missed missed = schedule.terms.missed;
    dropped = missed == Schedule::Missed::skip
                  ? missed_until
                  : timetable.before_last(missed == Schedule::Missed::all ? core::most_missed : 1,
                                          dropped, time);
  }
  if (dropped != schedule.done_until) {
    schedule.done_until = dropped;
    skip(schedule, core::concat("it skipped the occurrences that it missed from ",
                                core::format_instant(next), " to ", core::format_instant(dropped)));
  } else {
    schedule.done_until = next;
    start(schedule, now);
  }
  persist::save_schedule(context_.draft, schedule);
}

// For the occurrence at `done_until`.
void Schedules::start(Schedule& schedule, core::Instant now) try {
  const Schedule::Terms& terms = schedule.terms;
  if (terms.overlap == Schedule::Overlap::skip) {
    const auto last = books_.load(books_.latest_of(schedule.last_started, false));
    if (last && !core::is_final(last->state.status)) {
      skip(schedule, core::concat("it skips while transaction ", core::raw(last->state.id),
                                  " has not ended"));
      return;
    }
  }
  const std::string id =
      core::concat(schedule.name, "@", core::format_instant(schedule.done_until));
  const std::string key = terms.overlap == Schedule::Overlap::queue && terms.key.empty()
                              ? "schedule." + schedule.name
                              : terms.key;
  const Start start{
      .pipeline = terms.pipeline, .data = terms.data, .owner = terms.owner, .external_id = id};
  schedule.last_started = core::TxId{starter_.start_one({start, key, terms.priority}, now).id};
  schedule.error.clear();
} catch (const core::Failure& failure) {
  skip(schedule, core::concat("it skips, since ", failure.what()));
}

}  // namespace weir::tx
