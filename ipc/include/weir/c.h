#pragma once

// Weir for C99 and later, and for whatever can call C. Each call has the contract of its namesake
// in the C++ headers beside this one. Only the differences are stated here.
//
// - Text is a pointer and a size, and needs no NUL. Times are milliseconds, since 1970 for a date.
// - Start a struct from zero. A member that is left so is absent, or has the meaning beside it.
// - A call that can fail returns a weir_status, and explains it in `error` unless that is NULL. Its
//   other results are set only with WEIR_OK. No state is kept for a thread's last error.
// - What a call gives through a pointer to a pointer is closed once, by the function named beside
//   it, which also takes NULL. It stays usable after its plane is detached.
// - A later release adds functions and constants, and may add members at the end of a struct that
//   the library gives through a pointer to a pointer, or that starts with its `size`. Set that to
//   the struct's `sizeof`. No other struct changes.

// NOLINTBEGIN(modernize-*, readability-identifier-naming): this is C.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

// ---- Text, errors and decisions

typedef struct weir_text {
  const char* data;
  size_t size;
} weir_text;

static inline weir_text weir_str(const char* terminated) {
  const weir_text text = {terminated, terminated != NULL ? strlen(terminated) : 0};
  return text;
}

#define WEIR_DEFAULT_TIMEOUT_MS INT64_C(10000)
// A wait that never ends: no wait will help, or nothing refills the bucket.
#define WEIR_FOREVER_MS INT64_C(31556952000000)

typedef int32_t weir_status;
enum {
  WEIR_OK = 0,
  WEIR_NOT_FOUND = 1,
  WEIR_BAD_INPUT = 2,
  WEIR_UNAVAILABLE = 3,  // nothing has changed, and the call can be repeated
  WEIR_DAMAGED = 4,
  WEIR_IN_DOUBT = 5,  // time ran out, and the request may or may not take effect
  WEIR_LOST = 6       // only from weir_sync()
};

typedef struct weir_error {
  char message[512];  // UTF-8, ended by NUL, and cut short if need be
} weir_error;

enum {
  WEIR_OUTCOME_ALLOWED = 0,
  WEIR_OUTCOME_OVER_LIMIT = 1,
  WEIR_OUTCOME_INVALID = 2,
  WEIR_OUTCOME_LANE_FULL = 3,
  WEIR_OUTCOME_TABLE_FULL = 4,
  WEIR_OUTCOME_NO_LANE = 5,
  WEIR_OUTCOME_NO_PLANE = 6,
  WEIR_OUTCOME_FETCHING = 7,
  WEIR_OUTCOME_OVER_QUOTA = 32,
  WEIR_OUTCOME_INVALID_USAGE = 33,
  WEIR_OUTCOME_WRONG_TOKEN = 34,
  WEIR_OUTCOME_UNKNOWN_APPLICATION = 35,
  WEIR_OUTCOME_UNKNOWN_METRIC = 36,
  WEIR_OUTCOME_WRONG_KEY = 37,
  WEIR_OUTCOME_NEEDS_REFERRER = 38,
  WEIR_OUTCOME_SUSPENDED = 39,
  WEIR_OUTCOME_SERVICE_SUSPENDED = 40,
  WEIR_OUTCOME_UNREACHABLE = 41,
  WEIR_OUTCOME_INVALID_EVENT = 64
};

// Exactly one of `allowed`, `denied` and `unavailable` is true.
typedef struct weir_decision {
  int64_t tokens;
  int64_t retry_after_ms;
  int32_t outcome;
  bool allowed;
  bool denied;
  bool unavailable;
} weir_decision;

// Each is a constant string.
const char* weir_reason(const weir_decision* decision);
const char* weir_version(void);

// ---- The plane

// Safe to share between threads and across fork(), as are weir_buckets and weir_quotas.
typedef struct weir_plane weir_plane;

