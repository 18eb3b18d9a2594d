#include "core/tx/fan.h"

#include "core/base/text.h"
#include "core/tx/retry.h"

namespace weir::core::inline tx {

EachStep EachStep::read(JsonKeys& keys) {
  constexpr std::int64_t usual_parallel = 16;
  EachStep step{.field = JsonKeys::required("field", keys.text("field")),
                .child = JsonKeys::required("name", keys.text("name")),
                .into = {},
                .parallel = static_cast<std::uint64_t>(
                    keys.integer("parallel", max_parallel).value_or(usual_parallel))};
  step.into = keys.text("into").value_or(step.field);
  if (!keys.boolean("results").value_or(true)) step.into.clear();
  const std::string on_failure = keys.text("on_failure").value_or("stop");
  if (on_failure != "stop" && on_failure != "continue")
    throw JsonKeys::fault("on_failure", R"(must be "stop" or "continue")");
  step.keeps_going = on_failure == "continue";
  return step;
}

Fan Fan::decode(std::string_view bytes) {
  ByteReader in(bytes);
  Fan fan{.origin = in.number<TxId>(),
          .first_started = from_millis(in.number()),
          .owner = std::string(in.text()),
          .priority = in.number<std::uint16_t>() - max_priority,
          .depth = in.number(),
          .serial = in.number(),
          .step = in.number(),
          .child = std::string(in.text()),
          .count = in.number(),
          .parallel = in.number(),
          .keeps_going = in.number<bool>(),
          .undoing = in.number<bool>(),
          .next = in.number(),
          .stopped = in.number<bool>(),
          .cancels = in.number<bool>(),
          .joined = {.status = in.number<TxStatus>(),
                     .error = std::string(in.text()),
                     .children = in.number()}};
  for (std::uint64_t left = in.number(); left > 0; --left) {
    fan.running.push_back(in.number<TxId>());
  }
  return fan;
}

std::string Fan::encode() const {
  std::string bytes =
      packed(origin, to_millis(first_started), owner, priority + max_priority, depth, serial, step,
             child, count, parallel, keeps_going, undoing, next, stopped, cancels, joined.status,
             joined.error, joined.children, running.size());
  for (const TxId id : running) {
    pack(bytes, id);
  }
  return bytes;
}

// It shares the parent's origin, so it finds the same versions of pipelines, and the same shelf.
TxState Fan::new_child(TxId parent, std::uint64_t element, std::string data) const {
  return {.first_started = first_started,
          .origin = origin,
          .owner = owner,
          .data = std::move(data),
          .priority = priority,
          .rare = {.parent = parent, .element = element, .depth = depth + 1}};
}

// The statuses are numbered from the mildest ending to the gravest.
void Fan::stop(TxStatus status, std::string_view why) {
  stopped = true;
  if (status <= joined.status) return;
  joined.status = status;
  joined.error = why;
}

void Fan::child_ended(const TxState& ended) {
  std::erase(running, ended.id);
  if (may_need_undoing(ended)) joined.children = count;
  const bool sound =
      undoing ? !is_half_undone(ended) : ended.status == TxStatus::success || keeps_going;
  if (sound) return;
  const std::string why =
      concat("element ", ended.rare.element + 1, " (transaction ", raw(ended.id), ") ended as ",
             name_of(ended.status), ": ", printable(ended.error.substr(0, max_error_size)));
  const bool was_stopped = stopped;
  stop(ended.status, why);
  if (undoing) stopped = was_stopped;  // the others are compensated all the same
}

}  // namespace weir::core::inline tx
