#include "ipc/c/crossing.h"

using namespace weir;
using namespace weir::c;

static_assert(WEIR_TX_INTERNAL_ERROR == raw(TxStatus::internal_error) &&
              WEIR_APPLIED_NOT_FOUND == raw(Applied::not_found));

struct weir_starting : Starting {};  // NOLINT(readability-identifier-naming): C's name

namespace {

Start start_from_c(const weir_start& start) {
  return {from_c(start.pipeline), start.data.size != 0 ? from_c(start.data) : Start{}.data,
          from_c(start.owner),    from_c(start.external_id),
          from_c(start.webhook),  start.report_progress,
          start.report_status,    Timeout{start.delay_ms}};
}

auto starts_from_c(const weir_start* starts, std::size_t count) {
  return converted<1>(starts, count, start_from_c);
}

// One of another size is not read, and gets a size that the C++ call refuses.
StartOptions options_from_c(const weir_start_options& options) {
  if (options.size != sizeof options) return {.size = 0};
  return {.key = from_c(options.key), .priority = options.priority};
}

auto all_options_from_c(const weir_start_options* options, std::size_t count) {
  const bool known = count == 0 || options->size == sizeof *options;
  return converted<1>(options, known ? count : 1, options_from_c);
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

weir_decision weir_tx_post_with(const weir_plane* plane, const weir_start* start,
                                const weir_start_options* options, int64_t timeout_ms) {
  return to_c(plane->transactions.post_with(start_from_c(*start), options_from_c(*options),
                                            Timeout{timeout_ms}));
}

weir_status weir_tx_start_with(const weir_plane* plane, const weir_start* starts,
                               const weir_start_options* options, size_t count, int64_t timeout_ms,
                               weir_started* started, weir_error* error) {
  return guarded(error, [&] {
    give_started(started, plane->transactions.start_with(view(starts_from_c(starts, count)),
                                                         view(all_options_from_c(options, count)),
                                                         Timeout{timeout_ms}));
  });
}

weir_status weir_tx_start_async_with(const weir_plane* plane, const weir_start* starts,
                                     const weir_start_options* options, size_t count,
                                     int64_t timeout_ms, weir_starting** starting,
                                     weir_error* error) {
  return guarded(error, [&] {
    *starting = new weir_starting{plane->transactions.start_async_with(
        view(starts_from_c(starts, count)), view(all_options_from_c(options, count)),
        Timeout{timeout_ms})};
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

weir_status weir_tx_compensate(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                               weir_started* started, weir_error* error) {
  return guarded(error, [&] {
    give_started(started, {plane->transactions.compensate(id, Timeout{timeout_ms})});
  });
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

weir_status weir_tx_configure_group(const weir_plane* plane, weir_text group, weir_text settings,
                                    int64_t timeout_ms, weir_error* error) {
  return guarded(error, [&] {
    plane->transactions.configure_group(from_c(group), from_c(settings), Timeout{timeout_ms});
  });
}

weir_status weir_tx_set_schedule(const weir_plane* plane, weir_text name, weir_text definition,
                                 int64_t timeout_ms, weir_error* error) {
  return guarded(error, [&] {
    plane->transactions.set_schedule(from_c(name), from_c(definition), Timeout{timeout_ms});
  });
}

weir_status weir_tx_remove_schedule(const weir_plane* plane, weir_text name, int64_t timeout_ms,
                                    weir_error* error) {
  return guarded(error,
                 [&] { plane->transactions.remove_schedule(from_c(name), Timeout{timeout_ms}); });
}
