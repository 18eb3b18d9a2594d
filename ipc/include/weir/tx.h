#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "weir/decision.h"
#include "weir/error.h"

namespace weir {

namespace ipc {
class Client;
}

// A transaction's data, its progress reports and its switches' values are JSON, up to 32 deep.
inline constexpr std::size_t max_data_size = 1U << 20U;

enum class TxStatus : std::uint8_t {
  queued,
  running,
  sleeping,
  success,
  failed,
  aborted,
  timeout,
  internal_error
};

struct Start {
  std::string_view pipeline{};
  std::string_view data = "{}";
  std::string_view owner{};        // up to 128 bytes, like `external_id`
  std::string_view external_id{};  // with one, starting again finds the first transaction
  std::string_view webhook{};      // a URL that is told of its end
  bool report_progress = false;    // and of each progress report
  bool report_status = false;      // and of each change of status
  std::chrono::milliseconds delay{};
};

// What a Start has no room for. Later releases add members at the end, so leave `size` as it is.
struct StartOptions {
  std::size_t size = sizeof(StartOptions);
  // Up to 128 bytes. Those of one group that share it run in the order in which they were started.
  std::string_view key{};
  std::int64_t priority = 0;  // from -1000 to 1000; higher ones go first
};

struct Started {
  std::uint64_t id = 0;
  bool duplicate = false;
};

// A batch on its way. Dropping it does not stop the batch.
class WEIR_API Starting {
 public:
  // Returns once the batch is published. After an Error with the code `in_doubt`, it can be called
  // again.
  // NOLINTNEXTLINE(modernize-use-nodiscard): the caller may have no use for the ids.
  std::vector<Started> wait(Timeout timeout = default_timeout) const;

  struct State;

 private:
  friend class Transactions;

  explicit Starting(std::shared_ptr<State> state) : state_(std::move(state)) {}

  std::shared_ptr<State> state_;
};

// A transaction as of its last checkpoint.
struct Transaction {
  using Time = std::chrono::sys_time<std::chrono::milliseconds>;

  [[nodiscard]] bool finished() const { return status >= TxStatus::success; }

