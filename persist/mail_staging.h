#pragma once

// The rows of a large batch of mail that is being filed over several commits. They let the next
// daemon finish it. The request and its result are kept in parts, as payloads of event 0.

#include <optional>
#include <string>

#include "persist/draft.h"

namespace weir::persist {

struct StagedBatch {
  std::string ticket;  // the key of its stored answer
  std::string request;
  std::string result{};
  std::size_t filed_events = 0;
  std::size_t filed_bytes = 0;  // of the request
};

enum class StagedPart : char { request = 'q', result = 'r' };

// Each kind of part is numbered from 0.
void stage_part(Draft& draft, StagedPart kind, std::size_t number, std::string_view bytes);
std::size_t staged_parts(Draft& draft, StagedPart kind);
// From the first of these on, the batch must be finished. Until then its parts may be dropped.
void save_filing(Draft& draft, const StagedBatch& batch);
void erase_staged_batch(Draft& draft);

// Empty unless its filing has begun. Throws `damaged`.
std::optional<StagedBatch> load_staged_batch(const Snapshot& snapshot);

}  // namespace weir::persist
