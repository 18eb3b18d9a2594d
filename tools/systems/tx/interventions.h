#pragma once

// Cancellations, retries and compensations, of one transaction or of all that match a selection.

#include "tools/systems/tx/books.h"
#include "weir/tx.h"

namespace weir::tx {

// A call that throws has changed nothing.
class Interventions {
 public:
  Interventions(engine::Context& context, Definitions& definitions, Books& books)
      : context_(context), definitions_(definitions), books_(books) {}

  Applied cancel(core::TxId id, core::Instant now);
  // The same, but it leaves one that is being compensated alone. False if it did nothing.
  bool cancel_unless_undoing(core::TxId id, core::Instant now);

  // Gives it a successor (see core/tx/retry.h), or finds the one that it has.
  Started succeed(core::TxId id, bool to_compensate, core::Instant now);
  // The same with no checks, as a child of `parent`. It need not be in the store any more.
  core::TxId start_successor(LoadedTx& old, bool to_compensate, core::TxId parent,
                             core::Instant now);

  // One request's part of a change to many. ipc/wire/tx.h has the request and the result.
  std::string change_all(core::ByteReader request, bool to_retry, core::Instant now);

 private:
  void cancel(LoadedTx& tx, core::Instant now);
  bool has_done_with(core::TxId parent);

  engine::Context& context_;
  Definitions& definitions_;
  Books& books_;
};

}  // namespace weir::tx
