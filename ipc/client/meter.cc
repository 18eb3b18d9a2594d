#include "weir/meter.h"

#include "core/base/crash_point.h"
#include "core/meter/event.h"
#include "ipc/client/with_lane.h"

namespace weir {
namespace {

constexpr std::size_t overhead = 64;  // the most bytes that an event needs beside its texts
static_assert(max_event_size + overhead <= ipc::Record::max_body_size &&
              core::raw(UsageEvent::Phase::denied) == core::raw(core::Phase::denied));

core::Attribute stored_form(const Attribute& attribute) {
  using Form = core::Attribute::Form;
  return {.name = attribute.name,
          .form = attribute.text ? Form::text : Form::integer,
          .outer = false,
          .integer = attribute.number,
          .text = attribute.text.value_or("")};
}

// Writes a text whose size is known only afterwards. That size always takes two bytes.
void write_sized(core::ByteWriter& out, const auto& write) {
  char* const start = out.end();
  out.bytes({"\0\0", 2});
  write();
  const auto size = static_cast<std::size_t>(out.end() - start - 2);
  start[0] = static_cast<char>(size | 0x80U);
  start[1] = static_cast<char>(size >> 7U);
}

core::Series series_of(const UsageEvent& event) {
  const bool traced = event.tenant.empty() && event.trace != nullptr;
  return {{event.type, traced ? event.trace->tenant() : event.tenant,
           traced && event.subtenant.empty() ? event.trace->subtenant() : event.subtenant,
           event.app, event.app_id, event.account, event.gateway}};
}

// An event that has been checked, as a core::Arrival.
class EventWriter {
 public:
  explicit EventWriter(const UsageEvent& event) : event_(event), series_(series_of(event)) {}

  [[nodiscard, gnu::noinline, gnu::flatten]] bool check() {
    std::size_t size = 0;
    for (const std::string_view text : series_.texts) {
      if (text.empty()) continue;
      if (text.size() > core::max_key_size || !core::is_storable(text)) return false;
      size += text.size();
    }
    for (const Attribute& attribute : event_.attributes) {
      const auto same_name = [&](const Attribute& other) { return other.name == attribute.name; };
      size += stored_form(attribute).size_bound();
      if (size > max_event_size || !ipc::is_key_size(attribute.name) ||
          !core::is_storable(attribute.name) ||
          (attribute.text && !core::is_utf8(*attribute.text)) ||
          std::any_of(event_.attributes.data(), &attribute, same_name)) {
        return false;
      }
    }
    size_bound_ = sizeof(ipc::Slot) + size + overhead;
    return !event_.type.empty() && !series_[core::Dimension::tenant].empty() &&
           event_.phase <= UsageEvent::Phase::denied &&
           (event_.trace == nullptr || event_.trace->valid()) &&
           (!event_.time || (*event_.time >= core::Instant{} && *event_.time < core::end_of_time));
  }

  [[gnu::noinline, gnu::flatten]] Decision send(ipc::HeldLane& held) const {
    const core::Instant now = held.lane.now();
    ipc::LaneWriter& lane = held.lane;
    if (lane.has_straight_room(size_bound_)) [[likely]] {
      // `accept` prefetches one cache line, but an event fills more than one.
      __builtin_prefetch(&lane.slot(18), 1);
      lane.stamp();
      lane.accept(write(&lane.slot(0), now));
      return Decision(Decision::Outcome::allowed);
    }
    write(held.scratch.slots.data(), now);
    return Decision(lane.send(held.scratch) ? Decision::Outcome::allowed
                                            : Decision::Outcome::lane_full);
  }

 private:
  // Returns the record's size.
  std::size_t write(ipc::Slot* slots, core::Instant now) const {
    char* const body = reinterpret_cast<char*>(slots + 1);
    core::ByteWriter out(body);
    out.number(core::raw(event_.phase));
    out.number(event_.time ? core::to_millis(*event_.time) + 1 : 0);
    std::uint64_t hint = 0;
    write_sized(out, [&] {
      for (const std::string_view text : series_.texts) {
        out.text(text);
        if (text.empty()) continue;
        core::visit_words(text.size(), [&](auto word, std::size_t at) {
          std::memcpy(&word, text.data() + at, sizeof word);
          hint = std::rotl((hint ^ word) * 0x9e3779b97f4a7c15, 29);
        });
      }
    });
    out.text(event_.trace != nullptr ? event_.trace->bytes() : "");
    write_sized(out, [&] {
      for (const Attribute& attribute : event_.attributes) {
        stored_form(attribute).write(out);
      }
    });
    const auto size = static_cast<std::size_t>(out.end() - body);
    WEIR_CRASH_POINT("meter.body_written");
    slots->header = ipc::Record::header(ipc::RecordKind::usage, 0, size, now);
    slots->amount = static_cast<std::uint32_t>((hint * 0x9e3779b97f4a7c15) >> 32U);
    return (1 + ipc::Record::slots_for(size)) * sizeof(ipc::Slot);
  }

  const UsageEvent& event_;
  core::Series series_;
  std::size_t size_bound_ = 0;
};

[[gnu::noinline]] void count_refused_event(ipc::Client& client) {
  const ipc::Segments* const segments = client.segments_to_read();
  if (segments != nullptr)
    segments->roster().refused_events.fetch_add(1, std::memory_order_relaxed);
}

}  // namespace

Meters Plane::meters() const { return Meters(client_); }

Decision Meters::record(const UsageEvent& event, Timeout timeout) const noexcept {
  EventWriter writer(event);
  if (!writer.check()) return Decision(Decision::Outcome::invalid_event, 0, Decision::forever);
  const Decision decision =
      ipc::with_lane(*client_, timeout, [&](ipc::HeldLane& held) { return writer.send(held); });
  if (!decision.allowed()) count_refused_event(*client_);
  return decision;
}

}  // namespace weir