  std::uint64_t id = 0;
  TxStatus status{};
  std::uint64_t revision = 0;  // it grows with each change, except from `queued` to `running`
  std::string pipeline;
  std::string owner;
  std::string external_id;
  std::string data;
  std::string progress;  // the last report, or empty
  std::string error;     // why it ended badly, or why its step is being tried again
  std::string awaited;   // the switch that it waits for
  std::vector<std::pair<std::string, std::string>> switches;
  Time created;
  Time updated;
  std::optional<Time> wakes;
  std::optional<Time> ended;
  std::uint64_t retry_of = 0;
  std::uint64_t retried_as = 0;
  bool report_progress = false;  // as it was started
};

// What a transaction waits for, other than a time, a switch or a free worker.
enum class TxHold : std::uint8_t {
  none,
  key,       // earlier ones with its key
  rate,      // a token
  worker,    // a worker that has its step's type
  children,  // those of its `each` step
  step,      // the return of a step that was running when it was cancelled
};

// A transaction, and where it stands.
struct TxDetails {
  Transaction transaction;
  std::string key{};
  std::string group{};  // that it is in, or ended in
  std::int64_t priority = 0;
  std::uint64_t parent = 0;  // if it is a child of an `each` step
  TxHold held_by{};
  bool compensating = false;  // its step is a compensation, or a part of one
  bool compensated = false;   // it has ended, and all its steps that could be undone have been
  // The step that it is running, waits at or stopped at, from 1. It is 0 if there is none.
  std::uint64_t step = 0;
  std::string step_type{};
  std::string step_pipeline{};
  std::uint64_t attempt = 0;  // from 1; 0 once it has ended
};

// One run of a step.
struct TxAttempt {
  std::string pipeline;
  std::uint64_t step = 0;  // from 1
  std::string type;
  bool compensation = false;  // it was undoing that step
  std::uint64_t attempt = 0;  // from 1
  // success, failed, aborted, timeout, retry, not-now, waiting, called, lost or revoked
  std::string outcome;
  std::string error;
  Transaction::Time started;
  Transaction::Time ended;
  std::uint64_t times = 1;  // a row of "not-now" results is one entry
};

struct TxHistory {
  std::string input;                // the first data; empty if it was not kept
  std::uint64_t dropped = 0;        // how many older attempts it has had no room for
  std::vector<TxAttempt> attempts;  // oldest first
};

// A transaction must match all that is given. Later releases add members at the end, so leave
// `size` as it is.
struct TxFilter {
  std::size_t size = sizeof(TxFilter);
  std::optional<TxStatus> status{};
  std::string_view pipeline{};
  std::string_view owner{};
  std::string_view key{};
  std::string_view group{};
  std::uint64_t parent = 0;
  std::optional<Transaction::Time> since{};  // it was created at this time or later
  std::optional<Transaction::Time> until{};  // and before this one
};

struct TxPage {
  std::vector<TxDetails> rows;  // without their data, progress and switches
  std::string next;             // for the following page; empty if this is the last
};

struct TxChanged {
  std::uint64_t changed = 0;
  std::uint64_t skipped = 0;  // they matched, and were in a state that does not allow the change
};

enum class Applied : std::uint8_t { done, too_late, not_found };

// What is not given stays as it is.
struct GroupSettings {
  std::optional<bool> paused{};
  std::optional<std::chrono::milliseconds> time_limit{};
  std::optional<std::uint32_t> attempts{};
  std::optional<std::chrono::milliseconds> backoff{};
};

// A plane's transactions. Cheap to copy, and safe to share between threads and across fork().
//
// A change that is not a post returns once it is published. A call under way when the daemon dies
// carries on with the next daemon, and takes effect once.
class WEIR_API Transactions {
 public:
  // NOLINTBEGIN(modernize-use-nodiscard): these are called for their effect.
  Started start(const Start& start, Timeout timeout = default_timeout) const;
  // Up to 100,000, of 16 MiB in all. If one is invalid, it throws and starts none.
  std::vector<Started> start(std::span<const Start> starts,
                             Timeout timeout = default_timeout) const;

  // The same with options. A batch has one for each start, or one for all.
  Started start_with(const Start& start, const StartOptions& options,
                     Timeout timeout = default_timeout) const;
  std::vector<Started> start_with(std::span<const Start> starts,
                                  std::span<const StartOptions> options,
                                  Timeout timeout = default_timeout) const;

  // Wakes the transaction if it waits for this switch, now or later.
  Applied set_switch(std::uint64_t id, std::string_view name, std::string_view value,
                     Timeout timeout = default_timeout) const;
  // Ends it as `aborted`, or as `internal_error` if it is being compensated. A step that is running
  // is not interrupted, and its result is refused. If its pipeline compensates on `aborted`, or it
  // has children running, it ends only once that work is done.
  Applied cancel(std::uint64_t id, Timeout timeout = default_timeout) const;
  // Starts a transaction that takes the place of one that ended as `failed`, `internal_error` or
  // `timeout`. It carries on from the last checkpoint, or starts over if steps have been undone.
  // Only steps that failed or were undone get new idempotency keys. A second call finds the first.
  Started retry(std::uint64_t id, Timeout timeout = default_timeout) const;
  // Starts a transaction that runs the compensations which one that ended without success has left.
  // A second call finds the first. If there are none, it gives `id` itself as a duplicate.
  Started compensate(std::uint64_t id, Timeout timeout = default_timeout) const;
  // For all that match when the call begins, over many commits. `timeout` is for each of those.
  // After an error, some may have been changed, and the call can be repeated.
  TxChanged cancel_all(const TxFilter& filter, Timeout timeout = default_timeout) const;
  TxChanged retry_all(const TxFilter& filter, Timeout timeout = default_timeout) const;

