#include "core/tx/retry.h"

#include "core/base/text.h"

namespace weir::core::inline tx {
namespace {

Failure refusal_for(const TxState& old, std::string_view why) {
  return bad_input(concat("transaction ", raw(old.id), " ", why));
}

void check_not_a_child(const TxState& old) {
  if (old.rare.parent == TxId{}) return;
  throw refusal_for(old, concat("is a child of transaction ", raw(old.rare.parent),
                                ", so ask for that one, which then sees to its children"));
}

// Release 1.0 let the pipelines of those that failed or were aborted go.
bool has_its_pipelines(const TxState& state) {
  return state.keeps_needs || state.status == TxStatus::internal_error ||
         state.status == TxStatus::timeout;
}

constexpr std::string_view too_old = "ended under release 1.0, which kept too little of it";

}  // namespace

bool can_go_on(const TxState& state) {
  if (state.retried_as != TxId{} || !has_its_pipelines(state) || state.status == TxStatus::success)
    return false;
  return may_need_undoing(state) || (can_be_retried(state.status) && state.rare.parent == TxId{});
}

bool is_half_undone(const TxState& state) {
  return state.compensation() != nullptr ||
         (state.is_ending() && state.undo.size() > state.rare.undo_floor);
}

bool starts_over(const TxState& state) {
  const bool unwound = state.is_ending() || !state.frames.back().failure.empty();
  return unwound && state.must_restart && !is_half_undone(state);
}

bool has_steps_to_undo(const TxState& state) {
  return !state.undo.empty() || state.compensation() != nullptr ||
         state.rare.loose.until != Instant{};
}

bool may_need_undoing(const TxState& state) {
  return has_steps_to_undo(state) || !state.rare.loose.runs.empty();
}

void check_retry(const TxState& old) {
  if (!can_be_retried(old.status)) {
    throw refusal_for(old, concat("has the status ", name_of(old.status),
                                  ", and only failed, internal-error and timeout can be retried"));
  }
  check_not_a_child(old);
  if (!has_its_pipelines(old)) throw refusal_for(old, too_old);
  if (starts_over(old) && !old.knows_input)
    throw refusal_for(old, "would have to start over, and its first input was not kept");
}

void check_compensation(const TxState& old, bool parent_is_done) {
  if (!is_final(old.status) || old.status == TxStatus::success) {
    throw refusal_for(old, concat("has the status ", name_of(old.status),
                                  ", and only one that has ended without success can be "
                                  "compensated"));
  }
  if (!parent_is_done) check_not_a_child(old);
  if (!has_its_pipelines(old) && has_steps_to_undo(old)) throw refusal_for(old, too_old);
}

TxState copy_for_retry(const TxState& old, TxId id, Instant now) {
  TxState state = old;
  state.id = id;
  state.created = now;
  state.due = {};
  state.retry_of = old.id;
  state.has_token = false;
  state.only_undoes = false;
  return state;
}

}  // namespace weir::core::inline tx
