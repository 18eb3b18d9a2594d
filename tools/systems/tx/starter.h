#pragma once

// Starts transactions, on the sequencer's thread. Most requests are carried out in one turn. A
// *large* one would hold up all other work, so it takes a slice of each of many commits, and is
// still started whole or not at all:
//
//  1. First each start is checked, and copied to the store with the version of its pipeline. Until
//     that is done, nothing else has changed, and a restart drops the copy. Those versions are kept
//     until the request ends.
//  2. Then they are started. From the first slice on it cannot be refused, and if the daemon dies
//     the next one carries on from the copy. Workers may take each slice as it is published.
//  3. The last slice's commit also stores the answer.

#include "ipc/wire/tx.h"
#include "persist/seen/ids.h"
#include "persist/tx/staging.h"
#include "tools/engine/context.h"
#include "tools/systems/tx/keys.h"
#include "weir/tx.h"

namespace weir::tx {

// Throws `bad_input`, naming `label`, unless it is JSON of at most `most` bytes.
void check_json(std::string_view label, std::string_view json, std::size_t most);

class Starter {
 public:
  Starter(engine::Context& context, const Outbox& outbox, Definitions& definitions, Books& books,
          const Keys& keys, const Config& config);
  // Takes up the large request that the last daemon left, if there is one.
  void recover();

  void configure(const Config& config);

  // The answer is stored under `reply_key`. With no result, ask again
  // after the next commit. A call that throws has changed nothing.
  std::optional<std::string> start(std::string_view reply_key, std::string_view request,
                                   core::Instant now);
  // Whether the key is that of the large request under way, which can no longer be refused.
  [[nodiscard]] bool has_begun(std::string_view reply_key) const {
    return large_ && large_->staged.reply_key == reply_key;
  }
  // Adds a slice of the large request to the commit being built, unless that has one.
  void carry_on(core::Instant now, const engine::Allowance& allowance);

  [[nodiscard]] bool has_large_request() const { return large_.has_value(); }

  // For a post or a schedule. A call that throws has changed nothing.
  Started start_one(const ipc::WholeStart& start, core::Instant now);

  // The transaction that has this external id, while its window is open.
  std::optional<std::uint64_t> find(std::string_view owner, std::string_view id, core::Instant now);

 private:
  // A start that has been checked. It is a repeat of `earlier`, or else has a pipeline.
  struct Arrival {
    ipc::WholeStart start;
    const core::Pipeline* pipeline = nullptr;
    std::optional<std::uint64_t> earlier{};
  };
  struct LargeRequest {
    persist::StagedRequest staged;  // its request is the arrivals so far
    std::string request{};          // as it came, until all of it is checked
    std::size_t checked_starts = 0;
    std::size_t checked_bytes = 0;
  };

  void check_slice(LargeRequest& large, core::Instant now, const engine::Allowance& allowance);
  void file_slice(persist::StagedRequest& staged, core::Instant now,
                  const engine::Allowance& allowance);
  void finish(std::string_view answer);

  Arrival check_next(core::ByteReader& in, std::size_t index, core::Instant now);
  Arrival check(const ipc::WholeStart& start, core::Instant now);
  void admit(Arrival arrival, core::Instant now, std::string& result);
  [[nodiscard]] persist::IdHash external_key(std::string_view owner, std::string_view id) const;

  persist::Draft& draft_;
  persist::SeenIds& seen_;
  const engine::BatchNumbers& batches_;
  const Outbox& outbox_;
  Definitions& definitions_;
  Books& books_;
  const Keys& keys_;
  core::Duration external_id_window_;
  core::Duration retention_;
  std::optional<LargeRequest> large_;
  std::uint64_t sliced_in_ = 0;  // the number of the last commit that got a slice
};

}  // namespace weir::tx