// An empty name means $WEIR_PLANE, or else "default".
weir_status weir_attach(weir_text name, int64_t timeout_ms, weir_plane** plane, weir_error* error);
void weir_detach(weir_plane* plane);

// After WEIR_IN_DOUBT the changes are still accepted, and a later call may succeed. WEIR_LOST,
// which is reported once, means that the plane's shared memory was discarded first.
weir_status weir_sync(const weir_plane* plane, int64_t timeout_ms, weir_error* error);

weir_status weir_published(const weir_plane* plane, uint64_t* sequence, weir_error* error);

// ---- Buckets

typedef struct weir_buckets weir_buckets;

weir_status weir_buckets_open(const weir_plane* plane, weir_text policy, weir_buckets** buckets,
                              weir_error* error);
void weir_buckets_close(weir_buckets* buckets);

weir_decision weir_bucket_take(const weir_buckets* buckets, weir_text entity, int64_t tokens,
                               int64_t timeout_ms);
weir_decision weir_bucket_give(const weir_buckets* buckets, weir_text entity, int64_t tokens,
                               int64_t timeout_ms);
// `decisions` has room for `count`. Returns how many were allowed.
size_t weir_bucket_take_each(const weir_buckets* buckets, const weir_text* entities, size_t count,
                             int64_t tokens, int64_t timeout_ms, weir_decision* decisions);

typedef struct weir_charge {
  const weir_buckets* buckets;
  weir_text entity;
  int64_t tokens;  // required
} weir_charge;

weir_decision weir_bucket_take_all(const weir_charge* charges, size_t count, int64_t timeout_ms);

enum { WEIR_NOTIFY_PIX_KEY_VALIDATION = 1, WEIR_NOTIFY_TRANSACTION = 2 };
enum { WEIR_NOTIFY_VALID = 1, WEIR_NOTIFY_INVALID = 2 };
enum { WEIR_BANK_NONE = 0, WEIR_BANK_GENIAL = 125, WEIR_BANK_STONE = 197, WEIR_BANK_BS2 = 218 };

typedef struct weir_notification {
  weir_text entity;
  weir_text transaction_id;
  int32_t type;    // required
  int32_t status;  // required
  int32_t bank;
} weir_notification;

weir_decision weir_bucket_notify(const weir_buckets* buckets, const weir_notification* notification,
                                 int64_t timeout_ms);

typedef struct weir_limit {
  int64_t capacity;
  int64_t refill;
  int64_t period_ms;
  bool smooth;
} weir_limit;

// NULL returns the entity to the policy's limit.
weir_decision weir_bucket_set_limit(const weir_buckets* buckets, weir_text entity,
                                    const weir_limit* limit, int64_t timeout_ms);

enum {
  WEIR_SEVERITY_HEALTHY = 1,
  WEIR_SEVERITY_MEDIUM = 2,
  WEIR_SEVERITY_HIGH = 3,
  WEIR_SEVERITY_CRITICAL = 4
};

typedef struct weir_balance {
  int64_t tokens;
  int64_t full_after_ms;
  weir_limit limit;
  int32_t severity;
} weir_balance;

// False if the entity is invalid or the plane unavailable.
bool weir_bucket_peek(const weir_buckets* buckets, weir_text entity, weir_balance* balance);

// ---- Quotas

typedef struct weir_quotas weir_quotas;
typedef bool (*weir_failure_policy)(void* context);

// With a NULL `failure_policy`, the service's own applies.
weir_status weir_quotas_open(const weir_plane* plane, weir_text service,
                             weir_failure_policy failure_policy, void* context,
                             weir_quotas** quotas, weir_error* error);
void weir_quotas_close(weir_quotas* quotas);

typedef struct weir_caller {
  weir_text app_id;
  weir_text app_key;
  weir_text user_key;
  weir_text service_token;  // an attached process needs none for itself
  bool check_token;         // even if it is empty; set it for a token that somebody else has sent
} weir_caller;

