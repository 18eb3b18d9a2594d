#include "tools/systems/meter/books.h"

namespace weir::meter {

Books::Books(engine::Context& context, const Config& config)
    : journal_(context.journal),
      draft_(context.draft),
      seen_(context.seen),
      dedup_window_(config.dedup_window),
      fields_(config),
      series_(context.draft, context.stored.store_id),
      pairs_(context.stored.store_id) {}

void Books::recover(core::Sequence checkpoint) {
  totals_ = persist::MeterTotals::load(draft_.snapshot());
  series_.recover(totals_.series);
  stored_pairs_.recover(draft_, checkpoint, pairs_);
  // Damage to these rows is for the readers and `weir check` to name.
  std::ignore = core::damage_in([&] { last_ = persist::last_event(draft_.snapshot()); });
  last_when_configured_ = last_;
  if (last_ != core::Sequence{}) measure_unread();
}

// Events can expire only once they have been read, so a full disk must leave room for that.
void Books::measure_unread() {
  std::ignore = core::damage_in([&] {
    owed_to_readers_ = persist::room_to_read(
        draft_, {.last = last_, .configured = last_when_configured_, .series = series_.count()});
  });
}

void Books::configure(const Config& config) {
  dedup_window_ = config.dedup_window;
  fields_.configure(config);
  last_when_configured_ = last_;
}

[[gnu::noinline]] void Books::note_unusable(const core::MeterEntry& event) {
  if (event.phase == core::Phase::denied) return;  // a denial has no usage
  const auto series = [&] { return core::Series::of(persist::load_series(draft_, event.series)); };
  if (fields_.note(event.attributes, event.time, series)) ++counts_[core::Metric::meter_unusable];
}

void Books::enter(const core::Arrival& arrival, core::SeriesId series, core::Instant now,
                  std::optional<core::Duration> latency) {
  core::MeterEntry event{.arrived = now,
                         .phase = arrival.phase,
                         .series = series,
                         .time = arrival.time.value_or(now),
                         .trace = arrival.trace,
                         .apart = arrival.attributes.size() > core::MeterEntry::largest_inline,
                         .attributes = arrival.attributes};
  if (core::MeterPairs::is_half(event)) event.latency = pairs_.meet(event);
  if (latency) event.latency = latency;
  if (arrival.has_text && !fields_.empty()) note_unusable(event);
  last_ = journal_.append(core::raw(core::MeterKind::usage) | core::raw(event.phase), now,
                          [&](core::ByteWriter& out) { event.write(out); });
  if (event.apart) persist::save_attributes_apart(draft_, last_, event.attributes);
  if (first_ == core::Sequence{}) first_ = last_;
  totals_.calls += core::counts_as_call(event.phase) ? 1U : 0U;
  ++counts_[core::Metric::meter_events];
}

bool Books::admit(persist::IdHash id, core::Instant now) {
  if (!seen_.find(id, now) && !seen_.add({id, 0, now + dedup_window_}, now)) return true;
  ++counts_[core::Metric::meter_duplicates];
  return false;
}

std::vector<Books::SentEvent> Books::read_request(std::string_view request) const {
  std::vector<SentEvent> events;
  for (core::ByteReader in(request); !in.done();) {
    events.push_back({.id = seen_.hash('e', in.text()), .arrival = core::Arrival::read(in)});
    const std::string fault = core::Series::of(events.back().arrival.series).fault();
    if (!fault.empty()) throw core::bad_input(fault);
  }
  return events;
}

std::vector<ipc::SkippedEvent> Books::save(std::span<const SentEvent> events, core::Instant now) {
  std::vector<ipc::SkippedEvent> skipped;
  for (std::size_t i = 0; i < events.size(); ++i) {
    const auto& [id, arrival] = events[i];
    if (const std::string fault = fields_.fault_in(arrival);
        !fault.empty() && !seen_.find(id, now)) {
      skipped.push_back({.index = i, .fault = fault});
    } else if (admit(id, now)) {
      enter(arrival, find_series(arrival.series), now);
    } else {
      skipped.push_back({.index = i});
    }
  }
  return skipped;
}

// Two hosts may have been sent the same CloudEvent, or the two halves of a call.
bool Books::collect(const core::MeterEntry& event, core::Instant now) {
  std::string_view source;
  std::string_view id;
  core::visit_attributes(event.attributes, [&](const core::Attribute& attribute) {
    if (attribute.outer && attribute.name == "source") source = attribute.text;
    if (attribute.outer && attribute.name == "id") id = attribute.text;
  });
  if (!id.empty() && !admit(seen_.hash('e', core::packed(source, id)), now)) return false;
  enter({.phase = event.phase,
         .time = event.time,
         .trace = event.trace,
         .attributes = event.attributes},
        event.series, now, event.latency);
  ++counts_[core::Metric::fleet_collected];
  return true;
}

void Books::note_throttle(const std::array<std::string_view, core::throttle_fields.size()>& fields,
                          core::Instant now) {
  journal_.append(core::raw(core::MeterKind::throttle), now, [&](core::ByteWriter& out) {
    std::ranges::for_each(fields, [&](std::string_view text) { out.text(text); });
  });
  ++counts_[core::Metric::meter_throttles];
}

core::Counts Books::cut() {
  const core::Sequence first = std::exchange(first_, {});
  if (first != core::Sequence{}) persist::save_event_span(draft_, first, last_);
  // A collector may number a series whose events all turn out to be duplicates.
  if (first != core::Sequence{} || totals_.series != series_.count()) {
    totals_.series = series_.count();
    totals_.save(draft_);
    fields_.save(draft_);
  }
  series_.write_some();
  if (first != core::Sequence{} || owed_to_readers_ != 0) measure_unread();
  counts_[core::Metric::meter_unpaired] += pairs_.take_unpaired();
  return std::exchange(counts_, {});
}

void Books::begin_round(core::Sequence covers) {
  series_.begin_round();
  if (pairs_.take_changed()) stored_pairs_.save(draft_, covers, pairs_);
}

}  // namespace weir::meter
