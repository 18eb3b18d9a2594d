#pragma once

// Writes the volumes by which lists find transactions (see persist/tx/volumes.h), and erases those
// whose transactions have all expired. The open volume is in the heap, so a daemon that starts
// reads the transactions after the last volume again. That also indexes a store of release 1.0.

#include "persist/tx/volumes.h"
#include "tools/systems/tx/books.h"

namespace weir::tx {

class Indexer final : public Follower {
 public:
  Indexer(engine::Context& context, const Definitions& definitions, Books& books)
      : draft_(context.draft), definitions_(definitions), books_(books) {}
  void recover() { read_to_ = persist::indexed_until(draft_.snapshot()); }

  void follow(const Before& before, const core::TxState& state) override;

  // Looks at some of the volumes, if transactions have expired since it last looked at them all.
  void tick();
  [[nodiscard]] bool has_work() const { return read_to_.has_value(); }
  // Reads one stored transaction. False if there is none left to read.
  bool step();

 private:
  void add(const core::TxState& state);

  persist::Draft& draft_;
  const Definitions& definitions_;
  Books& books_;
  persist::OpenVolume open_;
  std::optional<core::TxId> read_to_;  // empty once all that are stored have been added
  std::optional<core::TxId> swept_to_ = core::TxId{};  // empty between sweeps
  std::uint64_t erased_before_sweep_ = 0;
};

}  // namespace weir::tx