typedef struct weir_usage {
  weir_text metric;
  int64_t amount;  // 0 counts nothing
  bool set;
} weir_usage;

enum { WEIR_VERB_AUTHREP = 0, WEIR_VERB_AUTHORIZE = 1, WEIR_VERB_REPORT = 2 };

typedef struct weir_quota_call {
  weir_caller caller;
  const weir_usage* usage;
  size_t usage_count;
  int64_t time_ms;  // for a report; 0 means now
  int32_t verb;
  bool flat;
} weir_quota_call;

// An AuthRep, an authorization or a report.
weir_decision weir_quota_decide(const weir_quotas* quotas, const weir_quota_call* call,
                                int64_t timeout_ms);
// `decisions` has room for `count`. Returns how many were allowed.
size_t weir_quota_decide_each(const weir_quotas* quotas, const weir_quota_call* calls, size_t count,
                              int64_t timeout_ms, weir_decision* decisions);

enum {
  WEIR_PERIOD_MINUTE = 0,
  WEIR_PERIOD_HOUR = 1,
  WEIR_PERIOD_DAY = 2,
  WEIR_PERIOD_WEEK = 3,
  WEIR_PERIOD_MONTH = 4,
  WEIR_PERIOD_YEAR = 5,
  WEIR_PERIOD_ETERNITY = 6
};

typedef struct weir_counter {
  weir_text metric;
  int64_t current;
  int64_t max;
  int64_t asked;
  int64_t start_ms;  // neither means anything for eternity
  int64_t end_ms;
  int32_t period;
} weir_counter;

typedef struct weir_standing {
  weir_decision decision;
  weir_text plan;
  const weir_counter* counters;
  size_t counter_count;
  bool found;
} weir_standing;

// As weir_quota_decide(), with the application's counters.
weir_status weir_quota_standing(const weir_quotas* quotas, const weir_quota_call* call,
                                int64_t timeout_ms, weir_standing** standing, weir_error* error);
void weir_standing_close(weir_standing* standing);

// ---- Metering

// It holds no pointer, so it may be copied, and needs no closing. Zero is not valid.
typedef struct weir_trace {
  uint64_t opaque[36];
} weir_trace;

// Each returns whether `trace` is now valid.
bool weir_trace_make(weir_text tenant, weir_text subtenant, weir_trace* trace);
bool weir_trace_parse(weir_text text, weir_trace* trace);
bool weir_trace_from_headers(weir_text traceparent, weir_text baggage, weir_trace* trace);
bool weir_trace_set_tenant(weir_text tenant, weir_text subtenant, weir_trace* trace);

enum {
  WEIR_TRACE_ID = 0,
  WEIR_TRACE_TRACEPARENT = 1,
  WEIR_TRACE_BAGGAGE = 2,
  WEIR_TRACE_TENANT = 3,
  WEIR_TRACE_SUBTENANT = 4,
  // For a call that you make: the same trace and flags, with a new parent id each time.
  WEIR_TRACE_OUTGOING_TRACEPARENT = 5
};
#define WEIR_TRACE_TEXT_SIZE 1024

// Writes one of those forms and a NUL, and returns the form's size: 0 if the trace is not valid.
size_t weir_trace_text(const weir_trace* trace, int32_t form, char text[WEIR_TRACE_TEXT_SIZE]);

// A usage event's attribute, or a change's field.
typedef struct weir_field {
  weir_text name;
  weir_text text;
  int64_t number;
  bool is_text;  // you need to set it only for a text that may be empty
} weir_field;

enum {
  WEIR_PHASE_WHOLE = 0,
  WEIR_PHASE_REQUEST = 1,
  WEIR_PHASE_RESPONSE = 2,
  WEIR_PHASE_DENIED = 3
};

