#include "persist/mail_staging.h"

#include "persist/pieces.h"

namespace weir::persist {
namespace {

constexpr std::string_view filing_key = "mail.filing";

std::string staged_key(StagedPart kind, std::size_t number) {
  return core::sortable(0) + static_cast<char>(kind) + core::sortable(number);
}

std::string load_staged_parts(const Snapshot& snapshot, StagedPart kind) {
  std::string whole;
  for (std::size_t number = 0;; ++number) {
    const auto part = get_pieces(snapshot, Table::mail_payloads, staged_key(kind, number),
                                 "a batch of mail that was being filed");
    if (!part) return whole;
    whole += *part;
  }
}

}  // namespace

void stage_part(Draft& draft, StagedPart kind, std::size_t number, std::string_view bytes) {
  put_pieces(draft, Table::mail_payloads, staged_key(kind, number), bytes);
}

std::size_t staged_parts(Draft& draft, StagedPart kind) {
  std::size_t count = 0;
  while (draft.get(Table::mail_payloads, staged_key(kind, count))) {
    ++count;
  }
  return count;
}

void save_filing(Draft& draft, const StagedBatch& batch) {
  draft.put(Table::meta, filing_key,
            core::packed(batch.ticket, batch.filed_events, batch.filed_bytes));
}

void erase_staged_batch(Draft& draft) {
  for (const StagedPart kind : {StagedPart::request, StagedPart::result}) {
    for (std::size_t number = staged_parts(draft, kind); number > 0; --number) {
      erase_pieces(draft, Table::mail_payloads, staged_key(kind, number - 1));
    }
  }
  if (draft.get(Table::meta, filing_key)) draft.erase(Table::meta, filing_key);
}

std::optional<StagedBatch> load_staged_batch(const Snapshot& snapshot) {
  const auto row = snapshot.get(Table::meta, filing_key);
  if (!row) return std::nullopt;
  core::ByteReader in(*row);
  return StagedBatch{std::string(in.text()), load_staged_parts(snapshot, StagedPart::request),
                     load_staged_parts(snapshot, StagedPart::result), in.number(), in.number()};
}

}  // namespace weir::persist
