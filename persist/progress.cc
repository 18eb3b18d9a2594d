#include "persist/progress.h"

#include "core/bytes.h"

namespace weir::persist {

using core::raw;

Progress load_progress(const Snapshot& snapshot) {
  const auto bytes = snapshot.get(Table::meta, "progress");
  if (!bytes) return {};
  core::ByteReader in(*bytes);
  return {in.number(),
          in.number(),
          in.number<core::Sequence>(),
          in.number<core::Sequence>(),
          core::from_millis(in.number()),
          in.number<core::AccountId>(),
          in.number<core::AccountId>(),
          std::string(in.text())};
}

void save_progress(Transaction& transaction, const Progress& progress) {
  const auto write = [&](core::ByteWriter& out) {
    for (const std::uint64_t number : {progress.store_id, progress.plane_id, raw(progress.last),
                                       raw(progress.checkpoint), core::to_millis(progress.time),
                                       raw(progress.last_account), raw(progress.indexed_account)}) {
      out.number(number);
    }
    out.text(progress.cursors);
  };
  transaction.put(Table::meta, "progress", core::encoded(80 + progress.cursors.size(), write));
}

}  // namespace weir::persist
