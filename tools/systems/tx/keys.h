#pragma once

// Order by key. A transaction that has *got* its key keeps it until it ends.
//
// A row for each key would make each job write to a page of its own, at both its start and its end.
// So the heap has each key's unfinished transactions, which a daemon that starts reads from their
// places. Those that are *held* are the exception: they are in the key's line, in the store.
//
// Behind a long queue, a job whose key is taken is not held at its start, since the key will most
// likely be free by the time that the job comes up. It is queued without its key, and the
// dispatcher asks about it then. Only if the key is still taken does it move to the line.

#include <boost/container/small_vector.hpp>
#include <deque>

#include "core/base/sharded_map.h"
#include "tools/systems/tx/books.h"

namespace weir::tx {

class Keys final : public Follower {
 public:
  Keys(engine::Context& context, const Definitions& definitions, Books& books);
  void recover();

  // Throws `unavailable` if too many keys are in use for a further transaction to have one.
  void check_room() const;

  void admit(core::TxState& state) override;
  void amend(const Before& before, core::TxKind kind, core::TxState& state,
             core::TxRules& rules) override;
  void follow(const Before& before, const core::TxState& state) override;

  // Deals with one that the dispatcher has passed over. False if there is none.
  bool step(core::Instant now);
  void cut();

 private:
  struct Key {
    // How many of those that are not held come before `id`.
    [[nodiscard]] std::size_t ahead_of(core::TxId id) const {
      return static_cast<std::size_t>(std::ranges::lower_bound(ids, id) - ids.begin());
    }
    [[nodiscard]] bool has_held_before(core::TxId id) const {
      return first_held != core::TxId{} && first_held < id;
    }

    boost::container::small_vector<core::TxId, 1> ids{};  // that are not held; ascending
    core::TxId first_held{};                              // 0 if its line is empty
    std::uint64_t ended_in = 0;                           // the last batch in which one ended
  };

  Key& key_of(core::Line line);
  void add(Key& key, core::TxId id);
  void remove(Key& key, core::TxId id);
  [[nodiscard]] std::uint64_t most_for(const core::TxState& state) const;
  [[nodiscard]] bool can_wait_in_queue(const core::TxState& state, const Key& key) const;
  void release_next(core::Instant now);

  persist::Draft& draft_;
  const engine::BatchNumbers& batches_;
  const Definitions& definitions_;
  Books& books_;
  core::ShardedMap<std::uint64_t, Key> keys_;  // by the names of their lines
  std::size_t ids_ = 0;                        // in them all
  bool stored_in_use_ = false;
  std::deque<core::TxId>
      let_go_;  // they have left their lines, and their states have yet to say so
};

}  // namespace weir::tx
