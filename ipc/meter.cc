#include "weir/meter.h"

#include "core/meter_event.h"
#include "ipc/seated.h"

namespace weir {
namespace {

static_assert(max_event_size + 64 <= ipc::Record::max_body_size &&
              core::raw(UsageEvent::Phase::denied) == core::raw(core::Phase::denied));

core::Attribute stored_form(const Attribute& attribute) {
  using Form = core::Attribute::Form;
  return {attribute.name, attribute.text ? Form::text : Form::integer, false, attribute.number,
          attribute.text.value_or("")};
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

// An event that has been checked, as a core::Arrival.
class EventWriter {
 public:
  explicit EventWriter(const UsageEvent& event) : event_(event) {
    const bool traced = event.tenant.empty() && event.trace != nullptr;
    series_.texts = {event.type,
                     traced ? event.trace->tenant() : event.tenant,
                     traced && event.subtenant.empty() ? event.trace->subtenant() : event.subtenant,
                     event.app,
                     event.app_id,
                     event.account,
                     event.gateway};
  }

  [[nodiscard]] bool sound() const {
    std::size_t size = 0;
    for (const std::string_view text : series_.texts) {
      if (!text.empty() && (text.size() > core::max_key_size || !core::is_storable(text)))
        return false;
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
    return !event_.type.empty() && !series_[core::Dimension::tenant].empty() &&
           event_.phase <= UsageEvent::Phase::denied &&
           (event_.trace == nullptr || event_.trace->valid()) &&
           (!event_.time || (*event_.time >= core::Instant{} && *event_.time < core::end_of_time));
  }

  Decision send(ipc::Seat& seat) const {
    ipc::Record& record = seat.scratch;
    core::ByteWriter out(record.body_space());
    out.number(core::raw(event_.phase));
    out.number(event_.time ? core::to_millis(*event_.time) + 1 : 0);
    write_sized(out,
                [&] { std::ranges::for_each(series_.texts, [&](auto text) { out.text(text); }); });
    out.text(event_.trace != nullptr ? event_.trace->bytes() : "");
    write_sized(out, [&] {
      for (const Attribute& attribute : event_.attributes) {
        stored_form(attribute).write(out);
      }
    });
    record.seal(ipc::RecordKind::usage, 0,
                static_cast<std::size_t>(out.end() - record.body_space()),
                ipc::PlaneClock(seat.segments().board()).now());
    return Decision(seat.lane.send(record) ? Decision::Outcome::allowed
                                           : Decision::Outcome::lane_full);
  }

 private:
  const UsageEvent& event_;
  core::Series series_;
};

[[gnu::noinline]] void count_refused_event(ipc::Client& client) {
  const ipc::Seat* const seat = client.ready_seat();
  const ipc::Segments* const segments =
      seat != nullptr ? &seat->segments() : client.segments_to_read();
  if (segments != nullptr)
    segments->roster().refused_events.fetch_add(1, std::memory_order_relaxed);
}

}  // namespace

Meters Plane::meters() const { return Meters(client_); }

Decision Meters::record(const UsageEvent& event, Timeout timeout) const noexcept {
  const EventWriter writer(event);
  if (!writer.sound()) return Decision(Decision::Outcome::invalid_event, 0, Decision::forever);
  const Decision decision =
      ipc::seated(*client_, timeout, [&](ipc::Seat& seat) { return writer.send(seat); });
  if (!decision.allowed()) count_refused_event(*client_);
  return decision;
}

}  // namespace weir
