#pragma once

// Changes buckets through one lane. Clients and the daemon use the same steps. No call waits.
//
// Each attempt reads the counter, then the terms that it names, then the clock. A CAS that succeeds
// proves that all three belong together. A denial makes no CAS, so it gets the same proof by
// reading the counter again and finding it unchanged. Between the counter and the terms, it checks
// that its policy is still open (see bucket_board.h). A call on one that is not gets `no_plane`.

#include <functional>
#include <optional>
#include <span>
#include <string_view>

#include "ipc/shm/bucket_record.h"
#include "ipc/shm/call_fault.h"
#include "ipc/shm/key_table.h"
#include "ipc/shm/lane_writer.h"
#include "weir/bucket.h"

namespace weir::ipc::inline shm {

struct BucketCharge {
  PolicyHandle policy{};
  std::string_view entity;
  core::Tokens tokens = 0;
};

class BucketWriter {
 public:
  BucketWriter(const Segments& segments, LaneWriter& lane);

  Decision take(PolicyHandle policy, std::string_view entity, core::Tokens tokens);
  // The same in two steps. The first needs no hold on the lane, so the key's cell can be on its
  // way into the cache while the caller takes hold. The entity must have a key's size.
  [[nodiscard]] Key prepare(PolicyHandle policy, std::string_view entity) const {
    const Key key = table_.key(place_of(policy), entity);
    table_.prefetch(key);
    return key;
  }
  // It is defined in quick_take.h.
  Decision take_prepared(PolicyHandle policy, const Key& key, core::Tokens tokens);
  // Stops after the first answer that is unavailable. Returns the number of answers before it.
  std::size_t take_each(PolicyHandle policy, std::span<const std::string_view> entities,
                        std::span<Decision> decisions, core::Tokens tokens);
  Decision take_all(std::span<const BucketCharge> charges);
  Decision give(PolicyHandle policy, std::string_view entity, core::Tokens tokens);
  // It calls `tally` if the daemon must decide whether the notice is a redelivery.
  Decision notify(PolicyHandle policy, std::string_view entity, const core::Notice& notice,
                  const std::function<TallyId()>& tally);
  Decision set_limit(PolicyHandle policy, std::string_view entity, core::Limit own_limit);
  [[nodiscard]] std::optional<Balance> peek(PolicyHandle policy, std::string_view entity) const;

  // ---- The daemon's part ----

  // These three carry out a command that a client has sent.
  Decision apply_notice(const BucketBody& command);
  Decision drop_duplicate(const BucketBody& command);
  Decision apply_limit(const BucketBody& command);
  // Adds `tokens`, which may be negative. It stops at the capacity, and at a debt of `max_tokens`.
  Decision adjust(PolicyHandle policy, std::string_view entity, core::Tokens tokens);
  // Moves a bucket to its policy's current terms. False if the lane is full.
  bool adopt_policy(CellId cell, PolicyHandle policy, core::Limit own_limit);

 private:
  // A counter, and the terms that it is under.
  struct Reading {
    Found found;
    core::Terms terms;
    core::Limit limit;

    [[nodiscard]] core::Bucket at(core::Instant now) const {
      return {limit, found.counter.value(), now};
    }
  };

  [[nodiscard]] Reading read(PolicyHandle policy, Found found) const;
  [[nodiscard]] core::Limit policy_limit(PolicyHandle policy, unsigned side) const;
  [[nodiscard]] core::Limit limit_under(PolicyHandle policy, core::Terms terms,
                                        core::Limit own) const;
  [[nodiscard]] core::Policy policy_of(PolicyHandle policy, const Reading& reading) const;
  Found locate(const Key& key, bool& has_place);
  Decision refuse(const Key& key);
  Decision lane_full();
  [[nodiscard]] bool may_stop(PolicyHandle policy) const;
  [[nodiscard]] bool stopped(PolicyHandle policy) const;
  Decision cut_off();

  template <typename Attempt>
  Decision change(PolicyHandle policy, std::string_view entity, std::size_t body_size,
                  const Attempt& attempt);
  bool try_quick_take(PolicyHandle policy, Found found, core::Tokens tokens, core::Instant now,
                      Decision& decision);
  Decision take_found(PolicyHandle policy, std::string_view entity, Found found,
                      core::Tokens tokens, core::Instant now);
  std::optional<Decision> try_take(const Reading& reading, core::Tokens tokens, core::Instant now);
  std::optional<Decision> try_take_all(std::span<const BucketCharge> charges,
                                       std::span<bool> has_place);
  std::optional<Decision> try_change_terms(RecordKind kind, const Reading& reading,
                                           core::Terms terms, core::Limit limit,
                                           std::size_t body_size);
  // False if another caller has changed the counter first.
  bool swap_in(RecordKind kind, Found found, Mode mode, core::Level after, core::Tokens amount,
               std::size_t body_size, core::Instant now);
  std::optional<Decision> commit(RecordKind kind, Found found, Mode mode, const core::Bucket& after,
                                 core::Tokens amount, std::size_t body_size, core::Instant now);
  std::size_t take_chunk(PolicyHandle policy, std::span<const std::string_view> entities,
                         std::span<Decision> decisions, core::Tokens tokens);
  Decision send(RecordKind kind, const BucketBody& command);

  const Segments& segments_;
  const Board& board_;
  LaneWriter& lane_;
  KeyTable table_;
  Record record_;
};

}  // namespace weir::ipc::inline shm
