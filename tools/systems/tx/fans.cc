#include "tools/systems/tx/fans.h"

#include "core/base/text.h"
#include "core/tx/retry.h"
#include "tools/formats/json_text.h"

namespace weir::tx {

using core::Fan;
using core::TxId;
using core::TxState;
using core::TxStatus;

void Fans::amend(const Before& /*before*/, core::TxKind /*kind*/, TxState& state,
                 core::TxRules& /*rules*/) {
  state.shelved |= state.hold == core::Hold::children;
}

void Fans::follow(const Before& before, const TxState& state) {
  if (state.hold == core::Hold::children && !persist::load_fan(draft_, state.id)) begin(state);
  if (state.cancel_wanted) {
    update(state.id, [](Fan& fan) {
      fan.stopped = true;
      fan.cancels = !fan.undoing;
    });
  }
  if (state.rare.parent != TxId{} && core::is_final(state.status) &&
      (before.fresh || !core::is_final(before.status))) {
    update(state.rare.parent, [&](Fan& fan) {
      books_.shelf().put_end(fan, state);
      fan.child_ended(state);
    });
  }
}

void Fans::update(TxId parent, const std::function<void(Fan&)>& change) {
  std::optional<Fan> fan = persist::load_fan(draft_, parent);
  if (!fan) return;
  change(*fan);
  persist::save_fan(draft_, parent, *fan);
  due_.insert(parent);
}

core::EachStep Fans::step_of(const TxState& parent) const {
  const core::TxFrame& frame = parent.frames.back();
  const core::PipelineStep& step = definitions_.at(frame.pipeline).steps.at(frame.step);
  core::JsonKeys keys(frame.children != 0 ? step.action.config
                                          : definitions_.action_at(parent, 0).config);
  return core::EachStep::read(keys);
}

void Fans::begin(const TxState& parent) {
  const core::TxFrame& frame = parent.frames.back();
  Fan fan{.origin = parent.origin,
          .first_started = parent.first_started,
          .owner = parent.owner,
          .priority = parent.priority,
          .depth = parent.rare.depth,
          .serial = frame.children != 0 ? frame.undone_serial : frame.serial,
          .step = frame.step,
          .count = frame.children,
          .undoing = frame.children != 0};
  try {
    fill(fan, parent);
  } catch (const core::Failure& failure) {
    fan.stop(TxStatus::failed, failure.what());
  }
  persist::save_fan(draft_, parent.id, fan);
  due_.insert(parent.id);
}

void Fans::fill(Fan& fan, const TxState& parent) {
  const core::EachStep step = step_of(parent);
  fan.child = step.child;
  fan.parallel = step.parallel;
  fan.keeps_going = step.keeps_going;
  if (fan.undoing) return;
  const std::string_view list =
      core::is_json_object(parent.data) ? core::member_text(parent.data, step.field) : "";
  if (!list.starts_with('['))
    throw core::bad_input(core::concat("the data has no list ", core::quote(step.field)));
  const std::vector<core::JsonPart> elements = core::parts_of(list);
  if (elements.size() > core::max_elements || fan.depth >= core::max_fan_depth) {
    throw core::bad_input(core::concat("an each step has at most ", core::max_elements,
                                       " elements, and at most ", core::max_fan_depth,
                                       " such steps can be inside each other"));
  }
  if (definitions_.find(fan.child, core::Sequence{core::raw(fan.origin)}) == nullptr)
    throw core::bad_input("there is no pipeline " + core::quote(fan.child));
  check_unchanged(fan, elements);
  fan.count = elements.size();
  books_.shelf().put_elements(fan, elements);
}

// A child is known by its element and that element's place. If an earlier attempt's child has done
// something, and its element has changed or moved, a new child could do the same again.
void Fans::check_unchanged(const Fan& fan, std::span<const core::JsonPart> elements) {
  for (std::uint64_t index = 0;; ++index) {
    std::optional<TxState> child = books_.shelf().end_of(fan, index);
    if (!child) return;
    if (index < elements.size() &&
        child->frames.front().serial ==
            core::serial_below(fan.serial, fan.step, index, elements[index].text))
      continue;
    if (std::optional<LoadedTx> stored = books_.load(child->id)) child = std::move(stored->state);
    const bool in_doubt =
        child->status == TxStatus::timeout || child->status == TxStatus::internal_error;
    if (!child->has_lasting && !core::may_need_undoing(*child) && !in_doubt) continue;
    throw core::bad_input(core::concat(
        "element ", index + 1, " has changed since transaction ", core::raw(child->id),
        " ran for it, and what that did has not been undone; retry with the list as it was, or "
        "start a new transaction for what is left"));
  }
}

bool Fans::step(core::Instant now) {
  if (joining_) {
    bool more = false;
    isolating_damage(joining_->parent, [&] {
      more = read_result(*joining_);
      if (!more) join(*joining_, now);
    });
    if (!more) joining_.reset();
  } else if (!due_.empty()) {
    const TxId parent = due_.extract(due_.begin()).value();
    isolating_damage(parent, [&] {
      if (advance(parent, now)) due_.insert(parent);
    });
  } else if (looked_to_) {
    looked_to_ = persist::first_fan_after(draft_.snapshot(), *looked_to_);
    if (looked_to_) due_.insert(*looked_to_);
  } else {
    return false;
  }
  return true;
}

// True if there may be more to do for it.
bool Fans::advance(TxId parent, core::Instant now) {
  std::optional<Fan> fan = persist::load_fan(draft_, parent);
  if (!fan) return false;
  if (std::exchange(fan->cancels, false)) {
    persist::save_fan(draft_, parent, *fan);
    for (const TxId child : fan->running) {
      interventions_.cancel_unless_undoing(child, now);
    }
    return true;
  }
  if (fan->is_over()) {
    begin_join(parent, *std::move(fan));
    return false;
  }
  if (!fan->may_start()) return false;
  const TxId child = books_.next_id();
  try {
    start_next(parent, *fan, now);
  } catch (const core::Failure& failure) {
    std::erase(fan->running, child);
    fan->stop(TxStatus::internal_error, failure.what());
    persist::save_fan(draft_, parent, *fan);
  }
  return true;
}

// An element may have had a child under an earlier attempt of the parent. If that succeeded it
// stands, and otherwise it is retried, so that none of its steps is done twice with different keys.
// The fan is saved before the child is started, since that may end at once.
void Fans::start_next(TxId parent, Fan& fan, core::Instant now) {
  const std::uint64_t index = fan.next_element();
  ++fan.next;
  std::optional<LoadedTx> earlier;
  if (auto ended = books_.shelf().end_of(fan, index))
    earlier = books_.load(ended->id).value_or(LoadedTx{*std::move(ended)});
  const bool undoable = earlier && core::has_steps_to_undo(earlier->state);
  std::string data = fan.undoing ? "" : books_.shelf().element(fan, index);
  const std::uint64_t serial = core::serial_below(fan.serial, fan.step, index, data);
  if (!fan.undoing && earlier && earlier->state.frames.front().serial != serial) earlier.reset();
  if (undoable) fan.joined.children = fan.count;
  const bool done = fan.undoing ? !undoable : earlier && earlier->state.status == TxStatus::success;
  if (!done) fan.running.push_back(books_.next_id());
  persist::save_fan(draft_, parent, fan);
  if (done) return;
  if (earlier) {
    interventions_.start_successor(*earlier, fan.undoing, parent, now);
    return;
  }
  const core::Pipeline* pipeline =
      definitions_.find(fan.child, core::Sequence{core::raw(fan.origin)});
  if (pipeline == nullptr) throw core::not_found("there is no pipeline " + core::quote(fan.child));
  definitions_.open_groups({.versions = {pipeline->version}});
  LoadedTx tx{fan.new_child(parent, index, std::move(data))};
  tx.state.id = books_.next_id();
  tx.state.created = now;
  books_.change(tx, core::TxKind::start, now,
                [&](core::TxRules& rules) { rules.start(*pipeline, {}, serial); });
  ++books_.counts()[core::Metric::tx_starts];
}

void Fans::begin_join(TxId parent, Fan fan) {
  std::optional<LoadedTx> tx = books_.load(parent);
  if (!tx) return;
  const bool has_results = !fan.undoing && !fan.stopped;
  std::string into = has_results ? step_of(tx->state).into : "";
  joining_ = Joining{parent, std::move(fan), std::move(into)};
  joining_->results.begin_array();
}

// False once it has read all that it will.
bool Fans::read_result(Joining& joining) {
  formats::JsonWriter& out = joining.results;
  if (joining.into.empty() || joining.next == joining.fan.count || out.size() > core::max_tx_data)
    return false;
  const std::optional<TxState> child = books_.shelf().end_of(joining.fan, joining.next++);
  if (!child) throw core::damaged("the result of one of its children is missing");
  if (!joining.fan.keeps_going) {
    out.verbatim(child->data);
    return true;
  }
  out.begin_object().key("id").text(std::to_string(core::raw(child->id)));
  out.key("status").text(core::name_of(child->status));
  child->status == TxStatus::success ? out.key("data").verbatim(child->data)
                                     : out.key("error").text(child->error);
  out.end_object();
  return true;
}

// The parent is read again, since it may have been cancelled or given a switch meanwhile.
void Fans::join(Joining& joining, core::Instant now) {
  std::optional<LoadedTx> parent = books_.load(joining.parent);
  if (!parent || parent->state.hold != core::Hold::children) return;
  core::Joined& joined = joining.fan.joined;
  if (!joining.into.empty()) {
    const std::string results = joining.results.end_array().take();
    const core::JsonPart member{joining.into, results};
    joined.data = core::with_members(parent->state.data, {&member, 1});
  }
  if (joined.data.size() > core::max_tx_data ||
      (!joined.data.empty() && !formats::is_json(joined.data))) {
    joining.fan.stop(TxStatus::failed,
                     "with its children's results, the data would be over 1 MiB or over 32 deep; "
                     "have them give less, or set `results = false`");
  }
  persist::erase_fan(draft_, parent->state.id);
  books_.change(*parent, core::TxKind::wake, now,
                [&](core::TxRules& rules) { rules.join(joined); });
}

}  // namespace weir::tx
