#pragma once

// The mail system's state in memory: the cabinets that hold unacknowledged events. It has a few
// numbers for each cabinet, and nothing for each event. Only the sequencer's thread uses it.
//
// Events are appended to the store in folders, each of which holds one cabinet's events from one
// commit. The index of those folders is in the drawers' rows, which lie all over the store and are
// costly to write. So a cabinet is indexed later, for many folders at once: when a bundle is made
// of it, or after a few seconds. A restart reads the folders that were not indexed.

#include <deque>
#include <map>
#include <memory>

#include "core/base/hash.h"
#include "core/base/sharded_map.h"
#include "ipc/server/catalog_writer.h"
#include "ipc/shm/futex.h"
#include "persist/mail/tables.h"
#include "tools/systems/mail/room.h"

namespace weir::mail {

struct Cabinet : persist::CabinetRow {
  core::CabinetName name{};     // points into `key`
  core::Ordinal published = 0;  // the events before it are in the store
  core::FolderWriter folder{};  // the one that is being filled
  // The first event that it got from the latest large request that gave it any. See saver.h.
  core::Sequence held_since{};
  core::Ordinal held_from = 0;
  // Whether it has changed at all since the last cut, and whether `first_event` has.
  bool touched = false;
  bool moved = false;
};

class Books {
 public:
  // Seeded at random, so that a caller cannot choose names that collide.
  struct KeyHash {
    using is_avalanching = void;  // NOLINT(readability-identifier-naming)
    std::size_t operator()(std::string_view key) const { return core::hash(key, seed); }
    std::uint64_t seed;
  };

  Books(const ipc::Segments& segments, ipc::Growth& growth, persist::Draft& draft);

  // Recovery has three steps. `recover` empties the catalog and reads the cabinets from the store.
  // Then the caller holds whatever the last daemon held, and then `fill_catalog` shows the rest.
  void recover();
  void fill_catalog(core::Sequence last);

  [[nodiscard]] std::size_t size() const { return by_id_.size(); }
  // Whether `more` cabinets may be opened. If so, their memory is reserved.
  [[nodiscard]] bool make_room(std::size_t more) { return room_.make(size() + more, closing_); }
  [[nodiscard]] KeyHash key_hash() const { return by_key_.hash_function(); }
  [[nodiscard]] Cabinet& at(core::CabinetId id) const;
  [[nodiscard]] Cabinet* find(std::string_view key) const;
  [[nodiscard]] std::span<Cabinet* const> of(std::string_view recipient) const;
  using ByRecipient = std::map<std::string, std::vector<Cabinet*>, std::less<>>;
  [[nodiscard]] const ByRecipient& by_recipient() const { return by_recipient_; }

  // Makes a new cabinet. The event `first_event` must be filed in it next.
  Cabinet& open(std::string_view key, core::Sequence first_event);
  // Adds an event to the end of the cabinet.
  void file(Cabinet& cabinet, core::Sequence sequence, core::Instant time,
            const core::MailContent& content);
  // Lists all the cabinet's folders in its drawers. Returns the tabs that were not listed before.
  std::vector<core::FolderTab> index(Cabinet& cabinet);
  // Moves past the open bundle, which ends at `position`. If that empties the cabinet, it is
  // destroyed.
  void advance(Cabinet& cabinet, core::Ordinal position);

  // Hides the cabinet's last `filed` events and all later ones, the first of which is `first`.
  void hold(Cabinet& cabinet, core::Sequence first, std::uint64_t filed = 0);
  // All that is held will show when the batch that is being built is published. Until then
  // `releasing` is true, and nothing more may be held.
  void release() { building_.releases = releasing_ = true; }
  [[nodiscard]] bool releasing() const { return releasing_; }
  // The ordinal of the cabinet's first held event, or its end if it has none.
  [[nodiscard]] core::Ordinal unheld_end(const Cabinet& cabinet) const {
    return is_held(cabinet) ? cabinet.held_from : cabinet.end;
  }
  // The events before this ordinal are published and not held, so they may go into a bundle.
  [[nodiscard]] core::Ordinal visible_end(const Cabinet& cabinet) const {
    return std::min(cabinet.published, unheld_end(cabinet));
  }

  // Whether the batch that is being built has as many cabinets as a commit can write without a long
  // delay.
  [[nodiscard]] bool batch_is_busy() const;

  // These six serve the hooks of engine::System that have the same names.
  bool turn();
  void tick() { room_.tend(size() + closing_); }
  [[nodiscard]] bool wants_commit(ipc::Deadline real_now) const;
  void cut(core::Sequence last, ipc::Deadline real_now);
  // Returns whether the catalog has changed in a way that a waiting client may care about.
  bool committed(core::Sequence last);
  // From now on folders are indexed without delay. True once all are.
  bool wind_down() {
    winding_down_ = true;
    return unindexed_.empty();
  }

 private:
  // A cabinet that has folders to index. If a bundle has had them indexed since, `since` is no
  // longer the start of its first unindexed folder, and the element is skipped.
  struct Unindexed {
    core::CabinetId cabinet{};
    core::Sequence since{};
    std::uint64_t folders_before = 0;  // the value of `folders_` when the folder was begun
    ipc::Deadline time{};
  };
  // A cabinet's state at a cut, which takes effect when that batch is published.
  struct CabinetChange {
    core::CabinetId cabinet{};
    core::Ordinal end = 0;
    core::Sequence first_event{};  // 0 if the cabinet has closed
    std::string key{};             // empty unless its entry in the catalog must change
    bool held = false;             // whether its first event is held
  };
  struct BatchChanges {
    std::vector<CabinetChange> changes;
    std::size_t opened = 0;  // cabinets
    bool releases = false;
  };

  [[nodiscard]] bool is_held(const Cabinet& cabinet) const {
    return cabinet.held_since > released_;
  }
  [[nodiscard]] bool is_behind(ipc::Deadline real_now) const;
  void index_some(core::Sequence last, ipc::Deadline real_now);
  [[nodiscard]] Cabinet* find(core::CabinetId id) const;
  Cabinet& add(persist::CabinetRow row);
  void touch(Cabinet& cabinet);
  void close_folder(Cabinet& cabinet);
  core::Sequence sequence_at(Cabinet& cabinet, core::Ordinal ordinal);

  persist::Draft& draft_;
  ipc::Board& board_;
  ipc::CatalogWriter catalog_;
  Room room_;
  core::ShardedMap<core::CabinetId, std::unique_ptr<Cabinet>> by_id_;
  core::ShardedMap<std::string_view, Cabinet*, KeyHash> by_key_;
  ByRecipient by_recipient_;
  std::uint64_t waiting_ = 0;  // unacknowledged events
  std::size_t closing_ = 0;    // cabinets that have closed, and may still be in the catalog

  std::vector<core::CabinetId> touched_;
  BatchChanges building_;
  std::deque<BatchChanges> committing_;
  core::Sequence released_{};  // no event up to here is held
  bool releasing_ = false;
  std::deque<Unindexed> unindexed_;  // oldest first
  std::size_t newly_unindexed_ = 0;  // since the last cut
  bool winding_down_ = false;
  std::uint64_t folders_ = 0;  // how many have been closed since the start
};

}  // namespace weir::mail