typedef struct weir_usage_event {
  weir_text type;  // empty means "request"
  weir_text tenant;
  weir_text subtenant;
  weir_text app;
  weir_text app_id;
  weir_text account;
  weir_text gateway;
  const weir_trace* trace;
  const weir_field* attributes;
  size_t attribute_count;
  int64_t time_ms;  // 0 means now
  int32_t phase;
} weir_usage_event;

weir_decision weir_meter_record(const weir_plane* plane, const weir_usage_event* event,
                                int64_t timeout_ms);

// ---- Mailboxes

typedef struct weir_mail_event {
  weir_text recipient;
  weir_text domain;
  weir_text type;
  weir_text id;
  weir_text payload;
  uint32_t weight;
  bool alone;  // it is not bundleable
  bool json;
} weir_mail_event;

enum { WEIR_SAVE_SAVED = 0, WEIR_SAVE_DUPLICATE = 1, WEIR_SAVE_CONFLICT = 2 };

typedef struct weir_saved {
  uint64_t sequence;
  int32_t outcome;
} weir_saved;

// `saved` has room for the whole batch, or is NULL.
weir_status weir_mail_save(const weir_plane* plane, const weir_mail_event* events, size_t count,
                           int64_t timeout_ms, weir_saved* saved, weir_error* error);

// The same in two steps. An event loop can give both a timeout of 0, and repeat the wait, which
// also sends the rest of a large batch, until it is no longer in doubt.
typedef struct weir_saving weir_saving;
weir_status weir_mail_save_async(const weir_plane* plane, const weir_mail_event* events,
                                 size_t count, int64_t timeout_ms, weir_saving** saving,
                                 weir_error* error);
weir_status weir_saving_wait(const weir_saving* saving, int64_t timeout_ms, weir_saved* saved,
                             weir_error* error);
void weir_saving_close(weir_saving* saving);

// `sequence` may be NULL.
bool weir_mail_waiting(const weir_plane* plane, weir_text recipient, const weir_text* domains,
                       size_t domain_count, uint64_t* sequence);

typedef struct weir_bundle {
  uint64_t id;
  weir_text domain;
  weir_text type;
  uint64_t weight;
  size_t size;
} weir_bundle;

typedef struct weir_bundled_event {
  weir_mail_event event;
  uint64_t sequence;
  int64_t time_ms;
} weir_bundled_event;

// `bundle` becomes NULL if there is no mail.
weir_status weir_mail_peek(const weir_plane* plane, weir_text recipient, const weir_text* domains,
                           size_t domain_count, int64_t wait_ms, int64_t timeout_ms,
                           weir_bundle** bundle, weir_error* error);
// `event` belongs to the bundle, and lasts until the next call. It becomes NULL after the last.
weir_status weir_bundle_next(weir_bundle* bundle, int64_t timeout_ms,
                             const weir_bundled_event** event, weir_error* error);
void weir_bundle_close(weir_bundle* bundle);

enum { WEIR_ACK_DONE = 0, WEIR_ACK_REPEATED = 1, WEIR_ACK_NOT_FOUND = 2 };

// `ack` may be NULL.
weir_status weir_mail_ack(const weir_plane* plane, weir_text recipient, uint64_t bundle,
                          int64_t timeout_ms, int32_t* ack, weir_error* error);
// Acknowledges `bundle` and peeks, in one commit. `next` becomes NULL if there is no more mail. If
// the recipient has no such bundle, it fails with WEIR_NOT_FOUND and changes nothing.
weir_status weir_mail_ack_and_peek(const weir_plane* plane, weir_text recipient, uint64_t bundle,
                                   const weir_text* domains, size_t domain_count, int64_t wait_ms,
                                   int64_t timeout_ms, weir_bundle** next, weir_error* error);

// These two return once the change is accepted, and weir_sync() waits until it is published.
weir_decision weir_mail_post(const weir_plane* plane, const weir_mail_event* event,
                             int64_t timeout_ms);
weir_decision weir_mail_post_ack(const weir_plane* plane, weir_text recipient, uint64_t bundle,
                                 int64_t timeout_ms);

