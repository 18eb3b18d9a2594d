#include "tools/daemon/engine.h"

namespace weir::tools {

Engine::Engine(const Recovered& from, const persist::Store& store)
    : segments(*from.segments),
      clock(segments.board()),
      journal(from.progress.last),
      books(journal, segments.geometry().cells, from.policies, from.progress.last_account),
      seen(store),
      sink(segments, books, seen,
           [this](ipc::Origin origin, bool duplicate) { merge.command_done(origin, duplicate); }),
      merge(segments, sink, from.cursors),
      sweeper(segments, books),
      checkpoint(books, from.unindexed),
      keeper(segments, books, recovered_merge(from), sink, seen),
      gauges(segments) {}

// The keeper may write to the daemon's lane only after this.
ipc::LaneMerge& Engine::recovered_merge(const Recovered& from) {
  for (const core::PlacedAccount& placed : from.accounts) {
    books.restore(placed);
  }
  merge.release(from.cursors);
  sweeper.recover();
  merge.recover();
  return merge;
}

}  // namespace weir::tools
