#include "tools/systems/mail/room.h"

#include <algorithm>

namespace weir::mail {
namespace {

constexpr std::size_t shared_per_cabinet = ipc::CatalogWriter::bytes_per_entry;
constexpr std::size_t heap_per_cabinet = 640;
constexpr std::size_t cabinets_with_free_heap = 100'000;

// The catalog grows by a quarter at a time, within these bounds.
constexpr std::size_t least_growth = 1024;
constexpr std::size_t most_growth = 65'536;

}  // namespace

std::size_t Room::most() const {
  const ipc::Caps& caps = growth_.caps();
  if (caps.cabinets != ipc::Caps{}.cabinets && caps.memory == 0) return caps.cabinets;
  const std::size_t bytes = growth_.spare() + (catalog_.capacity() * shared_per_cabinet);
  const std::size_t fit = bytes / (shared_per_cabinet + heap_per_cabinet);
  return std::min<std::size_t>(caps.cabinets, std::max(fit, cabinets_with_free_heap));
}

std::size_t Room::next_size(std::size_t entries) const {
  const std::size_t step = std::clamp(entries / 4, least_growth, most_growth);
  return std::max(entries, std::min(entries + step, most() + least_growth));
}

bool Room::make(std::size_t open, std::size_t closing) {
  return open <= most() && reserve(open + closing);
}

bool Room::reserve(std::size_t entries) {
  if (entries <= catalog_.capacity()) return true;
  if (entries >= refused_) return false;
  if (catalog_.reserve(next_size(entries)) || catalog_.reserve(entries)) return true;
  refused_ = entries;
  return false;
}

void Room::tend(std::size_t entries) {
  const std::size_t capacity = catalog_.capacity();
  if (entries > capacity - std::min(capacity / 8, most_growth / 2) && capacity < most())
    static_cast<void>(catalog_.reserve(next_size(std::max(entries, capacity))));
  const std::size_t with_memory = catalog_.capacity() + (growth_.spare() / shared_per_cabinet);
  growth_.post_ceiling(ipc::Ceiling::cabinets, std::min(most(), with_memory));
}

}  // namespace weir::mail
