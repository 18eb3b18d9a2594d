#include "ipc/mail_catalog.h"

#include "core/crash_point.h"
#include "core/hash.h"
#include "ipc/futex.h"

namespace weir::ipc {
namespace {

std::uint64_t hash_of(const Segments& segments, std::string_view name) {
  return core::hash(name, segments.board().hash_seed);
}

CatalogChain& chain_of(const Segments& segments, std::uint64_t recipient) {
  return segments.catalog_chains()[recipient & (segments.geometry().catalog_chains() - 1)];
}

// The lowest sequence number among the matching entries, or 0.
std::uint64_t walk(const Segments& segments, std::uint64_t recipient,
                   std::span<const std::string_view> domains) {
  const std::size_t size = segments.geometry().catalog_entries();
  const std::uint64_t in_view = segments.board().catalogued.load();
  std::uint64_t lowest = 0;
  std::uint32_t index = chain_of(segments, recipient).first.load() - 1;
  for (std::size_t steps = 0; index < size && steps < size; ++steps) {
    const CatalogEntry& entry = segments.catalog_entries()[index];
    const auto covers = [&](std::string_view domain) {
      return hash_of(segments, domain) == entry.domain.load();
    };
    if (entry.recipient.load() == recipient &&
        (domains.empty() || std::ranges::any_of(domains, covers))) {
      const std::uint64_t first = entry.first_event.load();
      if (first <= in_view) lowest = lowest == 0 ? first : std::min(lowest, first);
    }
    index = entry.next.load() - 1;
  }
  return lowest;
}

}  // namespace

// Every access is sequentially consistent, which costs a reader nothing on x86-64.
Waiting look_in_catalog(const Segments& segments, std::string_view recipient,
                        std::span<const std::string_view> domains) noexcept {
  const std::uint64_t hash = hash_of(segments, recipient);
  const Shared32& epoch = segments.board().catalog_epoch;
  const Shared32& version = chain_of(segments, hash).version;
  for (int tries = 0; tries < 8; ++tries) {
    const std::pair before{epoch.load(), version.load()};
    if (before.first % 2 != 0) break;
    const std::uint64_t first = walk(segments, hash, domains);
    if (before == std::pair{epoch.load(), version.load()}) return {first != 0, first};
  }
  return {true, 0};
}

const Shared32& catalog_futex(const Segments& segments, std::string_view recipient) {
  return chain_of(segments, hash_of(segments, recipient)).version;
}

CatalogWriter::CatalogWriter(const Segments& segments) : segments_(segments) {
  WEIR_CRASH_POINT("start.catalog_kept");
  set_trusted(false);
  for (CatalogChain& chain :
       std::span(segments.catalog_chains(), segments.geometry().catalog_chains())) {
    if (chain.first.load() != 0) chain.first.store(0);
  }
}

void CatalogWriter::complete() {
  WEIR_CRASH_POINT("start.catalog_rebuilt");
  complete_ = true;
  set_trusted(homeless_.empty());
}

void CatalogWriter::set_trusted(bool trusted) {
  Shared32& epoch = segments_.board().catalog_epoch;
  if ((epoch.load() % 2 == 0) != trusted) epoch.fetch_add(1);
}

void CatalogWriter::post(core::CabinetId cabinet, const core::CabinetName& name,
                         core::Sequence first_event) {
  if (const auto place = places_.find(cabinet); place != places_.end()) {
    CatalogEntry& entry = segments_.catalog_entries()[place->second];
    entry.first_event.store(raw(first_event));
    if (raw(first_event) > segments_.board().catalogued.load())
      to_wake_.push_back(&chain_of(segments_, entry.recipient.load()));
    return;
  }
  insert(cabinet,
         {hash_of(segments_, name.recipient), hash_of(segments_, name.domain), raw(first_event)});
}

void CatalogWriter::insert(core::CabinetId cabinet, const Posting& posting) {
  CatalogChain& chain = chain_of(segments_, posting.recipient);
  if (freed_.empty() && used_ < segments_.geometry().catalog_entries()) freed_.push_back(used_++);
  if (freed_.empty()) {
    homeless_[cabinet] = posting;
    set_trusted(false);
  } else {
    const std::uint32_t index = places_[cabinet] = freed_.back();
    freed_.pop_back();
    CatalogEntry& entry = segments_.catalog_entries()[index];
    entry.recipient.store(posting.recipient);
    entry.domain.store(posting.domain);
    entry.first_event.store(posting.first_event);
    entry.next.store(chain.first.load());
    WEIR_CRASH_POINT("catalog.entry_written");
    chain.first.store(index + 1);
  }
  to_wake_.push_back(&chain);
}

void CatalogWriter::reveal(core::Sequence last) {
  WEIR_CRASH_POINT("catalog.linked");
  segments_.board().catalogued.store(raw(last));
  WEIR_CRASH_POINT("catalog.revealed");
  for (CatalogChain* chain : std::exchange(to_wake_, {})) {
    futex_signal(chain->version);
  }
}

void CatalogWriter::remove(core::CabinetId cabinet) {
  homeless_.erase(cabinet);
  if (const auto place = places_.extract(cabinet)) {
    const CatalogEntry& entry = segments_.catalog_entries()[place.mapped()];
    CatalogChain& chain = chain_of(segments_, entry.recipient.load());
    Shared32* link = &chain.first;
    while (link->load() != place.mapped() + 1) {
      link = &segments_.catalog_entries()[link->load() - 1].next;
    }
    link->store(entry.next.load());
    WEIR_CRASH_POINT("catalog.unlinked");
    chain.version.fetch_add(1);
    freed_.push_back(place.mapped());
  }
  if (!homeless_.empty() && !freed_.empty()) {
    const auto waiting = homeless_.extract(homeless_.begin());
    insert(waiting.key(), waiting.mapped());
  }
  set_trusted(complete_ && homeless_.empty());
}

}  // namespace weir::ipc
