#include "ipc/c/crossing.h"

using namespace weir;
using namespace weir::c;

static_assert(WEIR_TX_INTERNAL_ERROR == raw(TxStatus::internal_error) &&
              WEIR_APPLIED_NOT_FOUND == raw(Applied::not_found));

struct weir_starting : Starting {};  // NOLINT(readability-identifier-naming): C's name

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

Start start_from_c(const weir_start& start) {
  return {from_c(start.pipeline), start.data.size != 0 ? from_c(start.data) : Start{}.data,
          from_c(start.owner),    from_c(start.external_id),
          from_c(start.webhook),  start.report_progress,
          start.report_status,    Timeout{start.delay_ms}};
}

auto starts_from_c(const weir_start* starts, std::size_t count) {
  return converted<1>(starts, count, start_from_c);
}

void give_started(weir_started* started, const std::vector<Started>& answers) {
  if (started == nullptr) return;
  std::ranges::transform(answers, started, [](const Started& answer) {
    return weir_started{answer.id, answer.duplicate};
  });
}

}  // namespace

weir_decision weir_tx_post(const weir_plane* plane, const weir_start* start, int64_t timeout_ms) {
  return to_c(plane->transactions.post(start_from_c(*start), Timeout{timeout_ms}));
}

weir_status weir_tx_start(const weir_plane* plane, const weir_start* starts, size_t count,
                          int64_t timeout_ms, weir_started* started, weir_error* error) {
  return guarded(error, [&] {
    give_started(started, plane->transactions.start(view(starts_from_c(starts, count)),
                                                    Timeout{timeout_ms}));
  });
}

weir_status weir_tx_start_async(const weir_plane* plane, const weir_start* starts, size_t count,
                                int64_t timeout_ms, weir_starting** starting, weir_error* error) {
  return guarded(error, [&] {
    *starting = new weir_starting{
        plane->transactions.start_async(view(starts_from_c(starts, count)), Timeout{timeout_ms})};
  });
}

weir_status weir_starting_wait(const weir_starting* starting, int64_t timeout_ms,
                               weir_started* started, weir_error* error) {
  return guarded(error, [&] { give_started(started, starting->wait(Timeout{timeout_ms})); });
}

void weir_starting_close(weir_starting* starting) { delete starting; }

weir_status weir_tx_set_switch(const weir_plane* plane, uint64_t id, weir_text name,
                               weir_text value, int64_t timeout_ms, int32_t* applied,
                               weir_error* error) {
  return guarded(error, [&] {
    give(applied,
         raw(plane->transactions.set_switch(id, from_c(name), from_c(value), Timeout{timeout_ms})));
  });
}

weir_status weir_tx_cancel(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                           int32_t* applied, weir_error* error) {
  return guarded(error,
                 [&] { give(applied, raw(plane->transactions.cancel(id, Timeout{timeout_ms}))); });
}

weir_status weir_tx_retry(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                          weir_started* started, weir_error* error) {
  return guarded(
      error, [&] { give_started(started, {plane->transactions.retry(id, Timeout{timeout_ms})}); });
}

weir_status weir_tx_define(const weir_plane* plane, weir_text name, weir_text definition,
                           int64_t timeout_ms, uint64_t* version, weir_error* error) {
  return guarded(error, [&] {
    give(version,
         plane->transactions.define(from_c(name), from_c(definition), Timeout{timeout_ms}));
  });
}

weir_status weir_tx_set_group(const weir_plane* plane, weir_text group,
                              const weir_group_settings* settings, int64_t timeout_ms,
                              weir_error* error) {
  return guarded(error, [&] {
    if (settings->pause && settings->resume)
      throw Error(Error::Code::bad_input, "a group can be paused or resumed, but not both");
    GroupSettings changes;
    if (settings->pause || settings->resume) changes.paused = settings->pause;
    if (settings->time_limit_ms != 0) changes.time_limit = Timeout{settings->time_limit_ms};
    if (settings->attempts != 0) changes.attempts = settings->attempts;
    if (settings->backoff_ms != 0) changes.backoff = Timeout{settings->backoff_ms};
    plane->transactions.set_group(from_c(group), changes, Timeout{timeout_ms});
  });
}

weir_status weir_tx_remove_pipeline(const weir_plane* plane, weir_text name, int64_t timeout_ms,
                                    weir_error* error) {
  return guarded(error,
                 [&] { plane->transactions.remove_pipeline(from_c(name), Timeout{timeout_ms}); });
}

weir_status weir_tx_remove_group(const weir_plane* plane, weir_text group, int64_t timeout_ms,
                                 weir_error* error) {
  return guarded(error,
                 [&] { plane->transactions.remove_group(from_c(group), Timeout{timeout_ms}); });
}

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
