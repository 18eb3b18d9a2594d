#pragma once

// Puts a post into a lane. ipc/shm/post_record.h gives the record's form.

#include "core/base/bytes.h"
#include "core/base/crash_point.h"
#include "ipc/client/client.h"
#include "ipc/shm/call_fault.h"
#include "ipc/shm/post_record.h"

namespace weir::ipc {

// As core::ByteWriter, for the body of a record that may wrap around the end of its lane's ring.
class WrappingWriter {
 public:
  explicit WrappingWriter(const LaneWriter& lane) : lane_(lane) {}

  void number(std::uint64_t value) {
    std::array<char, 10> digits{};
    core::ByteWriter out(digits.data());
    out.number(value);
    bytes({digits.data(), out.end()});
  }
  void text(std::string_view value) {
    number(value.size());
    bytes(value);
  }
  [[nodiscard]] std::size_t size() const { return size_; }

 private:
  void bytes(std::string_view value) {
    while (!value.empty()) {
      const std::size_t used = size_ % sizeof(Slot);
      char* const place = reinterpret_cast<char*>(&lane_.slot(1 + (size_ / sizeof(Slot))));
      const std::size_t copied = value.copy(place + used, sizeof(Slot) - used);
      value.remove_prefix(copied);
      size_ += copied;
    }
  }

  const LaneWriter& lane_;
  std::size_t size_ = 0;
};

// The most bytes that a post's record needs beside its texts.
inline constexpr std::size_t post_overhead = 3 * sizeof(Slot);
static_assert(max_post_size + post_overhead <= Record::max_long_body_size);

// `write` gives the request's numbers and texts to either kind of writer. Those texts have
// `text_size` bytes together.
Decision write_post(HeldLane& held, PostOrder& order, Verb verb, std::size_t text_size,
                    const auto& write) {
  LaneWriter& lane = held.lane;
  if (text_size > std::min<std::size_t>(max_post_size, held.segments().lane_size() / 4))
    return refusal(CallFault::post_too_large);
  if (!lane.has_room(text_size + post_overhead)) {
    lane.refused();
    return Decision(Decision::Outcome::lane_full);
  }
  const core::Instant now = lane.now();
  PostHead head{.verb = raw(verb), .session = order.session(), .follows = order.loose()};
  const auto write_body = [&](auto& out) {
    if (head.follows != 0) out.number(raw(held.self));
    write(out);
  };
  if (lane.has_straight_room(text_size + post_overhead)) [[likely]] {
    // `accept` prefetches one cache line, but a post fills more than one.
    __builtin_prefetch(&lane.slot(18), 1);
    __builtin_prefetch(&lane.slot(20), 1);
    char* const body = reinterpret_cast<char*>(&lane.slot(1));
    core::ByteWriter out(body);
    write_body(out);
    head.size = static_cast<std::uint32_t>(out.end() - body);
  } else {
    WrappingWriter out(lane);
    write_body(out);
    head.size = static_cast<std::uint32_t>(out.size());
  }
  WEIR_CRASH_POINT("posting.body_written");
  lane.slot(0) = head.slot(now);
  lane.stamp();
  lane.accept((1 + Record::slots_for(head.size)) * sizeof(Slot));
  order.note_post(lane.last_stamp());
  return Decision(Decision::Outcome::allowed);
}

// Finds a lane with room for the post, and writes it there.
Decision send_post(Client& client, Timeout timeout, Verb verb, std::size_t text_size,
                   const auto& write) {
  if (text_size > max_post_size) return refusal(CallFault::post_too_large);
  PostOrder& order = client.channel().order();
  if (order.is_time_to_look()) client.channel().look();
  const auto call = [&](HeldLane& held) { return write_post(held, order, verb, text_size, write); };
  if (HeldLane* const held = client.last_lane(); held != nullptr && held->try_hold()) [[likely]] {
    const Decision decision = Client::call_on(*held, call);
    if (!lacks_room(decision)) return decision;
  }
  return client.call_patiently(timeout, Refusal::cabinets, std::cref(call),
                               text_size + post_overhead);
}

}  // namespace weir::ipc
