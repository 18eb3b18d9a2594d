#include "tools/daemon/meter_books.h"

#include "persist/pieces.h"

namespace weir::tools {
namespace {

constexpr std::size_t most_cached_series = 400'000;
const char* const pairs_key = "meter.pairs";

}  // namespace

MeterBooks::MeterBooks(core::JournalWriter& journal, persist::Draft& draft, persist::SeenIds& seen,
                       const persist::Progress& progress, MeteringConfig config)
    : journal_(journal),
      draft_(draft),
      seen_(seen),
      config_(std::move(config)),
      seed_(progress.store_id),
      totals_(persist::MeterTotals::load(draft.snapshot())),
      series_(0, SeriesHash{seed_}),
      pairs_(seed_) {
  core::Sequence covered = progress.checkpoint;
  if (const auto stored =
          persist::get_pieces(draft, persist::Table::meta, pairs_key, "the unpaired requests")) {
    core::ByteReader in(*stored);
    covered = std::max(covered, in.number<core::Sequence>());
    pairs_.read(in);
    pairs_size_ = stored->size();
  }
  persist::EventReader(draft.snapshot())
      .visit(core::next(covered), [&](const core::MeterEntry& event) {
        if (MeterPairs::is_half(event)) pairs_.meet(event);
        return true;
      });
  pairs_.take_unpaired();
}

core::SeriesId MeterBooks::find_series(std::string_view bytes) {
  if (const auto found = series_.find(bytes); found != series_.end()) [[likely]] {
    return found->second;
  }
  if (const std::string fault = core::Series::of(bytes).fault(); !fault.empty())
    throw core::damaged(fault);
  if (series_.size() >= most_cached_series) series_.clear();
  return series_[std::string(bytes)] = number_series(bytes);
}

// A series is too long for a key, so it is found by its hash. Those that share one take the next.
core::SeriesId MeterBooks::number_series(std::string_view bytes) {
  using persist::Table;
  for (std::uint64_t hash = core::hash(bytes, seed_);; ++hash) {
    const auto known = draft_.get(Table::meter_names, core::sortable(hash));
    const std::string key = known ? std::string(*known) : core::sortable(totals_.series++);
    const std::string row = core::with_checksum(key, std::string(bytes));
    if (!known) {
      draft_.put(Table::meter_names, core::sortable(hash), key);
      draft_.put(Table::meter_series, key, row);
    }
    if (!known || draft_.get(Table::meter_series, key) == row)
      return core::SeriesId{core::from_sortable(key)};
  }
}

inline void MeterBooks::enter(const core::Arrival& arrival, core::SeriesId series,
                              core::Instant now, std::optional<core::Duration> latency) {
  core::MeterEntry event{.arrived = now,
                         .phase = arrival.phase,
                         .series = series,
                         .time = arrival.time.value_or(now),
                         .trace = arrival.trace,
                         .apart = arrival.attributes.size() > core::MeterEntry::largest_inline,
                         .attributes = arrival.attributes};
  if (MeterPairs::is_half(event)) event.latency = pairs_.meet(event);
  if (latency) event.latency = latency;
  last_ = journal_.append(core::raw(core::MeterKind::usage) | core::raw(event.phase), now,
                          [&](core::ByteWriter& out) { event.write(out); });
  if (event.apart)
    persist::put_pieces(draft_, persist::Table::meter_attributes, persist::key_of(last_),
                        event.attributes);
  if (first_ == core::Sequence{}) first_ = last_;
  totals_.calls += core::counts_as_call(event.phase) ? 1U : 0U;
  ++counts_[core::Metric::meter_events];
}

bool MeterBooks::apply(const ipc::Record& record) try {
  if (record.kind() != ipc::RecordKind::usage || record.legs() != 0) return false;
  core::ByteReader in(record.body());
  const core::Arrival arrival = core::Arrival::read(in);
  const core::SeriesId* const recent = recent_.find(arrival.series, record.slots[0].amount);
  const core::SeriesId series = recent != nullptr ? *recent : find_series(arrival.series);
  if (recent == nullptr) recent_.add(arrival.series, record.slots[0].amount, series);
  enter(arrival, series, record.time());
  return true;
} catch (const core::Failure& failure) {
  if (failure.kind() != core::Failure::Kind::damaged) throw;
  return false;
}

// Accepting it would leave a meter short without a word.
std::string MeterBooks::fault_for_meters(const core::Arrival& arrival) const {
  const std::string_view type = core::Series::of(arrival.series)[core::Dimension::type];
  std::string fault;
  for (const auto& entry : config_.meters) {
    const Meter& meter = entry.second;
    if (!meter.needs_number() || meter.type != type) continue;
    core::visit_attributes(arrival.attributes, [&](const core::Attribute& attribute) {
      if (attribute.outer || attribute.name != meter.field || attribute.number() ||
          attribute.text == "null")
        return;
      fault =
          core::concat(core::printable(meter.field), " is ", core::quote(attribute.text),
                       ", and meter ", meter.name, " needs a number below 10^19, such as 1234.5");
    });
  }
  return fault;
}

std::string MeterBooks::save(std::string_view body, core::Instant now) {
  std::vector<std::pair<persist::IdHash, core::Arrival>> events;
  for (core::ByteReader in(body); !in.done();) {
    const persist::IdHash id = seen_.hash('e', in.text());
    const std::string fault =
        core::Series::of(events.emplace_back(id, core::Arrival::read(in)).second.series).fault();
    if (!fault.empty()) throw core::bad_input(fault);
  }
  std::string result;
  for (std::size_t i = 0; i < events.size(); ++i) {
    const auto& [id, arrival] = events[i];
    const bool known = seen_.find(id, now).has_value();
    if (const std::string fault = known ? "" : fault_for_meters(arrival); !fault.empty()) {
      core::pack(result, i, fault);
    } else if (known || seen_.add({id, 0, now + config_.dedup_window}, now)) {
      core::pack(result, i, "");
      ++counts_[core::Metric::meter_duplicates];
    } else {
      enter(arrival, find_series(arrival.series), now);
    }
  }
  return result;
}

// Two hosts may have been sent the same CloudEvent, or the two halves of a call.
bool MeterBooks::collect(const core::MeterEntry& event, core::Instant now) {
  std::string_view source;
  std::string_view id;
  core::visit_attributes(event.attributes, [&](const core::Attribute& attribute) {
    if (attribute.outer && attribute.name == "source") source = attribute.text;
    if (attribute.outer && attribute.name == "id") id = attribute.text;
  });
  if (!id.empty() &&
      seen_.add({seen_.hash('e', core::packed(source, id)), 0, now + config_.dedup_window}, now)) {
    ++counts_[core::Metric::meter_duplicates];
    return false;
  }
  enter({event.phase, event.time, {}, event.trace, event.attributes}, event.series, now,
        event.latency);
  ++counts_[core::Metric::fleet_collected];
  return true;
}

void MeterBooks::note_throttle(
    const std::array<std::string_view, core::throttle_fields.size()>& fields, core::Instant now) {
  journal_.append(core::raw(core::MeterKind::throttle), now, [&](core::ByteWriter& out) {
    std::ranges::for_each(fields, [&](std::string_view text) { out.text(text); });
  });
  ++counts_[core::Metric::meter_throttles];
}

core::Counts MeterBooks::cut() {
  if (const core::Sequence first = std::exchange(first_, {}); first != core::Sequence{}) {
    draft_.append(persist::Table::meter_spans, persist::key_of(last_), persist::key_of(first));
    totals_.save(draft_);
  }
  counts_[core::Metric::meter_unpaired] += pairs_.take_unpaired();
  return std::exchange(counts_, {});
}

void MeterBooks::begin_round(core::Sequence covers) {
  if (!pairs_.take_changed()) return;
  std::string bytes = core::packed(covers);
  pairs_.write(bytes);
  persist::put_pieces(draft_, persist::Table::meta, pairs_key, bytes,
                      std::exchange(pairs_size_, bytes.size()));
}

}  // namespace weir::tools
