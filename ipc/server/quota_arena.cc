#include "ipc/server/quota_arena.h"

#include <utility>
#include <vector>

namespace weir::ipc::inline server {
namespace {

template <typename Part>
void append_raw(std::string& out, const Part& part) {
  static_assert(std::has_unique_object_representations_v<Part>);
  out.append(reinterpret_cast<const char*>(&part), sizeof part);
}

std::string with_size(std::string entry) {
  const auto size = static_cast<std::uint32_t>(entry.size());
  std::memcpy(entry.data(), &size, sizeof size);
  return entry;
}

std::uint16_t short_size(const auto& range) { return static_cast<std::uint16_t>(range.size()); }
std::uint8_t flag(bool value) { return value ? 1 : 0; }

}  // namespace

std::string service_entry(const core::QuotaService& service) {
  std::vector<std::uint16_t> table(std::bit_ceil((2 * service.offered_metrics()) + 1));
  for (std::size_t id = 0; id < service.metrics.size(); ++id) {
    if (!service.metrics[id].offered) continue;
    std::size_t at = core::hash(service.metrics[id].name, 0);
    while (table[at % table.size()] != 0)
      ++at;
    table[at % table.size()] = static_cast<std::uint16_t>(id + 1);
  }
  std::string entry;
  append_raw(entry,
             ServiceHead{0, service.id, short_size(service.token), short_size(service.name),
                         short_size(table), flag(service.suspended),
                         flag(service.upstream && !service.shared), flag(service.lets_through),
                         flag(service.shared), short_size(service.metrics)});
  entry += service.token + service.name;
  for (const std::uint16_t word : table) {
    append_raw(entry, word);
  }
  const std::size_t names_at = entry.size() + (service.metrics.size() * sizeof(MetricRow));
  std::string names;
  for (const core::QuotaService::Metric& metric : service.metrics) {
    append_raw(entry, MetricRow{static_cast<std::uint32_t>(names_at + names.size()),
                                short_size(metric.name), metric.parent});
    names += metric.name;
  }
  return with_size(entry + names);
}

std::string plan_entry(core::PlanId id, const core::QuotaPlan& plan) {
  std::string entry;
  append_raw(entry, PlanHead{0, id, short_size(plan.limits), short_size(plan.name)});
  for (const core::QuotaLimit& limit : plan.limits) {
    append_raw(entry, LimitRow{limit.max, limit.metric, limit.period, {}});
  }
  return with_size(entry + plan.name);
}

std::string app_entry(core::ServiceId service, const core::AppName& name,
                      const core::AppTerms& terms, ArenaPlace plan) {
  const std::string id = name.by_user_key ? "" : name.text;
  const std::string& user_key = name.by_user_key ? name.text : terms.user_key;
  std::string entry;
  append_raw(entry, AppHead{0, service, plan, short_size(id), short_size(user_key),
                            short_size(terms.keys), terms.state, flag(terms.all_keys)});
  entry += id + user_key;
  for (const std::string& key : terms.keys) {
    append_raw(entry, short_size(key));
    entry += key;
  }
  return with_size(entry);
}

void ArenaAllocator::extend(Arena arena) {
  arena_ = arena;
  const auto end = static_cast<std::uint32_t>(arena.size() / arena_unit);
  if (end > end_) set_free(std::exchange(end_, end), end);
}

std::string_view ArenaAllocator::entry_at(ArenaPlace place) const {
  return arena_.text(Arena::at(place), arena_.get<std::uint32_t>(Arena::at(place)));
}

void ArenaAllocator::add_gap(std::uint32_t start, std::uint32_t units) {
  if (units == 0) return;
  gaps_.emplace(start, units);
  gaps_by_size_.emplace(units, start);
  free_units_ += units;
}

void ArenaAllocator::remove_gap(std::uint32_t start) {
  const std::uint32_t units = gaps_.extract(start).mapped();
  gaps_by_size_.erase({units, start});
  free_units_ -= units;
}

bool ArenaAllocator::adopt(ArenaPlace place) {
  if (!holders_.contains(place)) {
    const std::uint32_t end = raw(place) + units_for(entry_at(place));
    const auto after = gaps_.upper_bound(raw(place));
    if (end == raw(place) || after == gaps_.begin()) return false;
    const auto [start, units] = *std::prev(after);
    if (end > start + units) return false;
    remove_gap(start);
    add_gap(start, raw(place) - start);
    add_gap(end, start + units - end);
    places_.emplace(entry_at(place), place);
  }
  ++holders_[place];
  return true;
}

std::optional<ArenaPlace> ArenaAllocator::hold(std::string_view entry) {
  ArenaPlace place{};
  if (const auto known = places_.find(entry); known != places_.end()) {
    place = known->second;
  } else {
    const auto gap = gaps_by_size_.lower_bound({units_for(entry), 0});
    if (gap == gaps_by_size_.end()) return std::nullopt;
    place = ArenaPlace{gap->second};
    entry.copy(bytes_ + Arena::at(place), entry.size());
  }
  adopt(place);
  return place;
}

void ArenaAllocator::drop(ArenaPlace place) {
  const auto held = holders_.find(place);
  if (held == holders_.end() || --held->second != 0) return;
  holders_.erase(held);
  const auto known = places_.find(entry_at(place));
  if (known != places_.end() && known->second == place) places_.erase(known);
  set_free(raw(place), raw(place) + units_for(entry_at(place)));
}

void ArenaAllocator::set_free(std::uint32_t start, std::uint32_t end) {
  if (const auto next = gaps_.find(end); next != gaps_.end()) {
    end += next->second;
    remove_gap(next->first);
  }
  if (const auto after = gaps_.lower_bound(start); after != gaps_.begin()) {
    const auto [earlier, units] = *std::prev(after);
    if (earlier + units == start) remove_gap(start = earlier);
  }
  add_gap(start, end - start);
}

}  // namespace weir::ipc::inline server