// ---- Transactions

typedef struct weir_start {
  weir_text pipeline;
  weir_text data;  // empty means "{}"
  weir_text owner;
  weir_text external_id;
  weir_text webhook;
  int64_t delay_ms;
  bool report_progress;
  bool report_status;
} weir_start;

typedef struct weir_started {
  uint64_t id;
  bool duplicate;
} weir_started;

// `started` has room for the whole batch, or is NULL.
weir_status weir_tx_start(const weir_plane* plane, const weir_start* starts, size_t count,
                          int64_t timeout_ms, weir_started* started, weir_error* error);

// Returns once the start is accepted, and weir_sync() waits until it is published.
weir_decision weir_tx_post(const weir_plane* plane, const weir_start* start, int64_t timeout_ms);

typedef struct weir_starting weir_starting;
weir_status weir_tx_start_async(const weir_plane* plane, const weir_start* starts, size_t count,
                                int64_t timeout_ms, weir_starting** starting, weir_error* error);
weir_status weir_starting_wait(const weir_starting* starting, int64_t timeout_ms,
                               weir_started* started, weir_error* error);
void weir_starting_close(weir_starting* starting);

typedef struct weir_start_options {
  size_t size;
  weir_text key;
  int64_t priority;
} weir_start_options;

// `options` has one for each start.
weir_status weir_tx_start_with(const weir_plane* plane, const weir_start* starts,
                               const weir_start_options* options, size_t count, int64_t timeout_ms,
                               weir_started* started, weir_error* error);
weir_decision weir_tx_post_with(const weir_plane* plane, const weir_start* start,
                                const weir_start_options* options, int64_t timeout_ms);
weir_status weir_tx_start_async_with(const weir_plane* plane, const weir_start* starts,
                                     const weir_start_options* options, size_t count,
                                     int64_t timeout_ms, weir_starting** starting,
                                     weir_error* error);

enum { WEIR_APPLIED_DONE = 0, WEIR_APPLIED_TOO_LATE = 1, WEIR_APPLIED_NOT_FOUND = 2 };

// `applied`, `started` and `version` may be NULL.
weir_status weir_tx_set_switch(const weir_plane* plane, uint64_t id, weir_text name,
                               weir_text value, int64_t timeout_ms, int32_t* applied,
                               weir_error* error);
weir_status weir_tx_cancel(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                           int32_t* applied, weir_error* error);
weir_status weir_tx_retry(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                          weir_started* started, weir_error* error);
weir_status weir_tx_compensate(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                               weir_started* started, weir_error* error);
weir_status weir_tx_define(const weir_plane* plane, weir_text name, weir_text definition,
                           int64_t timeout_ms, uint64_t* version, weir_error* error);

// What is zero stays as it is.
typedef struct weir_group_settings {
  int64_t time_limit_ms;
  int64_t backoff_ms;
  uint32_t attempts;
  bool pause;
  bool resume;
} weir_group_settings;

weir_status weir_tx_set_group(const weir_plane* plane, weir_text group,
                              const weir_group_settings* settings, int64_t timeout_ms,
                              weir_error* error);
weir_status weir_tx_configure_group(const weir_plane* plane, weir_text group, weir_text settings,
                                    int64_t timeout_ms, weir_error* error);
weir_status weir_tx_set_schedule(const weir_plane* plane, weir_text name, weir_text definition,
                                 int64_t timeout_ms, weir_error* error);
weir_status weir_tx_remove_schedule(const weir_plane* plane, weir_text name, int64_t timeout_ms,
                                    weir_error* error);
weir_status weir_tx_remove_pipeline(const weir_plane* plane, weir_text name, int64_t timeout_ms,
                                    weir_error* error);
weir_status weir_tx_remove_group(const weir_plane* plane, weir_text group, int64_t timeout_ms,
                                 weir_error* error);