  // `definition` is JSON, shaped like a pipeline in the configuration. Returns its version.
  std::uint64_t define(std::string_view name, std::string_view definition,
                       Timeout timeout = default_timeout) const;
  // NOLINTEND(modernize-use-nodiscard)
  void set_group(std::string_view group, const GroupSettings& settings,
                 Timeout timeout = default_timeout) const;
  // `settings` is JSON, shaped like a group in the configuration, such as {"fair": true}. What it
  // does not give stays as it is.
  void configure_group(std::string_view group, std::string_view settings,
                       Timeout timeout = default_timeout) const;
  // `definition` is JSON, shaped like a schedule in the configuration. It replaces any of that
  // name.
  void set_schedule(std::string_view name, std::string_view definition,
                    Timeout timeout = default_timeout) const;
  // Throws `not_found`, or `bad_input` if it is in the configuration.
  void remove_schedule(std::string_view name, Timeout timeout = default_timeout) const;
  // It can no longer be started, but transactions that are under way carry on with it. Throws
  // `not_found`, or `bad_input` if it is in the configuration.
  void remove_pipeline(std::string_view name, Timeout timeout = default_timeout) const;
  // Forgets the group and its settings. Throws `not_found`, or `bad_input` if it is in use.
  void remove_group(std::string_view group, Timeout timeout = default_timeout) const;

  // Returns once the batch is sent. If time runs out partway, wait() sends the rest.
  [[nodiscard]] Starting start_async(std::span<const Start> starts,
                                     Timeout timeout = default_timeout) const;
  [[nodiscard]] Starting start_async_with(std::span<const Start> starts,
                                          std::span<const StartOptions> options,
                                          Timeout timeout = default_timeout) const;

  // Starts a transaction as Mail::post saves an event: it returns once the start is accepted. The
  // id is not known by then, so give it an external id to `find` it by.
  Decision post(const Start& start, Timeout timeout = {}) const noexcept;
  Decision post_with(const Start& start, const StartOptions& options,
                     Timeout timeout = {}) const noexcept;

  // From shared memory, without a lock, if the state is cached. Empty if there is no such
  // transaction.
  [[nodiscard]] std::optional<Transaction> status(std::uint64_t id,
                                                  Timeout timeout = default_timeout) const;
  // The one that was started with this external id, or else its latest retry.
  [[nodiscard]] std::optional<Transaction> find(std::string_view owner,
                                                std::string_view external_id,
                                                Timeout timeout = default_timeout) const;
  [[nodiscard]] std::optional<TxDetails> details(std::uint64_t id,
                                                 Timeout timeout = default_timeout) const;
  // A retry's history begins with that of the one before it.
  [[nodiscard]] std::optional<TxHistory> history(std::uint64_t id,
                                                 Timeout timeout = default_timeout) const;
  // Newest first, up to `limit` of them, which is from 1 to 1,000. `from` is the last page's
  // `next`.
  [[nodiscard]] TxPage list(const TxFilter& filter, std::string_view from = {},
                            std::size_t limit = 100, Timeout timeout = default_timeout) const;

  // Each returns the status at the end of `wait` if what it waits for has not happened by then.
  [[nodiscard]] std::optional<Transaction> await_end(std::uint64_t id, Timeout wait,
                                                     Timeout timeout = default_timeout) const;
  [[nodiscard]] std::optional<Transaction> await_change(std::uint64_t id, std::uint64_t revision,
                                                        Timeout wait,
                                                        Timeout timeout = default_timeout) const;

 private:
  friend class Plane;
  friend class Worker;

  explicit Transactions(std::shared_ptr<ipc::Client> client) : client_(std::move(client)) {}

  std::shared_ptr<ipc::Client> client_;
};

}  // namespace weir
