// The calls that read transactions, or go by a filter.

#include <deque>

#include "ipc/c/crossing.h"

using namespace weir;
using namespace weir::c;

static_assert(WEIR_HOLD_STEP == raw(TxHold::step));

namespace {

struct HeldTransaction : weir_transaction {
  explicit HeldTransaction(Transaction given) : weir_transaction{}, tx(std::move(given)) {
    for (const auto& [name, value] : tx.switches) {
      rows.push_back({to_c(name), to_c(value), 0, true});
    }
    static_cast<weir_transaction&>(*this) = {.id = tx.id,
                                             .revision = tx.revision,
                                             .pipeline = to_c(tx.pipeline),
                                             .owner = to_c(tx.owner),
                                             .external_id = to_c(tx.external_id),
                                             .data = to_c(tx.data),
                                             .progress = to_c(tx.progress),
                                             .error = to_c(tx.error),
                                             .awaited = to_c(tx.awaited),
                                             .switches = rows.data(),
                                             .switch_count = rows.size(),
                                             .created_ms = to_c(tx.created),
                                             .updated_ms = to_c(tx.updated),
                                             .wakes_ms = to_c(tx.wakes.value_or(Date{})),
                                             .ended_ms = to_c(tx.ended.value_or(Date{})),
                                             .retry_of = tx.retry_of,
                                             .retried_as = tx.retried_as,
                                             .status = raw(tx.status),
                                             .finished = tx.finished()};
  }

  Transaction tx;
  std::vector<weir_field> rows;
};

weir_status give_transaction(weir_transaction** transaction, weir_error* error, const auto& find) {
  return guarded(error, [&] {
    std::optional<Transaction> found = find();
    *transaction = found ? new HeldTransaction(*std::move(found)) : nullptr;
  });
}

struct HeldDetails : weir_details {
  explicit HeldDetails(TxDetails given)
      : weir_details{}, all(std::move(given)), held(std::move(all.transaction)) {
    static_cast<weir_details&>(*this) = {.transaction = &held,
                                         .key = to_c(all.key),
                                         .group = to_c(all.group),
                                         .step_type = to_c(all.step_type),
                                         .step_pipeline = to_c(all.step_pipeline),
                                         .priority = all.priority,
                                         .parent = all.parent,
                                         .step = all.step,
                                         .attempt = all.attempt,
                                         .held_by = raw(all.held_by),
                                         .compensating = all.compensating,
                                         .compensated = all.compensated};
  }

  TxDetails all;
  HeldTransaction held;
};

struct HeldHistory : weir_history {
  explicit HeldHistory(TxHistory given) : weir_history{}, all(std::move(given)) {
    for (const TxAttempt& one : all.attempts) {
      rows.push_back({to_c(one.pipeline), to_c(one.type), to_c(one.outcome), to_c(one.error),
                      one.step, one.attempt, one.times, to_c(one.started), to_c(one.ended),
                      one.compensation});
    }
    static_cast<weir_history&>(*this) = {to_c(all.input), all.dropped, rows.data(), rows.size()};
  }

  TxHistory all;
  std::vector<weir_attempt> rows;
};

struct HeldPage : weir_page {
  explicit HeldPage(TxPage given) : weir_page{}, cursor(std::move(given.next)) {
    for (TxDetails& row : given.rows) {
      pointers.push_back(&held.emplace_back(std::move(row)));
    }
    static_cast<weir_page&>(*this) = {pointers.data(), pointers.size(), to_c(cursor)};
  }

  std::string cursor;
  std::deque<HeldDetails> held;
  std::vector<const weir_details*> pointers;
};

// One of another size is not read, and gets a size that the C++ call refuses.
TxFilter filter_from_c(const weir_filter& filter) {
  if (filter.size != sizeof filter) return {.size = 0};
  return {
      .status = filter.has_status ? std::optional(narrowed<TxStatus>(filter.status)) : std::nullopt,
      .pipeline = from_c(filter.pipeline),
      .owner = from_c(filter.owner),
      .key = from_c(filter.key),
      .group = from_c(filter.group),
      .parent = filter.parent,
      .since = date_unless_zero(filter.since_ms),
      .until = date_unless_zero(filter.until_ms)};
}

void give_changed(weir_changed* changed, TxChanged counts) {
  give(changed, {counts.changed, counts.skipped});
}

}  // namespace

weir_status weir_tx_status(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                           weir_transaction** transaction, weir_error* error) {
  return give_transaction(transaction, error,
                          [&] { return plane->transactions.status(id, Timeout{timeout_ms}); });
}

weir_status weir_tx_find(const weir_plane* plane, weir_text owner, weir_text external_id,
                         int64_t timeout_ms, weir_transaction** transaction, weir_error* error) {
  return give_transaction(transaction, error, [&] {
    return plane->transactions.find(from_c(owner), from_c(external_id), Timeout{timeout_ms});
  });
}

weir_status weir_tx_await_end(const weir_plane* plane, uint64_t id, int64_t wait_ms,
                              int64_t timeout_ms, weir_transaction** transaction,
                              weir_error* error) {
  return give_transaction(transaction, error, [&] {
    return plane->transactions.await_end(id, Timeout{wait_ms}, Timeout{timeout_ms});
  });
}

weir_status weir_tx_await_change(const weir_plane* plane, uint64_t id, uint64_t revision,
                                 int64_t wait_ms, int64_t timeout_ms,
                                 weir_transaction** transaction, weir_error* error) {
  return give_transaction(transaction, error, [&] {
    return plane->transactions.await_change(id, revision, Timeout{wait_ms}, Timeout{timeout_ms});
  });
}

void weir_transaction_close(weir_transaction* transaction) {
  delete static_cast<HeldTransaction*>(transaction);
}

weir_status weir_tx_details(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                            weir_details** details, weir_error* error) {
  return guarded(error, [&] {
    auto found = plane->transactions.details(id, Timeout{timeout_ms});
    *details = found ? new HeldDetails(*std::move(found)) : nullptr;
  });
}

void weir_details_close(weir_details* details) { delete static_cast<HeldDetails*>(details); }

weir_status weir_tx_history(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                            weir_history** history, weir_error* error) {
  return guarded(error, [&] {
    auto found = plane->transactions.history(id, Timeout{timeout_ms});
    *history = found ? new HeldHistory(*std::move(found)) : nullptr;
  });
}

void weir_history_close(weir_history* history) { delete static_cast<HeldHistory*>(history); }

weir_status weir_tx_list(const weir_plane* plane, const weir_filter* filter, weir_text from,
                         size_t limit, int64_t timeout_ms, weir_page** page, weir_error* error) {
  return guarded(error, [&] {
    *page = new HeldPage(
        plane->transactions.list(filter_from_c(*filter), from_c(from), limit, Timeout{timeout_ms}));
  });
}

void weir_page_close(weir_page* page) { delete static_cast<HeldPage*>(page); }

weir_status weir_tx_cancel_all(const weir_plane* plane, const weir_filter* filter,
                               int64_t timeout_ms, weir_changed* changed, weir_error* error) {
  return guarded(error, [&] {
    give_changed(changed,
                 plane->transactions.cancel_all(filter_from_c(*filter), Timeout{timeout_ms}));
  });
}

weir_status weir_tx_retry_all(const weir_plane* plane, const weir_filter* filter,
                              int64_t timeout_ms, weir_changed* changed, weir_error* error) {
  return guarded(error, [&] {
    give_changed(changed,
                 plane->transactions.retry_all(filter_from_c(*filter), Timeout{timeout_ms}));
  });
}
