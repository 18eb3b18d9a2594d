#include "persist/meter_traces.h"

#include "persist/pieces.h"

namespace weir::persist {
namespace {

constexpr std::uint64_t stretch_size = 1U << 18U;
// At 16 bits each, with a false match in about a thousand.
constexpr std::size_t traces_per_page = 2000;
constexpr int trace_probes = 6;
// In `meta`, since retention does not wait for it.
constexpr std::string_view traces_cursor = "meter.traces";

Sequence end_of_stretch(Sequence sequence) {
  return Sequence{core::raw(sequence) | (stretch_size - 1)};
}

Sequence first_unfiltered(const Snapshot& snapshot) {
  const auto row = snapshot.get(Table::meta, traces_cursor);
  return Sequence{row ? core::from_sortable(*row) : 0};
}

std::uint64_t trace_hash(std::string_view trace) {
  return core::hash(trace.substr(0, core::trace_id_size), 0);
}

std::size_t page_for(std::uint64_t hash, std::size_t pages) {
  return ((hash >> 48U) * pages) >> 16U;
}

// Calls `visit` with a byte's place and a mask for each bit that stands for the hash.
void visit_bits(std::uint64_t hash, std::size_t page_size, const auto& visit) {
  for (int i = 0; i < trace_probes; ++i) {
    hash = (hash ^ (hash >> 29U)) * 0x9e3779b97f4a7c15;
    const std::size_t bit = ((hash >> 32U) * page_size * 8) >> 32U;
    visit(bit / 8, 1U << (bit % 8));
  }
}

// The stretch's last sequence, the number of pages, and this one's.
std::string filter_key(Sequence last, std::size_t pages, std::size_t page) {
  return key_of(last) + static_cast<char>(pages) + static_cast<char>(page);
}

}  // namespace

std::optional<IndexWrites> index_traces(const Snapshot& snapshot) {
  IndexWrites writes{{}, Table::meta, std::string(traces_cursor), first_unfiltered(snapshot),
                     {}, true};
  EventReader events(snapshot);
  const auto span = EventReader::next_span(snapshot, writes.from);
  if (!span || end_of_stretch(span->first) > events.journal().last()) return std::nullopt;
  const Sequence last = end_of_stretch(span->first);
  writes.next = core::next(last);
  std::vector<std::uint64_t> hashes;
  events.visit(span->first, [&](const core::MeterEntry& event) {
    if (event.sequence <= last && !event.trace.empty()) hashes.push_back(trace_hash(event.trace));
    return event.sequence <= last;
  });
  const std::size_t pages = (hashes.size() + traces_per_page - 1) / traces_per_page;
  for (std::size_t page = 0; page < pages; ++page) {
    writes.values.push_back({Table::meter_traces, filter_key(last, pages, page),
                             std::string((2 * hashes.size() / pages) + 16, '\0')});
  }
  for (const std::uint64_t hash : hashes) {
    std::string& bits = writes.values[page_for(hash, pages)].bytes;
    visit_bits(hash, bits.size(), [&](std::size_t at, unsigned mask) {
      bits[at] = static_cast<char>(static_cast<unsigned char>(bits[at]) | mask);
    });
  }
  return writes;
}

void visit_trace(const Snapshot& snapshot, std::string_view trace_id,
                 const std::function<bool(EventReader&, const core::MeterEntry&)>& visit) {
  EventReader events(snapshot);
  bool going = true;
  const auto scan = [&](Sequence first, Sequence last) {
    events.visit(first, [&](const core::MeterEntry& event) {
      if (event.sequence <= last && event.trace.starts_with(trace_id)) going = visit(events, event);
      return going && event.sequence <= last;
    });
  };
  const std::uint64_t hash = trace_hash(trace_id);
  Cursor filters = snapshot.cursor(Table::meter_traces);
  for (auto row = filters.first(); row && going;) {
    const Sequence last{core::from_sortable(row->key)};
    const auto pages = static_cast<unsigned char>(row->key.at(sizeof last));
    const std::string key = filter_key(last, pages, page_for(hash, pages));
    const std::string_view bits = core::verified(
        key, snapshot.get(Table::meter_traces, key).value_or(""), "a filter of trace ids");
    bool possible = true;
    visit_bits(hash, bits.size(), [&](std::size_t at, unsigned mask) {
      possible &= (static_cast<unsigned char>(bits.at(at)) & mask) != 0;
    });
    if (possible) scan(Sequence{core::raw(last) + 1 - stretch_size}, last);
    row = filters.at_or_after(key_of(core::next(last)));
  }
  if (going) scan(first_unfiltered(snapshot), Sequence{UINT64_MAX});
}

}  // namespace weir::persist