enum {
  WEIR_TX_QUEUED = 0,
  WEIR_TX_RUNNING = 1,
  WEIR_TX_SLEEPING = 2,
  WEIR_TX_SUCCESS = 3,
  WEIR_TX_FAILED = 4,
  WEIR_TX_ABORTED = 5,
  WEIR_TX_TIMEOUT = 6,
  WEIR_TX_INTERNAL_ERROR = 7
};

typedef struct weir_transaction {
  uint64_t id;
  uint64_t revision;
  weir_text pipeline;
  weir_text owner;
  weir_text external_id;
  weir_text data;
  weir_text progress;
  weir_text error;
  weir_text awaited;
  const weir_field* switches;
  size_t switch_count;
  int64_t created_ms;
  int64_t updated_ms;
  int64_t wakes_ms;  // 0 if it does not, like the next three
  int64_t ended_ms;
  uint64_t retry_of;
  uint64_t retried_as;
  int32_t status;
  bool finished;
} weir_transaction;

// `transaction` becomes NULL if there is no such one.
weir_status weir_tx_status(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                           weir_transaction** transaction, weir_error* error);
weir_status weir_tx_find(const weir_plane* plane, weir_text owner, weir_text external_id,
                         int64_t timeout_ms, weir_transaction** transaction, weir_error* error);
weir_status weir_tx_await_end(const weir_plane* plane, uint64_t id, int64_t wait_ms,
                              int64_t timeout_ms, weir_transaction** transaction,
                              weir_error* error);
weir_status weir_tx_await_change(const weir_plane* plane, uint64_t id, uint64_t revision,
                                 int64_t wait_ms, int64_t timeout_ms,
                                 weir_transaction** transaction, weir_error* error);
void weir_transaction_close(weir_transaction* transaction);

enum {
  WEIR_HOLD_NONE = 0,
  WEIR_HOLD_KEY = 1,
  WEIR_HOLD_RATE = 2,
  WEIR_HOLD_WORKER = 3,
  WEIR_HOLD_CHILDREN = 4,
  WEIR_HOLD_STEP = 5
};

typedef struct weir_details {
  const weir_transaction* transaction;
  weir_text key;
  weir_text group;
  weir_text step_type;
  weir_text step_pipeline;
  int64_t priority;
  uint64_t parent;
  uint64_t step;
  uint64_t attempt;
  int32_t held_by;
  bool compensating;
  bool compensated;
} weir_details;

// `details` becomes NULL if there is no such transaction, and so does `history`.
weir_status weir_tx_details(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                            weir_details** details, weir_error* error);
void weir_details_close(weir_details* details);

typedef struct weir_attempt {
  weir_text pipeline;
  weir_text type;
  weir_text outcome;
  weir_text error;
  uint64_t step;
  uint64_t attempt;
  uint64_t times;
  int64_t started_ms;
  int64_t ended_ms;
  bool compensation;
} weir_attempt;

typedef struct weir_history {
  weir_text input;
  uint64_t dropped;
  const weir_attempt* attempts;
  size_t attempt_count;
} weir_history;

weir_status weir_tx_history(const weir_plane* plane, uint64_t id, int64_t timeout_ms,
                            weir_history** history, weir_error* error);
void weir_history_close(weir_history* history);

typedef struct weir_filter {
  size_t size;
  weir_text pipeline;
  weir_text owner;
  weir_text key;
  weir_text group;
  uint64_t parent;
  int64_t since_ms;
  int64_t until_ms;
  int32_t status;  // it counts only with `has_status`
  bool has_status;
} weir_filter;

typedef struct weir_page {
  const weir_details* const* rows;
  size_t row_count;
  weir_text next;  // bytes, which need not be UTF-8
} weir_page;

typedef struct weir_changed {
  uint64_t changed;
  uint64_t skipped;
} weir_changed;

weir_status weir_tx_list(const weir_plane* plane, const weir_filter* filter, weir_text from,
                         size_t limit, int64_t timeout_ms, weir_page** page, weir_error* error);
