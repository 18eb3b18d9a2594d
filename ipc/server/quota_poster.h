#pragma once

// The daemon's part of quota_board.h: it shows services and applications in shared memory.
//
// Posting changes a cell's terms and block, and keeps its version and writer. So it is no link in
// the cell's chain, and needs no lane record: what it shows is published already, and a new daemon
// posts everything again. If a daemon dies while posting, the next must know which block its lane
// owns. So each swap is first described in `swap_note` on the board.

#include <functional>

#include "core/quota/application.h"
#include "ipc/server/quota_arena.h"
#include "ipc/server/quota_index.h"
#include "ipc/shm/plane_clock.h"

namespace weir::ipc::inline server {

class QuotaPoster {
 public:
  QuotaPoster(const Segments& segments, Growth& growth);

  // Comes first. Readies new segments, or takes over what the last daemon posted.
  void recover();

  [[nodiscard]] const QuotaRoom& room() const { return room_; }
  // One bounded step towards room for `needs`. It begins nothing that the memory ceiling would not
  // let it finish.
  GrowthStep grow_some(QuotaNeeds needs);
  // All the steps at once. False if one is refused.
  bool grow(QuotaNeeds needs);

  // False if the arena has no room. The service is then withdrawn, since its old token may be void.
  bool post_service(const core::QuotaService& service);
  void withdraw_services(const std::function<bool(core::ServiceId)>& unwanted);

  // `catch_up` must bring the application to the cell's last link. Returns the time whose windows
  // the cell shows. Empty if there is no room; the cell is then empty.
  std::optional<core::Instant> post(std::uint32_t cell, const core::Application& application,
                                    core::PlanId plan_id, const core::QuotaPlan& plan,
                                    const std::function<void()>& catch_up);
  // No call succeeds on the cell afterwards.
  void withdraw(std::uint32_t cell);
  // No call that read the cell before this succeeds after it. Such a call starts again.
  void fence(std::uint32_t cell) const;

  // Whether shared memory shows the application's figures. Empty if the cell has moved on from it.
  [[nodiscard]] std::optional<bool> agrees(std::uint32_t cell, const core::Application& application,
                                           const core::QuotaPlan& plan) const;

  // Of the arena.
  [[nodiscard]] std::size_t used_bytes() const { return arena().size() - allocator_.free_bytes(); }

 private:
  [[nodiscard]] Arena arena() const { return room_.tables().arena(); }
  void follow_room();
  std::optional<ArenaPlace> hold(std::string_view entry);
  void set_service(std::size_t position, ArenaPlace place);
  bool swap(std::uint32_t cell, Counter seen, ArenaPlace terms, std::uint64_t version);
  void release(std::uint32_t cell, ArenaPlace terms, ArenaPlace kept);

  const Segments& segments_;
  QuotaBoard& board_;
  SpareBlock own_block_;
  QuotaRoom room_;
  QuotaIndex index_{room_};
  ArenaAllocator allocator_;
  PlaneClock clock_;
  QuotaIndex::Terms terms_;  // clients could overwrite what the counters say
};

}  // namespace weir::ipc::inline server
