#pragma once

// The transactions' states, on the sequencer's thread. Each change goes through here, and so gets
// its journal entry, its rows, its webhook and its update of shared memory together. Nothing is
// kept in the heap beyond the batches under way.

#include <deque>
#include <functional>

#include "core/tx/entry.h"
#include "persist/tx/places.h"
#include "persist/tx/shelf.h"
#include "persist/tx/tables.h"
#include "tools/engine/context.h"
#include "tools/engine/request.h"
#include "tools/systems/tx/definitions.h"
#include "tools/systems/tx/dispatcher.h"
#include "tools/systems/tx/outbox.h"
#include "tools/systems/tx/rewinds.h"
#include "tools/systems/tx/setback_log.h"

namespace weir::tx {

struct LoadedTx {
  core::TxState state;
  std::size_t stored_size = 0;                     // 0 if it is new
  std::optional<persist::TxPlace> stored_place{};  // if a rewind has changed it since it was read

  // Where the store has it.
  [[nodiscard]] persist::TxPlace place() const {
    return stored_place ? *stored_place : persist::TxPlace::of(state);
  }
};

// One damaged state must not hold up the others, so a failure of `work` is only logged.
void isolating_damage(core::TxId id, const std::function<void()>& work);

// A transaction as it was before a change.
struct Before {
  bool fresh = false;  // it did not exist, and the rest means nothing
  core::TxStatus status{};
  core::Hold hold{};
  core::GroupId group{};
  core::Stage stage{};
  core::Sequence run{};
  std::uint64_t turn = 0;
};

// What keeps rows of its own in step with the states. The books call each hook for every change, on
// each follower in turn.
class Follower {
 public:
  virtual ~Follower() = default;

  // For a new transaction, before the rules.
  virtual void admit(core::TxState& /*state*/) {}
  // After the rules. It may change the state further.
  virtual void amend(const Before& /*before*/, core::TxKind /*kind*/, core::TxState& /*state*/,
                     core::TxRules& /*rules*/) {}
  // Once the state is stored. It may change other transactions.
  virtual void follow(const Before& /*before*/, const core::TxState& /*state*/) {}
};

class Books {
 public:
  Books(engine::Context& context, Definitions& definitions, Outbox& outbox);
  // The definitions must have recovered first.
  void recover();

  void set_followers(std::vector<Follower*> followers) { followers_ = std::move(followers); }
  [[nodiscard]] persist::StoredShelf& shelf() { return shelf_; }
  void set_cache_ttl(core::Duration ttl) { cache_ttl_ = ttl; }
  [[nodiscard]] const Dispatcher& dispatcher() const { return dispatcher_; }
  [[nodiscard]] Dispatcher& dispatcher() { return dispatcher_; }
  [[nodiscard]] core::TxId next_id() const { return core::TxId{core::raw(journal_.last()) + 1}; }

  std::optional<LoadedTx> load(core::TxId id);
  void change(LoadedTx& tx, core::TxKind kind, core::Instant now,
              const std::function<void(core::TxRules&)>& apply);
  // The answer to a `get` request: the published state, which also goes back into the cache. If
  // there is none yet, it is the one that the next commit will publish, unless `published_only`.
  engine::Outcome look(core::TxId id, bool published_only, core::Instant now);
  // The latest of its successors, or itself. With `published_only`, of those that are in the store.
  core::TxId latest_of(core::TxId id, bool published_only);
  // For one that has ended; see TxPlace::is_bare. False if it has erased only some of its values,
  // and must be called again.
  bool erase(core::TxId id, bool bare);
  [[nodiscard]] std::uint64_t erased() const { return erased_; }

  [[nodiscard]] Rewinds& rewinds() { return rewinds_; }
  [[nodiscard]] bool rewound() const { return rewinds_.empty(); }
  // Stores the times that `load` has moved back. It is no change, so it has no journal entry.
  void store_rewound(LoadedTx& tx);

  // Call `publish` once for each `cut`, in order.
  void cut();
  // True if the batch changed any transaction.
  bool publish(core::Instant now);
  // See Dispatcher::turn and Dispatcher::tick.
  bool feed_queues(core::Instant now) { return dispatcher_.turn(now + cache_ttl_); }
  void tend_queues(core::Instant now) { dispatcher_.tick(now + cache_ttl_); }

  // How many transactions the batch that is being built has changed.
  [[nodiscard]] std::size_t changed() const { return updates_.size(); }
  [[nodiscard]] core::Counts& counts() { return counts_; }

 private:
  struct Batch {
    std::vector<StateUpdate> updates;
    std::vector<GroupUpdate> groups;
    core::Sequence last{};
    bool webhooks = false;
  };

  void store(LoadedTx& tx, const persist::TxPlace& before, bool wanted);
  void note(StateUpdate update);
  void tell_webhook(const core::TxState& state, core::TxKind kind, bool new_status);

  ipc::Board& board_;
  core::JournalWriter& journal_;
  persist::Draft& draft_;
  Definitions& definitions_;
  Outbox& outbox_;
  Dispatcher dispatcher_;
  Rewinds rewinds_;
  persist::StoredShelf shelf_;
  SetbackLog log_;
  std::vector<Follower*> followers_;
  std::uint64_t erased_ = 0;  // in this daemon's life
  std::size_t& bytes_read_;   // see engine::Context
  core::Duration cache_ttl_{};
  std::vector<StateUpdate> updates_;
  boost::unordered_flat_map<core::TxId, std::size_t> indexes_;  // in `updates_`
  std::deque<Batch> committing_;
  core::Counts counts_;
};

}  // namespace weir::tx