void weir_page_close(weir_page* page);
// `changed` may be NULL.
weir_status weir_tx_cancel_all(const weir_plane* plane, const weir_filter* filter,
                               int64_t timeout_ms, weir_changed* changed, weir_error* error);
weir_status weir_tx_retry_all(const weir_plane* plane, const weir_filter* filter,
                              int64_t timeout_ms, weir_changed* changed, weir_error* error);

// ---- Workers

// It lasts until the step's function returns.
typedef struct weir_step {
  uint64_t transaction;
  uint64_t attempt;
  weir_text data;
  weir_text config;
  weir_text idempotency_key;
  weir_text child_error;
  bool child_returned;
  bool child_failed;
} weir_step;

// False if the switch is not set.
bool weir_step_switch(const weir_step* step, weir_text name, weir_text* value);
weir_text weir_step_owner(const weir_step* step);
weir_text weir_step_key(const weir_step* step);
weir_text weir_step_external_id(const weir_step* step);
// Its size is 0 if there is none.
weir_text weir_step_undone_output(const weir_step* step);
bool weir_step_heartbeat(const weir_step* step);
bool weir_step_cancel_waits(const weir_step* step);
bool weir_step_revoked(const weir_step* step);
weir_status weir_step_report_progress(const weir_step* step, weir_text report, weir_error* error);

enum {
  WEIR_STEP_SUCCEED = 0,     // data
  WEIR_STEP_CHECKPOINT = 1,  // data
  WEIR_STEP_SLEEP = 2,       // data, time_ms
  WEIR_STEP_FAIL = 3,        // text: why
  WEIR_STEP_ABORT = 4,       // text: why
  WEIR_STEP_TIME_OUT = 5,    // text: why
  WEIR_STEP_RETRY = 6,       // text: why; time_ms, or 0 for the back-off
  WEIR_STEP_WAIT = 7,        // text: the switch; time_ms, or 0 for no timeout
  WEIR_STEP_CALL = 8,        // text: the pipeline; data
  WEIR_STEP_NOT_NOW = 9      // as WEIR_STEP_RETRY
};

typedef struct weir_step_result {
  weir_text data;  // empty leaves the data as it was
  weir_text text;
  int64_t time_ms;
  int32_t kind;
} weir_step_result;

// Copies the result. A step whose function returns without one is tried again.
void weir_step_finish(weir_step* step, const weir_step_result* result);

typedef struct weir_worker weir_worker;
typedef void (*weir_step_type)(weir_step* step, void* context);

weir_status weir_worker_open(const weir_plane* plane, weir_text group, weir_text version,
                             weir_worker** worker, weir_error* error);
weir_status weir_worker_add(weir_worker* worker, weir_text name, weir_step_type type, void* context,
                            weir_error* error);
weir_status weir_worker_run(weir_worker* worker, uint32_t threads, weir_error* error);
// From any thread, or a signal handler.
void weir_worker_stop(weir_worker* worker);
void weir_worker_close(weir_worker* worker);

// ---- The change feed

typedef struct weir_feed weir_feed;

typedef struct weir_change {
  uint64_t sequence;
  int64_t time_ms;
  weir_text system;
  weir_text kind;
  const weir_field* fields;
  size_t field_count;
} weir_change;

weir_status weir_feed_open(const weir_plane* plane, uint64_t from, const weir_text* kinds,
                           size_t kind_count, int64_t timeout_ms, weir_feed** feed,
                           weir_error* error);
// `change` belongs to the feed, and lasts until the next call. It becomes NULL after the timeout.
weir_status weir_feed_next(weir_feed* feed, int64_t timeout_ms, const weir_change** change,
                           weir_error* error);
uint64_t weir_feed_position(const weir_feed* feed);
void weir_feed_close(weir_feed* feed);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

// NOLINTEND(modernize-*, readability-identifier-naming)
