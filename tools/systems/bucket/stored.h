#pragma once

// The buckets' part in the first phase of a start. It reads their state from the store, writes it
// to shared memory, and holds it until the System has taken it over.

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "core/bucket/books.h"
#include "persist/bucket/name_index_room.h"
#include "tools/engine/recovery.h"

namespace weir::bucket {

class Stored final : public engine::StoredState {
 public:
  void load(const persist::Snapshot& snapshot) override;
  [[nodiscard]] bool accounts_for(const ipc::Board& board) const override;
  void fit_into(const ipc::Caps& caps) override;
  void post(ipc::Growth& growth, const ipc::Segments& segments, const persist::Snapshot& snapshot,
            bool kept) override;
  [[nodiscard]] std::uint64_t owed_bytes() const override { return name_room_.owed_bytes(); }

  // For the System. The two lists may be large, so each can be taken only once.
  [[nodiscard]] const std::vector<core::PolicyRecord>& policies() const { return policies_; }
  void hand_accounts_to(core::BucketBooks& books);
  // The keys that the name index still lacks.
  std::vector<std::string> take_unindexed() { return std::exchange(unindexed_, {}); }
  [[nodiscard]] const persist::NameIndexRoom& name_room() const { return name_room_; }
  // Whether any account has been given another cell than the store has for it.
  [[nodiscard]] bool moved() const { return moved_; }

 private:
  void make_table(ipc::Growth& growth, const ipc::Segments& segments);
  void fill_table(const ipc::Segments& segments, const persist::Snapshot& snapshot) const;

  std::vector<core::PolicyRecord> policies_;
  std::vector<core::PlacedAccount> accounts_;
  std::vector<std::string> unindexed_;
  persist::NameIndexRoom name_room_;
  bool moved_ = false;
};

}  // namespace weir::bucket
